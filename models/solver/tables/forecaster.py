"""Forecasts for a fleet: its beliefs times a table of measures over starting points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...frailty import EVEN, Frailty
from ...kernel import Kernel, graph
from ...numerics.arrays import Array, Ragged
from ..renewal.grid import integration_weights
from .lattice import Lattice, Table
from .lookahead import FrailtyLookahead, Lookahead, resampled

LIFE_QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Forecast:
    """One row for each asset. A time that is never reached is NaN."""

    state_probability: Array
    reliability: Array
    availability: Array
    operational_time: Array
    failures: Array
    life_mean: Array
    life_quantiles: Array
    until_limit: Array
    """The time until the failure rate reaches a given limit, if nothing more is learned."""

    @classmethod
    def stack(cls, parts: Sequence[Forecast]) -> Forecast:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


class Forecaster:
    """Forecasts for one kernel, for starts no older than `oldest` on either clock."""

    def __init__(self, kernel: Kernel, horizons: Sequence[float], oldest: float, pace: Frailty = EVEN) -> None:
        self.kernel, self.horizons = kernel, np.array(horizons, float)
        self._ahead = (
            FrailtyLookahead(kernel, pace, horizons, oldest) if pace.spread else Lookahead(kernel, horizons, oldest)
        )
        self.error, times = self._ahead.error, self._ahead.near_times
        self._ends = np.searchsorted(times, self.horizons)
        self._uptime = np.zeros((len(times), len(horizons)))
        for k, end in enumerate(self._ends):
            self._uptime[: end + 1, k] = integration_weights(times[: end + 1])
        self._lattice = Lattice(kernel, pace)
        self._table = Table(self._lattice, self._rows)

    def __call__(self, beliefs: Ragged, limit: tuple[float, float] | None = None) -> Forecast:
        """`beliefs` has START rows, whose masses sum to 1 for each asset.

        `limit` is a failure rate, and the time over which the rate is averaged.
        """
        count = len(self.kernel.states)
        states = np.bincount(beliefs.owner * count + beliefs["state"], beliefs["mass"], len(beliefs) * count)
        states = states.reshape(-1, count)
        return Forecast.stack([self._forecast(states[k], mixed, limit) for k, mixed in self._table.mixed(beliefs)])

    def curves(self, belief: Array, times: Array) -> tuple[Array, Array]:
        """The reliability and availability of one belief, at times up to the last horizon.

        It leaves the table alone, so any thread may call it.
        """
        mixture = self._lattice.mixture(Ragged.of(np.array([len(belief)]), belief))
        survivals, ups, _ = zip(*(self._ahead(*start) for start in self._lattice.starts(mixture.keys)), strict=True)
        survival, up = (
            np.clip(resampled(mixture.of(np.concatenate(curves)), grid, times, np.ones(1))[0], 0, 1)
            for curves, grid in ((survivals, self._ahead.times), (ups, self._ahead.near_times))
        )
        reliability = np.minimum.accumulate(survival)
        return reliability, np.maximum(up, reliability)

    def _rows(self, state: int, elapsed: Array, age: float, speeds: Array) -> Array:
        survival, up, failures = self._ahead(state, elapsed, age, speeds)
        return np.hstack([survival, up[:, self._ends], up @ self._uptime, failures[:, self._ends]])

    def _forecast(self, states: Array, mixed: Array, limit: tuple[float, float] | None) -> Forecast:
        net, times = graph(self.kernel), self._ahead.times
        survival = np.minimum.accumulate(np.clip(mixed[:, : len(times)], 0, 1), axis=1)
        availability, uptime, failures = np.split(mixed[:, len(times) :], 3, axis=1)
        # Rounding must not turn a small risk into none.
        at_risk = states @ (net.reach() & net.down).any(axis=1) > 0
        ceiling = np.where(at_risk, 1 - 1e-12, 1.0)[:, None]
        reliability = np.minimum(survival[:, np.searchsorted(times, self.horizons)], ceiling)
        survival[survival < 1e-13] = 0
        mean = np.where(survival[:, -1] > 1e-6, np.nan, mean_of(times, survival))
        return Forecast(
            state_probability=np.minimum(states, 1),
            reliability=reliability,
            availability=np.clip(availability, reliability, ceiling),
            operational_time=np.clip(uptime, reliability * self.horizons, ceiling * self.horizons),
            failures=np.maximum(failures, (states @ ~net.down)[:, None] - reliability).clip(0),
            life_mean=mean,
            life_quantiles=np.column_stack([quantile_of(times, survival, p) for p in LIFE_QUANTILES]),
            until_limit=np.full(len(states), np.nan) if limit is None else _until_rate(times, survival, *limit),
        )


def _until_rate(times: Array, survival: Array, rate: float, span: float) -> Array:
    """The first time from which the mean failure rate over `span` is at least `rate`."""
    later = resampled(survival, times, times + span, np.ones(len(survival)))
    excess = np.log(np.maximum(survival, 1e-300) / np.maximum(later, 1e-300)) / span - rate
    # The far tail of a curve is too faint to give a rate.
    reached = (excess >= 0) & (survival > 1e-3 * survival[:, :1])
    rows, first = np.arange(len(survival)), reached.argmax(axis=1)
    before = np.maximum(first - 1, 0)
    share = np.minimum(excess[rows, before], 0) / np.minimum(excess[rows, before] - excess[rows, first], -1e-100)
    return np.where(reached.any(axis=1), times[before] + np.clip(share, 0, 1) * (times[first] - times[before]), np.nan)


def mean_of(times: Array, survival: Array) -> Array:
    mean = survival @ integration_weights(times)
    # A life that ends within the first step is too short for the grid: take its rate as constant.
    brief = survival[:, 1] < 0.5 * survival[:, 0]
    rate = np.log(survival[brief, 0] / np.maximum(survival[brief, 1], 1e-300)) / times[1]
    mean[brief] = survival[brief, 0] / rate + survival[brief, 1:] @ integration_weights(times[1:])
    return mean


def quantile_of(times: Array, survival: Array, p: float) -> Array:
    """Inverts each curve. Between points it is taken as Weibull, which is a line on log-log paper."""
    quantile = np.where(survival[:, 0] <= 1 - p, 0.0, np.nan)
    rows = np.flatnonzero((survival[:, 0] > 1 - p) & (survival[:, -1] <= 1 - p))
    after = (survival[rows] > 1 - p).sum(axis=1)

    def log_hazard(level: Array | float) -> Array:
        return np.log(np.maximum(np.log(survival[rows, 0] / np.maximum(level, 1e-300)), 1e-300))

    low, high = log_hazard(survival[rows, after - 1]), log_hazard(survival[rows, after])
    span = np.log(times[after] / times[np.maximum(after - 1, 1)])
    slope = np.where(after > 1, span / np.maximum(high - low, 1e-12), 1.0)
    quantile[rows] = times[after] * np.exp((log_hazard(1 - p) - high) * slope)
    return quantile
