"""The `misclassification` key of a class: which wrong grades an inspection can give, and how often."""

from __future__ import annotations

import difflib

import numpy as np

from ...models.data.misclassification import check_misclassification, guessed_grades
from ...models.kernel import Kernel
from ...models.numerics.arrays import Array
from .toml_files import UnknownKey, at

_FORMS = 'such as { good = ["worn"] }, or with chances { good = { worn = 0.05 } }'
_ROUNDING = 0.011


def read_misclassification(table: object, kernel: Kernel, announced: tuple[str, ...], complete: bool) -> Array | None:
    """Read the matrix as `Priors.misclassification` takes it, or return None if no grade can be wrong."""
    if not isinstance(table, dict):
        raise ValueError(f"give each true state its wrong grades, {_FORMS}")
    states = list(kernel.states)
    given = np.zeros((len(states), len(states)))
    for state, row in table.items():
        _check_key(state, table, states)
        with at(state):
            for grade, chance in _wrong_grades(state, row, states, complete).items():
                given[states.index(state), states.index(grade)] = chance
    if not given.any():
        return None
    check_misclassification(guessed_grades(given), kernel, np.isin(states, announced))
    return given


def _wrong_grades(state: str, row: object, states: list[str], complete: bool) -> dict[str, float]:
    if isinstance(row, list):
        if unknown := [grade for grade in row if grade not in states]:
            raise ValueError(_not_a_state(unknown[0], states))
        listed = [grade for grade in row if grade != state]
        if complete and listed:
            raise ValueError(
                "give the chance of each wrong grade, as in { worn = 0.05 }, since nothing is learned here"
            )
        return dict.fromkeys(listed, np.nan)
    if not isinstance(row, dict):
        raise ValueError(f"expected a list or a table of wrong grades, {_FORMS}")
    for grade, chance in row.items():
        _check_key(grade, row, states)
        if isinstance(chance, bool) or not isinstance(chance, int | float) or not 0 <= chance <= 1:
            raise ValueError(f"{grade} must be a chance from 0 to 1, not {chance!r}")
    wrong = {grade: float(chance) for grade, chance in row.items() if grade != state}
    if state in row and abs(sum(row.values()) - 1) > _ROUNDING:
        raise ValueError(f"the chances must sum to 1. Leave out {state}, and it gets the rest")
    if sum(wrong.values()) > 1 - 1e-9:
        raise ValueError("the chances of the wrong grades must sum to less than 1")
    return wrong


def _check_key(name: str, table: dict[str, object], states: list[str]) -> None:
    if name not in states:
        raise UnknownKey(_not_a_state(name, states), name, table)


def _not_a_state(name: object, states: list[str]) -> str:
    close = difflib.get_close_matches(str(name), states, 1)
    return f"{name!r} is not one of the states" + (
        f". Did you mean {close[0]!r}?" if close else f": {', '.join(states)}"
    )
