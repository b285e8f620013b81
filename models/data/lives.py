"""The one definition of a life and of a failure.

A life runs from a start to a failure, or to where the record of it ends. A failure is a report of a down state for
an asset that was watched and not known to be down. So a record that opens with a stop does not open with a failure:
nothing is known of the life before it. An asset that sends readings before any state event is taken to be up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, Ragged, runs
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .history import (
    CHANGE,
    INSPECTION,
    NEW,
    READING,
    REMOVAL,
    REMOVED,
    UNREPORTED,
    blank_context,
    idle_at,
    last_reported,
    opens_record,
    rows_at,
)


@dataclass(frozen=True, eq=False)
class Lives(PerAsset):
    """Some lives, in order of asset and time. Times are on each asset's own clock."""

    asset: Array
    rows: Ragged
    """The numbers of each life's readings among the rows of the history."""
    born: Array
    """From when its age counts: the start, or an earlier installation."""
    start: Array
    whole: Array
    """Whether its start was seen. If not, `start` is its first row."""
    seen_up: Array
    """The last report that it was up, or else its start."""
    end: Array
    closing: Array
    """The kind of the row that ended it, or -1 while it goes on."""
    closing_row: Array
    mode: Array
    """The down state that ended it, or -1."""
    limit: Array
    """Until when a failure would have been seen."""
    weight: Array
    spared: Array
    """How much longer it would have lasted, if it was ended by hand while worn. Otherwise NaN."""

    def __len__(self) -> int:
        return len(self.start)

    @property
    def failed(self) -> Array:
        return self.mode >= 0

    @property
    def ends_by_failing(self) -> Array:
        """Whether it failed, or would have if it had been left alone."""
        return self.failed | np.isfinite(self.spared)

    @property
    def length(self) -> Array:
        return self.end - self.start

    @property
    def down_by(self) -> Array:
        """By when each had failed, which is infinite if it was not seen to."""
        return np.where(self.failed, self.end, np.inf)

    def under_way(self, assets: Array, time: float) -> Array:
        """Return the life that each of these assets was in at a time, or -1."""
        current = np.flatnonzero((self.start <= time) & ((time < self.end) | (self.closing < 0)))
        by_asset = np.full(max(assets.max(initial=0), self.asset.max(initial=0)) + 1, -1)
        by_asset[self.asset[current]] = current
        return by_asset[assets]

    def up_until(self, announced: bool) -> Array:
        """Return until when each was surely up. Unless failures are `announced`, silence does not show that."""
        dated = np.isin(self.closing, (CHANGE, REMOVAL, NEW, -1) if announced else (CHANGE, REMOVAL))
        return np.where(dated, np.maximum(self.end, self.seen_up), self.seen_up)


def failures(down: Array, history: Ragged, context: Array | None = None) -> Array:
    """Mark the rows that report a failure. `down` marks the down states."""
    context = blank_context(len(history)) if context is None else context
    return _Bounds(history, context).failures(down)


def cut_lives(down: Array, history: Ragged, until: Array, now: float, half_life: float | None = None) -> Lives:
    """Cut whole histories into lives. `until` is the time to which each asset was watched."""
    bounds, kind, owner = _Bounds(history, blank_context(len(history))), history["kind"], history.owner
    clock, begins = history["time"] - history["idle"], np.flatnonzero(bounds.begins(down))
    stops = np.flatnonzero((kind >= NEW) | ((kind > READING) & down[history["state"]]))
    stop = np.append(stops, len(kind))[np.searchsorted(stops, begins, side="right")]
    asset = owner[begins]
    closed, last = stop < history.offsets[asset + 1], np.minimum(stop, len(kind) - 1)
    failed = closed & bounds.failures(down)[last]
    end = np.where(closed, clock[last], (until - idle_at(history, until))[asset])
    since = np.where(closed, history["time"][last], until[asset])
    spans = np.minimum(stop, history.offsets[asset + 1]) - begins
    rows = Ragged.of(spans, runs(begins, spans))
    latest_report = np.maximum.accumulate(np.where(kind > READING, np.arange(len(kind)), 0))
    # A change that is an asset's very first event counts as a start, as it does for the filter.
    unreported = bounds.reported_before[begins] == UNREPORTED
    return Lives(
        asset=asset,
        rows=rows.where(kind[rows.rows] == READING),
        born=bounds.births()[begins],
        start=clock[begins],
        whole=(kind[begins] >= CHANGE) | ((kind[begins] == INSPECTION) & ~unreported),
        seen_up=clock[np.maximum(latest_report[begins + spans - 1], begins)],
        end=end,
        closing=np.where(closed, kind[last], -1),
        closing_row=np.where(closed, last, -1),
        mode=np.where(failed, history["state"][last], -1),
        limit=np.where(failed, end + now - since, end),
        weight=np.exp2((since - now) / half_life) if half_life else np.ones(len(begins)),
        spared=np.where(closed & (history["spared"][last] > 0), history["spared"][last], np.nan),
    )


