"""The health index: many signals folded into one number, which is near 0 when new and near 1 at failure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.history import CHANGE, NEW, REMOVAL, blank_context, is_news
from ..data.lives import Lives
from ..kernel import Kernel, graph
from ..numerics.arrays import Array, Ragged
from ..numerics.serialization import saved

_BASELINE_SHARE = 1 / 8
"""Of a typical life. After it the baseline is frozen."""
LEAST_FAILURES = 3
"""How many failures, with readings before them, it takes to learn what the signals mean."""
# Below this the index is mostly noise, and nothing drives it.
_INDEX_WITH_DRIVERS = 0.15
_DRIVERS_NAMED = 3
_LEAST_PRESENT = 0.25
_RIDGE_IN_LIVES = 0.1
# As shares of a signal's range:
_ROOM, _WILD = 0.5, 5.0


@saved("HealthIndex")
@dataclass(frozen=True, eq=False)
class HealthIndex:
    """One measure of wear, made from several signals."""

    centre: Array
    scale: Array
    low: Array
    high: Array
    """Scaled signals are cut off at these. One that lies far beyond is a fault of the sensor, and is left out."""
    weights: Array
    shares: Array
    """How much of the rise towards failure each signal gives. They make up for those that are missing."""
    settling: float
    """For how long a life's readings make its baseline. Zero means that the class's serves for all."""
    slope: float = 0.0
    """How the rise to failure depends on the baseline. It is -1 where all assets fail at one level."""

    def scaled(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = (values - self.centre) / self.scale
        kept = np.clip(scaled, self.low, self.high)
        return np.where(np.abs(scaled - kept) > _WILD * (self.high - self.low), np.nan, kept)

    def parts(self, scaled: Array, baseline: Array) -> Array:
        """What each signal adds, as `[row, signal]`. A row is NaN if too little of it is there."""
        present = np.isfinite(scaled) @ self.shares
        room = np.clip(1 + self.slope * (baseline @ self.weights), 0.5, 2)
        divisor = np.where(present >= _LEAST_PRESENT, np.clip(present, _LEAST_PRESENT, 1) * room, np.nan)
        return np.nan_to_num(scaled - baseline) * self.weights / divisor[:, None]

    def only(self, signals: Array) -> HealthIndex:
        return replace(self, **{name: array[signals] for name, array in vars(self).items() if np.ndim(array)})


def blank_memory(assets: int, signals: int) -> Array:
    """For each asset: when its life began, or NaN. Then the sum and the count of each signal's early readings."""
    return np.column_stack([np.full(assets, np.nan), np.zeros((assets, 2 * signals))])


def births(kernel: Kernel, history: Ragged, context: Array) -> Array:
    """For each row: 1 if a new life begins there, -1 if the old one's baseline ends, else 0."""
    net, kind, state = graph(kernel), history["kind"], history["state"]
    first = (np.arange(len(kind)) == history.offsets[history.owner]) & np.isnan(context["time"])[history.owner]
    entered = (kind == CHANGE) & is_news(history, context) & ~history["confirms"]
    renewed = entered & (net.only_renewed[state] | (first & ~net.down[state]))
    return 1 * (renewed | (kind == NEW)) - (kind == REMOVAL)


def baselines(scaled: Array, history: Ragged, born: Array, settling: float, memory: Array) -> tuple[Array, Array]:
    """Each row's baseline, which is the mean of its life's early readings so far, and the memory after the last."""
    clock, owner, count = history["time"] - history["idle"], history.owner, len(scaled)
    began = np.where(born > 0, clock, np.nan)
    before, last = history.carry(began, born != 0, memory[:, 0])
    early = (clock - np.where(born != 0, began, before) <= settling)[:, None] & np.isfinite(scaled)
    totals = np.cumsum(
        np.vstack([np.zeros(2 * scaled.shape[1]), np.hstack([np.where(early, scaled, 0), early])]), axis=0
    )
    restart = np.maximum.accumulate(np.where(born != 0, np.arange(count), -1))
    inherited = restart < history.offsets[owner]
    totals = totals[1:] - totals[np.maximum(restart, history.offsets[owner])] + memory[owner, 1:] * inherited[:, None]
    after = np.column_stack([last, memory[:, 1:]])
    after[history.lengths > 0, 1:] = totals[history.offsets[1:][history.lengths > 0] - 1]
    sums, counts = np.split(totals, 2, axis=1)
    return sums / np.maximum(counts, 1), after


