"""A few hundred assets of one class, followed together as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...models.data.history import INSPECTION, READING, Beliefs, annotate, idle_at, row_type
from ...models.hidden.forward_backward import ForwardBackward
from ...models.hidden.model import HiddenModel
from ...models.hidden.schedule import make_schedule
from ...models.numerics.arrays import Array, Ragged, runs
from ...models.signals.health_index import blank_memory
from ...models.statistics import Packed, Statistics
from ..settings.asset_class import AssetClass
from .loading import stale_from, step_start, watched_until
from .signals import write_index
from .unexplained import UnexplainedEvents

COHORT_SIZE = 256
WINDOW_ROWS = 256
_LEAST_WINDOW_ROWS = 24
_ROWS_IN_A_FLEET = 2_400_000


@dataclass
class Mark:
    """Each asset's belief from all its rows before a time. That time is the start of a step."""

    beliefs: Beliefs
    time: Array

    @classmethod
    def blank(cls, assets: int) -> Mark:
        return cls(Beliefs.blank(assets), np.full(assets, -np.inf))

    def take(self, assets: Array) -> Mark:
        return Mark(self.beliefs.take(assets), self.time[assets])

    def put(self, assets: Array, other: Mark) -> Mark:
        time = self.time.copy()
        time[assets] = other.time
        return Mark(self.beliefs.put(assets, other.beliefs), time)

    def grown(self, assets: int) -> Mark:
        more = Mark.blank(assets)
        return Mark(Beliefs.stack([self.beliefs, more.beliefs]), np.concatenate([self.time, more.time]))


@dataclass(frozen=True)
class Tools:
    """What a cohort needs of its class's current model."""

    asset_class: AssetClass
    step: int
    smoother: ForwardBackward
    filter: ForwardBackward
    oddities: UnexplainedEvents

    @property
    def model(self) -> HiddenModel:
        return self.smoother.model