def with_first_sight(events: Ragged, first_seen: Array) -> Ragged:
    """Open each asset's state events with a reading at `first_seen`, where that comes before them."""
    first_event = np.full(len(events), np.inf)
    first_event[events.lengths > 0] = events["time"][events.offsets[:-1][events.lengths > 0]]
    early = first_seen < first_event
    return Ragged.of(1 * early, rows_at(first_seen[early], READING, events["values"].shape[1])).extend(events)


@saved("Ages")
@dataclass(frozen=True, eq=False)
class Ages(PerAsset):
    """Where each asset stands in its present life, on its own clock. It follows the rows as they come."""

    context: Array
    born: Array
    seen_up: Array

    @classmethod
    def blank(cls, assets: int) -> Ages:
        return cls(blank_context(assets), np.full(assets, np.nan), np.full(assets, np.nan))

    @property
    def age(self) -> Array:
        return np.nan_to_num(self.context["time"] - self.born)

    @property
    def is_up(self) -> Array:
        """Whether it is in service, and no report has left it down."""
        return np.isfinite(self.born) & ~self.context["down"] & (self.context["reported"] != REMOVED)

    def marks(self, down: Array, history: Ragged) -> tuple[Array, Array, Array]:
        """Mark the next rows at which a life begins, and the readings within a life. Also return each row's birth."""
        bounds = _Bounds(history, self.context)
        begins, births = bounds.begins(down), bounds.births()
        running = (history["kind"] == READING) & (begins | ~bounds.resting(down))
        return begins, running, np.where(begins, births, history.carry(births, begins, self.born)[0])

    def replacements(self, history: Ragged) -> Array:
        """Mark the next rows from which an asset's name stands for a unit with no past."""
        return (history["kind"] == NEW) | _Bounds(history, self.context).first

    def after(self, down: Array, history: Ragged) -> Ages:
        """Take in the rows that follow those taken in so far."""
        bounds = _Bounds(history, self.context)
        clock, begins = history["time"] - history["idle"], bounds.begins(down)
        context = self.context.copy()
        context["time"] = history.carry(clock, np.ones(len(clock), bool), self.context["time"])[1]
        context["reported"] = reported = bounds.reported
        context["down"] = (reported >= 0) & down[np.maximum(reported, 0)]
        born = history.carry(bounds.births(), begins, self.born)[1]
        seen_up = history.carry(clock, begins | (history["kind"] > READING), self.seen_up)[1]
        return replace(self, context=context, born=born, seen_up=seen_up)


class _Bounds:
    """Where lives begin and fail among some rows. Filters ask this for every batch, so each part is found once."""

    def __init__(self, history: Ragged, context: Array) -> None:
        self._history = history
        self.reported_before, self.reported = last_reported(history, context)
        self._opens = opens_record(history, context, self.reported_before)
        self.first = self._opens & (self.reported_before != REMOVED)

    def resting(self, down: Array) -> Array:
        """Mark the rows before which no life was under way."""
        return self._opens | ((self.reported_before >= 0) & down[np.maximum(self.reported_before, 0)])

    def begins(self, down: Array) -> Array:
        kind = self._history["kind"]
        reports_up = (kind > READING) & (kind != REMOVAL) & ~down[self._history["state"]]
        return (reports_up & (self.resting(down) | (kind == NEW))) | ((kind == READING) & self.first)

    def failures(self, down: Array) -> Array:
        reports_down = np.isin(self._history["kind"], (INSPECTION, CHANGE)) & down[self._history["state"]]
        return reports_down & ~self.resting(down)

    def births(self) -> Array:
        """Return when a life that begins at each row was new. Only an asset's first row can date it earlier."""
        clock = self._history["time"] - self._history["idle"]
        return np.where(self.first, np.fmin(self._history["installed"], clock), clock)
