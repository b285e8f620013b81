"""The trend of one signal towards a level, by a bank of Kalman filters that differ in noise and in curvature."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .noise import first_readings, line_through, noise_of, robust_spread, usual_gap
from .recursions import ESTIMATE, MEMBER, SEEN, follow_trends

# Powers and offsets, from wear that slows down to wear that runs away.
_CURVATURES = ((-0.5, 0.3), (0, 1), (1, 1), (1, 0.3), (1, 0.1), (2, 0.5))
# Deviations over one gap between readings, as shares of a reading's own noise:
_SLOPE_NOISES = (0.003, 0.03, 0.2, 1)
_LEVEL_NOISES = (0, 0.5)
_READINGS_REMEMBERED = 30
# No member is quite right, so a life is never known better than to this share.
_MODEL_ERROR = 0.1
_AFTER_A_PAUSE = 0.7
_LEAST_NOISE = 1e-3
_NEGLIGIBLE = 1e-3


@saved("TrendState")
@dataclass(frozen=True, eq=False)
class TrendState(PerAsset):
    estimates: Array
    seen: Array


class Arrivals(NamedTuple):
    """When each asset reaches the level, from its last reading on: a mixture of lognormal laws `[asset, member]`.

    The weights add up to the chance that it is on its way there at all.
    """

    weights: Array
    median: Array
    spread: Array


@saved("TrendBank")
@dataclass(frozen=True, eq=False)
class TrendBank:
    """Inside it, the signal is 0 at `start` and 1 at `level`, which may lie above or below."""

    signal: str
    start: float
    level: float
    level_spread: float
    """How the level varies between lives. It is 0 for one that the user gave."""
    noise: float
    gap: float
    first_slope: float
    first_slope_spread: float
    prior: Array
    """How much the class's lives favour each member."""
    is_relative: bool = False
    """Whether the level lies the same way from each life's own start, and not at one value."""
    is_guessed: bool = False
    """Whether no failure has shown the level, and it was put beyond that at which assets are replaced."""

    @classmethod
    def fit(cls, signal: str, readings: Ragged, start: float, level: float, spread: float, gap: float) -> TrendBank:
        """Learn from the signal's `readings` in each life, ended or not. `gap` serves if they show none."""
        readings = Ragged(readings.offsets, readings.rows.copy())
        readings["value"][:] = (readings["value"] - start) / (level - start)
        gap = float(np.nan_to_num(usual_gap(readings), nan=gap))
        noise = max(noise_of(readings) or 0.02, _LEAST_NOISE)
        early = first_readings(readings, np.maximum(readings.lengths // 3, 3))
        slopes = line_through(early, np.zeros(len(early)))[1][early.lengths > 1]
        # Few lives say little of how the next one starts.
        slope = float(np.median(slopes)) * len(slopes) / (len(slopes) + 1) if len(slopes) else 0.0
        slope_spread = np.hypot(robust_spread(slopes), np.hypot(slope, noise / gap) / np.sqrt(len(slopes) + 1))
        members = len(_CURVATURES) * len(_SLOPE_NOISES) * len(_LEVEL_NOISES)
        shape = spread / abs(level - start), noise, gap, slope, float(slope_spread), np.full(members, 1 / members)
        bank = cls(signal, start, level, *shape)
        totals = bank._followed(bank.initial_state(len(readings)), readings, None).estimates["total"]
        return replace(bank, prior=_mixing_weights(totals[readings.lengths > 2]))

    @cached_property
    def _members(self) -> Array:
        variance = self.noise**2
        rows = [
            (power, offset, variance * slope**2 / self.gap**3, variance * level**2 / self.gap)
            for (power, offset), slope, level in product(_CURVATURES, _SLOPE_NOISES, _LEVEL_NOISES)
        ]
        return np.array(rows, MEMBER)

    def initial_state(self, assets: int) -> TrendState:
        return TrendState(np.zeros((assets, len(self.prior)), ESTIMATE), np.zeros(assets, SEEN))

    def filter(self, state: TrendState, readings: Ragged, begins: Array | None = None) -> TrendState:
        """Take in rows of a time and a value, which may be NaN. `begins` marks those at which a life does."""
        scaled = Ragged(readings.offsets, readings.rows.copy())
        scaled["value"][:] = (readings["value"] - self.start) / (self.level - self.start)
        return self._followed(state, scaled, begins)

    def _followed(self, state: TrendState, scaled: Ragged, begins: Array | None) -> TrendState:
        state = TrendState(state.estimates.copy(), state.seen.copy())
        follow_trends(
            scaled.offsets,
            np.ascontiguousarray(scaled["time"]),
            np.zeros(len(scaled.rows), bool) if begins is None else begins,
            np.clip(scaled["value"], -5, 5),
            self._members,
            self.noise**2,
            self.first_slope,
            self.first_slope_spread**2,
            1 - 1 / _READINGS_REMEMBERED,
            state.estimates,
            state.seen,
        )
        return state

    def weights(self, state: TrendState) -> Array:
        """Return each member's share `[asset, member]`, by how well it has foretold the asset's recent readings."""
        return special.softmax(np.log(self.prior) + state.estimates["score"], axis=1)

    def present(self, state: TrendState) -> Array:
        """Return each asset's smoothed value in the signal's own unit, or NaN if it has none."""
        level = (self.weights(state) * state.estimates["level"]).sum(axis=1)
        return np.where(state.seen["count"] > 0, self.unscaled(level), np.nan)

    def progress(self, state: TrendState) -> Array:
        """Return the share of the way that each asset has come."""
        return (self.weights(state) * state.estimates["level"]).sum(axis=1) + 1 - self._target(state)

    def own_level(self, state: TrendState) -> Array:
        return self.unscaled(self._target(state))

    def _target(self, state: TrendState) -> Array:
        return 1 + state.seen["baseline"] if self.is_relative else np.ones(len(state.seen))

    def unscaled(self, values: Array) -> Array:
        return self.start + values * (self.level - self.start)

    def arrivals(self, state: TrendState, soon: float) -> Arrivals:
        """An asset that is beyond the level already is taken to fail `soon`."""
        own, members = state.estimates, self._members
        weights = self.weights(state) * (state.seen["count"] > 0)[:, None]
        doubt = np.sqrt(own["xx"] + self.level_spread**2 + 1e-12)
        z = (self._target(state)[:, None] - own["level"]) / doubt
        # Being up shows that a learned level lies further on for this asset, unless it is far behind.
        beyond = special.ndtr(-z - (2 if self.level_spread else 0))
        hazard = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        left = doubt * np.maximum(z + hazard, 0.05)
        left_variance = doubt**2 * np.clip(1 - hazard * (z + hazard), 0.01, 1)

        risen = np.maximum(own["level"] - state.seen["baseline"][:, None], 0)
        distance, shrink = _at_present_speed(left, risen + members["offset"], members["power"])
        slope_error = np.sqrt(own["vv"] + 1e-300)
        rising = special.ndtr(2 * (own["slope"] / slope_error - 1.5))
        # Wear that pauses is taken to go on at about its mean speed so far, or at that of the class.
        is_usual = special.ndtr(2 * (self.first_slope / self.first_slope_spread - 1))
        so_far = risen / (state.seen["last"] - state.seen["calm"] + self.gap)[:, None]
        resumed = np.maximum(_AFTER_A_PAUSE * np.maximum(so_far, is_usual * self.first_slope), slope_error / 2)
        speed = np.maximum(rising * own["slope"] + (1 - rising) * resumed, 1e-9 / self.gap)
        median = distance / speed
        wander = members["level_noise"] * median + members["slope_noise"] * median**3 / 3
        variance = left_variance * shrink**2 + 2 * own["xv"] * median + own["vv"] * median**2 + wander
        spread = np.sqrt(np.log1p(np.clip(variance / distance**2, 1 - rising, 2)) + _MODEL_ERROR**2)
        # A drift that has led nowhere yet is no wear, unless all lives drift so from the start.
        has_begun, is_far = rising * special.ndtr((risen - 0.15) / 0.05), special.ndtr((risen - 0.5) / 0.1)
        # One that was first seen close to the level had its rise before that.
        is_far = np.maximum(is_far, special.ndtr((own["level"] + 1 - self._target(state)[:, None] - 0.8) / 0.05))
        on_its_way = weights * (1 - beyond) * (1 - (1 - is_usual) * (1 - has_begun) * (1 - is_far))
        due = (weights * beyond).sum(axis=1, keepdims=True)
        weights = np.hstack([on_its_way, due])
        return Arrivals(
            np.where(weights > _NEGLIGIBLE, weights, 0),
            np.hstack([median, np.full_like(due, soon)]),
            np.hstack([spread, np.ones_like(due)]),
        )


def _at_present_speed(left: Array, rise: Array, power: Array) -> tuple[Array, Array]:
    """Return the distance that takes as long at the present speed as `left` does, and its derivative."""
    ratio, rest = 1 + left / rise, np.where(power == 1, 1e-6, 1 - power)
    return rise * np.expm1(rest * np.log(ratio)) / rest, ratio**-power


def _mixing_weights(totals: Array) -> Array:
    """Return the shares of members that explain the lives' log-likelihoods `[life, member]` best, by EM."""
    likelihood, even = special.softmax(totals, axis=1), 1 / totals.shape[1]
    shares = np.full(totals.shape[1], even)
    for _ in range(30):
        posterior = likelihood * shares
        # As if one more life had favoured all alike.
        shares = ((posterior / posterior.sum(axis=1, keepdims=True)).sum(axis=0) + even) / (len(totals) + 1)
    return shares
