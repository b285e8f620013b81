"""A learner to the store's cache and back, as plain text and numbers."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...connectors.store import cache
from ...connectors.store.database import Store
from ...connectors.store.log import Position
from ...models.arrays import Array, Ragged
from ...models.estimation.fit import Fit
from ...models.hidden.course import Grid
from ...models.hidden.history import Beliefs
from ...models.hidden.model import HiddenModel, Indicator
from ...models.kernel import Kernel, Transition
from ...models.laws import SCALED, SHAPED, Empirical
from ...models.maintenance import Advice
from ...models.pace import Pace
from ...models.statistics import Layout, Statistics
from ...models.wear.index import HealthIndex
from ...models.wear.load import LoadEffect
from ...models.wear.stages import Design
from ..asset_class import AssetClass, Signal
from .cohort import Cohort, Mark
from .oddities import Oddities
from .online import Extent, Learner, Version
from .structure import Staging

# Raise this when what is saved, or what it means, changes. Older state is then rebuilt from the log.
_FORMAT = 5
# Nothing but these is ever made from what is read.
_KINDS = {
    kind.__name__: kind
    for kinds in (
        (Advice, Beliefs, Cohort, Design, Empirical, Extent, Fit, Grid, HealthIndex, HiddenModel),
        (Indicator, Kernel, Layout, LoadEffect, Mark, Pace, Ragged, Signal, Staging, Statistics, Transition, Version),
        SCALED.values(),
        SHAPED.values(),
    )
    for kind in kinds
}
_OF_THE_CLASS = ("signals", "inputs", "index", "effect")
_OF_THE_LEARNER = ("version", "fit", "extent", "kept", "unknown_states")

log = logging.getLogger(__name__)


def save(store: Store, learner: Learner, fingerprint: str) -> None:
    arrays: dict[str, Array] = {}
    description = {
        "format": _FORMAT,
        "fingerprint": fingerprint,
        "position": learner.position,
        "oddities": learner.oddities.cases,
        "class": {name: _taken_apart(getattr(learner.asset_class, name), arrays) for name in _OF_THE_CLASS},
        "learner": {name: _taken_apart(getattr(learner, name), arrays) for name in _OF_THE_LEARNER},
        "cohorts": _taken_apart([replace(cohort, head=Mark.blank(0), tip=None) for cohort in learner.cohorts], arrays),
    }
    cache.save(store, learner.asset_class.name, description, arrays)


def restore(store: Store, asset_class: AssetClass, fingerprint: str) -> Learner | None:
    """None if nothing was saved under these settings."""
    try:
        found = cache.load(store, asset_class.name)
        if found is None or (found[0]["format"], found[0]["fingerprint"]) != (_FORMAT, fingerprint):
            return None
        saved, arrays = found
        asset_class = replace(asset_class, **{name: _rebuilt(part, arrays) for name, part in saved["class"].items()})
        learner = Learner(
            asset_class=asset_class,
            position=Position(*saved["position"]),
            oddities=Oddities(asset_class, [(time, asset, what) for time, asset, what in saved["oddities"]]),
            cohorts=[replace(cohort, head=cohort.anchor) for cohort in _rebuilt(saved["cohorts"], arrays)],
            **{name: _rebuilt(part, arrays) for name, part in saved["learner"].items()},
        )
    except (KeyError, ValueError, TypeError, IndexError) as error:
        log.warning("The saved state of %s cannot be read (%r) and will be rebuilt.", asset_class.name, error)
        return None
    return learner if learner.position.arrival <= store.last_arrival else None


def _taken_apart(item: Any, arrays: dict[str, Array]) -> Any:
    """As JSON, with its arrays moved to `arrays`."""
    if isinstance(item, np.ndarray) and item.dtype.names:
        return {"records": {name: _taken_apart(item[name], arrays) for name in item.dtype.names}}
    if isinstance(item, np.ndarray):
        key, where = str(len(arrays)), np.flatnonzero(item)
        # Statistics, above all, are mostly zeros.
        sparse = len(where) < item.size / 3
        arrays |= {key: item.flat[where], f"{key} at": where} if sparse else {key: item}
        return {"array": key, "type": item.dtype.str, "shape": item.shape}
    if isinstance(item, list | tuple):
        return {type(item).__name__: [_taken_apart(entry, arrays) for entry in item]}
    if type(item).__name__ in _KINDS:
        return {
            "kind": type(item).__name__,
            "fields": {f.name: _taken_apart(getattr(item, f.name), arrays) for f in fields(item)},
        }
    return item.item() if isinstance(item, np.generic) else item


def _rebuilt(saved: Any, arrays: Mapping[str, Array]) -> Any:
    if not isinstance(saved, dict):
        return saved
    if "records" in saved:
        columns = {name: _rebuilt(column, arrays) for name, column in saved["records"].items()}
        records = np.zeros(len(next(iter(columns.values()))), [(n, c.dtype, c.shape[1:]) for n, c in columns.items()])
        for name, column in columns.items():
            records[name] = column
        return records
    if "array" in saved:
        array, where = np.zeros(saved["shape"], saved["type"]), arrays.get(f"{saved['array']} at")
        array.reshape(-1)[slice(None) if where is None else where.astype(np.int64)] = arrays[saved["array"]].ravel()
        return array
    if "kind" in saved:
        return _KINDS[saved["kind"]](**{name: _rebuilt(part, arrays) for name, part in saved["fields"].items()})
    ((kind, entries),) = saved.items()
    return {"list": list, "tuple": tuple}[kind](_rebuilt(entry, arrays) for entry in entries)
