"""Distributions of scipy.stats as laws."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from .base import Law, floats

_TAILS = (1e-100, 1e-13)
_TAIL_OF_A_BOUNDED_LAW = 1e-9


def as_law(given: object) -> Law:
    """A law as it is, or a frozen continuous distribution of scipy.stats as one."""
    if isinstance(given, Law):
        return given
    if isinstance(given, type) or hasattr(given, "freeze"):
        raise TypeError("give the law its parameters, as in Weibull(10, 2) or scipy.stats.gamma(2, scale=5)")
    if hasattr(getattr(given, "dist", None), "pmf") or any("Discrete" in k.__name__ for k in type(given).__mro__):
        raise TypeError("this law is discrete. Such laws belong in wearline.models.discrete")
    if not (hasattr(given, "logpdf") and hasattr(given, "support")):
        raise TypeError(f"{given!r} is neither a wearline law nor a frozen distribution of scipy.stats")
    return _wrapped(given)


@lru_cache(maxsize=256)
def _wrapped(distribution: Any) -> Foreign:
    """One law for each distribution, so that the solver transforms it once however many moves have it."""
    return Foreign(distribution)


class Foreign(Law):
    """A distribution given that the time is positive. Where its tail loses its digits or ends, the rate is constant."""

    name = "scipy"
    _PARAMETERS = ()

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        # scipy's newer distributions have other names for these.
        self._log_sf, self._cdf, self._isf, self._ppf, self._log_pdf = (
            _quiet(getattr(distribution, old, None) or getattr(distribution, new))
            for old, new in (
                ("logsf", "logccdf"),
                ("cdf", "cdf"),
                ("isf", "iccdf"),
                ("ppf", "icdf"),
                ("logpdf", "logpdf"),
            )
        )
        low, high = (floats(end) for end in distribution.support())
        if low.size > 1 or np.isnan(low):
            raise ValueError(f"{self} needs one valid value for each of its parameters")
        self._ends, self._cut = (float(low), float(high)), float(self._cdf(0.0))
        if self._cut > 0.5:
            raise ValueError(f"{self} is mostly negative, so it cannot be the length of a stay")
        if self._cut > 1e-3:
            warnings.warn(f"{self} is negative with a chance of {self._cut:.2g}. That part is left out.", stacklevel=6)
        self._start = -math.log1p(-self._cut)
        sound = (p for p in _TAILS if abs(self._log_sf(self._isf(p)) - math.log(p)) < 0.01 and self._isf(p) < 1e250)
        tail = _TAIL_OF_A_BOUNDED_LAW if high < math.inf else next(sound, _TAIL_OF_A_BOUNDED_LAW)
        self._end, self._top = float(self._isf(tail)), -math.log(tail) - self._start
        self._last_rate = 1e3 / self._end if high < math.inf else math.exp(self._log_pdf(self._end)) / tail

    def __repr__(self) -> str:
        given = self.distribution
        if not hasattr(given, "dist"):
            return str(given)
        arguments = [*map(str, given.args), *(f"{name}={value}" for name, value in given.kwds.items())]
        return f"{given.dist.name}({', '.join(arguments)})"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x = np.minimum(floats(t), self._end)
        early = -np.log1p(-np.minimum(self._cdf(x), 0.6))
        within = np.where(early < 0.7, early, -self._log_sf(x)) - self._start
        return np.clip(within, 0, self._top) + self._last_rate * (floats(t) - x)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        within = np.minimum(floats(hazard), self._top)
        level = within + self._start
        times = np.where(level < 0.7, self._ppf(-np.expm1(-level)), self._isf(np.exp(-level)))
        return np.maximum(times, 0) + (floats(hazard) - within) / self._last_rate

    def _log_hazard(self, t: Array) -> Array:
        within = self._log_pdf(t) + self.cumulative_hazard(t) + self._start
        return np.where(t <= self._end, within, math.log(self._last_rate))

    @property
    def _corners(self) -> tuple[float, ...]:
        return tuple(end for end in self._ends if 0 < end < math.inf)


def _quiet(function: Callable[[ArrayLike], ArrayLike]) -> Callable[[ArrayLike], Array]:
    def call(x: ArrayLike) -> Array:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return floats(function(x))

    return call
