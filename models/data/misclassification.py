"""Inspections that can be wrong: which matrices make sense, and which states a run of grades leaves possible."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..kernel import Kernel, graph
from ..numerics.arrays import Array

MOST_STATES = 63
"""A set of states is the bits of one integer."""
_USUAL_SHARE_OF_WRONG_GRADES = 0.1


def errors_of(matrix: Array) -> Array:
    """Which wrong grades `[true state, grade]` can be given. NaN stands for a chance that is not known."""
    return (matrix != 0) & ~np.eye(len(matrix), dtype=bool)


def confuses_up_and_down(matrix: Array | None, kernel: Kernel) -> bool:
    down = graph(kernel).down
    return matrix is not None and bool(errors_of(matrix)[down[:, None] != down].any())


def check_misclassification(matrix: Array, kernel: Kernel, announced: Array) -> None:
    states = len(kernel.states)
    if matrix.shape != (states, states):
        raise ValueError(f"a misclassification matrix needs a row and a column for each of the {states} states")
    if states > MOST_STATES:
        raise ValueError(f"wrong grades cannot go with more than {MOST_STATES} states")
    if not ((matrix >= 0).all() and (matrix.diagonal() > 0).all() and np.abs(matrix.sum(axis=1) - 1).max() < 1e-6):
        raise ValueError("each row of a misclassification matrix must sum to 1, and leave the right grade a chance")
    errors = errors_of(matrix)
    if len(known := np.flatnonzero(announced & (errors.any(axis=0) | errors.any(axis=1)))):
        raise ValueError(
            f"{kernel.states[known[0]]!r} is announced, so it is always known and cannot be mistaken. "
            "Leave it out here, or out of announced, which holds the down states unless it is given"
        )


def as_bits(marked: Array) -> Array:
    """The states that are marked along the last axis.

    >>> int(as_bits(np.array([True, False, True])))
    5
    """
    return marked @ (1 << np.arange(marked.shape[-1], dtype=np.int64))


class GradeFinding(NamedTuple):
    """What a grade says of the states that an asset can be in."""

    possible: int
    overrules: bool
    """Whether it takes an announced move that nobody reported."""
    follows: bool
    """Whether silent moves and wrong grades suffice to explain it."""


class Explainer:
    """Narrows down a set of possible states, one inspection at a time."""

    def __init__(self, silent_reach: Array, reach: Array) -> None:
        self._reaches: list[list[int]] = [as_bits(silent_reach).tolist(), as_bits(reach).tolist()]
        self.after = cache(self._after)

    def _after(self, possible: int, candidates: int) -> GradeFinding:
        """Return what a grade says of an asset that was in one of the `possible` states.

        `candidates` are the states that can get the grade. If no move leads to any, the asset goes on from them.
        """
        for overrules, reach in enumerate(self._reaches):
            reached = 0
            for state, onward in enumerate(reach):
                reached |= onward * (possible >> state & 1)
            if reached & candidates:
                return GradeFinding(reached & candidates, bool(overrules), not overrules)
        return GradeFinding(candidates, False, False)


def guessed_grades(given: Array) -> Array:
    """Return the misclassification matrix at the centre of what the user gave, where NaN is an error of unknown chance.

    >>> guessed_grades(np.array([[0, 0.2], [np.nan, 0]])).tolist()
    [[0.8, 0.2], [0.1, 0.9]]
    """
    errors = errors_of(given)
    matrix, vague = np.nan_to_num(given) * errors, errors & np.isnan(given)
    left = 1 - matrix.sum(axis=1, keepdims=True)
    matrix = matrix + vague * _USUAL_SHARE_OF_WRONG_GRADES * left / np.maximum(vague.sum(axis=1, keepdims=True), 1)
    return matrix + np.diag(1 - matrix.sum(axis=1))
