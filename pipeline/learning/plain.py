"""The learner's objects as JSON and arrays of numbers, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ...models.data.history import Beliefs
from ...models.estimation.fit import EmResult
from ...models.frailty import Frailty
from ...models.hidden.model import HiddenModel, Indicator
from ...models.hidden.schedule import FilterGrid
from ...models.kernel import Kernel, Transition
from ...models.laws import SCALED, SHAPED, Empirical
from ...models.life.stages.structure import Design
from ...models.maintenance.replacement import Advice
from ...models.numerics.arrays import Array, Ragged
from ...models.signals.health_index import HealthIndex
from ...models.signals.load import LoadEffect
from ...models.statistics import Layout, Packed, Statistics
from ..settings.asset_class import Signal
from .cohort import Cohort, Mark
from .learner import Extent, Version
from .structure import Staging

# Nothing but these is ever made from what is read. Files hold the tags, so a tag stays when its class is renamed.
_KINDS = {
    "Advice": Advice,
    "Beliefs": Beliefs,
    "Cohort": Cohort,
    "Design": Design,
    "Empirical": Empirical,
    "Extent": Extent,
    "Fit": EmResult,
    "Grid": FilterGrid,
    "HealthIndex": HealthIndex,
    "HiddenModel": HiddenModel,
    "Indicator": Indicator,
    "Kernel": Kernel,
    "Layout": Layout,
    "LoadEffect": LoadEffect,
    "Mark": Mark,
    "Pace": Frailty,
    "Packed": Packed,
    "Ragged": Ragged,
    "Signal": Signal,
    "Staging": Staging,
    "Statistics": Statistics,
    "Transition": Transition,
    "Version": Version,
} | {law.__name__: law for law in (*SCALED.values(), *SHAPED.values())}
_TAGS = {kind: tag for tag, kind in _KINDS.items()}


def encode(item: Any, arrays: dict[str, Array]) -> Any:
    """As JSON, with its arrays moved to `arrays`."""
    if isinstance(item, np.ndarray) and item.dtype.names:
        return {"records": {name: encode(item[name], arrays) for name in item.dtype.names}}
    if isinstance(item, np.ndarray):
        key, where = str(len(arrays)), np.flatnonzero(item)
        # Statistics, above all, are mostly zeros.
        sparse = len(where) < item.size / 3
        arrays |= {key: item.flat[where], f"{key} at": where} if sparse else {key: item}
        return {"array": key, "type": item.dtype.str, "shape": item.shape}
    if isinstance(item, list | tuple):
        return {type(item).__name__: [encode(entry, arrays) for entry in item]}
    if type(item) in _TAGS:
        return {
            "kind": _TAGS[type(item)],
            "fields": {f.name: encode(getattr(item, f.name), arrays) for f in fields(item)},
        }
    return item.item() if isinstance(item, np.generic) else item


def decode(saved: Any, arrays: Mapping[str, Array]) -> Any:
    if not isinstance(saved, dict):
        return saved
    if "records" in saved:
        columns = {name: decode(column, arrays) for name, column in saved["records"].items()}
        records = np.zeros(len(next(iter(columns.values()))), [(n, c.dtype, c.shape[1:]) for n, c in columns.items()])
        for name, column in columns.items():
            records[name] = column
        return records
    if "array" in saved:
        array, where = np.zeros(saved["shape"], saved["type"]), arrays.get(f"{saved['array']} at")
        array.reshape(-1)[slice(None) if where is None else where.astype(np.int64)] = arrays[saved["array"]].ravel()
        return array
    if "kind" in saved:
        return _KINDS[saved["kind"]](**{name: decode(part, arrays) for name, part in saved["fields"].items()})
    ((kind, entries),) = saved.items()
    return {"list": list, "tuple": tuple}[kind](decode(entry, arrays) for entry in entries)
