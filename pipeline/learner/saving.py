"""A learner to the store's cache and back."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...connectors.store import cache
from ...connectors.store.database import Store
from ...connectors.store.log import Position
from ...models.arrays import Array, Ragged
from ...models.estimation.fit import Fit
from ...models.hidden.course import Grid
from ...models.hidden.history import CELL, CONTEXT, Beliefs, row_type
from ...models.hidden.model import Indicator
from ...models.kernel import with_transitions
from ...models.laws import Empirical, make_law, parameters
from ...models.statistics import Layout, Statistics
from ..asset_class import AssetClass
from .cohort import Cohort, Mark
from .histories import stale_from
from .oddities import Oddities
from .online import Extent, Learner, Version

# Raise this when what is saved, or what it means, changes. Older state is then rebuilt from the log.
_FORMAT = 1

log = logging.getLogger(__name__)


def save(store: Store, learner: Learner, fingerprint: str) -> None:
    model = learner.fit.model
    description = {
        "format": _FORMAT,
        "fingerprint": fingerprint,
        "version": asdict(learner.version),
        "position": learner.position,
        "extent": asdict(learner.extent),
        "unknown_states": learner.unknown_states,
        "oddities": learner.oddities.cases,
        "grid": asdict(learner.fit.grid),
        "converged": learner.fit.converged,
        "instant": model.instant,
        "moves": [[t.law.name, parameters(t.law) or vars(t.law), t.probability] for t in model.kernel.transitions],
        "cohorts": [[c.names, c.smoothed_at, c.new_rows] for c in learner.cohorts],
    }
    arrays = {"widening": learner.fit.widening} | _sparse("kept", learner.kept)
    for k, indicator in enumerate(model.indicators):
        arrays |= {f"edges {k}": indicator.edges, f"matrix {k}": indicator.matrix}
    for k, cohort in enumerate(learner.cohorts):
        cells = cohort.anchor.beliefs.cells
        arrays |= _sparse(f"{k} share", cohort.share) | _fields(f"{k} context", cohort.anchor.beliefs.context)
        arrays |= _fields(f"{k} window", cohort.window.rows) | _fields(f"{k} cells", cells.rows)
        arrays |= {f"{k} window": cohort.window.offsets, f"{k} cells": cells.offsets, f"{k} anchor": cohort.anchor.time}
    cache.save(store, learner.asset_class.name, description, arrays)


def restore(store: Store, asset_class: AssetClass, fingerprint: str) -> Learner | None:
    """None if nothing was saved under these settings."""
    try:
        saved = cache.load(store, asset_class.name)
        if saved is None or (saved[0]["format"], saved[0]["fingerprint"]) != (_FORMAT, fingerprint):
            return None
        learner = _restore(asset_class, *saved)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        log.warning("The saved state of %s cannot be read (%r) and will be rebuilt.", asset_class.name, error)
        return None
    return learner if learner.position.arrival <= store.last_arrival else None


def _restore(asset_class: AssetClass, saved: dict[str, Any], arrays: Mapping[str, Array]) -> Learner:
    moves = []
    for move, (family, given, probability) in zip(asset_class.kernel.transitions, saved["moves"], strict=True):
        law = (
            Empirical(tuple(given["times"]), tuple(given["rates"]))
            if family == Empirical.name
            else make_law(family, *given)
        )
        moves.append(replace(move, law=law, probability=probability))
    indicators = tuple(Indicator(arrays[f"edges {k}"], arrays[f"matrix {k}"]) for k in range(len(asset_class.signals)))
    model = replace(
        asset_class.model([indicator.edges for indicator in indicators], 0),
        kernel=with_transitions(asset_class.kernel, enumerate(moves)),
        indicators=indicators,
        instant=saved["instant"],
    )
    cohorts = []
    for k, (names, smoothed_at, new_rows) in enumerate(saved["cohorts"]):
        window, cells = (
            Ragged(arrays[key].astype(np.int64), _records(key, arrays, dtype))
            for key, dtype in ((f"{k} window", row_type(len(indicators))), (f"{k} cells", CELL))
        )
        anchor = Mark(Beliefs(cells, _records(f"{k} context", arrays, CONTEXT)), arrays[f"{k} anchor"].copy())
        share = _dense(f"{k} share", arrays, model.layout)
        cohorts.append(
            Cohort(names, window, anchor, anchor, share, stale_from(window, asset_class), smoothed_at, new_rows)
        )
    grid = Grid(**saved["grid"] | {"merging": tuple(saved["grid"]["merging"])})
    return Learner(
        asset_class,
        Version(**saved["version"] | {"extent": Extent(**saved["version"]["extent"])}),
        Fit(model, grid, arrays["widening"].copy(), saved["converged"]),
        Position(*saved["position"]),
        Extent(**saved["extent"]),
        _dense("kept", arrays, model.layout),
        Oddities(asset_class, [(time, asset, what) for time, asset, what in saved["oddities"]]),
        cohorts,
        saved["unknown_states"],
    )


def _sparse(key: str, statistics: Statistics) -> dict[str, Array]:
    where = np.flatnonzero(statistics.numbers)
    return {f"{key} where": where, key: statistics.numbers[where]}


def _dense(key: str, arrays: Mapping[str, Array], layout: Layout) -> Statistics:
    statistics = layout.zeros()
    statistics.numbers[arrays[f"{key} where"].astype(np.int64)] = arrays[key]
    return statistics


def _fields(key: str, records: Array) -> dict[str, Array]:
    return {f"{key}.{name}": records[name] for name in records.dtype.names or ()}


def _records(key: str, arrays: Mapping[str, Array], dtype: np.dtype) -> Array:
    names = list(dtype.names or ())
    records = np.zeros(len(arrays[f"{key}.{names[0]}"]), dtype)
    for name in names:
        records[name] = arrays[f"{key}.{name}"]
    return records
