"""How good forecasts were, when some outcomes are not known."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..numerics.arrays import Array
from .results import CalibrationBand

_BANDS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1])
_RESAMPLES = 1000
# Below this share of known outcomes, a few cases would speak for all.
_LEAST_FOLLOWED = 0.1


@dataclass(frozen=True)
class Outcomes:
    """What followed each forecast, in time since it was made.

    The asset was up until `up_until`, and down by `down_by`, which is infinite if it was not seen to fail.
    The two differ where an inspection found the failure. The record ends after `room`.
    """

    up_until: Array
    down_by: Array
    room: Array

    def take(self, which: Array) -> Outcomes:
        return Outcomes(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def life(self) -> Array:
        """The middle of the span in which it failed."""
        return np.maximum((self.up_until + self.down_by) / 2, 0)


class Weighed(NamedTuple):
    """The outcome of each case within a limit, and the weight that makes up for censored ones."""

    due: Array
    """Whether the record reaches the limit. That does not depend on the outcome, so choosing by it is no bias."""
    failed: Array
    """1 or 0, or the share of the span between two inspections that lies before the limit."""
    weight: Array
    """0 where the outcome is not known."""

    def mean(self, values: Array) -> float | None:
        known = self.weight > 0
        return float(np.average(values[known], weights=self.weight[known])) if known.any() else None


def weigh(outcomes: Outcomes, limit: Array | float, least_followed: float = _LEAST_FOLLOWED) -> Weighed:
    """Find whether each asset failed within its limit, with inverse probability of censoring weights.

    Of three assets one is removed after 1, and so the two that are followed count for one and a half each:

    >>> weigh(Outcomes(np.array([1.0, 2, 9]), np.array([np.inf, 2, np.inf]), np.full(3, 9.0)), 5).weight.round(9)
    array([0. , 1.5, 1.5])
    """
    up_until, down_by = outcomes.up_until, outcomes.down_by
    limits = np.broadcast_to(limit, up_until.shape)
    due, ended = limits <= outcomes.room, np.isfinite(down_by)
    lost = due & ~ended & (up_until < limits)
    seen_for = np.where(lost, np.maximum(up_until, 0), np.minimum(down_by, limits))
    followed = _still_followed(seen_for[due], lost[due], seen_for)
    known = due & ~lost
    weight = np.divide(1, followed, out=np.zeros(len(due)), where=known)
    # If the weights cannot make up for the lost cases, what is left is mostly the early failures.
    if known.any() and (weight.sum() < 0.9 * due.sum() or known.sum() < least_followed * due.sum()):
        weight[:] = 0
    failed = (ended & (down_by <= limits)).astype(float)
    across = ended & (up_until < limits) & (limits < down_by)
    failed[across] = (limits[across] - up_until[across]) / (down_by[across] - up_until[across])
    return Weighed(due, failed, weight)


def _still_followed(times: Array, lost: Array, before: Array) -> Array:
    """Kaplan–Meier for being lost, just before some times. In a tie, the known outcomes leave first."""
    moments, losses = np.unique(times[lost], return_counts=True)
    later = len(times) - np.searchsorted(np.sort(times), moments, "right")
    return np.append(1, np.cumprod(later / (later + losses)))[np.searchsorted(moments, before, "left")]


def brier_losses(risk: Array, failed: Array) -> Array:
    return failed * (1 - risk) ** 2 + (1 - failed) * risk**2


def calibration(risk: Array, weighed: Weighed) -> list[CalibrationBand]:
    """Set the mean forecast beside the share that failed, in each band of risk that has cases."""
    band, rows = np.searchsorted(_BANDS[1:-1], risk, "right"), []
    for k in np.unique(band[weighed.weight > 0]):
        inside = (band == k) & (weighed.weight > 0)
        predicted, observed = (
            float(np.average(x[inside], weights=weighed.weight[inside])) for x in (risk, weighed.failed)
        )
        rows.append(CalibrationBand(float(_BANDS[k]), float(_BANDS[k + 1]), int(inside.sum()), predicted, observed))
    return rows


def interval_of_mean(values: Array, weight: Array, asset: Array) -> tuple[float, float] | None:
    """A 95% interval. It resamples whole assets, since the forecasts for one asset err together."""
    known = weight > 0
    owner = np.unique(asset[known], return_inverse=True)[1]
    sums, weights = np.bincount(owner, values[known] * weight[known]), np.bincount(owner, weight[known])
    if (count := len(sums)) < 2:
        return None
    random = np.random.default_rng(0)
    draws = (random.integers(count, size=count) for _ in range(_RESAMPLES))
    spread = np.std([sums[drawn].sum() / weights[drawn].sum() for drawn in draws])
    # Percentiles of the draws would be too narrow for a small fleet.
    half = stdtrit(count - 1, 0.975) * spread * np.sqrt(count / (count - 1))
    mean = sums.sum() / weights.sum()
    return float(mean - half), float(mean + half)
