"""A learned class as a model.toml."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...learning.summary import ModelSummary
from ...settings.toml_files import key, long_list, value

_CARRIED_OVER = ("assets", "states", "down", "announced", "horizons", "stale_after")


def model_toml(table: Mapping[str, Any], model: ModelSummary) -> str:
    """Write a class's `table` in the settings, with what has been learned of it."""
    kept = {name: table.get(name) for name in _CARRIED_OVER} | {"unit": model.unit, "step": model.step}
    staged = model.stages > 1
    kept["pace"] = None if staged else model.pace or None
    lines = [f"{name} = {value(setting)}" for name, setting in kept.items() if setting is not None]
    if staged:
        lines.append("# A model file has no stages. This is the life that they add up to, without readings.")
    with_probability = {move["from"] for move in table["transitions"] if "probability" in move}
    moves = [
        {
            "from": move.source,
            "to": move.target,
            "law": move.law if move.stages is None else "empirical",
            "scale": move.scale,
            "shape": move.shape,
            "times": move.times,
            "rates": move.rates,
            "clock": move.clock if move.clock == "age" else None,
            "renews": move.renews or None,
            "probability": move.probability if move.source in with_probability and move.stages is None else None,
        }
        for move in model.transitions
    ]
    lines.append(f"transitions = {long_list(moves)}")
    for state, row in (model.misclassification or {}).items():
        wrong = {grade: chance for grade, chance in row.items() if grade != state}
        lines.append(f"misclassification.{key(state)} = {value(wrong)}")
    for name, indicator in () if staged else model.indicators.items():
        lines += ["", f"[indicators.{key(name)}]", f"edges = {value(indicator.edges)}"]
        lines += [
            f"matrix.{key(state)} = {value([float(f'{p:.6g}') for p in row])}"
            for state, row in indicator.matrix.items()
        ]
    return "\n".join(lines) + "\n"
