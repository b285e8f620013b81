"""From the log to histories in a class's unit of time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...connectors.events import KINDS
from ...connectors.store.log import BEGINNING, Arrays, Gates, Log
from ...models.data import history as rows
from ...models.data.operating_time import SWITCH, at_rows, stop_clocks
from ...models.data.staleness import Staleness
from ...models.numerics.arrays import Array, Ragged
from ...models.numerics.serialization import saved
from ...models.signals.load import LoadEffect
from ..settings.asset_class import AssetClass

ROW_KINDS = {"change": rows.CHANGE, "inspection": rows.INSPECTION, "new": rows.NEW, "removed": rows.REMOVAL}
_KINDS = np.array([ROW_KINDS[kind] for kind in KINDS])


@saved("Sampling")
@dataclass(frozen=True, eq=False)
class Sampling:
    """How a class's readings become rows: pooled by `step`, with a column for each of `signals`."""

    step: int | None
    """In microseconds. With None there are only the state events."""
    signals: tuple[str, ...] = ()
    effect: LoadEffect | None = None
    """What the load adds to each signal, which is taken out."""

    def narrowed(self, signals: tuple[str, ...]) -> Sampling:
        columns = [self.signals.index(name) for name in signals]
        return Sampling(
            self.step, signals, self.effect and replace(self.effect, effects=self.effect.effects[:, columns])
        )


def load_histories(
    log: Log, asset_class: AssetClass, sampling: Sampling, since: Mapping[str, int], before: Array | None = None
) -> tuple[Ragged, int]:
    """Return each asset's rows from its time on, and how many events name a state that the class no longer has.

    `before` has each asset's last earlier row.
    """
    history, load, unknown = _load(log, asset_class, sampling, since, before)
    if sampling.effect:
        history["values"][:] = sampling.effect.removed(history["values"], load)
    return history, unknown


def with_load_effect(log: Log, asset_class: AssetClass, sampling: Sampling, assets: Sequence[str]) -> Sampling:
    """Learn the effect of the class's load from the whole histories of these assets."""
    history, load, _ = _load(log, asset_class, sampling, dict.fromkeys(assets, BEGINNING), None)
    return replace(sampling, effect=LoadEffect.fit(history["values"], load, history, asset_class.by_mode))


def no_rows(sampling: Sampling, assets: int) -> Array:
    """Make what stands in for the row before each asset's first."""
    blank = np.zeros(assets, rows.row_type(len(sampling.signals)))
    blank["time"] = blank["level"] = np.nan
    return blank


def staleness(asset_class: AssetClass, signals: Sequence[str]) -> Staleness:
    """Return the rule for histories that have these `signals`."""
    after = None if asset_class.stale_after is None else asset_class.stale_after / asset_class.unit
    return Staleness(after, asset_class.off.memory if asset_class.off else 0.0, asset_class.held(signals))


def _switches(found: Arrays, assets: int, unit: int) -> Ragged:
    switches = np.zeros(len(found["time"]), SWITCH)
    switches["time"], switches["value"] = found["time"] / unit, found["value"]
    return Ragged.of(np.bincount(found["number"], minlength=assets), switches)


def _from_the_start(found: Arrays | None, values: Array) -> Arrays | None:
    """Return what was found, with each asset's value from before."""
    known = np.flatnonzero(~np.isnan(values))
    first = {"number": known, "time": np.full(len(known), BEGINNING), "value": values[known]}
    return found and {name: np.concatenate([column, found[name]]) for name, column in first.items()}


def _load(
    log: Log, asset_class: AssetClass, sampling: Sampling, since: Mapping[str, int], before: Array | None
) -> tuple[Ragged, Array, int]:
    """Return the rows, the load at each, and the count of unknown states."""
    dtype, step, unit, off = rows.row_type(len(sampling.signals)), sampling.step, asset_class.unit, asset_class.off
    before = no_rows(sampling, len(since)) if before is None else before
    switches = log.switches(since, off.signal, (off.level, off.below)) if off and step else None
    loads = log.switches(since, asset_class.load) if asset_class.load and step else None
    found = log.states(since, asset_class.kernel.states)
    kind = _KINDS[found["kind"]]
    known = (found["state"] >= 0) | (kind == rows.REMOVAL)
    table = np.zeros(len(kind), dtype)
    table["time"], table["installed"] = found["time"] / unit, found["installed"] / unit
    table["kind"], table["state"], table["values"] = kind, np.maximum(found["state"], 0), np.nan
    table, owner = table[known], found["number"][known]
    if step is not None:
        gates = Gates(
            _from_the_start(switches, 1.0 * before["off"]), _from_the_start(loads, before["level"]), asset_class.by_mode
        )
        takes_last = dict(zip(sampling.signals, asset_class.takes_last(sampling.signals).tolist(), strict=True))
        found = log.steps(since, step, takes_last, gates)
        pooled = np.zeros(len(found["time"]), dtype)
        pooled["time"], pooled["first"] = found["time"] / unit, found["first"] / unit
        pooled["kind"], pooled["readings"], pooled["installed"] = rows.READING, found["readings"], np.nan
        pooled["values"], pooled["level"] = np.nan, found.get("load", np.nan)
        for k in range(len(sampling.signals)):
            pooled["values"][:, k] = found[f"value_{k}"]
        table, owner = np.concatenate([table, pooled]), np.concatenate([owner, found["number"]])
    # The sort is stable: state events keep their order of arrival, and come before a reading of the same time.
    order = np.lexsort((table["time"], owner))
    history = Ragged.of(np.bincount(owner, minlength=len(since)), table.take(order))
    load = history["level"].copy()
    if loads:
        history["level"][:] = at_rows(history, _switches(loads, len(since), unit), before["level"])
    if off and switches:
        stop_clocks(history, _switches(switches, len(since), unit), before, asset_class.down, off.memory)
    return history, load, int((~known).sum())


def step_start(times: Array, step: int, unit: int) -> Array:
    """The start of the step that holds each time. Both are in the class's unit."""
    finite = np.isfinite(times)
    microseconds = np.rint(np.where(finite, times, 0) * unit).astype(np.int64)
    return np.where(finite, microseconds // step * step / unit, times)
