"""The settled answer: one class learned afresh from the log."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...connectors.store.log import BEGINNING, Log
from ...models.estimation.em import Mapper
from ...models.estimation.fit import Fit, fit, suitable_grid
from ...models.hidden.history import Beliefs, annotate
from ..asset_class import AssetClass
from .histories import load_histories, stale_from, watched_until
from .oddities import Oddities
from .online import Extent, Learner, Version
from .version import choose_step, clock_resolution, learn_edges

_ASSETS_THAT_SET_THE_STEP = 32
_ROWS_FOR_A_THREAD = 4000
_MOST_PARTS = 8


def rebuild(log: Log, asset_class: AssetClass, changes: pd.DataFrame, mapper: Mapper) -> Learner:
    """`changes` sums up all the class's events, by asset."""
    since, now = dict.fromkeys(changes["asset"], BEGINNING), log.position.time
    step = asset_class.step
    if step is None:
        sensed = changes["asset"].to_numpy()[changes["readings"].to_numpy() > 0][:_ASSETS_THAT_SET_THE_STEP]
        events = load_histories(log, asset_class, since, None)[0]
        watched = (now - changes["first"].to_numpy(np.float64)).sum()
        step = choose_step(asset_class, events, watched, log.usual_gap(sensed.tolist()))
    history, unknown_states = load_histories(log, asset_class, since, step)

    edges = [
        learn_edges(history["values"][:, k]) if signal.edges is None else signal.edges
        for k, signal in enumerate(asset_class.signals)
    ]
    model = asset_class.model(edges, clock_resolution(history, asset_class.unit) // 2)
    annotate(model, history, Beliefs.blank(len(history)).context)
    last_seen = history.from_end("time", 1, np.nan)
    until = watched_until(last_seen, stale_from(history, asset_class), now / asset_class.unit)
    # The parts depend on the data alone, so the sums come out the same on any machine.
    parts = np.array_split(np.arange(len(history)), min(1 + len(history.rows) // _ROWS_FOR_A_THREAD, _MOST_PARTS))
    histories = [(history.take(part), until[part]) for part in parts]
    if asset_class.learn:
        fitted = fit(model, asset_class.priors, histories, mapper)
    else:
        fitted = Fit(model, suitable_grid(model, histories), np.zeros(0), converged=True)

    extent = Extent().plus(changes)
    learner = Learner(
        asset_class,
        Version(step, extent, now),
        fitted,
        log.position,
        extent,
        model.layout.zeros(),
        Oddities(asset_class),
        unknown_states=unknown_states,
    )
    learner.take(since, history)
    learner.smooth(np.inf)
    return learner
