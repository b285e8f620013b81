"""The parametric families. A scale and a shape mean what they do in scipy.stats."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..numerics.arrays import Array
from .base import Law, complement, floats, require_positive


@dataclass(frozen=True)
class Scaled(Law):
    """A law with only a scale."""

    _PARAMETERS = ("scale",)
    scale: float

    def __post_init__(self) -> None:
        require_positive(scale=self.scale)


class Exponential(Scaled):
    """A constant rate of 1 / scale, as `scipy.stats.expon`."""

    name = "exponential"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return floats(t) / self.scale

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return floats(hazard) * self.scale

    def _log_hazard(self, t: Array) -> Array:
        return np.full(t.shape, -math.log(self.scale))


class Rayleigh(Scaled):
    """A rate that rises in a straight line, as `scipy.stats.rayleigh`."""

    name = "rayleigh"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return np.minimum(floats(t) / self.scale, 1e100) ** 2 / 2

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.scale * np.sqrt(2 * floats(hazard))

    def _log_hazard(self, t: Array) -> Array:
        return np.log(t / self.scale) - math.log(self.scale)


@dataclass(frozen=True)
class Shaped(Law):
    """A law with a scale and a shape."""

    _PARAMETERS = ("scale", "shape")
    scale: float
    shape: float

    def __post_init__(self) -> None:
        require_positive(scale=self.scale, shape=self.shape)


class Weibull(Shaped):
    """The Weibull law, as `scipy.stats.weibull_min`.

    >>> round(float(Weibull(scale=100.0, shape=2.0).survival(50.0, elapsed=50.0)), 4)
    0.4724
    """

    name = "weibull"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            exponent = self.shape * np.log(floats(t) / self.scale)
        # Far out, grow linearly: the hazard must neither overflow nor level off.
        return np.exp(np.minimum(exponent, 400.0)) * np.maximum(exponent - 399.0, 1.0)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.scale * floats(hazard) ** (1 / self.shape)

    def _log_hazard(self, t: Array) -> Array:
        return math.log(self.shape / self.scale) + special.xlogy(self.shape - 1, t / self.scale)


class Lognormal(Shaped):
    """The lognormal law.

    As `scipy.stats.lognorm`: the scale is the median, the shape the deviation of the logarithm.
    """

    name = "lognormal"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return -special.log_ndtr(-np.log(floats(t) / self.scale) / self.shape)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.scale * np.exp(np.minimum(-self.shape * special.ndtri_exp(-floats(hazard)), 600.0))

    def _log_hazard(self, t: Array) -> Array:
        x = np.maximum(t, 1e-300)
        z = (np.log(x) - math.log(self.scale)) / self.shape
        return -(z**2) / 2 - np.log(x) - math.log(self.shape * math.sqrt(2 * math.pi)) - special.log_ndtr(-z)


class Gamma(Shaped):
    """The gamma law, as `scipy.stats.gamma`."""

    name = "gamma"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x = np.atleast_1d(floats(t) / self.scale)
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
        wanted = np.atleast_1d(floats(hazard))
        x = np.where(
            wanted < 1,
            special.gammaincinv(self.shape, -np.expm1(-wanted)),
            special.gammainccinv(self.shape, np.exp(-np.minimum(wanted, 600.0))),
        )
        far = wanted > 600
        for _ in range(8 if far.any() else 0):
            x[far] += (wanted[far] - self._far_hazard(x[far])) / (1 - (self.shape - 1) / x[far])
        return self.scale * x.reshape(np.shape(hazard))

    def _log_hazard(self, t: Array) -> Array:
        x = t / self.scale
        log_density = special.xlogy(self.shape - 1, x) - x - math.lgamma(self.shape) - math.log(self.scale)
        return log_density + self.cumulative_hazard(t)


class Power(Shaped):
    """The power law, as `scipy.stats.powerlaw`: F(t) = (t / scale) ** shape, up to the scale.

    The last billionth of the mass trails off just past the scale, so that an asset
    which outlives the bound has a very short life left, and not an undefined one.
    """

    name = "power"
    _TAIL: ClassVar[float] = 1e-9
    _TAIL_RATE: ClassVar[float] = 1e3

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x, end = floats(t) / self.scale, (1 - self._TAIL) ** (1 / self.shape)
        # With a huge shape, the end rounds to 1.
        gone = np.minimum(np.minimum(x, end) ** self.shape, 1 - self._TAIL / 2)
        return -np.log1p(-gone) + self._TAIL_RATE * np.maximum(x - end, 0)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        within = np.minimum(floats(hazard), -math.log(self._TAIL))
        beyond = (floats(hazard) - within) / self._TAIL_RATE
        return self.scale * ((-np.expm1(-within)) ** (1 / self.shape) + beyond)

    def _log_hazard(self, t: Array) -> Array:
        x = t / self.scale
        within = math.log(self.shape) + special.xlogy(self.shape - 1, x) + self.cumulative_hazard(t)
        return np.where(x <= 1, within, math.log(self._TAIL_RATE)) - math.log(self.scale)

    @property
    def _corners(self) -> tuple[float, ...]:
        return (self.scale,)


class Pareto(Shaped):
    """The Pareto law.

    As `scipy.stats.pareto`: no stay is shorter than the scale, and then S(t) = (t / scale) ** -shape.
    """

    name = "pareto"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return self.shape * np.log(np.maximum(floats(t) / self.scale, 1))

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.scale * np.exp(np.minimum(floats(hazard) / self.shape, 600.0))

    def _log_hazard(self, t: Array) -> Array:
        return np.where(t >= self.scale, np.log(self.shape / np.maximum(t, self.scale)), -np.inf)

    @property
    def _corners(self) -> tuple[float, ...]:
        return (self.scale,)


class ErlangTruncatedExponential(Shaped):
    """A constant rate of (1 - exp(-shape)) / scale. El-Alosey's β is 1 / scale, and his λ the shape.

    Data can tell only the rate, so a fit keeps the shape.
    """

    name = "erlang_truncated_exponential"
    _PARAMETERS = ("scale",)

    @property
    def _rate(self) -> float:
        return -math.expm1(-self.shape) / self.scale

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return floats(t) * self._rate

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return floats(hazard) / self._rate

    def _log_hazard(self, t: Array) -> Array:
        return np.full(t.shape, math.log(self._rate))


class Gumbel(Shaped):
    """The Gumbel law `scipy.stats.gumbel_r(loc=shape * scale, scale=scale)`, given that the time is positive.

    The shape is the mode in units of the scale. From a shape of 3 on, the condition removes less than 1e-8.
    """

    name = "gumbel"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x = floats(t) / self.scale
        # Early on, the two levels would cancel. F(x) - F(0) is then taken as a share of F(x).
        share = -np.expm1(self._depth(0.0) * np.expm1(-x))
        early = np.exp(self._level(0.0) - self._depth(x)) * share
        return np.where(early < 0.5, -np.log1p(-np.minimum(early, 0.5)), self._level(x) - self._level(0.0))

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        wanted, first = floats(hazard), self._depth(0.0)
        level, log_mass = wanted + self._level(0.0), -complement(wanted) - self._level(0.0)
        risen = np.logaddexp(0, log_mass + first) / first
        with np.errstate(divide="ignore"):
            late = self.shape + np.where(level > 40, level, -np.log(complement(level)))
        return self.scale * np.where(risen < 0.5, -np.log1p(-np.minimum(risen, 0.5)), late)

    def _log_hazard(self, t: Array) -> Array:
        x = t / self.scale
        return self.shape - x - self._depth(x) + self._level(x) - math.log(self.scale)

    def _depth(self, x: ArrayLike) -> Array:
        """-log F, without the condition."""
        return np.exp(np.minimum(self.shape - floats(x), 600.0))

    def _level(self, x: ArrayLike) -> Array:
        """-log S, without the condition."""
        return np.where(floats(x) - self.shape > 40, floats(x) - self.shape, complement(self._depth(x)))
