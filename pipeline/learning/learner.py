"""One class between rebuilds: new events in, and a bounded amount of EM each tick."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...connectors.store.corrections import UNCORRECTED, Corrections
from ...connectors.store.log import BEGINNING, Log, Position
from ...connectors.times import UNITS
from ...models.life.class_model import ClassModel
from ...models.maintenance.replacement import Advice
from ...models.numerics.arrays import Array, Ragged
from ...models.numerics.serialization import saved
from ...models.statistics import Statistics
from ..settings.asset_class import AssetClass
from .cohort import COHORT_SIZE, ClassContext, Cohort
from .loading import Sampling, load_histories, no_rows, staleness
from .open_steps import crowded, joined
from .running_scores import RunningScores
from .unexplained import UnexplainedEvents

GROWTH_FOR_A_REBUILD = 1.25
# Smoothing is paid for from a credit of rows. Ticks, time and new rows each add to it.
_ROWS_FOR_A_TICK = 2000
_ROWS_FOR_A_MINUTE = 2000
_ROWS_FOR_A_NEW_ROW = 2
_MOST_CREDIT = 50_000


@saved("Extent")
@dataclass(frozen=True)
class ClassExtent:
    """How much evidence a class has."""

    states: int = 0
    readings: int = 0
    first: int | None = None
    """The time of its first event."""

    def plus(self, changes: pd.DataFrame) -> ClassExtent:
        if changes.empty:
            return self
        first = int(changes["first"].to_numpy().min())
        return ClassExtent(
            self.states + int(changes["states"].to_numpy().sum()),
            self.readings + int(changes["readings"].to_numpy().sum()),
            first if self.first is None else min(first, self.first),
        )


@saved("RebuildInfo")
@dataclass(frozen=True)
class RebuildInfo:
    """What a rebuild saw, and what it fixed until the next."""

    sampling: Sampling
    extent: ClassExtent
    time: int
    inspect_every: float | None
    advice: Advice | None
    unknown_states: int
    """How many stored events named a state that the class does not have."""
    is_pooled: bool
    """Whether the model also rests on other plants."""

    @property
    def step(self) -> int:
        assert self.sampling.step
        return self.sampling.step


@saved("Learner")
@dataclass
class Learner:
    """A class's model and its assets, kept up with the log."""

    asset_class: AssetClass
    rebuild: RebuildInfo
    model: ClassModel
    position: Position
    extent: ClassExtent
    retired_statistics: Statistics
    """The statistics of all that has left the cohorts' windows."""
    unexplained: UnexplainedEvents = field(default_factory=UnexplainedEvents)
    cohorts: list[Cohort] = field(default_factory=list)
    corrections: Corrections = UNCORRECTED
    """What is put right as its events are read from the log."""
    scores: RunningScores = field(default_factory=RunningScores)
    _credit: float = field(default=_MOST_CREDIT, init=False)

    @property
    def now(self) -> float:
        return self.position.time / self.asset_class.unit

    @property
    def context(self) -> ClassContext:
        own = self.asset_class
        return ClassContext(
            self.model, self.rebuild.step, own.unit, staleness(own, self.model.signals), self.unexplained
        )

    @property
    def statistics(self) -> Statistics:
        """The statistics of all its assets, as they were weighed at the last rebuild."""
        return self.retired_statistics.plus(cohort.window_statistics for cohort in self.cohorts)

    @property
    def lags(self) -> bool:
        """Whether there are state events that only a rebuild can learn from."""
        return not self.model.learns_online and self.extent.states != self.rebuild.extent.states

    @property
    def _half_lives(self) -> float:
        return (self.position.time - self.rebuild.time) / (self.asset_class.half_life or np.inf)

    @property
    def growth(self) -> float:
        """The evidence now over that at the last rebuild: in state events, readings or time, whichever grew most."""
        then, now = self.rebuild.extent, self.extent
        pairs: list[tuple[float, float]] = [(now.states, then.states), (now.readings, then.readings)]
        if now.first is not None and then.first is not None:
            pairs.append((self.position.time - now.first, self.rebuild.time - then.first))
        if self.asset_class.half_life:
            # So much of the evidence has been replaced.
            pairs.append((2 ** min(self._half_lives, 10), 1))
        return max(new / old if old else (np.inf if new else 1.0) for new, old in pairs)

    @property
    def caught_up(self) -> bool:
        """Whether the last rebuild saw all events so far. Another would find the same, whether it converged or not."""
        return self.extent == self.rebuild.extent and self.growth < GROWTH_FOR_A_REBUILD

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        return {name: (c, k) for c, cohort in enumerate(self.cohorts) for k, name in enumerate(cohort.names)}

    def advance(self, log: Log, changes: pd.DataFrame) -> None:
        """Take in the events that `changes` sums up."""
        if len(changes):
            starts = changes["first"] // self.rebuild.step * self.rebuild.step
            since = dict(zip(changes["asset"].tolist(), starts.tolist(), strict=True))
            # The clocks and the load of a step depend on all its readings.
            if not self.asset_class.operating_signals:
                since = self._extend_open_steps(log, changes, since)
            if since:
                since = self._restart_late(replace(log, position=self.position), since)
                self.take(since, self._load(log, since, self._before(since)))
        self.lose(log.losses(self.position))
        self._credit += (log.position.time - self.position.time) / UNITS["min"] * _ROWS_FOR_A_MINUTE
        has_faded = self.asset_class.half_life and log.position.time != self.position.time
        self.position, self.extent = log.position, self.extent.plus(changes)
        if has_faded:
            self.recount()

    def lose(self, losses: Mapping[str, float]) -> None:
        names = [name for name in losses if name in self._places]
        for cohort, (order, assets) in self._by_cohort(names).items():
            self.cohorts[cohort].lose(
                self.context.staleness, assets, [losses[names[k]] / self.asset_class.unit for k in order]
            )

    def learn(self, outcomes: bool = True) -> None:
        """Take one round of incremental EM. With `outcomes`, the models beside the core count the new ones too."""
        for cohort in self.cohorts if outcomes and self.model.others else ():
            self.model = cohort.teach(self.model, self.now)
        if self.smooth(min(self._credit + _ROWS_FOR_A_TICK, _MOST_CREDIT)):
            self.model = self.model.with_core(self.model.core.m_step())

    def take(self, since: Mapping[str, int], histories: Ragged) -> None:
        """Hand each asset's rows, which run from its time on, to its cohort."""
        self._admit([name for name in since if name not in self._places])
        times = np.array(list(since.values())) / self.asset_class.unit
        for cohort, (order, assets) in self._by_cohort(list(since)).items():
            self.cohorts[cohort].splice(self.context, np.array(assets), times[order], histories.take(np.array(order)))

    def smooth(self, credit: float) -> bool:
        """Smooth the cohorts that need it most, and say whether there were any.

        New rows pay for themselves, so the windows cannot grow. New state events may run up a debt.
        """
        due = [cohort for cohort in self.cohorts if cohort.new_rows or cohort.smoothed_at < self.now]
        due.sort(key=lambda c: (c.smoothed_at, not c.new_events))
        smoothed = False
        for cohort in due:
            cost = len(cohort.window.rows) - _ROWS_FOR_A_NEW_ROW * cohort.new_rows
            if cost < 0 or credit > -_MOST_CREDIT * cohort.new_events:
                credit -= max(cost, 0) + 10 * len(cohort.names)
                self.retired_statistics += cohort.smooth(self.context, self.now, len(self._places))
                smoothed = True
        self._credit = float(np.clip(credit, -4 * _MOST_CREDIT, _MOST_CREDIT))
        if smoothed:
            self.recount()
        return smoothed

    def recount(self) -> None:
        """Give the model the statistics of all its assets, as they have faded by now."""
        statistics = self.statistics.faded(2.0**-self._half_lives) if self.asset_class.half_life else self.statistics
        self.model = self.model.with_core(self.model.core.with_statistics(statistics))

    def _load(self, log: Log, since: Mapping[str, int], before: Array | None = None) -> Ragged:
        return load_histories(log, self.asset_class, self.rebuild.sampling, since, before)[0]

    def _extend_open_steps(self, log: Log, changes: pd.DataFrame, since: Mapping[str, int]) -> dict[str, int]:
        """Add the news that only add to a crowded step, and return from when to read the other assets' rows."""
        known, step = changes.loc[[name in self._places for name in since]], self.rebuild.step
        groups = self._by_cohort(known["asset"].tolist())
        if not groups:
            return dict(since)
        windows = [(self.cohorts[cohort].window, np.array(assets)) for cohort, (_, assets) in groups.items()]
        ends = Ragged.stack([w.between(np.maximum(w.lengths[a] - 2, 0), w.lengths[a], a) for w, a in windows])
        full = crowded(ends)
        known = known.iloc[np.concatenate([order for order, _ in groups.values()])[full]]
        names, first, old = known["asset"].to_numpy(), known["first"].to_numpy(), ends.rows[ends.offsets[1:][full] - 1]
        time = np.rint(old["time"] * self.asset_class.unit).astype(np.int64)
        since = {**since, **dict(zip(names, (np.minimum(first, time) // step * step).tolist(), strict=True))}
        adding = np.flatnonzero((known["states"].to_numpy() == 0) & (first > time) & (first // step == time // step))
        if not len(adding):
            return since
        news = self._load(log, dict(zip(names[adding], first[adding].tolist(), strict=True)))
        adding, new = adding[news.lengths == 1], news.rows[news.offsets[:-1][news.lengths == 1]]
        takes_last = self.asset_class.takes_last(self.model.signals)
        rows, serves = joined(takes_last, old[adding], new)
        done = dict(zip(names[adding[serves]], time[adding[serves]].tolist(), strict=True))
        self.take(done, Ragged.of(np.ones(len(done), np.int64), rows[serves]))
        return {name: time for name, time in since.items() if name not in done}

    def _before(self, since: Mapping[str, int]) -> Array | None:
        """Each asset's last row before its time, where new rows depend on that."""
        if not self.asset_class.operating_signals:
            return None
        before, times = (
            no_rows(self.rebuild.sampling, len(since)),
            np.array(list(since.values())) / self.asset_class.unit,
        )
        known = {name: k for k, name in enumerate(since) if name in self._places}
        places = np.array(list(known.values()), np.int64)
        for cohort, (order, assets) in self._by_cohort(list(known)).items():
            found = self.cohorts[cohort].last_before(np.array(assets), times[places[order]])
            before[places[order][found.lengths > 0]] = found.rows
        return before

    def _admit(self, names: list[str]) -> None:
        while names:
            if not self.cohorts or len(self.cohorts[-1].names) >= COHORT_SIZE:
                self.cohorts.append(Cohort.empty(self.model))
            last = self.cohorts[-1]
            room = COHORT_SIZE - len(last.names)
            self._places.update(
                {name: (len(self.cohorts) - 1, k) for k, name in enumerate(names[:room], len(last.names))}
            )
            last.add(self.model, names[:room])
            names = names[room:]

    def _by_cohort(self, names: Sequence[str]) -> dict[int, tuple[list[int], list[int]]]:
        """For each cohort: which of `names` it has, and their places in it."""
        found: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for k, name in enumerate(names):
            cohort, place = self._places[name]
            found[cohort][0].append(k)
            found[cohort][1].append(place)
        return found

    def _restart_late(self, old: Log, since: Mapping[str, int]) -> dict[str, int]:
        """Take back all that assets with an event from before their windows have added, so that they start over."""
        places = {name: place for name in since if (place := self._places.get(name))}
        starts = {name: self.cohorts[cohort].window_start.time[k] for name, (cohort, k) in places.items()}
        late = {name: time for name, time in starts.items() if since[name] / self.asset_class.unit <= time}
        whole = dict.fromkeys(late, BEGINNING)
        if late and self.model.core.learns_online:
            history, blank = self._load(old, whole), self.model.initial_state(len(late))
            self.model.annotate(blank, history)
            self.retired_statistics -= self.model.e_step(blank, history, None, np.array(list(late.values())))[0]
            self.recount()
        return {**since, **whole}
