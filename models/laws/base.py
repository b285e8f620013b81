"""What every law can do, given its cumulative hazard."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array, Seed
from .own import arguments_of, free_numbers
from .quadrature import race_to_the_end


class Law(ABC):
    """A law on positive times, in whatever unit the model uses.

    A law of your own needs the cumulative hazard and its inverse. `fit` learns the positive numbers that its
    constructor takes, if it keeps each argument in an attribute of the same name.
    """

    name: ClassVar[str]
    _PARAMETERS: ClassVar[tuple[str, ...] | None] = None
    """None if they must be read off the constructor."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not hasattr(cls, "name"):
            cls.name = cls.__name__
        if not cls.__module__.startswith(f"{__package__}.") and "_PARAMETERS" not in vars(cls):
            cls._PARAMETERS = None
        # A parent's formula for the rate does not hold for another cumulative hazard.
        if "cumulative_hazard" in vars(cls) and "_log_hazard" not in vars(cls):
            cls._log_hazard = Law._log_hazard

    @abstractmethod
    def cumulative_hazard(self, t: ArrayLike) -> Array: ...

    @abstractmethod
    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array: ...

    def survival(self, t: ArrayLike, *, elapsed: ArrayLike = 0.0) -> Array:
        """The chance of lasting a further `t`, having lasted `elapsed`."""
        return np.exp(self.cumulative_hazard(elapsed) - self.cumulative_hazard(np.add(elapsed, t)))

    def cdf(self, t: ArrayLike) -> Array:
        return -np.expm1(-self.cumulative_hazard(np.maximum(floats(t), 0)))

    def hazard(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(self._log_hazard(floats(t)))

    def density(self, t: ArrayLike) -> Array:
        x = np.maximum(floats(t), 0)
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.where(floats(t) < 0, -np.inf, self._log_hazard(x) - self.cumulative_hazard(x)))

    def quantile(self, p: ArrayLike) -> Array:
        return self.inverse_cumulative_hazard(-np.log1p(-floats(p)))

    def mean(self) -> float:
        return float(race_to_the_end([self]).moments[0])

    def sample(self, size: int | tuple[int, ...], *, rng: Seed = None) -> Array:
        return self.inverse_cumulative_hazard(np.random.default_rng(rng).exponential(size=size))

    def _log_hazard(self, t: Array) -> Array:
        """May divide by zero. By differences, for a law that gives no formula."""
        step = np.where(t > 0, t, float(self.quantile(1e-3))) * 1e-5
        low = np.maximum(t - step, 0)
        return np.log(np.maximum(self.cumulative_hazard(t + step) - self.cumulative_hazard(low), 0) / (t + step - low))

    @property
    def _corners(self) -> tuple[float, ...]:
        """The times at which the density jumps. Grids must resolve them, and Laplace inversion rings on them."""
        return ()

    @property
    def _parameters(self) -> dict[str, float]:
        """Those that can be fitted. All are positive."""
        if self._PARAMETERS is None:
            return free_numbers(self)
        return {name: getattr(self, name) for name in self._PARAMETERS}

    def _with(self, **parameters: float) -> Self:
        if not parameters:
            return self
        if self._PARAMETERS is None:
            return type(self)(**arguments_of(self) | parameters)
        return replace(cast(Any, self), **parameters)


def sharpness(law: Law) -> float:
    """The shape of the Weibull law with the same ratio of quartiles. Grids are spaced by it."""
    low, high = law.quantile([0.25, 0.75])
    shape = 1.5725 / max(math.log(max(high, 1e-300) / max(low, 1e-300)), 1e-3)
    return max(shape, 6.0) if law._corners else shape


def floats(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=np.float64)


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise ValueError(f"{name} must be a positive number, not {value}")


def complement(level: Array) -> Array:
    """-log(1 - exp(-level)). It turns a cumulative hazard into -log F, and back."""
    with np.errstate(divide="ignore"):
        return np.where(level < 0.7, -np.log(-np.expm1(-level)), -np.log1p(-np.exp(-level)))
