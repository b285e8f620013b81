"""Frailty: each life wears at a speed of its own, which the settings call its pace."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .numerics.arrays import Array
from .numerics.serialization import saved

_POINTS = np.linspace(-2.6, 2.6, 9)


@saved("Pace")
@dataclass(frozen=True)
class Frailty:
    """A lognormal speed, on a few points. It divides the scale of every move out of an up state.

    >>> pace = Frailty(0.3)
    >>> round(float(np.sqrt(pace.weights @ np.log(pace.speeds) ** 2)), 6), len(Frailty().speeds)
    (0.3, 1)
    """

    spread: float = 0.0
    """The standard deviation of its logarithm."""

    @cached_property
    def weights(self) -> Array:
        weights = np.exp(-(_POINTS**2) / 2) if self.spread else np.ones(1)
        return weights / weights.sum()

    @cached_property
    def speeds(self) -> Array:
        return np.exp(self.spread * _POINTS / np.sqrt(self.weights @ _POINTS**2)) if self.spread else np.ones(1)

    @property
    def gap(self) -> float:
        """The distance between two neighbouring speeds, in logarithms."""
        return float(np.log(self.speeds[-1] / self.speeds[0]) / max(len(self.speeds) - 1, 1))


EVEN = Frailty()
