"""A class's forecasts: its models' curves are blended, and the figures are read off the blend."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..maintenance.inspection import inspection_threshold
from ..maintenance.replacement import Advice
from ..numerics.arrays import Array
from ..solver.survival import falling, resampled, values_at
from ..solver.tables.duty_ladder import LEAST_DUTY, levels
from ..solver.tables.forecaster import Repairs
from .allowance import Allowance
from .base import Prediction, StatePrediction, times_ahead
from .class_model import ClassModel, ClassState
from .figures import Figures, figures, reliability_at
from .repairs import DelayedRenewal

_Z = 1.644854
# Of the logarithm of a cumulative hazard. However many failures there are, no model is quite right.
_LEAST_VARIANCE = 0.05


@dataclass(frozen=True)
class Forecast:
    """All that is said of each asset. Times are from now, in calendar time."""

    probabilities: Array
    figures: Figures
    reliability_low: Array
    reliability_high: Array
    causes: Array
    """The chances `[asset, horizon, down state]` that the next failure is of that cause, and within the horizon."""
    drivers: Array
    until_inspection: Array
    rests_on_trend: Array
    flags: Array
    """A tuple of `Flag` for each asset, which is empty if all is well."""


class _Predictions(NamedTuple):
    """What the models beside the core say of some assets, and each model's share."""

    others: list[Prediction]
    shares: Array
    allowance: Allowance

    @property
    def core_is_alone(self) -> bool:
        return not (self.shares[:, 1:].any() or self.allowance.chance.any())

    def blended(self, own: Array, times: Array) -> Array:
        """Mix the core's `own` curves with the others. Whether an asset is up now is for the core alone to say."""
        blend = self.shares[:, :1] * own
        for other, share in zip(self.others, self.shares.T[1:], strict=True):
            if len(assets := np.flatnonzero(share)):
                curves = _on(Prediction(other.times, other.survival[assets]), times)
                blend[assets] += share[assets, None] * own[assets, :1] * curves / curves[:, :1]
        return blend * self.allowance.survival(times) if self.allowance.chance.any() else blend


