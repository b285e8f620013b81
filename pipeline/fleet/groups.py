"""What a worker does with one group of assets. No function changes what it is given, so any can be run again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...connectors.exchange.reading import LAST_ARRIVAL, Wanted, indicator_counts, joined
from ...connectors.store import outcomes
from ...connectors.store.log import BEGINNING, START, Log, Position
from ...models.estimation.fit import EmResult, Part
from ...models.numerics.arrays import Array, Ragged
from ...models.statistics import Statistics
from ..learning.learner import Extent, Learner
from ..learning.loading import load_histories, load_with_effect
from ..learning.rebuild import inspection_gaps, lost_at, state_record
from ..learning.signals import relaid
from ..learning.structure import counted, prepared, watched
from ..learning.unexplained import UnexplainedEvents
from ..learning.version import ASSETS_THAT_SET_THE_STEP, service_given
from ..settings.asset_class import AssetClass


class Outline(NamedTuple):
    """What decides the step and the signals."""

    service: Array
    indicators: Counter[str]
    sensed: list[str]
    """The first assets that have readings."""


class Size(NamedTuple):
    extent: Extent
    assets: int
    rows: int
    unknown_states: int


@dataclass(frozen=True, eq=False)
class Group:
    asset_class: AssetClass
    """That whose columns the history has."""
    position: Position
    names: list[str]
    history: Ragged
    until: Array
    losses: dict[str, float]
    size: Size


@contextmanager
def _log(wanted: Sequence[Wanted]) -> Iterator[tuple[Log, pd.DataFrame]]:
    with joined(wanted) as store:
        log = Log(store, Position(LAST_ARRIVAL, max(some.until for some in wanted)))
        yield log, log.changes(START)


def outline(asset_class: AssetClass, wanted: Wanted) -> Outline:
    with _log([wanted]) as (log, changes):
        service = service_given(asset_class, *state_record(log, asset_class, changes), wanted.until)
        sensed = changes["asset"].to_numpy()[changes["readings"].to_numpy() > 0][:ASSETS_THAT_SET_THE_STEP]
        return Outline(service, Counter(indicator_counts(log.store)), list(sensed))


def usual_gap(wanted: Sequence[Wanted]) -> int | None:
    with _log(wanted) as (log, changes):
        return log.usual_gap(changes["asset"].tolist())


def with_effect(asset_class: AssetClass, step: int, wanted: Sequence[Wanted]) -> AssetClass:
    with _log(wanted) as (log, changes):
        return load_with_effect(log, asset_class, dict.fromkeys(changes["asset"], BEGINNING), step)[0]


def state_events(wanted: Wanted) -> tuple[list[str], pd.DataFrame]:
    names = [f"{wanted.plant}/{asset}" for asset in wanted.assets]
    with joined([wanted]) as store:
        return names, outcomes.state_events(store, names, wanted.until)


def load(asset_class: AssetClass, step: int, wanted: Wanted) -> Group:
    with _log([wanted]) as (log, changes):
        names, losses = changes["asset"].tolist(), log.losses(START)
        history, unknown = load_histories(log, asset_class, dict.fromkeys(names, BEGINNING), step)
    until = watched(asset_class, history, lost_at(asset_class, names, losses), wanted.until / asset_class.unit)
    size = Size(Extent().plus(changes), len(names), len(history.rows), unknown)
    return Group(asset_class, log.position, names, history, until, losses, size)


def size(group: Group) -> Size:
    return group.size


def part(group: Group) -> Part:
    return group.history, group.until


def every(stride: int, group: Group, before: int) -> Part:
    """Every so many of the fleet's assets, of which some come `before` this group."""
    chosen = np.arange(-before % stride, len(group.names), stride)
    return group.history.take(chosen), group.until[chosen]


def gaps(stride: int, group: Group) -> Array:
    return inspection_gaps(group.history)[::stride]


def follow(whole: Learner, group: Group) -> Learner:
    """A learner of these assets alone, under the model and the version of the `whole` fleet."""
    chosen, nothing = whole.asset_class, whole.fit.model.layout.zeros()
    learner = Learner(
        chosen, whole.version, whole.fit, group.position, whole.extent, nothing, UnexplainedEvents(chosen)
    )
    learner.take(dict.fromkeys(group.names, BEGINNING), relaid(group.history, group.asset_class, chosen))
    learner.lose(group.losses)
    learner.smooth(np.inf)
    return learner


def statistics(learner: Learner) -> Statistics:
    """As they were weighed at the last rebuild."""
    return learner.kept.plus(cohort.share for cohort in learner.cohorts)


def oddities(learner: Learner) -> list[tuple[float, str, str]]:
    return learner.oddities.cases


def informed(whole: Learner, learner: Learner) -> Learner:
    """With the model and the statistics of the `whole` fleet in place of its own."""
    nothing = whole.fit.model.layout.zeros().packed()
    cohorts = [replace(cohort, share=nothing) for cohort in learner.cohorts]
    chosen, odd = whole.asset_class, UnexplainedEvents(whole.asset_class, learner.oddities.cases)
    return Learner(chosen, whole.version, whole.fit, learner.position, whole.extent, whole.kept, odd, cohorts)


def counted_apart(
    chosen: AssetClass, found: EmResult, group: Group, sets: dict[int, set[str]]
) -> dict[int, Statistics]:
    """The statistics of each set of the group's assets."""
    history, until = prepared(chosen, group.asset_class, found.model, part(group))
    places = {key: np.flatnonzero([name in names for name in group.names]) for key, names in sets.items()}
    return {key: counted(found, (history.take(own), until[own])) for key, own in places.items()}
