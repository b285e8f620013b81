"""Forecasts for a fleet: its beliefs times a table of measures over starting points."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from ..arrays import Array, Ragged
from ..kernel import Kernel, Transition, graph
from ..laws import Exponential, sharpness
from .grid import integration_weights, stencil
from .measures import solve_availability, solve_failures, solve_reliability

START = np.dtype([("state", "i8"), ("elapsed", "f8"), ("age", "f8"), ("mass", "f8")])
LIFE_QUANTILES = (0.05, 0.5, 0.95)

_KEY = 1 << 24
_ASSETS_AT_ONCE = 1024
_MOST_TABLE_CELLS = 20_000_000


@dataclass(frozen=True)
class Forecast:
    """One row for each asset. A life figure that is never reached is NaN."""

    state_probability: Array
    reliability: Array
    availability: Array
    operational_time: Array
    failures: Array
    life_mean: Array
    life_quantiles: Array

    @classmethod
    def stack(cls, parts: Sequence[Forecast]) -> Forecast:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class _Lattice:
    """Points on one clock, even near zero and geometric beyond `knee`. No spacing means one point."""

    knee: float = 1.0
    spacing: float = 0.0

    @classmethod
    def for_moves(cls, moves: Sequence[Transition], spacing: float) -> _Lattice:
        if all(isinstance(t.law, Exponential) and t.probability is None for t in moves):
            return cls()
        finest = max(max(sharpness(t.law), 1.0) * (1 if t.law._smooth else 8) for t in moves)
        knee = min(max(float(t.law.quantile(0.01)), 1e-9 * float(t.law.quantile(0.5))) for t in moves)
        return cls(knee, spacing / finest)

    def time(self, point: Array) -> Array:
        return self.knee * np.expm1(point * self.spacing)

    def stencil(self, time: Array) -> tuple[Array, Array]:
        """The points around each time, with weights for quadratic interpolation."""
        if not self.spacing:
            return np.zeros((1, len(time)), np.int64), np.ones((1, len(time)))
        position = np.log1p(np.maximum(time, 0) / self.knee) / self.spacing
        middle = np.maximum(np.rint(position), 1)
        x = position - middle
        weights = np.array([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
        return middle.astype(np.int64) + np.arange(-1, 2)[:, None], weights


class Forecaster:
    """Forecasts for one kernel, for starts no older than `oldest` on either clock.

    A row of the table is worked out when a belief first needs it.
    """

    def __init__(self, kernel: Kernel, horizons: Sequence[float], oldest: float) -> None:
        net = graph(kernel)
        self.kernel, self.horizons, self.oldest = kernel, np.array(horizons, float), oldest
        reliability = solve_reliability(kernel, horizons, oldest)
        repairable = net.down[net.source].any()
        availability = solve_availability(kernel, horizons, oldest) if repairable else reliability
        self.error = max(reliability.error, availability.error)
        self._reliability, self._availability = reliability.renewal, availability.renewal
        self._failures = solve_failures(self._availability) if repairable else None

        times = self._availability.times
        self._ends = np.searchsorted(times, self.horizons)
        self._uptime = np.zeros((len(times), len(horizons)))
        for k, end in enumerate(self._ends):
            self._uptime[: end + 1, k] = integration_weights(times[: end + 1])
        by_age = _Lattice.for_moves([t for t in kernel.transitions if t.clock == "age"], 0.15)
        self._lattices = [
            (
                _Lattice.for_moves([kernel.transitions[m] for m in exits if not net.on_age[m]], 0.1),
                by_age if self._availability.depends_on_age[state] else _Lattice(),
            )
            for state, exits in enumerate(net.exits)
        ]
        self._clear()

    def _clear(self) -> None:
        self._keys = np.zeros(0, np.int64)
        self._table = np.zeros((0, len(self._reliability.times) + 3 * len(self.horizons)))

    def __call__(self, beliefs: Ragged) -> Forecast:
        """`beliefs` has START rows, whose masses sum to 1 for each asset."""
        net = graph(self.kernel)
        states = np.zeros((len(beliefs), net.size))
        np.add.at(states, (beliefs.owner, beliefs["state"]), beliefs["mass"])
        beliefs = beliefs.where(beliefs["mass"] > 1e-12)
        chunks = np.array_split(np.arange(len(beliefs)), max(1, math.ceil(len(beliefs) / _ASSETS_AT_ONCE)))
        mixtures = [self._mixture(beliefs.take(chunk)) for chunk in chunks]
        self._tabulate(np.unique(np.concatenate([keys for keys, _ in mixtures])))
        return Forecast.stack(
            [
                self._forecast(states[chunk], mixture @ self._table[np.searchsorted(self._keys, keys)])
                for chunk, (keys, mixture) in zip(chunks, mixtures, strict=True)
            ]
        )

    def curves(self, belief: Array, times: Array) -> tuple[Array, Array]:
        """The reliability and availability of one belief, at times up to the last horizon.

        It leaves the table alone, so any thread may call it.
        """
        keys, mixture = self._mixture(Ragged.of(np.array([len(belief)]), belief))
        found = []
        for renewal in (self._reliability, self._availability):
            curve = (mixture @ np.concatenate([renewal.curves(*start) for start in self._starts(keys)]))[0]
            points, weights = stencil(renewal.times, times)
            found.append(np.clip((curve[points] * weights).sum(axis=0), 0, 1))
        reliability = np.minimum.accumulate(found[0])
        return reliability, np.maximum(found[1], reliability)

    def _forecast(self, states: Array, mixed: Array) -> Forecast:
        net, times = graph(self.kernel), self._reliability.times
        survival = np.minimum.accumulate(np.clip(mixed[:, : len(times)], 0, 1), axis=1)
        availability, uptime, failures = np.split(mixed[:, len(times) :], 3, axis=1)
        # Rounding must not turn a small risk into none.
        at_risk = states @ (net.reach() & net.down).any(axis=1) > 0
        ceiling = np.where(at_risk, 1 - 1e-12, 1.0)[:, None]
        reliability = np.minimum(survival[:, np.searchsorted(times, self.horizons)], ceiling)
        survival[survival < 1e-13] = 0
        mean = np.where(survival[:, -1] > 1e-6, np.nan, _mean_life(times, survival))
        return Forecast(
            state_probability=np.minimum(states, 1),
            reliability=reliability,
            availability=np.clip(availability, reliability, ceiling),
            operational_time=np.clip(uptime, reliability * self.horizons, ceiling * self.horizons),
            failures=np.maximum(failures, (states @ ~net.down)[:, None] - reliability).clip(0),
            life_mean=mean,
            life_quantiles=np.column_stack([_life_quantile(times, survival, p) for p in LIFE_QUANTILES]),
        )

    def _mixture(self, beliefs: Ragged) -> tuple[Array, sparse.csr_array]:
        """The keys of the rows that these beliefs need, and each asset's weights on them."""
        owner = beliefs.owner
        owners, keys, weights = [], [], []
        for state, (by_stay, by_age) in enumerate(self._lattices):
            here = beliefs["state"] == state
            stays, stay_weights = by_stay.stencil(beliefs["elapsed"][here])
            ages, age_weights = by_age.stencil(beliefs["age"][here])
            keys.append(((state * _KEY + ages[:, None]) * _KEY + stays).ravel())
            weights.append((age_weights[:, None] * (stay_weights * beliefs["mass"][here])).ravel())
            owners.append(np.tile(owner[here], len(stays) * len(ages)))
        wanted, columns = np.unique(np.concatenate(keys), return_inverse=True)
        entries = np.concatenate(weights), (np.concatenate(owners), columns)
        return wanted, sparse.csr_array(entries, shape=(len(beliefs), len(wanted)))

    def _tabulate(self, wanted: Array) -> None:
        if self._table.size > _MOST_TABLE_CELLS:
            self._clear()
        missing = np.setdiff1d(wanted, self._keys, assume_unique=True)
        if not len(missing):
            return
        rows = [self._table]
        for start in self._starts(missing):
            survival = self._reliability.curves(*start)
            up = survival if self._availability is self._reliability else self._availability.curves(*start)
            failures = self._failures.curves(*start) if self._failures else survival[:, :1] - survival
            rows.append(np.hstack([survival, up[:, self._ends], up @ self._uptime, failures[:, self._ends]]))
        keys = np.concatenate([self._keys, missing])
        order = np.argsort(keys)
        self._keys, self._table = keys[order], np.concatenate(rows)[order]

    def _starts(self, keys: Array) -> Iterator[tuple[int, Array, float]]:
        """For each run of sorted keys that share a state and an age: those, and their times in state."""
        for run in np.split(keys, np.flatnonzero(np.diff(keys // _KEY)) + 1):
            state, age_point = divmod(int(run[0]) // _KEY, _KEY)
            by_stay, by_age = self._lattices[state]
            yield state, by_stay.time(run % _KEY), float(by_age.time(np.array(age_point)))


def _mean_life(times: Array, survival: Array) -> Array:
    mean = survival @ integration_weights(times)
    # A life that ends within the first step is too short for the grid: take its rate as constant.
    brief = survival[:, 1] < 0.5 * survival[:, 0]
    rate = np.log(survival[brief, 0] / np.maximum(survival[brief, 1], 1e-300)) / times[1]
    mean[brief] = survival[brief, 0] / rate + survival[brief, 1:] @ integration_weights(times[1:])
    return mean


def _life_quantile(times: Array, survival: Array, p: float) -> Array:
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
