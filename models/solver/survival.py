"""What is read off survival curves `[asset, time]`."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .renewal.grid import integration_weights, stencil


def falling(curves: Array) -> Array:
    """Remove what rounding and interpolation add: values outside 0 to 1, and rises."""
    return np.minimum.accumulate(np.clip(curves, 0, 1), axis=-1)


def values_at(times: Array, curves: Array, wanted: Array) -> Array:
    """Interpolate each curve at its own row of `wanted`."""
    points, weights = stencil(times, wanted.ravel())
    rows = np.repeat(np.arange(len(curves)), wanted.shape[1])
    return (curves[rows, points] * weights).sum(axis=0).reshape(wanted.shape)


def resampled(curves: Array, times: Array, wanted: Array, speeds: Array) -> Array:
    """Each curve at `wanted` times its speed."""
    found = np.empty((len(curves), len(wanted)))
    for speed in np.unique(speeds):
        points, weights = stencil(times, wanted * speed)
        found[speeds == speed] = (curves[speeds == speed][:, points] * weights).sum(axis=1)
    return found


def until_rate(times: Array, survival: Array, rate: float, span: float) -> Array:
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
