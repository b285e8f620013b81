"""A few hundred assets of one class, followed together as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...models.arrays import Array, Ragged
from ...models.hidden.course import Course, chart
from ...models.hidden.history import INSPECTION, Beliefs, annotate, row_type
from ...models.hidden.model import HiddenModel
from ...models.hidden.passes import Passes
from ...models.statistics import Statistics
from ...models.wear.index import blank_memory
from ..asset_class import AssetClass
from .histories import stale_from, step_start, watched_until
from .oddities import Oddities
from .signals import write_index

COHORT_SIZE = 256
WINDOW_ROWS = 256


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
    smoother: Passes
    filter: Passes
    oddities: Oddities

    @property
    def model(self) -> HiddenModel:
        return self.smoother.model


@dataclass
class Cohort:
    """Of each asset's history only a window of recent rows is held.

    What came before lives on in the `anchor` belief and in the class's statistics. The window is
    smoothed again from time to time, which replaces `share`. The `head` belief lies just before
    the step that may still receive readings, so that a tick filters little more than what is new.
    """

    names: list[str]
    window: Ragged
    anchor: Mark
    head: Mark
    share: Statistics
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

    @classmethod
    def empty(cls, model: HiddenModel, asset_class: AssetClass) -> Cohort:
        window, inputs = Ragged.empty(0, row_type(asset_class.columns)), len(asset_class.inputs)
        marks = Mark.blank(0), Mark.blank(0)
        return cls([], window, *marks, model.layout.zeros(), blank_memory(0, inputs), np.zeros((0, inputs)))

    @property
    def last_seen(self) -> Array:
        return self.window.from_end("time", 1, np.nan)

    def add(self, names: list[str]) -> None:
        self.names = self.names + names
        self.window = Ragged.stack([self.window, Ragged.empty(len(names), self.window.rows.dtype)])
        self.anchor, self.head = self.anchor.grown(len(names)), self.head.grown(len(names))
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
        old = self.window.take(assets)
        new = old.where(old["time"] < since[old.owner]).extend(rows)
        annotate(tools.model, new, self.anchor.beliefs.context[assets])
        self.drivers = self.drivers.copy()
        self.drivers[assets] = write_index(
            tools.asset_class, new, self.anchor.beliefs.context[assets], self.memory[assets]
        )[1]
        self.window = self.window.put(assets, new)
        # An inspection or a date of installation can change what the rows before it mean.
        revising = (rows["kind"] == INSPECTION) | np.isfinite(rows["installed"])
        back = assets[(since < self.head.time[assets]) | (np.bincount(rows.owner[revising], minlength=len(assets)) > 0)]
        if len(back):
            self.head = self.head.put(back, self.anchor.take(back))
        for asset, time in zip(assets.tolist(), since.tolist(), strict=True):
            tools.oddities.forget(self.names[asset], time)
        self.turns_stale = stale_from(self.window, tools.asset_class, self.lost)
        self.new_rows += len(rows.rows)
        self.new_events |= bool((rows["kind"] >= INSPECTION).any())

    def smooth(self, tools: Tools, now: float) -> Statistics:
        """Smooth the windows and cut them back. Returns the statistics of what was cut off."""
        surplus = step_start(self.window.from_end("time", WINDOW_ROWS, -np.inf), tools.step, tools.asset_class.unit)
        split = np.maximum(self.anchor.time, np.where(self.window.lengths > WINDOW_ROWS, surplus, -np.inf))
        until = watched_until(self.last_seen, self.turns_stale, now)
        # Stages learn only at a rebuild.
        cut, share = self.share, self.share
        if tools.model.stages == 1:
            course = chart(tools.model, tools.smoother.grid, self.anchor.beliefs, self.window, until, split)
            cut, share = tools.smoother.smooth(course).sides
        leaving = self.window["time"] < split[self.window.owner]
        self.memory = write_index(
            tools.asset_class, self.window.where(leaving), self.anchor.beliefs.context, self.memory
        )[0]
        self.anchor = self.head = self._moved(tools, self.anchor, split)
        self.window, self.share = self.window.where(~leaving), share
        self.smoothed_at, self.new_rows, self.new_events = now, 0, False
        return cut

    def beliefs(self, tools: Tools, now: float) -> Beliefs:
        open_step = step_start(self.last_seen, tools.step, tools.asset_class.unit)
        self.head = self._moved(tools, self.head, np.fmax(self.head.time, open_step))
        rest = self.window.where(self.window["time"] >= self.head.time[self.window.owner])
        return self._follow(
            tools, chart(tools.model, tools.filter.grid, self.head.beliefs, rest, np.full(len(rest), now))
        )

    def _moved(self, tools: Tools, mark: Mark, time: Array) -> Mark:
        owner, times = self.window.owner, self.window["time"]
        between = self.window.where((times >= mark.time[owner]) & (times < time[owner]))
        if not len(between.rows):
            return Mark(mark.beliefs, time)
        return Mark(self._follow(tools, chart(tools.model, tools.filter.grid, mark.beliefs, between)), time)

    def _follow(self, tools: Tools, course: Course) -> Beliefs:
        filtered = tools.filter.filter(course)
        tools.oddities.record(self.names, course, filtered.flags)
        return filtered.beliefs
