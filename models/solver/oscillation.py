"""How long a model with regular cycles keeps swinging.

Two solutions that both miss the swings would agree, and so look accurate. The solvers must know of them beforehand.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Kernel, graph
from ..numerics.arrays import Array

# A swing that has faded by so many factors of e no longer matters.
_FADED = 14.0


class Oscillations:
    """The cycles that an asset goes round if it always takes its likeliest move."""

    def __init__(self, kernel: Kernel, moves: Array) -> None:
        net, likeliest = graph(kernel), {}
        for state in np.flatnonzero(net.any_exit(moves)).tolist():
            exits = {m: kernel.transitions[m].probability for m in net.exits[state]}
            if None in exits.values():
                exits = {m: -float(kernel.transitions[m].law.quantile(0.5)) for m in exits}
            likeliest[state] = max(exits, key=lambda m: exits[m] or 0.0)
        self._cycles: list[tuple[float, float]] = []
        for state in list(likeliest):
            path = {}
            while state in likeliest:
                path[state] = likeliest.pop(state)
                state = int(net.target[path[state]])
            if state in path:
                cycle = list(path.values())[list(path).index(state) :]
                low, middle, high = np.array([kernel.transitions[m].law.quantile([0.25, 0.5, 0.75]) for m in cycle]).T
                self._cycles.append((float(middle.sum()), float(np.linalg.norm(high - low)) / 1.35 + 1e-300))

    def swings(self, t: float) -> float:
        """How many half periods of the quickest swing that is still alive fit into t."""
        counts = [
            count
            for period, deviation in self._cycles
            if t > period and (count := math.sqrt(2 * _FADED * period * t) / (math.pi * deviation)) > 2 * t / period
        ]
        return max(counts, default=0.0)
