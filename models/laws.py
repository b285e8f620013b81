"""Laws for the time until a move. Each is a frozen value defined by its cumulative hazard."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Array


class Law(ABC):
    """A law on positive times, in whatever unit the model uses.

    >>> round(float(Weibull(scale=100.0, shape=2.0).survival(50.0, elapsed=50.0)), 4)
    0.4724
    """

    name: ClassVar[str]
    # False where the hazard jumps, which grids must then resolve more finely.
    _smooth: ClassVar[bool] = True

    @abstractmethod
    def cumulative_hazard(self, t: ArrayLike) -> Array: ...

    @abstractmethod
    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array: ...

    def survival(self, t: ArrayLike, *, elapsed: ArrayLike = 0.0) -> Array:
        """The chance of lasting a further `t`, having lasted `elapsed`."""
        return np.exp(self.cumulative_hazard(elapsed) - self.cumulative_hazard(np.add(elapsed, t)))

    def quantile(self, p: ArrayLike) -> Array:
        return self.inverse_cumulative_hazard(-np.log1p(-_floats(p)))


def sharpness(law: Law) -> float:
    """The shape of the Weibull law with the same ratio of quartiles. Grids are spaced by it."""
    low, high = law.quantile([0.25, 0.75])
    shape = 1.5725 / max(math.log(high / max(low, 1e-300)), 1e-3)
    return shape if law._smooth else max(shape, 6.0)


def _floats(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=np.float64)


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise ValueError(f"{name} must be a positive number, not {value}")


@dataclass(frozen=True)
class Exponential(Law):
    """A constant rate of 1 / scale, as `scipy.stats.expon`."""

    name = "exponential"
    scale: float

    def __post_init__(self) -> None:
        _require_positive(scale=self.scale)

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return _floats(t) / self.scale

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return _floats(hazard) * self.scale


@dataclass(frozen=True)
class Shaped(Law):
    """A law with a scale and a shape."""

    scale: float
    shape: float

    def __post_init__(self) -> None:
        _require_positive(scale=self.scale, shape=self.shape)


class Weibull(Shaped):
    """As `scipy.stats.weibull_min`."""

    name = "weibull"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            exponent = self.shape * np.log(_floats(t) / self.scale)
        # Far out, grow linearly: the hazard must neither overflow nor level off.
        return np.exp(np.minimum(exponent, 400.0)) * np.maximum(exponent - 399.0, 1.0)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.scale * _floats(hazard) ** (1 / self.shape)


class Lognormal(Shaped):
    """As `scipy.stats.lognorm`: the scale is the median, the shape the deviation of the logarithm."""

    name = "lognormal"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return -special.log_ndtr(-np.log(_floats(t) / self.scale) / self.shape)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.scale * np.exp(np.minimum(-self.shape * special.ndtri_exp(-_floats(hazard)), 600.0))


class Gamma(Shaped):
    """As `scipy.stats.gamma`."""

    name = "gamma"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x = np.atleast_1d(_floats(t) / self.scale)
        early, far = x < self.shape, x > self.shape + 30 * math.sqrt(self.shape) + 30
        middle = ~(early | far)
        hazard = np.empty_like(x)
        hazard[early] = -np.log1p(-special.gammainc(self.shape, x[early]))
        hazard[middle] = -np.log(special.gammaincc(self.shape, x[middle]))
        hazard[far] = self._far_hazard(x[far])
        return hazard.reshape(np.shape(t))

    def _far_hazard(self, x: Array) -> Array:
        """By Legendre's continued fraction, where the survival itself would underflow."""
        fraction = np.zeros_like(x)
        for k in range(8, 0, -1):
            fraction = k * (k - self.shape) / (x + 2 * k + 1 - self.shape - fraction)
        return x - self.shape * np.log(x) + math.lgamma(self.shape) + np.log(x + 1 - self.shape - fraction)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        wanted = np.atleast_1d(_floats(hazard))
        x = np.where(
            wanted < 1,
            special.gammaincinv(self.shape, -np.expm1(-wanted)),
            special.gammainccinv(self.shape, np.exp(-np.minimum(wanted, 600.0))),
        )
        far = wanted > 600
        for _ in range(8 if far.any() else 0):
            x[far] += (wanted[far] - self._far_hazard(x[far])) / (1 - (self.shape - 1) / x[far])
        return self.scale * x.reshape(np.shape(hazard))


class Power(Shaped):
    """As `scipy.stats.powerlaw`: F(t) = (t / scale) ** shape, up to the scale.

    The last billionth of the mass trails off just past the scale, so that an asset
    which outlives the bound has a very short life left, and not an undefined one.
    """

    name = "power"
    _smooth = False
    _TAIL: ClassVar[float] = 1e-9
    _TAIL_RATE: ClassVar[float] = 1e3

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x, end = _floats(t) / self.scale, (1 - self._TAIL) ** (1 / self.shape)
        return -np.log1p(-(np.minimum(x, end) ** self.shape)) + self._TAIL_RATE * np.maximum(x - end, 0)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        within = np.minimum(_floats(hazard), -math.log(self._TAIL))
        beyond = (_floats(hazard) - within) / self._TAIL_RATE
        return self.scale * ((-np.expm1(-within)) ** (1 / self.shape) + beyond)


@dataclass(frozen=True)
class Empirical(Law):
    """A rate that is `rates[k]` from `times[k]` on. The first time is 0, and the last rate never ends."""

    name = "empirical"
    _smooth = False
    times: tuple[float, ...]
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.times or len(self.times) != len(self.rates):
            raise ValueError("times and rates must be lists of the same length")
        if self.times[0] != 0 or not all(a < b < math.inf for a, b in pairwise(self.times)):
            raise ValueError("times must start at 0 and rise")
        for rate in self.rates:
            _require_positive(rate=rate)

    def _levels(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.times) * self.rates[:-1])])

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        beyond = np.maximum(_floats(t) - self.times[-1], 0)
        return np.interp(_floats(t), self.times, self._levels()) + beyond * self.rates[-1]

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        levels = self._levels()
        beyond = np.maximum(_floats(hazard) - levels[-1], 0)
        return np.interp(_floats(hazard), levels, self.times) + beyond / self.rates[-1]


SHAPED: dict[str, type[Shaped]] = {law.name: law for law in (Weibull, Lognormal, Gamma, Power)}
FAMILIES = (Exponential.name, *SHAPED, Empirical.name)


def make_law(family: str, scale: float, shape: float = 1.0) -> Law:
    """The law of that family. An empirical one starts out as a constant rate."""
    if family == Empirical.name:
        return Empirical((0.0,), (1 / scale,))
    return Exponential(scale) if family == Exponential.name else SHAPED[family](scale, shape)


def stretched(law: Law, factor: float) -> Law:
    """The law of a time that is `factor` times as long."""
    if isinstance(law, Empirical):
        return Empirical(tuple(time * factor for time in law.times), tuple(rate / factor for rate in law.rates))
    scale, *shape = parameters(law)
    return make_law(law.name, scale * factor, *shape)


def parameters(law: Law) -> tuple[float, ...]:
    """The scale and the shape, as far as the law has them."""
    if isinstance(law, Shaped):
        return (law.scale, law.shape)
    return (law.scale,) if isinstance(law, Exponential) else ()
