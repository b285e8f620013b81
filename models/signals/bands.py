"""Where to cut a signal into bands."""

from __future__ import annotations

import numpy as np
from river import stats

from ..numerics.arrays import Array

# Wear is rare, so it shows in the tails. They get bands of their own once there are readings to fill them.
_QUANTILES = {0: (0.25, 0.5, 0.75), 400: (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)}
_MOST_SAMPLES = 20_000
_MOST_SHUFFLED = 1_000_000


def learn_edges(values: Array, bands: int | None = None) -> Array:
    """Band edges at quantiles of the pooled readings: even ones if the number of `bands` is given."""
    values = values[~np.isnan(values)]
    return edges_of_sample(values[sample_places(len(values))], bands)


def sample_places(count: int) -> Array:
    """Which of so many readings set the edges. The P² estimator lags behind a trend, so they are in a fixed shuffle."""
    rng = np.random.default_rng(0)
    if count > _MOST_SHUFFLED:
        return rng.choice(count, _MOST_SAMPLES, replace=False)
    return rng.permutation(count)[:_MOST_SAMPLES]


def edges_of_sample(sample: Array, bands: int | None = None) -> Array:
    levels = [levels for least, levels in _QUANTILES.items() if len(sample) >= least][-1]
    levels = levels if bands is None else (np.arange(1, bands) / bands).tolist()
    distinct = np.unique(sample)
    if len(distinct) <= len(levels) + 1:
        return distinct[:-1] / 2 + distinct[1:] / 2
    edges = []
    for level in levels:
        quantile = stats.Quantile(level)
        for value in np.clip(sample, -1e150, 1e150).tolist():
            quantile.update(value)
        edges.append(quantile.get())
    # Edges with no reading between them, as a coarse sensor gives, become one edge between two of its values.
    above = np.unique(np.clip(np.searchsorted(distinct, edges), 1, len(distinct) - 1))
    return distinct[above - 1] / 2 + distinct[above] / 2
