"""Availability in calendar time for assets that run for only a share of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...kernel import Kernel, graph, slowed
from ...numerics.arrays import Array, Ragged
from .forecaster import Forecaster, Repairs

LEAST_DUTY = 1 / 64
_LEVELS_IN_A_DOUBLING = 4


def levels(duty: Array) -> Iterator[tuple[float, Array, Array]]:
    """Each level that is needed, the assets beside it, and their weights on it."""
    position = -np.log2(np.clip(duty, LEAST_DUTY, 1)) * _LEVELS_IN_A_DOUBLING
    for level in np.union1d(np.floor(position), np.ceil(position)).tolist():
        assets = np.flatnonzero(np.abs(position - level) < 1)
        yield 2 ** (-level / _LEVELS_IN_A_DOUBLING), assets, 1 - np.abs(position[assets] - level)


def in_calendar_time(kernel: Kernel, beliefs: Ragged, duty: float) -> Ragged:
    if duty == 1:
        return beliefs
    starts = beliefs.rows.copy()
    starts["age"] /= duty
    starts["elapsed"] /= np.where(graph(kernel).down[starts["state"]], 1, duty)
    return Ragged(beliefs.offsets, starts)


class DutyLadder:
    """One forecaster for each level of duty, with the up states slowed to it. An asset lies between two levels.

    Survival needs no ladder, since it is the same in operating time. But a repair takes as long at any duty.
    """

    def __init__(self, kernel: Kernel, make: Callable[[Kernel, float], Forecaster]) -> None:
        self.kernel, self.error, self._make = kernel, 0.0, make
        self._levels: dict[float, Forecaster] = {}

    def __call__(self, beliefs: Ragged, duty: Array) -> tuple[Array, Array, Repairs]:
        """Return operating times, survival on them, and the figures at the horizons in calendar time."""
        full = self._at(1.0)
        survival, repairs = full(beliefs)
        if (duty < 1).any():
            sums = np.zeros((3, *repairs.uptime.shape))
            for level, assets, weights in levels(duty):
                own = in_calendar_time(self.kernel, beliefs.take(assets), level)
                part = repairs.take(assets) if level == 1 else self._at(level)(own)[1]
                sums[:, assets] += weights[:, None] * np.array([_link(part.availability), part.uptime, part.failures])
            repairs = Repairs(_inverse_link(sums[0]), sums[1], sums[2])
        return full.times, survival, repairs

    def availability(self, belief: Ragged, duty: float, times: Array) -> Array:
        """Return one asset's availability at calendar times. Any thread may call it."""
        parts = [
            weights[0] * _link(self._at(level).curves(in_calendar_time(self.kernel, belief, level), times)[1])
            for level, _, weights in levels(np.array([duty]))
        ]
        return _inverse_link(np.sum(parts, axis=0))

    def survival(self, belief: Ragged, times: Array) -> Array:
        """Return one asset's survival at operating times up to the last horizon. Any thread may call it."""
        return self._at(1.0).curves(belief, times)[0]

    def _at(self, duty: float) -> Forecaster:
        if duty not in self._levels:
            self._levels[duty] = self._make(self.kernel if duty == 1 else slowed(self.kernel, 1 / duty), duty)
            self.error = max(self.error, self._levels[duty].error)
        return self._levels[duty]


def _link(chances: Array) -> Array:
    """Put chances on the scale on which they are nearly linear in the log of the duty."""
    return np.log(-np.log(np.clip(chances, 1e-300, 1 - 1e-15)))


def _inverse_link(values: Array) -> Array:
    chances = np.exp(-np.exp(values))
    return np.where(chances < 1e-290, 0, chances)
