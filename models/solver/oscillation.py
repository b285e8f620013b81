"""How long a model with regular cycles keeps swinging.

Two solutions that both miss the swings would agree, and so look accurate. The solvers must know of them beforehand.
"""

from __future__ import annotations

import math

from ..kernel import Kernel, graph
from ..numerics.arrays import Array
from .likeliest import follow, likeliest_legs, total_time

# A swing that has faded by so many factors of e no longer matters.
_FADED = 14.0


class Oscillations:
    """The cycles that an asset goes round if it always takes its likeliest move."""

    def __init__(self, kernel: Kernel, moves: Array) -> None:
        legs = likeliest_legs(kernel, graph(kernel).any_exit(moves), by_probability=True)
        self._cycles: list[tuple[float, float]] = []
        for start in list(legs):
            path, end = follow(legs, start)
            # Legs are used up, so that each cycle is found once.
            taken = [legs.pop(state) for state in path]
            if end in path:
                period, deviation = total_time(taken[path.index(end) :])
                self._cycles.append((period, deviation + 1e-300))

    def swings(self, t: float) -> float:
        """How many half periods of the quickest swing that is still alive fit into t."""
        counts = [
            count
            for period, deviation in self._cycles
            if t > period and (count := math.sqrt(2 * _FADED * period * t) / (math.pi * deviation)) > 2 * t / period
        ]
        return max(counts, default=0.0)