class ClassPredictor:
    """Forecasts for assets in service that are no older than `oldest`. It takes over the `previous` one's tables."""

    def __init__(self, model: ClassModel, oldest: float, previous: ClassPredictor | None = None) -> None:
        self._model, self._spec = model, model.core.spec
        self.core = model.core.predictor(oldest, previous and previous.core)
        before = previous._others if previous else [None] * len(model.others)
        self._others = [other.predictor(oldest, old) for other, old in zip(model.others, before, strict=True)]
        is_same = previous and previous._model.core.kernel is model.core.kernel
        self._renewals: dict[float, DelayedRenewal] = previous._renewals if previous and is_same else {}

    def forecast(
        self, state: ClassState, duty: Array, advice: Advice | None, *, intervals: bool, inspections: bool
    ) -> Forecast:
        """Forecast each asset.

        Without `intervals` their ends are NaN, and so is the time to an inspection without `inspections`.
        """
        core, mix = self.core.predict(state.core, duty), self._mix(state)
        prediction, ahead = self._blended(core, mix, duty), self._ahead(duty)
        found, chances = figures(prediction, self._spec, duty, advice), prediction.probabilities
        up = chances @ ~self._spec.down
        low = high = np.full(found.reliability.shape, np.nan)
        if intervals:
            # The core's interval holds the doubt that a stand-in averages over, so that must not move it.
            centre = found.reliability.copy()
            for model, other, share in zip(self._model.others, mix.others, mix.shares.T[1:], strict=True):
                if model.stands_in:
                    centre += share[:, None] * (up[:, None] * _risk(other, ahead) - _risk(core, ahead))
            by_age = mix.shares @ [True, *(model.stands_in for model in self._model.others)]
            low, high = self.core.interval(state.core, duty, centre.clip(0, up[:, None]), up)
            low, high = self._between(low, high, found.reliability, up, by_age[:, None])
            low = low * mix.allowance.at_worst(ahead)
        wait = np.full(len(duty), np.nan)
        if inspections:
            threshold = inspection_threshold(self._spec.costs, advice)
            wait = self.core.until_inspection(state.core, chances.argmax(axis=1), threshold) / duty.clip(LEAST_DUTY)
        causes = (up[:, None] - found.reliability).clip(0)[..., None] * self._causes(state, core, mix, duty)
        on_trend, flags = mix.shares @ self._model.blend.is_partial > 0.5, self._model.checks.flags(state.checks)
        return Forecast(chances, found, low, high, causes, _drivers(prediction), wait, on_trend, flags)

    def risks(self, state: ClassState, duty: Array) -> Array:
        """Return the risks `[asset, model]` at the shortest horizon. Where a model cannot speak, the core does."""
        mix, ahead = self._mix(state), self._ahead(duty)[:, :1]
        risks = np.hstack([_risk(each, ahead) for each in (self.core.predict(state.core, duty), *mix.others)])
        relevance = _relevance(mix.others, len(duty))
        return relevance * risks + (1 - relevance) * risks[:, :1]

    def _ahead(self, duty: Array) -> Array:
        return duty[:, None].clip(LEAST_DUTY, 1) * self._spec.horizons

    def _mix(self, state: ClassState) -> _Predictions:
        others = [other.predict(own) for other, own in zip(self._others, state.others, strict=True)]
        abnormal, faulty = self._model.unaccounted(state)
        shares = self._model.blend.shares(_relevance(others, len(abnormal)))
        # A trend sees wear as soon as it speaks, whatever its weight.
        seen = (_relevance(others, len(abnormal)) * self._model.blend.is_partial).max(axis=1)
        return _Predictions(others, shares, Allowance.of(abnormal, faulty, seen, self._spec.horizons))

    def _blended(self, core: StatePrediction, mix: _Predictions, duty: Array) -> StatePrediction:
        """The core's repairs are exact for its own curve, so only the change is added to them."""
        if mix.core_is_alone:
            return core
        times = times_ahead(self._spec.horizons, max(each.times[-1] for each in (core, *mix.others)))
        own = _on(core, times)
        blend = mix.blended(own, times)
        change = np.zeros((3, *core.repairs.uptime.shape))
        for level, assets, weights in levels(duty):
            renewal = self._renewal(level)
            ahead = duty[assets, None].clip(LEAST_DUTY) * renewal.times
            more = renewal.figures(values_at(times, (blend - own)[assets], ahead))
            change[:, assets] += weights[:, None] * np.array([more.availability, more.uptime, more.failures])
        before = np.array([core.repairs.availability, core.repairs.uptime, core.repairs.failures])
        named = np.array([_drivers(each) for each in (core, *mix.others)]).T
        drivers = named[np.arange(len(named)), (mix.shares * named.astype(bool)).argmax(axis=1)]
        return replace(core, times=times, survival=blend, repairs=Repairs(*(before + change)), drivers=drivers)

    def _causes(self, state: ClassState, core: Prediction, mix: _Predictions, duty: Array) -> Array:
        """Return the shares `[asset, horizon, down state]`, in which each model that has any counts by its risk."""
        if len(self._spec.causes) == 1:
            return np.ones((1, 1, 1))
        by_core, ahead = self.core.causes(state.core, duty), self._ahead(duty)
        total = 1e-200 * by_core
        for each, share in zip((core, *mix.others), mix.shares.T, strict=True):
            shares = by_core if each is core else 0 if each.causes is None else each.causes[:, None]
            total += (share[:, None] * _risk(each, ahead))[..., None] * shares
        return total / np.maximum(total.sum(axis=2, keepdims=True), 1e-300)

    def _between(self, low: Array, high: Array, reliability: Array, up: Array, share: Array) -> tuple[Array, Array]:
        """Take the core's interval for its `share`, and one that narrows with the failures seen for the rest."""
        if not self._others:
            return low, high
        deviation = np.sqrt(1 / (self._model.core.evidence.failures_seen + 3) + _LEAST_VARIANCE)
        start, ends = np.maximum(up[:, None], 1e-300), []
        for end, sign in ((low, 1), (high, -1)):
            hazards = -np.log(np.clip(np.array([end, reliability]) / start, 1e-300, 1))
            hazard = hazards[0] ** share * (hazards[1] * np.exp(sign * _Z * deviation)) ** (1 - share)
            ends.append(up[:, None] * np.exp(-hazard))
        return np.minimum(ends[0], reliability), np.maximum(np.minimum(ends[1], 1 - 1e-12), reliability)

    def curves(self, state: ClassState, duty: float, times: Array) -> tuple[Array, Array]:
        """Return one asset's reliability and availability up to the last horizon."""
        reliability, availability = self.core.curves(state.core, duty, times)
        if (mix := self._mix(state)).core_is_alone:
            return reliability, availability
        more = np.zeros((2, len(times)))
        for level, _, weights in levels(np.array([duty])):
            renewal = self._renewal(level)
            own = self.core.curves(state.core, duty, renewal.times)[0][None]
            change = mix.blended(own, renewal.times * max(duty, LEAST_DUTY)) - own
            more += weights * resampled(
                np.vstack([change, renewal.curves(change)[0]]), renewal.times, times, np.ones(2)
            )
        reliability = falling(reliability + more[0])
        return reliability, np.clip(availability + more[1], reliability, 1)

    def _renewal(self, duty: float) -> DelayedRenewal:
        if duty not in self._renewals:
            self._renewals[duty] = DelayedRenewal(self._model.core.kernel, self._spec.horizons, duty)
        return self._renewals[duty]


def _relevance(others: list[Prediction], assets: int) -> Array:
    """Return how far each model can speak for each asset, as `[asset, model]` with the core first."""
    ones = np.ones(assets)
    return np.column_stack(
        [ones, *((ones if p.relevance is None else p.relevance) * (p.survival[:, 0] > 0) for p in others)]
    )


def _risk(prediction: Prediction, ahead: Array) -> Array:
    return (prediction.survival[:, :1] - reliability_at(prediction, ahead)).clip(0)


def _drivers(prediction: Prediction) -> Array:
    return np.full(len(prediction.survival), None, object) if prediction.drivers is None else prediction.drivers


def _on(prediction: Prediction, times: Array) -> Array:
    return falling(resampled(prediction.survival, prediction.times, times, np.ones(len(prediction.survival))))
