"""The one place where curves become the figures that a planner reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernel import graph
from ..maintenance.replacement import Advice
from ..numerics.arrays import Array
from ..solver.survival import falling, mean_of, quantile_of, until_rate, values_at
from ..solver.tables.duty_ladder import LEAST_DUTY
from .base import Prediction, StatePrediction
from .spec import ClassSpec

LIFE_QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Figures:
    """One row for each asset, in calendar time. A time that is never reached is NaN."""

    reliability: Array
    availability: Array
    operational_time: Array
    failures: Array
    life_mean: Array
    life_quantiles: Array
    until_replacement: Array
    """The time until the failure rate reaches the advised limit, if nothing more is learned."""


def reliability_at(prediction: Prediction, ahead: Array) -> Array:
    """Return each asset's survival at its own rising operating times `[asset, time]`."""
    return falling(values_at(prediction.times, prediction.survival, ahead))


def life_quantiles(prediction: Prediction) -> Array:
    return np.column_stack([quantile_of(prediction.times, prediction.survival, p) for p in LIFE_QUANTILES])


def figures(prediction: StatePrediction, spec: ClassSpec, duty: Array, advice: Advice | None) -> Figures:
    """Read the figures at the class's horizons off a prediction, for assets that run for a `duty` of the time."""
    net, horizons, duty = graph(spec.kernel), np.array(spec.horizons), duty.clip(LEAST_DUTY, 1)
    states, repairs = prediction.probabilities, prediction.repairs
    # Rounding must not turn a small risk into none.
    at_risk = states @ (net.reach() & net.down).any(axis=1) > 0
    ceiling = np.where(at_risk, 1 - 1e-12, 1.0)[:, None]
    reliability = np.minimum(reliability_at(prediction, duty[:, None] * horizons), ceiling)
    first_failures = (states @ ~net.down)[:, None] - reliability
    is_repaired = net.down[net.source].any()
    times, survival = prediction.times, np.where(prediction.survival < 1e-13, 0, prediction.survival)
    until_limit = np.full(len(duty), np.nan)
    if advice and advice.limit:
        until_limit = until_rate(times, survival, advice.limit, advice.span)
    return Figures(
        reliability=reliability,
        availability=np.clip(repairs.availability, reliability, ceiling) if is_repaired else reliability,
        operational_time=np.clip(repairs.uptime, reliability * horizons, ceiling * horizons),
        failures=(np.maximum(repairs.failures, first_failures) if is_repaired else first_failures).clip(0),
        life_mean=np.where(survival[:, -1] > 1e-6, np.nan, mean_of(times, survival)) / duty,
        life_quantiles=life_quantiles(Prediction(times, survival)) / duty[:, None],
        until_replacement=until_limit / duty,
    )