@dataclass
class Cohort:
    """Of each asset's history only a window of recent rows is held.

    What came before lives on in the `anchor` belief and in the class's statistics. The window is
    smoothed again from time to time, which replaces `share`. The `head` belief lies just before
    the step that may still receive readings, so that a tick filters little more than what is new.
    The `tip` lies after the last row, for assets whose time in it is infinite.
    """

    names: list[str]
    window: Ragged
    anchor: Mark
    head: Mark
    share: Packed
    memory: Array
    """What the health index remembers of each asset's rows before the anchor."""
    drivers: Array
    """What each signal adds to each asset's latest index."""
    turns_stale: Array = field(default_factory=lambda: np.zeros(0))
    lost: Array = field(default_factory=lambda: np.zeros(0))
    """When contact with each asset's device was lost. Infinite while it holds."""
    smoothed_at: float = -np.inf
    new_rows: int = 0
    new_events: bool = False
    tip: Mark | None = None

    @classmethod
    def empty(cls, model: HiddenModel, asset_class: AssetClass) -> Cohort:
        window, inputs = Ragged.empty(0, row_type(asset_class.columns)), len(asset_class.inputs)
        marks = Mark.blank(0), Mark.blank(0)
        return cls([], window, *marks, model.layout.zeros().packed(), blank_memory(0, inputs), np.zeros((0, inputs)))

    @property
    def last_seen(self) -> Array:
        return self.window.from_end("time", 1, np.nan)

    def add(self, names: list[str]) -> None:
        self.names = self.names + names
        self.window = Ragged.stack([self.window, Ragged.empty(len(names), self.window.rows.dtype)])
        self.anchor, self.head = self.anchor.grown(len(names)), self.head.grown(len(names))
        self.tip = self.tip and self.tip.grown(len(names))
        self.memory = np.vstack([self.memory, blank_memory(len(names), self.drivers.shape[1])])
        self.drivers = np.pad(self.drivers, ((0, len(names)), (0, 0)))
        self.lost = np.append(self.lost, np.full(len(names), np.inf))

    def lose(self, asset_class: AssetClass, assets: list[int], times: list[float]) -> None:
        self.lost = self.lost.copy()
        self.lost[assets] = times
        self.turns_stale = stale_from(self.window, asset_class, self.lost)

    def last_before(self, assets: Array, since: Array) -> Ragged:
        """Each asset's last row before its time, if the window has one."""
        old = self.window.take(assets)
        earlier = old.where(old["time"] < since[old.owner])
        return earlier.where(np.arange(len(earlier.rows)) == earlier.offsets[1:][earlier.owner] - 1)

    def splice(self, tools: Tools, assets: Array, since: Array, rows: Ragged) -> None:
        """Replace the rows of `assets` from `since` on. Before the anchor, `rows` must be the whole history."""
        restart = assets[since < self.anchor.time[assets]]
        if len(restart):
            self.anchor = self.anchor.put(restart, Mark.blank(len(restart)))
            self.memory = self.memory.copy()
            self.memory[restart] = blank_memory(len(restart), self.drivers.shape[1])
        kept = self.window.search("time", since, assets)
        self.new_rows += int(np.maximum(kept + rows.lengths - self.window.lengths[assets], 0).sum())
        self.window = self.window.with_ends(assets, kept, rows)
        # Readings say nothing about the rows before them, but an index rests on those.
        told = np.bincount(rows.owner[rows["kind"] > READING], minlength=len(assets)) > 0
        back = assets[since < self.head.time[assets]]
        if len(touched := assets if tools.asset_class.index else assets[told]):
            back = np.union1d(back, self._annotate(tools, touched))
        if len(back):
            self.head = self.head.put(back, self.anchor.take(back))
        self.tip = self.tip and self.tip.put(assets, Mark.blank(len(assets)))
        if tools.oddities.cases:
            tools.oddities.forget(
                {self.names[k]: time for k, time in zip(assets.tolist(), since.tolist(), strict=True)}
            )
        self.turns_stale = stale_from(self.window, tools.asset_class, self.lost)
        self.new_events |= bool((rows["kind"] >= INSPECTION).any())

    def _annotate(self, tools: Tools, assets: Array) -> Array:
        """Returns those whose head no longer holds: a later event has changed what the rows before it mean."""
        new, context = self.window.take(assets), self.anchor.beliefs.context[assets]
        before = {name: new[name].copy() for name in ("overruled", "installed", "mistaken", "confirms")}
        annotate(tools.model, new, context)
        self.drivers = self.drivers.copy()
        self.drivers[assets] = write_index(tools.asset_class, new, context, self.memory[assets])[1]
        self.window.rows[runs(self.window.offsets[assets], new.lengths)] = new.rows
        changed = np.any(
            [(old != new[name]) & ~(np.isnan(old) & np.isnan(new[name])) for name, old in before.items()], 0
        )
        owners = assets[new.owner[changed]]
        return owners[new["time"][changed] < self.head.time[owners]]

    def smooth(self, tools: Tools, now: float, fleet: int) -> Statistics:
        """Smooth the windows and cut them back to suit a `fleet` of that size. Returns the statistics of the cut."""
        rows = min(WINDOW_ROWS, max(_ROWS_IN_A_FLEET // fleet, _LEAST_WINDOW_ROWS))
        surplus = step_start(self.window.from_end("time", rows, -np.inf), tools.step, tools.asset_class.unit)
        split = np.maximum(self.anchor.time, np.where(self.window.lengths > rows, surplus, -np.inf))
        until = watched_until(self.last_seen, self.turns_stale, now)
        # Stages learn only at a rebuild.
        cut = share = tools.model.layout.zeros()
        if tools.model.stages == 1:
            schedule = make_schedule(tools.model, tools.smoother.grid, self.anchor.beliefs, self.window, until, split)
            cut, share = tools.smoother.smooth(schedule).sides
        leaving = self.window["time"] < split[self.window.owner]
        self.memory = write_index(
            tools.asset_class, self.window.where(leaving), self.anchor.beliefs.context, self.memory
        )[0]
        self.anchor = self.head = self._moved(tools, self.anchor, split)
        self.window, self.share, self.tip = self.window.where(~leaving), share.packed(), None
        self.smoothed_at, self.new_rows, self.new_events = now, 0, False
        return cut

    def beliefs(self, tools: Tools, now: float) -> Beliefs:
        self.tip = self.tip or Mark.blank(len(self.names))
        if len(behind := np.flatnonzero(self.tip.time < np.inf)):
            open_step = step_start(self.last_seen, tools.step, tools.asset_class.unit)
            self.head = self._moved(tools, self.head, np.fmax(self.head.time, open_step))
            moved = self._moved(tools, self.head, np.where(self.tip.time < np.inf, np.inf, self.head.time))
            self.tip = moved if len(behind) == len(self.names) else self.tip.put(behind, moved.take(behind))
        return after_silence(tools.filter, self.tip.beliefs, self.window, now)

    def _moved(self, tools: Tools, mark: Mark, time: Array) -> Mark:
        assets = np.flatnonzero(time > mark.time)
        first, last = (self.window.search("time", limit[assets], assets) for limit in (mark.time, time))
        assets, first, last = assets[first < last], first[first < last], last[first < last]
        if not len(assets):
            return Mark(mark.beliefs, time)
        everyone = len(assets) == len(self.names)
        start = mark.beliefs if everyone else mark.beliefs.take(assets)
        schedule = make_schedule(tools.model, tools.filter.grid, start, self.window.between(first, last, assets))
        filtered = tools.filter.filter(schedule)
        tools.oddities.record([self.names[k] for k in assets.tolist()], schedule, filtered.flags)
        return Mark(filtered.beliefs if everyone else mark.beliefs.put(assets, filtered.beliefs), time)


def after_silence(passes: ForwardBackward, beliefs: Beliefs, history: Ragged, now: float) -> Beliefs:
    """From beliefs that hold all of `history`."""
    until = np.full(len(history), now)
    until -= idle_at(history, until)
    # Rounding must not move a clock that stands still.
    silent = until - beliefs.context["time"] > 1e-14 * abs(now)
    if not silent.any():
        return beliefs
    nothing = Ragged.empty(len(history), history.rows.dtype)
    return passes.filter(
        make_schedule(passes.model, passes.grid, beliefs, nothing, np.where(silent, until, -np.inf))
    ).beliefs
