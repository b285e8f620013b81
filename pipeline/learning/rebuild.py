"""The settled answer: one class learned afresh from the log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...connectors.store.log import BEGINNING, START, Log
from ...models.data.history import INSPECTION
from ...models.estimation.em import Mapper
from ...models.maintenance.replacement import advise
from ...models.numerics.arrays import Array, Ragged
from ..settings.asset_class import AssetClass
from .learner import Extent, Learner, Version
from .loading import load_histories, load_with_effect
from .signals import reading, relaid
from .structure import Corpus, Learned, learn_structure, watched
from .unexplained import UnexplainedEvents
from .version import ASSETS_THAT_SET_THE_STEP, choose_step


def rebuild(log: Log, asset_class: AssetClass, changes: pd.DataFrame, mapper: Mapper) -> Learner:
    """`changes` sums up all the class's events, by asset."""
    since, now, extent = dict.fromkeys(changes["asset"], BEGINNING), log.position.time, Extent().plus(changes)
    if pooled := asset_class.pooled:
        step, everything = pooled.step, pooled.reading(asset_class)
        history, unknown_states = load_histories(log, everything, since, step)
    else:
        step = asset_class.step
        if step is None:
            sensed = changes["asset"].to_numpy()[changes["readings"].to_numpy() > 0][:ASSETS_THAT_SET_THE_STEP]
            step = choose_step(asset_class, *state_record(log, asset_class, changes), now, log.usual_gap(list(sensed)))
        found = log.indicators(list(since)) if reads_all_signals(asset_class, extent) else []
        everything, history, unknown_states = load_with_effect(log, with_all_inputs(asset_class, found), since, step)
    losses = log.losses(START)
    lost, moment = lost_at(asset_class, list(since), losses), now / asset_class.unit
    if pooled:
        corpus = Corpus.of(history, watched(asset_class, history, lost, moment), mapper)
        learned, kept = pooled.learn(everything, corpus, log.store.client_id, since.keys(), now)
    else:
        learned = learn_structure(asset_class, everything, history, lost, moment, mapper)
        kept = learned.fit.model.layout.zeros()

    version = version_of(learned, step, extent, now, inspection_gaps(history), mapper)
    chosen = learned.asset_class
    learner = Learner(
        chosen,
        version,
        learned.fit,
        log.position,
        extent,
        kept,
        UnexplainedEvents(chosen),
        unknown_states=unknown_states,
    )
    learner.take(since, relaid(history, everything, chosen))
    learner.lose(losses)
    learner.smooth(np.inf)
    return learner


def state_record(log: Log, asset_class: AssetClass, changes: pd.DataFrame) -> tuple[Ragged, float]:
    """The state events, and the time for which the assets were watched."""
    events = load_histories(log, asset_class, dict.fromkeys(changes["asset"], BEGINNING), None)[0]
    return events, (log.position.time - changes["first"].to_numpy(np.float64)).sum()


def reads_all_signals(asset_class: AssetClass, extent: Extent) -> bool:
    return bool(not asset_class.signals and asset_class.learn and extent.readings)


def with_all_inputs(asset_class: AssetClass, found: Sequence[str]) -> AssetClass:
    """The signals with given edges stay. The others, and those that were `found` in the log, become inputs."""
    given = [signal for signal in asset_class.signals if signal.edges is not None]
    unbanded = [signal.name for signal in asset_class.signals if signal.edges is None]
    return reading(asset_class, given, unbanded + [n for n in found if n not in asset_class.operating_signals], None)


def lost_at(asset_class: AssetClass, assets: Sequence[str], losses: Mapping[str, float]) -> Array:
    return np.array([losses.get(asset, np.inf) for asset in assets]) / asset_class.unit


def inspection_gaps(history: Ragged) -> Array:
    inspections = history.where(history["kind"] == INSPECTION)
    gaps = np.diff(inspections["time"] - inspections["idle"])[np.diff(inspections.owner) == 0]
    return gaps[gaps > 0]


def version_of(learned: Learned, step: int, extent: Extent, now: int, gaps: Array, mapper: Mapper) -> Version:
    """`gaps` are those between inspections."""
    asset_class, model = learned.asset_class, learned.fit.model
    inspect_every, advice = float(np.median(gaps)) if len(gaps) else None, None
    if asset_class.costs:
        read_every = step / asset_class.unit if extent.readings or asset_class.step else None
        grid = learned.fit.grid.finer() if model.stages > 1 else learned.fit.grid
        advice = advise(model, grid, asset_class.costs, read_every, inspect_every, mapper)
    return Version(step, extent, now, inspect_every, learned.staging, learned.scores, advice)
