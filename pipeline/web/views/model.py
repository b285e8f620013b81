"""What a class has learned, beside the data that it learned from."""

from __future__ import annotations

from typing import Any

import msgspec

from ....connectors.store.results import estimate_history
from ....connectors.times import format_time
from ...service.tick_cache import TickCache

_MOST_ENTRIES = 200
_PARAMETERS = ("law", "scale", "shape", "scale_interval", "shape_interval")


def model(tick_cache: TickCache, name: str) -> dict[str, Any] | None:
    if tick_cache.tick is None or name not in tick_cache.tick.models:
        return None
    summary, snapshot = msgspec.to_builtins(tick_cache.tick.models[name]), tick_cache.snapshots.get(name)
    entries = [
        (format_time(time), {(move["from"], move["to"]): move for move in moves})
        for time, moves in estimate_history(tick_cache.store, name, _MOST_ENTRIES)
    ]
    core, transitions = snapshot and snapshot.model.core, []
    fits = core.fit_curves() if core else [None] * len(summary["transitions"])
    for move, curves in zip(summary["transitions"], fits, strict=True):
        ends = move["from"], move["to"]
        fit = curves and {name: curve.tolist() for name, curve in curves._asdict().items()}
        past = [{"time": time} | {p: moves[ends][p] for p in _PARAMETERS} for time, moves in entries if ends in moves]
        transitions.append(move | {"fit": fit, "history": past})
    extent = snapshot and {
        "assets": len(snapshot.assets),
        "state_events": snapshot.extent.states,
        "readings": snapshot.extent.readings,
        "since": None if snapshot.extent.first is None else format_time(snapshot.extent.first),
    }
    states, indicators = tick_cache.settings.classes[name].kernel.states, dict(summary["indicators"])
    for signal, bands in core.band_counts().items() if core else ():
        indicators[signal] |= {"observations": dict(zip(states, bands.counts.sum(axis=1).tolist(), strict=True))}
    return summary | {"class": name, "transitions": transitions, "indicators": indicators, "extent": extent}
