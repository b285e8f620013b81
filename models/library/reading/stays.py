"""Stays that were seen exactly: the data of every supervised estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from ...data.history import CHANGE, INSPECTION, NEW, REMOVAL
from ...kernel import Kernel, graph
from ...numerics.arrays import Array
from .records import Reader, in_order, refuse

_ENOUGH_ASSETS_TO_RESAMPLE = 30


@dataclass(frozen=True)
class Stays:
    """Stays in states, as columns."""

    state: Array
    next: Array
    """-1 where the stay was still going on."""
    duration: Array
    age: Array
    """At entry."""
    asset: Array
    cut: Array
    """Whether it had begun before it was first seen."""

    def where(self, keep: Array) -> Stays:
        return Stays(*(getattr(self, f.name)[keep] for f in fields(self)))

    def counts(self, size: int, weights: Array | None = None) -> Array:
        """N_ij."""
        ended = self.next >= 0
        pairs = (self.state * size + self.next)[ended]
        return np.bincount(pairs, None if weights is None else weights[ended], size * size).reshape(size, size)

    def resampled(self, rng: np.random.Generator) -> Array:
        """Bootstrap weights: of whole assets where there are enough, and otherwise of the stays in each state."""
        if len(assets := np.unique(self.asset)) >= _ENOUGH_ASSETS_TO_RESAMPLE:
            return bootstrap_weights(len(assets), rng)[np.searchsorted(assets, self.asset)]
        weights = np.zeros(len(self.state))
        for state in np.unique(self.state):
            weights[self.state == state] = bootstrap_weights(int((self.state == state).sum()), rng)
        return weights


def bootstrap_weights(count: int, rng: np.random.Generator) -> Array:
    return 1.0 * np.bincount(rng.integers(count, size=count), minlength=count)


def read_stays(
    reader: Reader, data: pd.DataFrame, states: Sequence[Any], until: Any, kernel: Kernel | None = None
) -> tuple[Stays, Array]:
    """From a table of stays or of changes. Also the first state of each asset."""
    if reader.holds_stays(data):
        stays = stays_in_rows(reader, data, states)
        return stays, stays.state[np.unique(stays.asset, return_index=True)[1]]
    events = reader.events(data, states)
    events = reader.closed(events, until, ever_left(events, len(states)))
    return stays_in_events(events, kernel), first_states(events)


def first_states(events: pd.DataFrame) -> Array:
    return events.loc[events["state"] >= 0].drop_duplicates("asset")["state"].to_numpy()


def ever_left(events: pd.DataFrame, size: int) -> Array:
    asset, state = in_order(events)[["asset", "state"]].to_numpy().T
    before, after = state[:-1].astype(np.int64), state[1:].astype(np.int64)
    return np.isin(np.arange(size), before[(asset[1:] == asset[:-1]) & (after != before) & (after >= 0)])


def stays_in_rows(reader: Reader, data: pd.DataFrame, states: Sequence[Any]) -> Stays:
    state, following = (reader.codes(reader.column(data, role), states) for role in ("state", "next"))
    given = reader.column(data, "duration")
    duration = reader.numbers(given, "duration")
    age = reader.ages(data)
    if not len(state):
        raise ValueError("there are no rows")
    refuse(given, state < 0, "the state is missing")
    refuse(given, duration < 0, "the duration {} is negative")
    cut = reader.column(data, "cut", False).to_numpy(bool)
    return _tidy(
        Stays(
            state, np.where(following == state, -1, following), duration, age, pd.factorize(reader.assets(data))[0], cut
        )
    )


def without_repeats(events: pd.DataFrame) -> pd.DataFrame:
    """The rows that begin or end a stay. An asset's last row, if it repeats the state, ends the watch."""
    first, last = ~events["asset"].duplicated(), ~events["asset"].duplicated(keep="last")
    repeat = ~first & (events["state"] == events["state"].shift()) & (events["kind"] != NEW)
    unknown = ~first & ~repeat & (events["kind"] == INSPECTION) & (events["state"].shift() >= 0)
    if unknown.any():
        asset, time = events.loc[unknown, ["asset", "time"]].iloc[0].tolist()
        raise ValueError(
            f"an inspection of asset {asset!r} at {time:g} found another state, so the time of the move is "
            "not known. Use midpoints=True"
        )
    ended = events.assign(kind=events["kind"].mask(repeat, REMOVAL), state=events["state"].mask(repeat, -1))
    return ended.loc[~repeat | last]


