"""A class's forecasts: its models' curves are blended, and the figures are read off the blend."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..maintenance.inspection import inspection_threshold
from ..maintenance.replacement import Advice
from ..numerics.arrays import Array
from ..solver.survival import falling, resampled, values_at
from ..solver.tables.duty_ladder import LEAST_DUTY, levels
from ..solver.tables.forecaster import Repairs
from .base import Prediction, StatePrediction, times_ahead
from .class_model import ClassModel, ClassState
from .figures import Figures, figures
from .repairs import DelayedRenewal


@dataclass(frozen=True)
class Forecast:
    """All that is said of each asset. Times are from now, in calendar time."""

    probabilities: Array
    figures: Figures
    reliability_low: Array
    reliability_high: Array
    drivers: Array
    until_inspection: Array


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
        prediction = self.predict(state, duty)
        found, chances = figures(prediction, self._spec, duty, advice), prediction.probabilities
        low = high = np.full(found.reliability.shape, np.nan)
        if intervals:
            low, high = self.core.interval(state.core, duty, found.reliability, chances @ ~self._spec.down)
        wait = np.full(len(duty), np.nan)
        if inspections:
            threshold = inspection_threshold(self._spec.costs, advice)
            wait = self.core.until_inspection(state.core, chances.argmax(axis=1), threshold) / duty.clip(LEAST_DUTY)
        return Forecast(chances, found, low, high, prediction.drivers, wait)

    def predict(self, state: ClassState, duty: Array) -> StatePrediction:
        """Blend the curves. The core's repairs are exact for its own curve, so only the change is added to them."""
        core = self.core.predict(state.core, duty)
        if not self._others:
            return core
        others = [other.predict(own) for other, own in zip(self._others, state.others, strict=True)]
        times = times_ahead(self._spec.horizons, max(each.times[-1] for each in (core, *others)))
        own = _on(core, times)
        blend = self._blended(own, others, times)
        change = np.zeros((3, *core.repairs.uptime.shape))
        for level, assets, weights in levels(duty):
            renewal = self._renewal(level)
            ahead = duty[assets, None].clip(LEAST_DUTY) * renewal.times
            more = renewal.figures(values_at(times, (blend - own)[assets], ahead))
            change[:, assets] += weights[:, None] * np.array([more.availability, more.uptime, more.failures])
        before = np.array([core.repairs.availability, core.repairs.uptime, core.repairs.failures])
        return replace(core, times=times, survival=blend, repairs=Repairs(*(before + change)))

    def curves(self, state: ClassState, duty: float, times: Array) -> tuple[Array, Array]:
        """Return one asset's reliability and availability up to the last horizon."""
        reliability, availability = self.core.curves(state.core, duty, times)
        if not self._others:
            return reliability, availability
        others = [other.predict(own) for other, own in zip(self._others, state.others, strict=True)]
        more = np.zeros((2, len(times)))
        for level, _, weights in levels(np.array([duty])):
            renewal = self._renewal(level)
            own = self.core.curves(state.core, duty, renewal.times)[0][None]
            change = self._blended(own, others, renewal.times * max(duty, LEAST_DUTY)) - own
            more += weights * resampled(
                np.vstack([change, renewal.curves(change)[0]]), renewal.times, times, np.ones(2)
            )
        reliability = falling(reliability + more[0])
        return reliability, np.clip(availability + more[1], reliability, 1)

    def _blended(self, own: Array, others: list[Prediction], times: Array) -> Array:
        """Mix the core's `own` curves with the others. Whether an asset is up now is for the core alone to say."""
        blend = (1 - sum(self._model.weights)) * own
        for weight, other in zip(self._model.weights, others, strict=True):
            curves = _on(other, times)
            if_up = curves / np.maximum(curves[:, :1], 1e-300)
            blend += weight * np.where(curves[:, :1] > 0, own[:, :1] * if_up, own)
        return blend

    def _renewal(self, duty: float) -> DelayedRenewal:
        if duty not in self._renewals:
            self._renewals[duty] = DelayedRenewal(self._model.core.kernel, self._spec.horizons, duty)
        return self._renewals[duty]


def _on(prediction: Prediction, times: Array) -> Array:
    return falling(resampled(prediction.survival, prediction.times, times, np.ones(len(prediction.survival))))
