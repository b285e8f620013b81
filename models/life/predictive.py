"""The life model that goes by age, and allows for how little a few failures say of the law of a life."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..data.dataset import Dataset
from ..data.history import CHANGE
from ..data.lives import Ages, Lives, cut_lives
from ..data.news import News
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .base import LifeModel, Prediction, times_ahead
from .description import Description
from .spec import ClassSpec, ages_through_repairs

# Nine in ten of the prior's shapes lie between 0.6 and 4.3: from early failures to sharp wearing out.
_USUAL_SHAPE, _SPREAD_OF_A_SHAPE = 1.6, 0.6
_SPREAD_OF_A_GUESSED_LIFE = 2.0
# Between so many failures, it hands the class back to its core.
_FEW_FAILURES, _MANY_FAILURES = 20, 40

_SHAPES = np.geomspace(0.3, 20, 25)
_LOG_LIVES = np.linspace(-10, 10, 801)
# Of each shape's scales, the quantiles at these normal scores are kept.
_SCORES = np.linspace(-2.5, 2.5, 11)
_LEAST_WEIGHT = 1e-5
_AGES_FOR_A_FACTOR_OF_E = 6
_LARGEST_EXPONENT = 200.0
_HAZARD_THAT_ENDS_ALL_LIVES = 20.0


@saved("PredictiveState")
@dataclass(frozen=True, eq=False)
class PredictiveState(PerAsset):
    ages: Ages
    is_undated: Array
    """Whether its life began at an unknown time before its record. Its age then counts from the record's start."""