def stays_in_events(events: pd.DataFrame, kernel: Kernel | None = None) -> Stays:
    """A new life censors the stay before it, unless that is down and has a move there. The kernel says what renews."""
    events = without_repeats(events)
    asset, time = pd.factorize(events["asset"])[0], events["time"].to_numpy()
    state, kind = events["state"].to_numpy(), events["kind"].to_numpy()
    same, moved, born = asset[1:] == asset[:-1], kind[1:] == CHANGE, kind == NEW
    if kernel is not None:
        net = graph(kernel)
        pairs, declared = state[:-1] * net.size + state[1:], net.source * net.size + net.target
        moved |= born[1:] & np.isin(pairs, declared[net.down[net.source]])
        born[1:] |= same & moved & np.isin(pairs, declared[net.renews])
    birth = pd.Series(np.where(born, time, events["installed"])).groupby(asset).ffill().to_numpy()
    # An asset that is not said to be older is new at its first row.
    birth = np.where(np.isnan(birth), time[np.unique(asset, return_index=True)[1]][asset], birth)
    stays = Stays(
        state[:-1],
        np.where(moved, state[1:], -1),
        np.diff(time),
        np.maximum(time - birth, 0)[:-1],
        asset[:-1],
        kind[:-1] == INSPECTION,
    )
    return _tidy(stays.where(same & (state[:-1] >= 0)))


def _tidy(stays: Stays) -> Stays:
    """A stay of length zero was shorter than the clock's resolution, which the shortest other stay stands for."""
    stays = stays.where((stays.duration > 0) | (stays.next >= 0))
    if len(positive := stays.duration[stays.duration > 0]):
        stays.duration[stays.duration == 0] = positive.min() / 2
    return stays


def at_midpoints(events: pd.DataFrame, kernel: Kernel | None, size: int) -> pd.DataFrame:
    """Moghaddass and Zuo's rule: a move that an inspection finds took place halfway since the row before.

    Where the kernel needs several moves to get there, they are spread evenly.
    """
    asset, time, state, kind = (events[name].to_numpy() for name in ("asset", "time", "state", "kind"))
    moves = np.ones((size, size))
    if kernel is not None:
        moves *= 0
        moves[graph(kernel).source, graph(kernel).target] = 1
    before = shortest_path(moves, unweighted=True, return_predecessors=True)[1]
    changed = (
        (asset[1:] == asset[:-1])
        & (state[1:] != state[:-1])
        & (state[:-1] >= 0)
        & np.isin(kind[1:], [CHANGE, INSPECTION])
    )
    rows, times, states = [], [], []
    for row in np.flatnonzero(changed).tolist():
        path = [state[row + 1]]
        while before[state[row], path[0]] not in (state[row], -9999):
            path.insert(0, before[state[row], path[0]])
        unseen = path if kind[row + 1] == INSPECTION else path[:-1]
        rows += [row + 1] * len(unseen)
        times += np.linspace(time[row], time[row + 1], len(unseen) + 2)[1:-1].tolist()
        states += unseen
    added = events.iloc[rows].assign(time=np.array(times), state=np.array(states, np.int64), kind=CHANGE)
    together = pd.concat([added, events]).sort_index(kind="stable").reset_index(drop=True)
    # The paper's lives are all seen from their start.
    first = ~together["asset"].duplicated() & (together["kind"] == INSPECTION)
    return together.assign(kind=together["kind"].mask(first, CHANGE))
