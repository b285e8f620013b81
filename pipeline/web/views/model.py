"""What a class has learned, beside the data that it learned from."""

from __future__ import annotations

from typing import Any

from ....connectors.store.results import estimate_history
from ....connectors.times import format_time
from ....models.estimation.empirical import fit_beside_the_data
from ....models.laws import Empirical
from .tick_cache import TickCache

_MOST_ENTRIES = 200
_PARAMETERS = ("law", "scale", "shape", "scale_interval", "shape_interval")


def model(tick_cache: TickCache, name: str) -> dict[str, Any] | None:
    if tick_cache.tick is None or name not in tick_cache.tick.models:
        return None
    summary, snapshot = tick_cache.tick.models[name], tick_cache.snapshots.get(name)
    entries = [
        (format_time(time), {(move["from"], move["to"]): move for move in moves})
        for time, moves in estimate_history(tick_cache.store, name, _MOST_ENTRIES)
    ]
    statistics, transitions = snapshot and snapshot.statistics, []
    for k, move in enumerate(summary["transitions"]):
        ends, fit = (move["from"], move["to"]), None
        if snapshot and statistics:
            curves = list(fit_beside_the_data(snapshot.declared, statistics, k))
            if "stages" in move:
                curves[2] = 1 - Empirical(tuple(move["times"]), tuple(move["rates"])).survival(curves[0])
            fit = {key: curve.tolist() for key, curve in zip(("times", "observed", "fitted"), curves, strict=True)}
        past = [{"time": time} | {p: moves[ends][p] for p in _PARAMETERS} for time, moves in entries if ends in moves]
        transitions.append(move | {"fit": fit, "history": past})
    extent = snapshot and {
        "assets": len(snapshot.assets),
        "state_events": snapshot.extent.states,
        "readings": snapshot.extent.readings,
        "since": None if snapshot.extent.first is None else format_time(snapshot.extent.first),
    }
    states, indicators = tick_cache.settings.classes[name].kernel.states, dict(summary["indicators"])
    for signal, counts in zip(
        summary["indicators"], statistics.band_counts if statistics and summary["stages"] == 1 else (), strict=False
    ):
        indicators[signal] = indicators[signal] | {
            "observations": dict(zip(states, counts.sum(axis=1).tolist(), strict=True))
        }
    return summary | {"class": name, "transitions": transitions, "indicators": indicators, "extent": extent}
