"""What a class has learned, beside the data that it learned from."""

from __future__ import annotations

from typing import Any

from ....connectors.store.results import estimate_history
from ....connectors.times import format_time
from ....models.estimation.empirical import fit_beside_the_data
from ....models.laws import Empirical
from .tick_cache import Board

_MOST_ENTRIES = 200
_PARAMETERS = ("law", "scale", "shape", "scale_interval", "shape_interval")


def model(board: Board, name: str) -> dict[str, Any] | None:
    if board.tick is None or name not in board.tick.models:
        return None
    summary, outlook = board.tick.models[name], board.outlooks.get(name)
    entries = [
        (format_time(time), {(move["from"], move["to"]): move for move in moves})
        for time, moves in estimate_history(board.store, name, _MOST_ENTRIES)
    ]
    statistics, transitions = outlook and outlook.statistics, []
    for k, move in enumerate(summary["transitions"]):
        ends, fit = (move["from"], move["to"]), None
        if outlook and statistics:
            curves = list(fit_beside_the_data(outlook.declared, statistics, k))
            if "stages" in move:
                curves[2] = 1 - Empirical(tuple(move["times"]), tuple(move["rates"])).survival(curves[0])
            fit = {key: curve.tolist() for key, curve in zip(("times", "observed", "fitted"), curves, strict=True)}
        past = [{"time": time} | {p: moves[ends][p] for p in _PARAMETERS} for time, moves in entries if ends in moves]
        transitions.append(move | {"fit": fit, "history": past})
    extent = outlook and {
        "assets": len(outlook.assets),
        "state_events": outlook.extent.states,
        "readings": outlook.extent.readings,
        "since": None if outlook.extent.first is None else format_time(outlook.extent.first),
    }
    states, indicators = board.settings.classes[name].kernel.states, dict(summary["indicators"])
    for signal, counts in zip(
        summary["indicators"], statistics.band_counts if statistics and summary["stages"] == 1 else (), strict=False
    ):
        indicators[signal] = indicators[signal] | {
            "observations": dict(zip(states, counts.sum(axis=1).tolist(), strict=True))
        }
    return summary | {"class": name, "transitions": transitions, "indicators": indicators, "extent": extent}
