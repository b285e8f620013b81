"""How a signal scatters from one reading to the next, and how often it is read."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, Ragged

READ = np.dtype([("time", "f8"), ("value", "f8")])
_DEVIATIONS_IN_A_MEDIAN = 1.4826


def readings_by_life(rows: Ragged, clock: Array, values: Array) -> Ragged:
    """Return one signal's times and values in each life, given the numbers of its rows."""
    own = rows.where(np.isfinite(values[rows.rows]))
    table = np.empty(len(own.rows), READ)
    table["time"], table["value"] = clock[own.rows], values[own.rows]
    return Ragged(own.offsets, table)


def usual_gap(readings: Ragged) -> float:
    """Return the median time between two readings of one life, or NaN."""
    gaps = np.diff(readings["time"])[np.diff(readings.owner) == 0]
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.nan


def noise_of(readings: Ragged) -> float:
    """Return the deviation of a reading from the line through its neighbours, robustly. It is 0 without any."""
    time, value, owner = readings["time"], readings["value"], readings.owner
    middle = 1 + np.flatnonzero((owner[2:] == owner[:-2]) & (time[2:] > time[:-2]))
    if not len(middle):
        return 0.0
    share = (time[middle] - time[middle - 1]) / (time[middle + 1] - time[middle - 1])
    errors = value[middle] - (1 - share) * value[middle - 1] - share * value[middle + 1]
    errors = np.abs(errors) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    # A coarse sensor mostly repeats itself, which leaves a median of zero.
    return float(_DEVIATIONS_IN_A_MEDIAN * np.median(errors) or np.sqrt(np.mean(errors**2)))


def robust_spread(values: Array) -> float:
    return float(_DEVIATIONS_IN_A_MEDIAN * np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def line_through(readings: Ragged, at: Array) -> tuple[Array, Array]:
    """Return each life's least-squares line, as its value at a time and its slope. Without readings it is NaN."""
    owner, count = readings.owner, np.where(readings.lengths, readings.lengths, np.nan)

    def mean(values: Array) -> Array:
        return np.bincount(owner, values, len(readings)) / count

    time, value = readings["time"] - at[owner], readings["value"]
    centred = time - mean(time)[owner]
    slope = mean(centred * value) / np.maximum(mean(centred**2), 1e-300)
    return mean(value) - slope * mean(time), slope


def first_readings(readings: Ragged, count: Array | int) -> Ragged:
    return readings.between(0 * readings.lengths, np.minimum(readings.lengths, count))


def last_readings(readings: Ragged, count: Array | int) -> Ragged:
    return readings.between(np.maximum(readings.lengths - count, 0), readings.lengths)
