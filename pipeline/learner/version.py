"""What is read off the data before anything is counted: the step, the bands and the clock's resolution."""

from __future__ import annotations

import numpy as np
from river import stats

from ...connectors.times import DAY, SECOND, UNITS
from ...models.arrays import Array, Ragged
from ...models.hidden.history import CHANGE, INSPECTION, READING, REMOVAL, Beliefs, last_reported
from ...models.kernel import embedded_chain, graph
from ..asset_class import AssetClass

_STEPS_IN_A_LIFE = 250
_ROUND_STEPS = sorted(
    [n * SECOND for n in (1, 2, 5, 10, 15, 30)]
    + [n * UNITS["min"] for n in (1, 2, 5, 10, 15, 30)]
    + [n * UNITS["h"] for n in (1, 2, 3, 4, 6, 8, 12)]
    + [n * DAY for n in (1, 2, 4, 7, 14, 28)]
)
# Wear is rare, so it shows in the tails. They get bands of their own once there are readings to fill them.
_QUANTILES = {0: (0.25, 0.5, 0.75), 400: (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)}
_MOST_SAMPLES = 20_000


def choose_step(asset_class: AssetClass, events: Ragged, watched: float, now: int, gap: int | None) -> int:
    """The usual gap between readings, or a round share of a typical life if that is longer.

    `events` are the state events, and `watched` the time for which all assets were watched up to `now`,
    in microseconds.
    """
    if gap is None:
        return DAY
    net = graph(asset_class.kernel)
    before = last_reported(events, Beliefs.blank(len(events)).context)[0]
    found_down = np.isin(events["kind"], (CHANGE, INSPECTION)) & net.down[events["state"]]
    failures = (found_down & ((before < 0) | ~net.down[np.maximum(before, 0)])).sum()
    ends = np.append(events["time"][1:], 0)
    ends[events.offsets[1:][events.lengths > 0] - 1] = now / asset_class.unit
    resting = net.down[events["state"]] | (events["kind"] == REMOVAL)
    watched -= float((ends[: len(resting)] - events["time"])[resting].sum()) * asset_class.unit
    life = watched / max(failures, len(events) / 10, 1)
    if all(guess.scale for guess, source in zip(asset_class.guesses, net.source, strict=True) if not net.down[source]):
        stays = embedded_chain(asset_class.kernel)[1][~net.down]
        given = stays[np.isfinite(stays)].sum() * asset_class.unit
        life = (watched + given) / (failures + 1) if asset_class.learn and failures else given
    shorter = [step for step in _ROUND_STEPS if step <= life / _STEPS_IN_A_LIFE]
    return shorter[-1] if shorter and shorter[-1] >= 2 * gap else gap


def learn_edges(values: Array, bands: int | None = None) -> Array:
    """Band edges at quantiles of the pooled readings: even ones if the number of `bands` is given."""
    values = values[~np.isnan(values)]
    levels = [levels for least, levels in _QUANTILES.items() if len(values) >= least][-1]
    levels = levels if bands is None else (np.arange(1, bands) / bands).tolist()
    # The P² estimator lags behind a trend, so it gets the readings in a fixed shuffle.
    sample = np.random.default_rng(0).permutation(values)[:_MOST_SAMPLES]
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


def clock_resolution(history: Ragged, unit: int) -> int:
    """The coarsest usual resolution that all state events fit."""
    times = np.rint(history["time"][history["kind"] > READING] * unit).astype(np.int64)
    common = int(np.gcd.reduce(np.diff(times))) if len(times) > 1 else 0
    fits = (r for r in (DAY, UNITS["h"], UNITS["min"], SECOND) if common and common % r == 0)
    return next(fits, SECOND // 16)
