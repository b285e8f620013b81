"""One shard's forecasts, from the same tables as if its assets were forecast with all the others."""

from __future__ import annotations

from collections.abc import Container
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ...connectors.store.results import Forecasts
from ...models.life.class_model import ClassModel
from ..backtest.cases import COLUMNS
from ..backtest.past import forecasts_to_score
from ..learning.learner import Learner
from ..learning.unexplained import UnexplainedEvents
from ..monitoring.forecaster import ClassForecaster


class FilteredShard(NamedTuple):
    """A learner that has followed the assets of one shard."""

    learner: Learner
    oldest: float
    """The greatest time on the clock of any of its assets."""


class ShardForecasts(NamedTuple):
    """The forecasts for one shard, with what was noticed on the way."""

    forecasts: Forecasts | None
    notes: list[str]
    unexplained: UnexplainedEvents


def filtered(model: ClassModel, member: Learner) -> FilteredShard:
    """Filter a shard's assets under the model of the whole fleet."""
    learner = _copied(member, model)
    states = (cohort.state_at(learner.context, learner.now) for cohort in learner.cohorts)
    return FilteredShard(learner, max((model.core.oldest(state.core) for state in states), default=0.0))


def forecasts(oldest: float, shard: FilteredShard) -> ShardForecasts:
    learner = _copied(shard.learner, shard.learner.model)
    forecaster = ClassForecaster(learner, oldest=oldest)
    snapshot = forecaster()
    return ShardForecasts(snapshot and snapshot.forecasts, forecaster.notes, learner.unexplained)


def to_score(assets: Container[str] | None, time: int, oldest: float, shard: FilteredShard) -> pd.DataFrame | None:
    """Forecast for a backtest's step. If the plant's record has ended by that `time`, its assets count as stale."""
    learner = _copied(shard.learner, shard.learner.model)
    if (snapshot := ClassForecaster(learner, intervals=False, oldest=oldest)()) is None:
        return None
    table = forecasts_to_score(snapshot).loc[:, COLUMNS]
    if (end := shard.learner.position.time) < time:
        table = table.assign(time=time, stale=True, last_seen=table["last_seen"].where(table["stale"], end))
    return table if assets is None else table.loc[[asset in assets for asset in table["asset"]]]


def _copied(learner: Learner, model: ClassModel) -> Learner:
    """Filtering moves the cohorts' checkpoints, and a task must not change its input."""
    cohorts = [copy(cohort) for cohort in learner.cohorts]
    return replace(learner, model=model, unexplained=copy(learner.unexplained), cohorts=cohorts)
