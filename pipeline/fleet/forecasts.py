"""One group's forecasts, from the same tables as if its assets were forecast with all the others."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

import pandas as pd

from ...connectors.store.results import Forecasts
from ...models.data.history import Beliefs
from ...models.kernel import graph
from ...models.maintenance.replacement import InspectionTimer
from ...models.numerics.arrays import Array, Ragged
from ...models.solver.tables.duty_ladder import DutyLadder
from ...models.solver.tables.forecaster import Forecast
from ...models.solver.tables.lattice import starts_of
from ..backtest.cases import COLUMNS
from ..backtest.past import said
from ..learning.learner import Learner
from ..monitoring.forecaster import ClassForecaster
from .groups import informed


class Believing(NamedTuple):
    learner: Learner
    oldest: float
    """The greatest time on the clock of any of its beliefs."""


class Said(NamedTuple):
    forecasts: Forecasts | None
    notes: list[str]
    oddities: list[tuple[float, str, str]]


class _Forecaster(ClassForecaster):
    """The solver's grids follow from the oldest asset, which must be the fleet's and not the group's."""

    def __init__(self, learner: Learner, oldest: float, *, intervals: bool) -> None:
        # Forecasting moves the marks of the cohorts, so it gets copies.
        self.learner, self._oldest = informed(learner, learner), oldest
        super().__init__(self.learner, intervals=intervals)

    def _solved(self, oldest: float) -> tuple[DutyLadder, InspectionTimer | None]:
        return super()._solved(self._oldest)

    def _interval(self, starts: Ragged, duty: Array, forecast: Forecast, oldest: float) -> tuple[Array, Array]:
        return super()._interval(starts, duty, forecast, self._oldest)


def believing(whole: Learner, member: Learner) -> Believing:
    learner = informed(whole, member)
    parts = [cohort.beliefs(learner.tools, learner.now) for cohort in learner.cohorts]
    if not any(len(part.cells.rows) for part in parts):
        return Believing(learner, 0.0)
    clock = "age" if graph(learner.fit.model.kernel).on_age.any() else "elapsed"
    return Believing(learner, float(starts_of(Beliefs.stack(parts))[clock].max()))


def oldest(group: Believing) -> float:
    return group.oldest


def forecasts(oldest: float, group: Believing) -> Said:
    forecaster = _Forecaster(group.learner, oldest, intervals=True)
    snapshot = forecaster()
    return Said(snapshot and snapshot.forecasts, forecaster.notes, forecaster.learner.oddities.cases)


def to_score(assets: Container[str] | None, time: int, oldest: float, group: Believing) -> pd.DataFrame | None:
    """For a backtest's step at a `time`. If the plant's record has ended by then, its assets count as stale since."""
    if (snapshot := _Forecaster(group.learner, oldest, intervals=False)()) is None:
        return None
    table = said(snapshot).loc[:, COLUMNS]
    if (end := group.learner.position.time) < time:
        table = table.assign(time=time, stale=True, last_seen=table["last_seen"].where(table["stale"], end))
    return table if assets is None else table.loc[[asset in assets for asset in table["asset"]]]
