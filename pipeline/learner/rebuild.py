"""The settled answer: one class learned afresh from the log."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...connectors.store.log import BEGINNING, START, Log
from ...models.arrays import Ragged
from ...models.estimation.em import Mapper
from ...models.hidden.history import INSPECTION
from ...models.maintenance import advise
from ..asset_class import AssetClass
from .histories import load_histories, load_with_effect
from .oddities import Oddities
from .online import Extent, Learner, Version
from .signals import reading
from .structure import learn_structure
from .version import choose_step

_ASSETS_THAT_SET_THE_STEP = 32


def rebuild(log: Log, asset_class: AssetClass, changes: pd.DataFrame, mapper: Mapper) -> Learner:
    """`changes` sums up all the class's events, by asset."""
    since, now, extent = dict.fromkeys(changes["asset"], BEGINNING), log.position.time, Extent().plus(changes)
    step = asset_class.step
    if step is None:
        sensed = changes["asset"].to_numpy()[changes["readings"].to_numpy() > 0][:_ASSETS_THAT_SET_THE_STEP]
        events = load_histories(log, asset_class, since, None)[0]
        watched = (now - changes["first"].to_numpy(np.float64)).sum()
        step = choose_step(asset_class, events, watched, now, log.usual_gap(sensed.tolist()))
    given = [signal for signal in asset_class.signals if signal.edges is not None]
    unbanded = [signal.name for signal in asset_class.signals if signal.edges is None]
    if not asset_class.signals and asset_class.learn and extent.readings:
        unbanded = [name for name in log.indicators(list(since)) if name not in asset_class.operating_signals]
    everything, history, unknown_states = load_with_effect(
        log, reading(asset_class, given, unbanded, None), since, step
    )
    losses = log.losses(START)
    lost = np.array([losses.get(asset, np.inf) for asset in since]) / asset_class.unit
    learned = learn_structure(asset_class, everything, history, lost, now / asset_class.unit, mapper)

    model, inspect_every, advice = learned.fit.model, _usual_inspection_gap(history), None
    if asset_class.costs:
        read_every = step / asset_class.unit if extent.readings or asset_class.step else None
        grid = learned.fit.grid.finer() if model.stages > 1 else learned.fit.grid
        advice = advise(model, grid, asset_class.costs, read_every, inspect_every, mapper)
    version = Version(step, extent, now, inspect_every, learned.staging, learned.scores, advice)
    learner = Learner(
        learned.asset_class,
        version,
        learned.fit,
        log.position,
        extent,
        model.layout.zeros(),
        Oddities(learned.asset_class),
        unknown_states=unknown_states,
    )
    learner.take(since, learned.history)
    learner.lose(losses)
    learner.smooth(np.inf)
    return learner


def _usual_inspection_gap(history: Ragged) -> float | None:
    inspections = history.where(history["kind"] == INSPECTION)
    gaps = np.diff(inspections["time"] - inspections["idle"])[np.diff(inspections.owner) == 0]
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else None