class IndexLearner:
    """Learns an index of the `raw` signals of a history from some of its lives, whose `typical` length is given."""

    def __init__(self, kernel: Kernel, history: Ragged, raw: Array, lives: Lives, typical: float) -> None:
        self._clock, self._settling = history["time"] - history["idle"], _BASELINE_SHARE * typical
        self._scaling = _scaling(raw, self._clock, lives, typical)
        self._scaled = self._scaling.scaled(raw)
        self.can_learn = bool(np.isfinite(self._scaling.scale).any() and lives.rows.lengths[lives.failed].any())
        born, memory = births(kernel, history, blank_context(len(history))), blank_memory(len(history), raw.shape[1])
        self._baseline = baselines(self._scaled, history, born, self._settling, memory)[0]

    def learn(self, lives: Lives, reach: float, own_baseline: bool) -> tuple[HealthIndex, Array]:
        """Return the index that rises over the last `reach` of these lives, and its value in all rows."""
        index = replace(self._scaling, settling=self._settling if own_baseline else 0.0)
        baseline = self._baseline if own_baseline else np.zeros_like(self._baseline)
        ended = lives.take(np.flatnonzero(lives.failed & (lives.rows.lengths > 0)))
        index = _fit_index(index, self._scaled, baseline, self._clock, ended, reach)
        return index, index.parts(self._scaled, baseline).sum(axis=1)


def _scaling(values: Array, clock: Array, lives: Lives, typical: float) -> HealthIndex:
    """An index without weights: each signal from its level when young, in its usual spread. A constant one is NaN."""
    rows, owner = lives.rows.rows, lives.rows.owner
    young = (clock[rows] - lives.start[owner] < _BASELINE_SHARE * typical) & lives.whole[owner]
    ended = np.flatnonzero(lives.failed & (lives.rows.lengths >= 3))
    last_three = lives.rows.offsets[1:][ended, None] - np.arange(1, 4)
    columns = []
    for signal in values[rows].T:
        seen = signal[np.isfinite(signal)]
        # The range takes in what lives have shown at their end, but no single wild reading.
        ends = np.median(signal[last_three], axis=1)
        marks = np.append(np.quantile(seen, [0.02, 0.98]) if len(seen) else 0, ends[np.isfinite(ends)])
        low, high = marks.min(), marks.max()
        inside = (signal >= low) & (signal <= high)
        spread = signal[inside].std() if inside.any() and np.ptp(signal[inside]) else np.nan
        centre = signal[inside & young if (inside & young).any() else inside].mean() if inside.any() else 0.0
        room = _ROOM * (high - low)
        columns.append((centre, spread, (low - room - centre) / spread, (high + room - centre) / spread))
    centre, scale, low, high = np.array(columns, float).reshape(-1, 4).T
    return HealthIndex(centre, scale, low, high, 0 * centre, 0 * centre, 0.0)


def _fit_index(
    index: HealthIndex, scaled: Array, baseline: Array, clock: Array, lives: Lives, reach: float
) -> HealthIndex:
    """Ridge regression, on lives that failed, of a target that rises from 0 to 1 over the last `reach` of each."""
    rows, owner = lives.rows.rows, lives.rows.owner
    target = np.clip(1 - (lives.end[owner] - clock[rows]) / reach, 0, 1) ** 3
    weight = lives.weight[owner] / max(lives.weight[owner].sum(), 1e-300)
    deviation, present = np.nan_to_num(scaled[rows] - baseline[rows]), np.isfinite(scaled[rows])
    # A signal that only some lives have is judged on those alone.
    centred = (deviation - weight @ deviation / np.maximum(weight @ present, 1e-12)) * present
    moments = (centred.T * weight) @ (target - weight @ target)
    ridge = _RIDGE_IN_LIVES / max(lives.weight.sum(), 1) * np.eye(len(moments))
    weights = np.linalg.solve((centred.T * weight) @ centred + ridge, moments)
    shares = weights * moments / np.maximum(weight @ present, 0.05)
    index = replace(index, weights=weights, shares=shares / max(shares.sum(), 1e-300), slope=0.0)

    final = np.nan_to_num(index.parts(scaled[rows], baseline[rows]).sum(axis=1)), target > 0.85
    counts = np.bincount(owner, final[1], len(lives))
    ended = np.flatnonzero(counts)
    rise = np.bincount(owner, final[0] * final[1], len(lives))[ended] / counts[ended]
    if not len(ended) or not rise.mean() > 0:
        return index
    weights, rise = weights / rise.mean(), rise / rise.mean()
    level = baseline[rows[lives.rows.offsets[1:][ended] - 1]] @ weights
    level -= level.mean()
    # Shrunk as if two more lives had shown no such effect.
    slope = level @ rise / (level @ level + 1e-12) * len(ended) / (len(ended) + 2)
    return replace(index, weights=weights, slope=float(np.clip(slope, -1, 0)))


def name_drivers(drivers: Array, names: tuple[str, ...]) -> Array:
    """Name the signals that add most to each asset's index."""
    found = np.full(len(drivers), None, object)
    for k in np.flatnonzero(drivers.sum(axis=1) > _INDEX_WITH_DRIVERS).tolist():
        most = np.argsort(-drivers[k], kind="stable")[:_DRIVERS_NAMED].tolist()
        found[k] = ", ".join(names[s] for s in most if drivers[k, s] > 0.25 * drivers[k, most[0]])
    return found
