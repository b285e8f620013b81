"""A few hundred assets of one class, followed together as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...models.data.history import INSPECTION, READING, row_type, silence_until
from ...models.data.news import Counted, News
from ...models.data.staleness import Staleness, watched_until
from ...models.life.class_model import ClassModel, ClassState
from ...models.numerics.arrays import Array, Ragged, runs
from ...models.numerics.per_asset import PerAsset
from ...models.numerics.serialization import saved
from ...models.statistics import Packed, Statistics
from .loading import step_start
from .unexplained import UnexplainedEvents

COHORT_SIZE = 256
WINDOW_ROWS = 256
_LEAST_WINDOW_ROWS = 24
_ROWS_IN_A_FLEET = 2_400_000
# Of the shortest horizon: the time for which an asset may run before that is counted.
_UNCOUNTED_SHARE = 0.25
_ANNOTATIONS = ("overruled", "installed", "mistaken", "confirms")


@saved("Checkpoint")
@dataclass(frozen=True, eq=False)
class Checkpoint(PerAsset):
    """Each asset's state from all its rows before a time. That time is the start of a step."""

    state: ClassState
    time: Array

    @classmethod
    def blank(cls, model: ClassModel, assets: int) -> Checkpoint:
        return cls(model.initial_state(assets), np.full(assets, -np.inf))


@dataclass(frozen=True)
class ClassContext:
    """What a cohort needs of its class. The step and the unit are in microseconds."""

    model: ClassModel
    step: int
    unit: int
    staleness: Staleness
    unexplained: UnexplainedEvents


