"""Histories cut into runs from a start to a failure, or to where the record of them ends."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ..hidden.model import HiddenModel
from ..kernel import graph
from ..numerics.arrays import Array, Ragged, runs
from .history import (
    CHANGE,
    INSPECTION,
    NEW,
    READING,
    REMOVAL,
    REMOVED,
    UNREPORTED,
    Beliefs,
    idle_at,
    is_news,
    last_reported,
)


@dataclass(frozen=True)
class Lives:
    """Times are on each asset's own clock."""

    rows: Ragged
    """The numbers of each life's readings among the rows of the history."""
    start: Array
    end: Array
    limit: Array
    """Until when a failure would have been seen."""
    mode: Array
    """The down state that ended it, or -1."""
    whole: Array
    """Whether its start was seen. If not, `start` is its first row."""
    weight: Array

    def __len__(self) -> int:
        return len(self.start)

    @property
    def failed(self) -> Array:
        return self.mode >= 0

    @property
    def length(self) -> Array:
        return self.end - self.start

    def take(self, which: Array) -> Lives:
        plain = {f.name: getattr(self, f.name)[which] for f in fields(self) if f.name != "rows"}
        return replace(self, rows=self.rows.take(which), **plain)


def cut_lives(model: HiddenModel, history: Ragged, until: Array, now: float) -> Lives:
    """`until` is the time to which each asset was watched."""
    down, context = graph(model.kernel).down, Beliefs.blank(len(history)).context
    kind, clock, owner = history["kind"], history["time"] - history["idle"], history.owner
    before = last_reported(history, context)[0]
    told = (kind > READING) & is_news(history, context)
    is_down = told & (kind != REMOVAL) & down[history["state"]]
    first = np.arange(len(kind)) == history.offsets[owner]
    resting = first | (before == REMOVED) | ((before >= 0) & down[np.maximum(before, 0)])
    entered = told & (kind != REMOVAL) & ~is_down
    begins = np.flatnonzero((entered & (resting | (kind == NEW))) | (first & (kind == READING)))
    stops = np.flatnonzero(is_down | (told & (kind >= NEW)))
    stop = np.append(stops, len(kind))[np.searchsorted(stops, begins, side="right")]
    asset = owner[begins]
    closed, last = stop < history.offsets[asset + 1], np.minimum(stop, len(kind) - 1)
    failed = closed & is_down[last] & (kind[last] != NEW)
    end = np.where(closed, clock[last], (until - idle_at(history, until))[asset])
    since = np.where(closed, history["time"][last], until[asset])
    spans = np.minimum(stop, history.offsets[asset + 1]) - begins
    rows = Ragged.of(spans, runs(begins, spans))
    # A change that is an asset's very first event counts as a start, as it does for the filter.
    whole = (kind[begins] >= CHANGE) | ((kind[begins] == INSPECTION) & (before[begins] != UNREPORTED))
    return Lives(
        rows=rows.where(kind[rows.rows] == READING),
        start=clock[begins],
        end=end,
        limit=np.where(failed, end + now - since, end),
        mode=np.where(failed, history["state"][last], -1),
        whole=whole,
        weight=np.exp2((since - now) / model.fading[0]) if model.fading else np.ones(len(begins)),
    )
