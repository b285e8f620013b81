"""Laws that are made from another law."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from .base import Law, complement, floats, require_positive
from .foreign import as_law


@dataclass(frozen=True)
class Closed(Law):
    """A member of one of Barbu's families over a base law."""

    _PARAMETERS = ("a",)
    base: Law
    a: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", as_law(self.base))
        require_positive(a=self.a)

    @property
    def _corners(self) -> tuple[float, ...]:
        return self.base._corners


class Minimum(Closed):
    """S(t) = S_base(t) ** a: for a whole number, the shortest of `a` times from the base law."""

    name = "minimum"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return self.a * self.base.cumulative_hazard(t)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.base.inverse_cumulative_hazard(floats(hazard) / self.a)

    def _log_hazard(self, t: Array) -> Array:
        return math.log(self.a) + self.base._log_hazard(t)


class Maximum(Closed):
    """F(t) = F_base(t) ** a: for a whole number, the longest of `a` times from the base law."""

    name = "maximum"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return _raised(self.base.cumulative_hazard(t), self.a)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        return self.base.inverse_cumulative_hazard(_raised(floats(hazard), 1 / self.a))

    def _log_hazard(self, t: Array) -> Array:
        x = np.maximum(t, 1e-300)
        level = self.base.cumulative_hazard(x)
        # Far out, the base law's hazard is left as it is.
        near = np.clip(level, 1e-300, 40)
        return (
            self.base._log_hazard(x) + math.log(self.a) + (1 - self.a) * complement(near) + _raised(near, self.a) - near
        )


def _raised(level: Array, power: float) -> Array:
    """The cumulative hazard of F ** power, from that of F."""
    return np.where(level > 100, level - math.log(power), complement(power * complement(level)))


@dataclass(frozen=True)
class Residual(Law):
    """The time that is left after `elapsed`."""

    name = "residual"
    _PARAMETERS = ()
    law: Law
    elapsed: float

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return np.maximum(self.law.cumulative_hazard(floats(t) + self.elapsed) - self._spent, 0)

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        left = self.law.inverse_cumulative_hazard(floats(hazard) + self._spent) - self.elapsed
        if (lost := left < 1e-9 * self.elapsed).any():
            # So short a time has lost its digits beside the elapsed one, but the rate holds throughout it.
            brief = floats(hazard) / max(float(self.law.hazard(self.elapsed)), 1e-150)
            left = np.where(lost, np.minimum(brief, 1e-9 * self.elapsed), left)
        return left

    def _log_hazard(self, t: Array) -> Array:
        return self.law._log_hazard(t + self.elapsed)

    @property
    def _spent(self) -> Array:
        return self.law.cumulative_hazard(self.elapsed)

    @property
    def _corners(self) -> tuple[float, ...]:
        return tuple(corner - self.elapsed for corner in self.law._corners if corner > self.elapsed)


def after(law: Law, elapsed: float) -> Law:
    return Residual(law, elapsed) if elapsed else law