@saved("Cohort")
@dataclass
class Cohort:
    """Some assets, with a window of each one's recent rows.

    What came before the window lives on in the checkpoint at its start, and in the class's statistics. The window is
    smoothed again from time to time. Two more checkpoints let a tick filter little more than what is new.
    """

    names: list[str]
    window: Ragged
    window_start: Checkpoint
    window_statistics: Packed
    turns_stale: Array
    lost: Array
    """When contact with each asset's device was lost. Infinite while it holds."""
    counted: Counted
    """How far the models beside the core have learned from each asset."""
    smoothed_at: float = -np.inf
    new_rows: int = 0
    new_events: bool = False
    before_open_step: Checkpoint = field(init=False)
    """It lies just before the step that may still receive readings."""
    latest: Checkpoint = field(init=False)
    """It lies after the last row, for the assets whose time in it is infinite."""

    def __post_init__(self) -> None:
        self.before_open_step = self.latest = self.window_start

    @classmethod
    def empty(cls, model: ClassModel) -> Cohort:
        window, nothing = Ragged.empty(0, row_type(len(model.signals))), model.core.statistics.layout.zeros().packed()
        return cls([], window, Checkpoint.blank(model, 0), nothing, np.zeros(0), np.zeros(0), Counted.nothing(0))

    @property
    def last_seen(self) -> Array:
        return self.window.from_end("time", 1, np.nan)

    def add(self, model: ClassModel, names: list[str]) -> None:
        self.names, blank = self.names + names, Checkpoint.blank(model, len(names))
        self.window = Ragged.stack([self.window, Ragged.empty(len(names), self.window.rows.dtype)])
        self.window_start, self.before_open_step, self.latest = (
            Checkpoint.stack([old, blank]) for old in (self.window_start, self.before_open_step, self.latest)
        )
        self.lost = np.append(self.lost, np.full(len(names), np.inf))
        self.counted = Counted.stack([self.counted, Counted.nothing(len(names))])

    def lose(self, staleness: Staleness, assets: list[int], times: list[float]) -> None:
        self.lost = self.lost.copy()
        self.lost[assets] = times
        self.turns_stale = staleness.begins(self.window, self.lost)

    def last_before(self, assets: Array, since: Array) -> Ragged:
        """Return each asset's last row before its time, if the window has one."""
        old = self.window.take(assets)
        earlier = old.where(old["time"] < since[old.owner])
        return earlier.where(np.arange(len(earlier.rows)) == earlier.offsets[1:][earlier.owner] - 1)

    def splice(self, context: ClassContext, assets: Array, since: Array, rows: Ragged) -> None:
        """Replace the rows of `assets` from `since` on. Before the window, `rows` must be the whole history."""
        if len(restart := assets[since < self.window_start.time[assets]]):
            self.window_start = self.window_start.put(restart, Checkpoint.blank(context.model, len(restart)))
        kept = self.window.search("time", since, assets)
        self.new_rows += int(np.maximum(kept + rows.lengths - self.window.lengths[assets], 0).sum())
        self.window = self.window.with_ends(assets, kept, rows)
        back = assets[since < self.before_open_step.time[assets]]
        # Readings say nothing about the rows before them.
        if len(told := assets[np.unique(rows.owner[rows["kind"] > READING])]):
            back = np.union1d(back, self._annotate(context.model, told))
        if len(back):
            self.before_open_step = self.before_open_step.put(back, self.window_start.take(back))
        outdated = np.isin(np.arange(len(self.names)), assets)
        self.latest = replace(self.latest, time=np.where(outdated, -np.inf, self.latest.time))
        if context.unexplained.cases:
            context.unexplained.forget(dict(zip((self.names[k] for k in assets), since.tolist(), strict=True)))
        self.turns_stale = context.staleness.begins(self.window, self.lost)
        self.new_events |= bool((rows["kind"] >= INSPECTION).any())

    def _annotate(self, model: ClassModel, assets: Array) -> Array:
        """Annotate some windows, and return those in which a row that has been filtered now means something else."""
        new = self.window.take(assets)
        before = {name: new[name].copy() for name in _ANNOTATIONS}
        model.annotate(self.window_start.state.take(assets), new)
        self.window.rows[runs(self.window.offsets[assets], new.lengths)] = new.rows
        changed = np.any(
            [(old != new[name]) & ~(np.isnan(old) & np.isnan(new[name])) for name, old in before.items()], 0
        )
        owners = assets[new.owner[changed]]
        return owners[new["time"][changed] < self.before_open_step.time[owners]]

    def smooth(self, context: ClassContext, now: float, fleet: int) -> Statistics:
        """Smooth the windows and cut them back to suit a `fleet` of that size. Return the statistics of the cut."""
        rows, model = min(WINDOW_ROWS, max(_ROWS_IN_A_FLEET // fleet, _LEAST_WINDOW_ROWS)), context.model
        surplus = step_start(self.window.from_end("time", rows, -np.inf), context.step, context.unit)
        split = np.maximum(self.window_start.time, np.where(self.window.lengths > rows, surplus, -np.inf))
        cut = kept = model.core.statistics.layout.zeros()
        if model.core.learns_online:
            until = watched_until(self.last_seen, self.turns_stale, now)
            cut, kept = model.e_step(self.window_start.state, self.window, until, split)
        self.window_start = self.before_open_step = self.latest = self._moved(context, self.window_start, split)
        self.window = self.window.where(self.window["time"] >= split[self.window.owner])
        self.window_statistics, self.smoothed_at, self.new_rows, self.new_events = kept.packed(), now, 0, False
        return cut

    def extent_at(self, now: float) -> Counted:
        return Counted.all_of(self.window, watched_until(self.last_seen, self.turns_stale, now))

    def teach(self, model: ClassModel, now: float) -> ClassModel:
        """Let the model learn from the assets that have a new state event, or have run on for a while."""
        known = self.extent_at(now)
        has_run = known.watched - self.counted.watched > _UNCOUNTED_SHARE * min(model.core.spec.horizons)
        if not len(due := np.flatnonzero(has_run | (known.reported > self.counted.reported))):
            return model
        until = watched_until(self.last_seen, self.turns_stale, now)
        news = News(self.window.take(due), until[due], now, self.counted.take(due))
        # One that turns stale is watched for less than it was.
        latest = Counted(
            np.maximum(known.watched, self.counted.watched), np.maximum(known.reported, self.counted.reported)
        )
        self.counted = self.counted.put(due, latest.take(due))
        return model.updated(self.window_start.state.take(due), news)

    def state_at(self, context: ClassContext, now: float) -> ClassState:
        """Filter what is new, and the silence after it."""
        is_behind = self.latest.time < np.inf
        if len(behind := np.flatnonzero(is_behind)):
            open_step = np.fmax(self.before_open_step.time, step_start(self.last_seen, context.step, context.unit))
            self.before_open_step = self._moved(context, self.before_open_step, open_step)
            moved = self._moved(context, self.before_open_step, np.where(is_behind, np.inf, open_step))
            self.latest = moved if is_behind.all() else self.latest.put(behind, moved.take(behind))
        return context.model.filter(self.latest.state, silence_until(self.window, now))[0]

    def _moved(self, context: ClassContext, checkpoint: Checkpoint, time: Array) -> Checkpoint:
        assets = np.flatnonzero(time > checkpoint.time)
        first, last = (self.window.search("time", limit[assets], assets) for limit in (checkpoint.time, time))
        assets, first, last = assets[first < last], first[first < last], last[first < last]
        if not len(assets):
            return Checkpoint(checkpoint.state, time)
        everyone = len(assets) == len(self.names)
        start = checkpoint.state if everyone else checkpoint.state.take(assets)
        state, unexplained = context.model.filter(start, self.window.between(first, last, assets))
        context.unexplained.record((case.time, self.names[assets[case.asset]], case.what) for case in unexplained)
        return Checkpoint(state if everyone else checkpoint.state.put(assets, state), time)
