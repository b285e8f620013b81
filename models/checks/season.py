"""What a whole fleet does at one time, as with the weather."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.serialization import saved

_MOST_CELLS = 150
_READINGS_IN_A_CELL = 4
# Among fewer, the sick ones could be the median.
_LEAST_ASSETS = 4


@saved("Season")
@dataclass(frozen=True, eq=False)
class Season:
    """The fleet's median shift in each signal `[time, signal]`. It is linear between the times, and holds beyond."""

    times: Array
    shifts: Array

    @classmethod
    def none(cls, signals: int) -> Season:
        return cls(np.zeros(1), np.zeros((1, signals)))

    @classmethod
    def fit(cls, asset: Array, time: Array, values: Array, gap: float) -> Season:
        """Split readings `[row, signal]` into a part for each asset and one for each time, by Tukey's median polish."""
        if len(np.unique(asset)) < _LEAST_ASSETS or not np.ptp(time):
            return cls.none(values.shape[1])
        cells = int(np.clip(np.ptp(time) / gap / _READINGS_IN_A_CELL, 1, _MOST_CELLS))
        width, size = np.ptp(time) / cells, (asset.max() + 1) * cells
        times = time.min() + width * (np.arange(cells) + 0.5)
        place = asset * cells + np.minimum((time - time.min()) // width, cells - 1).astype(np.int64)
        shifts = np.zeros((cells, values.shape[1]))
        for k, column in enumerate(values.T):
            read = np.isfinite(column)
            counts = np.bincount(place[read], minlength=size)
            means = (np.bincount(place[read], column[read], size) / np.where(counts, counts, np.nan)).reshape(-1, cells)
            if (known := np.isfinite(means).sum(axis=0) >= _LEAST_ASSETS).any():
                means, shift = means[:, known], np.zeros(known.sum())
                for _ in range(3):
                    shift = _medians((means - _medians(means - shift)[:, None]).T)
                shifts[:, k] = np.interp(times, times[known], shift)
        return cls(times, shifts)

    def at(self, time: Array) -> Array:
        """Return the shifts `[row, signal]` at some times."""
        place = np.interp(time, self.times, np.arange(len(self.times)))
        before = place.astype(np.int64)
        after, share = np.minimum(before + 1, len(self.times) - 1), (place - before)[:, None]
        return (1 - share) * self.shifts[before] + share * self.shifts[after]

    def sway(self) -> tuple[Array, Array]:
        """Return how far each signal has moved, and its greatest lasting speed."""
        if not (lag := len(self.times) // 6):
            return np.zeros(self.shifts.shape[1]), np.zeros(self.shifts.shape[1])
        moves = np.abs(self.shifts[lag:] - self.shifts[:-lag]).max(axis=0)
        return np.ptp(self.shifts, axis=0), moves / (self.times[lag] - self.times[0])


def _medians(table: Array) -> Array:
    """Return the median of each row's numbers. A row with none gets NaN."""
    ordered, count, rows = np.sort(table, axis=1), np.isfinite(table).sum(axis=1), np.arange(len(table))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
