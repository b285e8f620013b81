"""What is read off the data before anything is counted: the step, the bands and the clock's resolution."""

from __future__ import annotations

import numpy as np
from river import stats

from ...connectors.times import DAY, SECOND, UNITS
from ...models.data.history import CHANGE, INSPECTION, READING, REMOVAL, Beliefs, last_reported
from ...models.kernel import embedded_chain, graph
from ...models.numerics.arrays import Array, Ragged
from ..settings.asset_class import AssetClass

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
_MOST_SHUFFLED = 1_000_000
_CLOCKS = (DAY, UNITS["h"], UNITS["min"], SECOND)
ASSETS_THAT_SET_THE_STEP = 32


def choose_step(asset_class: AssetClass, events: Ragged, watched: float, now: int, gap: int | None) -> int:
    """`events` are the state events, and `watched` the time for which all assets were watched up to `now`,
    in microseconds.
    """
    return step_for(asset_class, service_given(asset_class, events, watched, now), gap)


def service_given(asset_class: AssetClass, events: Ragged, watched: float, now: int) -> Array:
    """The time up, the failures and the number of assets. Those of the parts of a fleet add."""
    net = graph(asset_class.kernel)
    before = last_reported(events, Beliefs.blank(len(events)).context)[0]
    found_down = np.isin(events["kind"], (CHANGE, INSPECTION)) & net.down[events["state"]]
    failures = (found_down & ((before < 0) | ~net.down[np.maximum(before, 0)])).sum()
    ends = np.append(events["time"][1:], 0)
    ends[events.offsets[1:][events.lengths > 0] - 1] = now / asset_class.unit
    resting = net.down[events["state"]] | (events["kind"] == REMOVAL)
    watched -= float((ends[: len(resting)] - events["time"])[resting].sum()) * asset_class.unit
    return np.array([watched, failures, len(events)])


def step_for(asset_class: AssetClass, service: Array, gap: int | None) -> int:
    """The usual gap between readings, or a round share of a typical life if that is longer."""
    if gap is None:
        return DAY
    net, (watched, failures, assets) = graph(asset_class.kernel), service.tolist()
    life = watched / max(failures, assets / 10, 1)
    if all(guess.scale for guess, source in zip(asset_class.guesses, net.source, strict=True) if not net.down[source]):
        stays = embedded_chain(asset_class.kernel)[1][~net.down]
        given = stays[np.isfinite(stays)].sum() * asset_class.unit
        life = (watched + given) / (failures + 1) if asset_class.learn and failures else given
    shorter = [step for step in _ROUND_STEPS if step <= life / _STEPS_IN_A_LIFE]
    return shorter[-1] if shorter and shorter[-1] >= 2 * gap else gap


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


def clock_resolution(history: Ragged, unit: int) -> int:
    """The coarsest usual resolution that all state events fit."""
    times = np.rint(history["time"][history["kind"] > READING] * unit).astype(np.int64)
    common = int(np.gcd.reduce(np.diff(times))) if len(times) > 1 else 0
    fits = (r for r in _CLOCKS if common and common % r == 0)
    return next(fits, SECOND // 16)


def clock_marks(history: Ragged, unit: int) -> Ragged:
    """A few state events that rule out each resolution which any of them does."""
    events = history.rows[history["kind"] > READING]
    times = np.rint(events["time"] * unit).astype(np.int64)
    since = times - times[:1]
    marks = [0, (since != 0).argmax(), *((since % r != 0).argmax() for r in _CLOCKS)] if len(since) else []
    return Ragged.of(np.array([len(marks)]), events[marks])
