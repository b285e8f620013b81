"""One class between rebuilds: new events in, and a bounded amount of EM each tick."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...connectors.store.log import BEGINNING, Log, Position
from ...connectors.times import UNITS
from ...models.data.history import Beliefs, annotate
from ...models.estimation.fit import EmResult
from ...models.estimation.m_step import m_step
from ...models.hidden.forward_backward import ForwardBackward
from ...models.hidden.schedule import make_schedule
from ...models.maintenance.replacement import Advice
from ...models.numerics.arrays import Array, Ragged
from ...models.signals.health_index import blank_memory
from ...models.statistics import Statistics
from ..settings.asset_class import AssetClass
from .cohort import COHORT_SIZE, Cohort, Tools
from .loading import load_histories, no_rows
from .open_steps import crowded, joined
from .signals import write_index
from .structure import Staging
from .unexplained import UnexplainedEvents

GROWTH_FOR_A_REBUILD = 1.25
# Smoothing is paid for from a credit of rows. Ticks, time and new rows each add to it.
_ROWS_FOR_A_TICK = 2000
_ROWS_FOR_A_MINUTE = 2000
_ROWS_FOR_A_NEW_ROW = 2
_MOST_CREDIT = 50_000


@dataclass(frozen=True)
class Extent:
    """How much evidence a class has."""

    states: int = 0
    readings: int = 0
    first: int | None = None
    """The time of its first event."""

    def plus(self, changes: pd.DataFrame) -> Extent:
        if changes.empty:
            return self
        first = int(changes["first"].to_numpy().min())
        return Extent(
            self.states + int(changes["states"].to_numpy().sum()),
            self.readings + int(changes["readings"].to_numpy().sum()),
            first if self.first is None else min(first, self.first),
        )


@dataclass(frozen=True)
class Version:
    """What a rebuild froze. Statistics are only valid under it."""

    step: int
    extent: Extent
    time: int
    inspect_every: float | None
    staging: Staging | None
    scores: tuple[float, float] | None
    advice: Advice | None


@dataclass
class Learner:
    asset_class: AssetClass
    version: Version
    fit: EmResult
    position: Position
    extent: Extent
    kept: Statistics
    """The statistics of all that has left the cohorts' windows."""
    oddities: UnexplainedEvents
    cohorts: list[Cohort] = field(default_factory=list)
    unknown_states: int = 0
    """How many stored events named a state that the class does not have, at the last rebuild."""
    _tools: Tools | None = None
    _total: Statistics | None = None
    _credit: float = _MOST_CREDIT

    @property
    def now(self) -> float:
        return self.position.time / self.asset_class.unit

    @property
    def tools(self) -> Tools:
        if self._tools is None or self._tools.model is not self.fit.model:
            smoother, finer = (ForwardBackward(self.fit.model, grid) for grid in (self.fit.grid, self.fit.grid.finer()))
            self._tools = Tools(self.asset_class, self.version.step, smoother, finer, self.oddities)
        return self._tools

    @property
    def statistics(self) -> Statistics:
        """Of the declared states."""
        if self.version.staging:
            return self.version.staging.statistics
        if self._total is None:
            self._total = self.kept.plus(cohort.share for cohort in self.cohorts)
        return self._total.faded(2.0**-self._half_lives) if self.asset_class.half_life else self._total

    @property
    def declared(self) -> EmResult:
        return self.version.staging.declared if self.version.staging else self.fit

    @property
    def lags(self) -> bool:
        """Whether there are state events that only a rebuild can learn from."""
        return self.version.staging is not None and self.extent.states != self.version.extent.states

    @property
    def _half_lives(self) -> float:
        return (self.position.time - self.version.time) / (self.asset_class.half_life or np.inf)

    @property
    def growth(self) -> float:
        """The evidence now over that at the last rebuild: in state events, readings or time, whichever grew most."""
        then, now = self.version.extent, self.extent
        pairs: list[tuple[float, float]] = [(now.states, then.states), (now.readings, then.readings)]
        if now.first is not None and then.first is not None:
            pairs.append((self.position.time - now.first, self.version.time - then.first))
        if self.asset_class.half_life:
            # So much of the evidence has been replaced.
            pairs.append((2 ** min(self._half_lives, 10), 1))
        return max(new / old if old else (np.inf if new else 1.0) for new, old in pairs)

    @property
    def caught_up(self) -> bool:
        """Whether the last rebuild saw all events so far. Another would find the same, whether it converged or not."""
        return self.extent == self.version.extent and self.growth < GROWTH_FOR_A_REBUILD

    @property
    def converged(self) -> bool:
        """Whether the last rebuild came to rest, at parameters that the data settle."""
        return self.declared.converged and not self.declared.unsettled

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        return {name: (c, k) for c, cohort in enumerate(self.cohorts) for k, name in enumerate(cohort.names)}

    def advance(self, log: Log, changes: pd.DataFrame) -> None:
        """Take in the events that `changes` sums up."""
        if len(changes):
            starts = changes["first"] // self.version.step * self.version.step
            since = dict(zip(changes["asset"].tolist(), starts.tolist(), strict=True))
            # The clocks and the load of a step depend on all its readings.
            if self.asset_class.operating_signals == {None}:
                self._extend_open_steps(log, changes, since)
            if since:
                self._replay_late(Log(log.store, self.position), since)
                rows = load_histories(log, self.asset_class, since, self.version.step, self._before(since))[0]
                self.take(since, rows)
        self.lose(log.losses(self.position))
        self._credit += (log.position.time - self.position.time) / UNITS["min"] * _ROWS_FOR_A_MINUTE
        self.position, self.extent = log.position, self.extent.plus(changes)

    def lose(self, losses: Mapping[str, float]) -> None:
        names = [name for name in losses if name in self._places]
        for cohort, (order, assets) in self._by_cohort(names).items():
            self.cohorts[cohort].lose(
                self.asset_class, assets, [losses[names[k]] / self.asset_class.unit for k in order]
            )

    def learn(self) -> None:
        """One round of incremental EM."""
        if (
            self.smooth(min(self._credit + _ROWS_FOR_A_TICK, _MOST_CREDIT))
            and self.asset_class.learn
            and not self.version.staging
        ):
            self.fit = replace(self.fit, model=m_step(self.fit.model, self.statistics, self.asset_class.priors))

    def take(self, since: Mapping[str, int], histories: Ragged) -> None:
        """Hand each asset's rows, which run from its time on, to its cohort."""
        self._admit([name for name in since if name not in self._places])
        times = np.array(list(since.values())) / self.asset_class.unit
        for cohort, (order, assets) in self._by_cohort(list(since)).items():
            self.cohorts[cohort].splice(self.tools, np.array(assets), times[order], histories.take(np.array(order)))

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
                self.kept += cohort.smooth(self.tools, self.now, len(self._places))
                self._total, smoothed = None, True
        self._credit = float(np.clip(credit, -4 * _MOST_CREDIT, _MOST_CREDIT))
        return smoothed

    def _extend_open_steps(self, log: Log, changes: pd.DataFrame, since: dict[str, int]) -> None:
        """Assets whose news only add to a crowded step leave `since`. The others with such a step go back to it."""
        known, step, unit = (
            changes.loc[[name in self._places for name in since]],
            self.version.step,
            self.asset_class.unit,
        )
        groups = self._by_cohort(known["asset"].tolist())
        if not groups:
            return
        windows = [(self.cohorts[cohort].window, np.array(assets)) for cohort, (_, assets) in groups.items()]
        ends = Ragged.stack([w.between(np.maximum(w.lengths[a] - 2, 0), w.lengths[a], a) for w, a in windows])
        full = crowded(ends)
        known = known.iloc[np.concatenate([order for order, _ in groups.values()])[full]]
        names, first, old = known["asset"].to_numpy(), known["first"].to_numpy(), ends.rows[ends.offsets[1:][full] - 1]
        time = np.rint(old["time"] * unit).astype(np.int64)
        since.update(zip(names, (np.minimum(first, time) // step * step).tolist(), strict=True))
        adding = np.flatnonzero((known["states"].to_numpy() == 0) & (first > time) & (first // step == time // step))
        if not len(adding):
            return
        news = load_histories(
            log, self.asset_class, dict(zip(names[adding], first[adding].tolist(), strict=True)), step
        )[0]
        adding, new = adding[news.lengths == 1], news.rows[news.offsets[:-1][news.lengths == 1]]
        rows, serves = joined(self.asset_class, old[adding], new)
        done = dict(zip(names[adding[serves]], time[adding[serves]].tolist(), strict=True))
        self.take(done, Ragged.of(np.ones(len(done), np.int64), rows[serves]))
        for name in done:
            del since[name]

    def _before(self, since: Mapping[str, int]) -> Array | None:
        """Each asset's last row before its time, where new rows depend on that."""
        if self.asset_class.operating_signals == {None}:
            return None
        before, times = no_rows(self.asset_class, len(since)), np.array(list(since.values())) / self.asset_class.unit
        known = {name: k for k, name in enumerate(since) if name in self._places}
        places = np.array(list(known.values()), np.int64)
        for cohort, (order, assets) in self._by_cohort(list(known)).items():
            found = self.cohorts[cohort].last_before(np.array(assets), times[places[order]])
            before[places[order][found.lengths > 0]] = found.rows
        return before

    def _admit(self, names: list[str]) -> None:
        while names:
            if not self.cohorts or len(self.cohorts[-1].names) >= COHORT_SIZE:
                self.cohorts.append(Cohort.empty(self.fit.model, self.asset_class))
            last = self.cohorts[-1]
            room = COHORT_SIZE - len(last.names)
            self._places.update(
                {name: (len(self.cohorts) - 1, k) for k, name in enumerate(names[:room], len(last.names))}
            )
            last.add(names[:room])
            names = names[room:]

    def _by_cohort(self, names: Sequence[str]) -> dict[int, tuple[list[int], list[int]]]:
        """For each cohort: which of `names` it has, and their places in it."""
        found: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for k, name in enumerate(names):
            cohort, place = self._places[name]
            found[cohort][0].append(k)
            found[cohort][1].append(place)
        return found

    def _replay_late(self, old: Log, since: dict[str, int]) -> None:
        """An asset with an event from before its window starts over. Take back what it has added so far."""
        anchors = {
            name: self.cohorts[place[0]].anchor.time[place[1]] for name in since if (place := self._places.get(name))
        }
        late = {name: time for name, time in anchors.items() if since[name] / self.asset_class.unit <= time}
        if not late:
            return
        whole = dict.fromkeys(late, BEGINNING)
        since.update(whole)
        if self.version.staging:
            return
        history, start = (load_histories(old, self.asset_class, whole, self.version.step)[0], Beliefs.blank(len(late)))
        annotate(self.fit.model, history, start.context)
        write_index(self.asset_class, history, start.context, blank_memory(len(late), len(self.asset_class.inputs)))
        schedule = make_schedule(self.fit.model, self.fit.grid, start, history, split=np.array(list(late.values())))
        self.kept -= self.tools.smoother.smooth(schedule).sides[0]
        self._total = None
