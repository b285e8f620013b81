"""Forecasts in calendar time for assets that run for only a share of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import cache

import numpy as np

from ...kernel import Kernel, graph, slowed
from ...numerics.arrays import Array, Ragged
from .forecaster import Forecast, Forecaster

LEAST_DUTY = 1 / 64
_LEVELS_IN_A_DOUBLING = 4
_CHANCES = ("reliability", "availability")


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
    """One forecaster for each level of duty, with the up states slowed to it. An asset lies between two levels."""

    def __init__(self, kernel: Kernel, make: Callable[[Kernel, float], Forecaster]) -> None:
        self.kernel, self.error = kernel, 0.0
        self._at = cache(lambda duty: make(kernel if duty == 1 else slowed(kernel, 1 / duty), duty))

    def __call__(self, beliefs: Ragged, duty: Array, limit: tuple[float, float] | None = None) -> Forecast:
        """`limit` is in operating time."""
        sums: dict[str, Array] = {}
        for level, assets, weights in levels(duty):
            own = beliefs if len(assets) == len(beliefs) else beliefs.take(assets)
            part = self._at(level)(
                in_calendar_time(self.kernel, own, level), limit and (limit[0] * level, limit[1] / level)
            )
            self.error = max(self.error, self._at(level).error)
            if len(assets) == len(beliefs) and (weights == 1).all():
                return part
            for field in fields(part):
                values = _link(field.name, getattr(part, field.name), level)
                total = sums.setdefault(field.name, np.zeros((len(beliefs), *values.shape[1:])))
                total[assets] += (values.T * weights).T
        return Forecast(
            **{name: _inverse_link(name, total, np.clip(duty, LEAST_DUTY, 1)) for name, total in sums.items()}
        )

    def curves(self, belief: Array, duty: float, times: Array) -> tuple[Array, Array]:
        total, one = np.zeros((2, len(times))), Ragged.of(np.array([len(belief)]), belief)
        for level, _, weights in levels(np.array([duty])):
            found = self._at(level).curves(in_calendar_time(self.kernel, one, level).rows, times)
            total += weights[0] * _link("reliability", np.array(found), level)
        reliability, availability = _inverse_link("reliability", total, np.ones(2))
        return reliability, availability


def _link(name: str, values: Array, duty: float) -> Array:
    """On a scale on which it is nearly linear in the log of the duty."""
    if name in _CHANCES:
        return np.log(-np.log(np.clip(values, 1e-300, 1 - 1e-15)))
    return values * duty if name.startswith(("life", "until")) else values


def _inverse_link(name: str, values: Array, duty: Array) -> Array:
    if name in _CHANCES:
        chances = np.exp(-np.exp(values))
        return np.where(chances < 1e-290, 0, chances)
    return (values.T / duty).T if name.startswith(("life", "until")) else values
