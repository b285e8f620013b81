"""What a rebuild does with one shard of a class's assets. No function changes what it is given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...connectors.store.log import BEGINNING, START, Log, Position
from ...models.data.dataset import Observations
from ...models.data.history import INSPECTION, select_signals
from ...models.data.lives import with_first_sight
from ...models.data.staleness import watched_until
from ...models.data.step import service_given
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass
from .learner import ClassExtent, Learner
from .loading import Sampling, load_histories, staleness, with_load_effect
from .unexplained import UnexplainedEvents

ASSETS_THAT_SET_THE_STEP = 32


class Shard(Protocol):
    """Some assets of a class, wherever their events lie."""

    def open(self) -> AbstractContextManager[tuple[Log, pd.DataFrame]]:
        """Give a log that has their events, and those events summed up by asset."""
        ...


class Outline(NamedTuple):
    """What decides the step and the signals."""

    service: Array
    indicators: Counter[str]
    sensed: list[str]
    """The first assets that have readings."""


class Size(NamedTuple):
    """How much one shard holds."""

    extent: ClassExtent
    assets: int
    rows: int
    unknown_states: int


@dataclass(frozen=True, eq=False)
class LoadedShard:
    """The events of some of a class's assets, in memory."""

    signals: tuple[str, ...]
    position: Position
    names: list[str]
    observations: Observations
    losses: dict[str, float]
    size: Size


def outline(asset_class: AssetClass, shard: Shard) -> Outline:
    with shard.open() as (log, changes):
        assets, unit = changes["asset"].tolist(), asset_class.unit
        events = load_histories(log, asset_class, Sampling(None), dict.fromkeys(assets, BEGINNING))[0]
        events = with_first_sight(events, changes["first"].to_numpy() / unit)
        service = service_given(asset_class.kernel, events, log.position.time / unit, unit)
        sensed = changes["asset"].to_numpy()[changes["readings"].to_numpy() > 0][:ASSETS_THAT_SET_THE_STEP]
        return Outline(service, Counter(log.indicators(assets)), list(sensed))


def usual_gap(assets: Sequence[str], shard: Shard) -> int | None:
    with shard.open() as (log, _):
        return log.usual_gap(assets)


def load_effect(asset_class: AssetClass, sampling: Sampling, shard: Shard) -> Sampling:
    with shard.open() as (log, changes):
        return with_load_effect(log, asset_class, sampling, changes["asset"].tolist())


def load(asset_class: AssetClass, sampling: Sampling, shard: Shard) -> LoadedShard:
    with shard.open() as (log, changes):
        names, losses = changes["asset"].tolist(), log.losses(START)
        history, unknown = load_histories(log, asset_class, sampling, dict.fromkeys(names, BEGINNING))
    lost = np.array([losses.get(name, np.inf) for name in names]) / asset_class.unit
    turns_stale = staleness(asset_class, sampling.signals).begins(history, lost)
    until = watched_until(history.from_end("time", 1, np.nan), turns_stale, log.position.time / asset_class.unit)
    size = Size(ClassExtent().plus(changes), len(names), len(history.rows), unknown)
    return LoadedShard(sampling.signals, log.position, names, Observations(history, until), losses, size)


def size(loaded: LoadedShard) -> Size:
    return loaded.size


def inspection_gaps(stride: int, loaded: LoadedShard) -> Array:
    """Return every so many of the times between two inspections of one asset."""
    history = loaded.observations.history
    inspections = history.where(history["kind"] == INSPECTION)
    gaps = np.diff(inspections["time"] - inspections["idle"])[np.diff(inspections.owner) == 0]
    return gaps[gaps > 0][::stride]


def follow(whole: Learner, loaded: LoadedShard) -> Learner:
    """Return a learner of these assets under the model of the `whole` class, which has no assets of its own."""
    learner = replace(whole, position=loaded.position, unexplained=UnexplainedEvents(), cohorts=[])
    history = select_signals(loaded.observations.history, loaded.signals, whole.model.signals)
    learner.take(dict.fromkeys(loaded.names, BEGINNING), history)
    learner.lose(loaded.losses)
    learner.smooth(np.inf)
    for cohort in learner.cohorts:
        cohort.counted = cohort.extent_at(learner.now)
    return learner
