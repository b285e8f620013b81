"""The way that an asset goes if it always takes its likeliest move."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..kernel import Kernel, graph
from ..numerics.arrays import Array

# The quartiles of a normal law lie so many deviations apart.
_QUARTILE_RANGE = 1.35


class Leg(NamedTuple):
    """A state's likeliest move: where it leads, and how long it takes."""

    target: int
    median: float
    deviation: float


def likeliest_legs(kernel: Kernel, states: Array, *, by_probability: bool) -> dict[int, Leg]:
    """Return the quickest move of each marked state or, `by_probability`, the most probable where exits have one."""
    net, legs = graph(kernel), {}
    for state in np.flatnonzero(states).tolist():
        exits = net.exits[state]
        if by_probability and kernel.transitions[exits[0]].probability is not None:
            exits = [max(exits, key=lambda m: kernel.transitions[m].probability or 0.0)]
        quartiles = {m: kernel.transitions[m].law.quantile([0.25, 0.5, 0.75]).tolist() for m in exits}
        move = min(quartiles, key=lambda m: quartiles[m][1])
        low, median, high = quartiles[move]
        legs[state] = Leg(int(net.target[move]), median, (high - low) / _QUARTILE_RANGE)
    return legs


def follow(legs: Mapping[int, Leg], state: int) -> tuple[list[int], int]:
    """Return the states passed from `state` on, and the next: one that has no leg, or that was passed before."""
    passed: dict[int, None] = {}
    while state in legs and state not in passed:
        passed[state] = None
        state = legs[state].target
    return list(passed), state


def total_time(legs: Sequence[Leg]) -> tuple[float, float]:
    """Return the rough mean and deviation of the time that the legs take in a row."""
    return float(np.sum([leg.median for leg in legs])), float(np.linalg.norm([leg.deviation for leg in legs]))
