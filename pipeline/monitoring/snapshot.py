"""One class as it stood at a tick. Other threads can look into it while the learner moves on."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...connectors.store.database import Store
from ...connectors.store.log import BEGINNING, Log
from ...connectors.store.results import Forecasts
from ...models.data.history import CHANGE, INSPECTION, Beliefs, annotate
from ...models.hidden.schedule import BEFORE_RECORD, FilterSchedule, make_schedule
from ...models.kernel import graph
from ...models.numerics.arrays import Array, Ragged
from ...models.signals.health_index import blank_memory
from ...models.solver.tables.duty_ladder import DutyLadder
from ...models.solver.tables.lattice import starts_of
from ..learning.cohort import Cohort, after_silence
from ..learning.learner import Learner
from ..learning.loading import load_histories, silence
from ..learning.signals import write_index
from ..learning.summary import is_groundless

_POINTS_IN_A_TRACE = 1500


@dataclass(frozen=True)
class Trace:
    """The probabilities `[time, state]` of one asset. Times are in the class's unit."""

    times: Array
    probabilities: Array
    history: Ragged
    whole: bool
    """Whether it begins with the asset's first event."""


class ClassSnapshot:
    def __init__(
        self, forecasts: Forecasts, serving: Array, found_down: Array, learner: Learner, forecaster: DutyLadder
    ) -> None:
        self.forecasts, self.forecaster = forecasts, forecaster
        self._serving, self._found_down = serving, found_down
        self.asset_class, self.now, self.position = learner.asset_class, learner.now, learner.position
        self._tools, self.extent, self.version = learner.tools, learner.extent, learner.version
        self.statistics, self.declared = learner.statistics, learner.declared.model
        self.model = self._tools.model
        self.groundless = is_groundless(learner, forecasts.table["failures_seen"].iloc[0])
        # A cohort replaces its arrays and never writes into them.
        self._cohorts = [copy(cohort) for cohort in learner.cohorts]

    @cached_property
    def assets(self) -> dict[str, int]:
        """The assets in service, numbered as in `forecasts`."""
        names = self.forecasts.table["asset"].to_numpy()[:: len(self.asset_class.horizons)]
        return {name: k for k, name in enumerate(names)}

    @cached_property
    def down(self) -> Array:
        """For each row of `forecasts`, whether the asset's last report left it down, and it probably still is."""
        down = graph(self.asset_class.kernel).down
        known = np.repeat(self._found_down, len(self.asset_class.horizons))
        return known & (self.forecasts.probabilities @ down > 0.5)

    @cached_property
    def expects_data(self) -> Array:
        """For each asset in service, whether it can turn stale."""
        return np.isfinite(np.concatenate([cohort.turns_stale for cohort in self._cohorts])[self._serving])

    @cached_property
    def silence(self) -> tuple[Array, Array, Array]:
        """For each asset in service, as `histories.silence` gives it."""
        parts = [silence(cohort.window, cohort.turns_stale, self.asset_class, self.now) for cohort in self._cohorts]
        silent, heard, last = (np.concatenate(part)[self._serving] for part in zip(*parts, strict=True))
        return silent, heard, last

    @cached_property
    def last_reported(self) -> Array:
        """For each asset in service, the time of the latest state event among its recent rows."""
        reports = (cohort.window.where(cohort.window["kind"] >= INSPECTION) for cohort in self._cohorts)
        return np.concatenate([rows.from_end("time", 1, -np.inf) for rows in reports])[self._serving]

    def rows(self, asset: str) -> list[dict[str, Any]]:
        count = len(self.asset_class.horizons)
        return self.forecasts.rows(self.assets[asset] * count + np.arange(count))

    def history(self, asset: str) -> Ragged:
        """The recent rows."""
        cohort, place = self._find(asset)
        return cohort.window.take(place)

    def drivers(self, asset: str) -> dict[str, float]:
        """What each signal adds to the asset's health index."""
        cohort, place = self._find(asset)
        return dict(zip(self.asset_class.inputs, cohort.drivers[place[0]].tolist(), strict=True))

    def belief(self, asset: str) -> Array:
        """The START rows that its forecast came from."""
        cohort, place = self._find(asset)
        assert cohort.tip, "the forecast has set it"
        tip, window = cohort.tip.beliefs.take(place), cohort.window.take(place)
        return starts_of(after_silence(self._tools.filter, tip, window, self.now)).rows

    def trace(self, asset: str, store: Store | None = None) -> Trace:
        """Under today's model, each point from the events before it. With a `store`, over the whole history."""
        cohort, place = self._find(asset)
        start, history = cohort.anchor.take(place).beliefs, cohort.window.take(place)
        whole = bool(np.isnan(start.context["time"][0]))
        if store is not None and not whole:
            start, whole = Beliefs.blank(1), True
            log = Log(store, self.position)
            history = load_histories(log, self.asset_class, {asset: BEGINNING}, self._tools.step)[0]
            annotate(self.model, history, start.context)
            write_index(self.asset_class, history, start.context, blank_memory(1, len(self.asset_class.inputs)))
        schedule = self._course(start, history)
        nodes, found = schedule.nodes, self._tools.filter.trace(schedule)[:, :-1]
        last = np.append(np.diff(nodes["row"]) > 0, True)
        times = np.where(
            last, schedule.history["time"][nodes["row"]], nodes["time"] + schedule.history["idle"][nodes["row"]]
        )
        recorded = times >= history["time"][0]
        recorded &= (nodes["mode"] != BEFORE_RECORD) | last
        # A short stay between two reported changes must not be thinned away.
        slot = np.floor((times - times[recorded][0]) / max(self.now - times[recorded][0], 1e-9) * _POINTS_IN_A_TRACE)
        reported = nodes["kind"] >= CHANGE
        keep = recorded & (np.append(np.diff(slot) > 0, True) | reported | np.roll(reported, -1))
        keep[np.argmax(recorded)] = True
        return Trace(times[keep], found[keep], history, whole)

    def _course(self, start: Beliefs, history: Ragged) -> FilterSchedule:
        return make_schedule(self.model, self._tools.filter.grid, start, history, np.array([self.now]))

    def _find(self, asset: str) -> tuple[Cohort, Array]:
        cohort = next(cohort for cohort in self._cohorts if asset in cohort.names)
        return cohort, np.array([cohort.names.index(asset)])
