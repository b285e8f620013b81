"""The simple life models that wearline has to beat. They share no estimator with the others, and read no signal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from ..data.dataset import Dataset
from ..data.lives import Ages, cut_lives
from ..data.step import SECOND
from ..numerics.arrays import Array, Ragged
from ..numerics.serialization import saved
from .base import Formula, LifeModel
from .description import Description
from .spec import ClassSpec

_FAILURES_FOR_A_SHAPE = 3
_LARGEST_EXPONENT = 200.0
_HAZARD_THAT_ENDS_ALL_LIVES = 16.0


class _Stays(NamedTuple):
    """Spells of being up, as ages: watched from `entry`, up until `up_until`, and down by `down_by` or never."""

    entry: Array
    up_until: Array
    down_by: Array


@saved("ConstantRate")
@dataclass(frozen=True, eq=False)
class ConstantRate(LifeModel[Ages]):
    """Failures over time up. With no failure yet it counts half of one, so that lives are finite."""

    spec: ClassSpec
    scale: float
    shape: float = 1.0
    serves: ClassVar[bool] = False

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> Self:
        lives = cut_lives(spec.down, *data.gathered(), data.now)
        ends = lives.start, lives.up_until(spec.failures_are_announced), lives.down_by
        return cls(spec, *cls._parameters(_Stays(*(end - lives.born for end in ends)), SECOND / spec.unit))

    @classmethod
    def _parameters(cls, stays: _Stays, instant: float) -> tuple[float, float]:
        ended = np.isfinite(stays.down_by)
        exposure = (np.where(ended, (stays.up_until + stays.down_by) / 2, stays.up_until) - stays.entry).sum()
        return max(float(exposure), instant) / max(int(ended.sum()), 0.5), 1.0

    def initial_state(self, assets: int) -> Ages:
        return Ages.blank(assets)

    def filter(self, state: Ages, history: Ragged) -> Ages:
        return state.after(self.spec.down, history)

    def predictor(self, oldest: float, previous: Any = None) -> Formula[Ages]:
        last = _cumulative_hazard(np.array(oldest), self.scale, self.shape) + _HAZARD_THAT_ENDS_ALL_LIVES
        return Formula(self._survival, self.spec.horizons, self.scale * float(last) ** (1 / self.shape))

    def describe(self) -> Description:
        return Description(notes=[f"A Weibull law of scale {self.scale:.4g} and shape {self.shape:.3g}."])

    def _survival(self, state: Ages, times: Array) -> Array:
        """Where failures are found by inspection, one may have happened since the asset was last seen up."""
        known = state.age if self.spec.failures_are_announced else np.nan_to_num(state.seen_up - state.born)
        then, ahead = (_cumulative_hazard(age, self.scale, self.shape) for age in (known, state.age + times[:, None]))
        return (np.exp(np.minimum(then - ahead, 0)) * state.is_up).T


@saved("WeibullLife")
@dataclass(frozen=True, eq=False)
class WeibullLife(ConstantRate):
    """One Weibull law of age for all lives, by maximum likelihood."""

    @classmethod
    def _parameters(cls, stays: _Stays, instant: float) -> tuple[float, float]:
        """A failure at a known time happened within an `instant`, so a stay may have no length."""
        start, ended = super()._parameters(stays, instant), np.isfinite(stays.down_by)
        if ended.sum() < _FAILURES_FOR_A_SHAPE:
            return start
        low = stays.up_until[ended]
        high = np.maximum(stays.down_by[ended], low + instant)
        with np.errstate(divide="ignore"):
            log_ratio = -np.log1p((high - low) / low)

        def cost(x: Array) -> float:
            scale, shape = start * np.exp(x)
            # As a product: the difference of the two hazards would be lost in rounding.
            within = _cumulative_hazard(high, scale, shape) * -np.expm1(shape * log_ratio)
            left, entered = (_cumulative_hazard(age, scale, shape).sum() for age in (stays.up_until, stays.entry))
            # The last term keeps the shape finite when all lives are equal.
            return left - entered - np.log(np.maximum(-np.expm1(-within), 1e-300)).sum() + x[1] ** 2 / 8

        options = {"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]], "xatol": 1e-3, "fatol": 1e-3}
        best = minimize(cost, np.zeros(2), method="Nelder-Mead", bounds=[(-20, 20), (-3, 4)], options=options).x
        scale, shape = (start * np.exp(best)).tolist()
        return scale, shape


def _cumulative_hazard(age: Array, scale: float, shape: float) -> Array:
    with np.errstate(divide="ignore"):
        return np.exp(np.minimum(shape * np.log(age / scale), _LARGEST_EXPONENT))
