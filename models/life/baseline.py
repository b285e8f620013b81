"""The simple forecasts that wearline has to beat. They share no code with its learner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..numerics.arrays import Array

_FAILURES_FOR_A_SHAPE = 3
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Stays:
    """Spells of being up, as ages: watched from `entry`, up until `up_until`, and down by `down_by` or never."""

    entry: Array
    up_until: Array
    down_by: Array


@dataclass(frozen=True)
class Baseline:
    """A Weibull law. The asset was last known to be up at age `known`, and its age is now `age`.

    >>> Baseline(100, 2).risk(np.array([50.0]), np.array([50.0]), 50).round(4)
    array([0.5276])
    """

    scale: float
    shape: float = 1.0

    def hazard(self, age: Array) -> Array:
        """Cumulative."""
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(self.shape * np.log(age / self.scale), _LARGEST_EXPONENT))

    def risk(self, known: Array, age: Array, horizon: float) -> Array:
        return -np.expm1(self.hazard(known) - self.hazard(age + horizon))

    def life(self, known: Array, age: Array, share: float) -> Array:
        return np.maximum(self.scale * (self.hazard(known) - np.log1p(-share)) ** (1 / self.shape) - age, 0)


def constant_rate(stays: Stays, instant: float) -> Baseline:
    """Failures over time up. With no failure yet it counts half of one, so that lives are finite."""
    ended = np.isfinite(stays.down_by)
    exposure = (np.where(ended, (stays.up_until + stays.down_by) / 2, stays.up_until) - stays.entry).sum()
    return Baseline(max(float(exposure), instant) / max(int(ended.sum()), 0.5))


def weibull(stays: Stays, instant: float) -> Baseline:
    """By maximum likelihood. A failure at a known time happened within an `instant`, so a stay may have no length."""
    start, ended = constant_rate(stays, instant), np.isfinite(stays.down_by)
    if ended.sum() < _FAILURES_FOR_A_SHAPE:
        return start
    low = stays.up_until[ended]
    high = np.maximum(stays.down_by[ended], low + instant)
    with np.errstate(divide="ignore"):
        log_ratio = -np.log1p((high - low) / low)

    def law(x: Array) -> Baseline:
        return Baseline(start.scale * float(np.exp(x[0])), float(np.exp(x[1])))

    def cost(x: Array) -> float:
        tried = law(x)
        # As a product: the difference of the two hazards would be lost in rounding.
        within = tried.hazard(high) * -np.expm1(tried.shape * log_ratio)
        survived = tried.hazard(stays.up_until).sum() - tried.hazard(stays.entry).sum()
        # The last term keeps the shape finite when all lives are equal.
        return survived - np.log(np.maximum(-np.expm1(-within), 1e-300)).sum() + x[1] ** 2 / 8

    options = {"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]], "xatol": 1e-3, "fatol": 1e-3}
    return law(minimize(cost, np.zeros(2), method="Nelder-Mead", bounds=[(-20, 20), (-3, 4)], options=options).x)