@saved("PredictiveLife")
@dataclass(frozen=True, eq=False)
class PredictiveLife(LifeModel[PredictiveState]):
    """The posterior predictive of a Weibull law: a mixture of such laws, by how well each suits the lives so far."""

    spec: ClassSpec
    shapes: Array
    scales: Array
    weights: Array
    failures: int
    stands_in: ClassVar[bool] = True

    @classmethod
    def suits(cls, spec: ClassSpec) -> bool:
        """It leaves to the core what the user has said of the law, beyond a guess of its scale."""
        is_plain = not (spec.pace or spec.half_life or (spec.stages or 1) > 1 or ages_through_repairs(spec.kernel))
        return spec.learns_from_records and is_plain

    @classmethod
    def has_enough(cls, spec: ClassSpec, data: Dataset) -> bool:
        return 0 < cut_lives(spec.down, *data.gathered(), data.now).failed.sum() < _MANY_FAILURES

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> PredictiveLife:
        lives, instant = cut_lives(spec.down, *data.gathered(), data.now), _instant(spec)
        guess = max(lives.length.sum() / (lives.ends_by_failing.sum() + 1), min(spec.horizons))
        life, worth = spec.given_life or (guess, _SPREAD_OF_A_GUESSED_LIFE**-2)
        # The grid must hold both the user's guess and what the lives say.
        means = math.sqrt(life * guess) * np.exp(_LOG_LIVES)
        scales = means / special.gamma(1 + 1 / _SHAPES[:, None])
        score = np.array([_log_likelihood(lives, *law, instant) for law in zip(_SHAPES, scales, strict=True)])
        score -= worth * np.log(means / life) ** 2 / 2
        score -= (np.log(_SHAPES[:, None] / _USUAL_SHAPE) / _SPREAD_OF_A_SHAPE) ** 2 / 2
        return cls(spec, *_thinned(scales, special.softmax(score)), int(lives.failed.sum()))

    @property
    def standing(self) -> float:
        return float(np.interp(self.failures, [0, 1, _FEW_FAILURES, _MANY_FAILURES], [0, 1, 1, 0]))

    def updated(self, state: PredictiveState, news: News) -> PredictiveLife:
        """Bayes' rule moves the weights of the laws."""
        _, lives, entry = news.lives(self.spec.down, state.ages)
        is_resumed = state.ages.is_up[lives.asset] & (lives.start == state.ages.context["time"][lives.asset])
        is_undated = np.where(is_resumed, state.is_undated[lives.asset], ~lives.whole & (lives.born == lives.start))
        score, instant = np.log(self.weights + 1e-300), _instant(self.spec)
        for formula, which in ((_hazard, ~is_undated), (_undated_hazard, is_undated)):
            hazard = partial(formula, shape=self.shapes[:, None], scale=self.scales[:, None])
            start, end = ((time - lives.born)[which] for time in (entry, lives.end))
            score -= (hazard(end[start < end]) - hazard(start[start < end])).sum(axis=1)
            ended = end[lives.failed[which]]
            score += np.log(np.maximum(hazard(ended + instant) - hazard(ended), 1e-300)).sum(axis=1)
        return replace(self, weights=special.softmax(score), failures=self.failures + int(lives.failed.sum()))

    def initial_state(self, assets: int) -> PredictiveState:
        return PredictiveState(Ages.blank(assets), np.zeros(assets, bool))

    def filter(self, state: PredictiveState, history: Ragged) -> PredictiveState:
        begins, _, born = state.ages.marks(self.spec.down, history)
        is_found_running = state.ages.replacements(history) & (history["kind"] < CHANGE)
        is_undated = is_found_running & (born >= history["time"] - history["idle"])
        ages = state.ages.after(self.spec.down, history)
        return PredictiveState(ages, history.carry(is_undated, begins, state.is_undated)[1])

    def predictor(self, oldest: float, previous: Any = None) -> PredictiveLife:
        return self

    def predict(self, state: PredictiveState) -> Prediction:
        """Interpolate between the curves at a ladder of ages, so that a large fleet costs little."""
        place = _AGES_FOR_A_FACTOR_OF_E * np.log1p(np.maximum(state.ages.age, 0) / _instant(self.spec))
        keys, rows = np.unique(2 * place.astype(np.int64) + state.is_undated, return_inverse=True)
        pairs = [[self._log_hazard(key // 2 + above, bool(key % 2)) for above in (0, 1)] for key in keys.tolist()]
        below, above = np.reshape(pairs, (len(keys), 2, len(self._times) - 1)).transpose(1, 0, 2)
        survival = np.ones((len(place), len(self._times)))
        survival[:, 1:] = np.exp(-np.exp(below[rows] + (place % 1)[:, None] * (above - below)[rows]))
        return Prediction(self._times, survival * state.ages.is_up[:, None])

    def describe(self) -> Description:
        means = self.scales * special.gamma(1 + 1 / self.shapes)
        lives, shapes = (
            np.quantile(values, [0.05, 0.95], weights=self.weights, method="inverted_cdf")
            for values in (means, self.shapes)
        )
        note = (
            "It goes by age, and mixes the Weibull laws that the failures so far allow: "
            f"mean lives from {lives[0]:,.3g} to {lives[1]:,.3g}, and shapes from {shapes[0]:.2g} to {shapes[1]:.2g}."
        )
        return Description(notes=[note])

    @cached_property
    def _times(self) -> Array:
        # A life that was found running is likely to be one of the long ones.
        hazards = _HAZARD_THAT_ENDS_ALL_LIVES + 2 / self.shapes
        return times_ahead(self.spec.horizons, float((self.scales * hazards ** (1 / self.shapes)).max()))

    @cached_property
    def _ladder(self) -> dict[tuple[int, bool], Array]:
        return {}

    def _log_hazard(self, rung: int, is_undated: bool) -> Array:
        """Return the logarithm of the cumulative hazard at the times ahead, from one of the ladder's ages.

        The weights already know that the asset has lasted so far, so its age does not move them again.
        """
        if (rung, is_undated) not in self._ladder:
            ages = _instant(self.spec) * math.expm1(rung / _AGES_FOR_A_FACTOR_OF_E) + self._times
            formula = _undated_hazard if is_undated else _hazard
            hazards = formula(ages, self.shapes[:, None], self.scales[:, None])
            risk = self.weights @ -np.expm1(np.minimum(hazards[:, :1] - hazards[:, 1:], 0))
            self._ladder[rung, is_undated] = np.log(-np.log1p(-np.maximum.accumulate(risk).clip(1e-300, 1 - 1e-15)))
        return self._ladder[rung, is_undated]


def _instant(spec: ClassSpec) -> float:
    """Return an age below which ages need not be told apart."""
    return min(spec.horizons) / 100


def _hazard(age: Array, shape: Array | float, scale: Array | float) -> Array:
    """Return the cumulative hazard of a Weibull law."""
    with np.errstate(divide="ignore"):
        return np.exp(np.minimum(shape * np.log(age / scale), _LARGEST_EXPONENT))


def _undated_hazard(time: Array, shape: Array | float, scale: Array | float) -> Array:
    """Return the cumulative hazard of a life that was found running, at a random moment of a long row of lives."""
    hazard = _hazard(time, shape, scale)
    with np.errstate(divide="ignore"):
        exact = -np.log(special.gammaincc(1 / shape, hazard))
    return np.where(np.isfinite(exact), exact, np.maximum(hazard, -math.log(np.finfo(float).tiny)))


def _log_likelihood(lives: Lives, shape: float, scales: Array, instant: float) -> Array:
    """Return that of each scale, with late entry and censoring. A life that was spared ends when it would have."""
    entry, failed = lives.start - lives.born, lives.ends_by_failing
    end = lives.end + np.nan_to_num(lives.spared) - lives.born
    end = np.where(failed, np.maximum(end, instant), end)
    dated = lives.whole | (entry > 0)
    unit = max(end.max(initial=0), instant)
    # An undated life fails with a density that is the law's survival over its mean.
    exposure = (_hazard(end, shape, unit) - _hazard(entry, shape, unit))[dated | failed].sum()
    total = -exposure * _hazard(np.array(unit), shape, scales)
    total += np.sum(math.log(shape) + (shape - 1) * np.log(end[failed & dated]))
    total -= (failed & dated).sum() * shape * np.log(scales)
    total -= (failed & ~dated).sum() * np.log(scales * math.gamma(1 + 1 / shape))
    # The undated lives that go on are counted in groups, whose lengths differ by a tenth.
    lengths = end[~dated & ~failed & (end > 0)]
    _, group, counts = np.unique(np.round(10 * np.log(lengths)), return_inverse=True, return_counts=True)
    return total - _undated_hazard(np.bincount(group, lengths) / counts, shape, scales[:, None]) @ counts


def _thinned(scales: Array, posterior: Array) -> tuple[Array, Array, Array]:
    """Return the shapes, scales and weights of a few laws that stand for a posterior `[shape, scale]`."""
    kept = posterior.sum(axis=1) > _LEAST_WEIGHT
    mass = posterior[kept].sum(axis=1, keepdims=True)
    below = (posterior[kept].cumsum(axis=1) - posterior[kept] / 2) / mass
    quantiles = [np.interp(special.ndtr(_SCORES), *row) for row in zip(below, scales[kept], strict=True)]
    weights = (mass * np.exp(-(_SCORES**2) / 2)).ravel()
    return np.repeat(_SHAPES[kept], len(_SCORES)), np.ravel(quantiles), weights / weights.sum()
