"""From the log to histories in a class's unit of time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...connectors.events import KINDS
from ...connectors.store.log import BEGINNING, Arrays, Gates, Log
from ...models.data import history as rows
from ...models.data.operating_time import SWITCH, at_rows, stop_clocks
from ...models.kernel import graph
from ...models.numerics.arrays import Array, Ragged
from ...models.signals.load import LoadEffect
from ..settings.asset_class import AssetClass

_KIND = {"change": rows.CHANGE, "inspection": rows.INSPECTION, "new": rows.NEW, "removed": rows.REMOVAL}
_KINDS = np.array([_KIND[kind] for kind in KINDS])
RECENT_ROWS = 64
_GAPS_UNTIL_STALE = 10


def load_histories(
    log: Log, asset_class: AssetClass, since: Mapping[str, int], step: int | None, before: Array | None = None
) -> tuple[Ragged, int]:
    """Each asset's rows from its time on, and how many events name a state that the class no longer has.

    Without a `step` there are only the state events. `before` has each asset's last earlier row.
    """
    history, load, unknown = _load(log, asset_class, since, step, before)
    _remove_effect(history, load, asset_class)
    return history, unknown


def load_with_effect(
    log: Log, asset_class: AssetClass, since: Mapping[str, int], step: int
) -> tuple[AssetClass, Ragged, int]:
    """Whole histories, and the class with the effect of its load learned from them."""
    history, load, unknown = _load(log, asset_class, since, step, None)
    if asset_class.load is not None:
        values = history["values"][:, asset_class.read_columns]
        asset_class = replace(asset_class, effect=LoadEffect.fit(values, load, history, asset_class.by_mode))
    _remove_effect(history, load, asset_class)
    return asset_class, history, unknown


def no_rows(asset_class: AssetClass, assets: int) -> Array:
    """What stands in for the row before an asset's first."""
    blank = np.zeros(assets, rows.row_type(asset_class.columns))
    blank["time"] = blank["level"] = np.nan
    return blank


def _remove_effect(history: Ragged, load: Array, asset_class: AssetClass) -> None:
    if asset_class.effect:
        columns = asset_class.read_columns
        history["values"][:, columns] = asset_class.effect.removed(history["values"][:, columns], load)


def _switches(found: Arrays, assets: int, unit: int) -> Ragged:
    switches = np.zeros(len(found["time"]), SWITCH)
    switches["time"], switches["value"] = found["time"] / unit, found["value"]
    return Ragged.of(np.bincount(found["number"], minlength=assets), switches)


def _from_the_start(found: Arrays | None, values: Array) -> Arrays | None:
    """With each asset's value from before."""
    known = np.flatnonzero(~np.isnan(values))
    first = {"number": known, "time": np.full(len(known), BEGINNING), "value": values[known]}
    return found and {name: np.concatenate([column, found[name]]) for name, column in first.items()}


def _load(
    log: Log, asset_class: AssetClass, since: Mapping[str, int], step: int | None, before: Array | None
) -> tuple[Ragged, Array, int]:
    """The rows, the load at each, and the count of unknown states."""
    log = replace(log, corrections=asset_class.corrections)
    dtype, unit, off = rows.row_type(asset_class.columns), asset_class.unit, asset_class.off
    before = no_rows(asset_class, len(since)) if before is None else before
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
        given = {signal.name for signal in asset_class.signals if signal.matrix is not None}
        gates = Gates(
            _from_the_start(switches, 1.0 * before["off"]), _from_the_start(loads, before["level"]), asset_class.by_mode
        )
        found = log.steps(since, step, {name: name in given for name in asset_class.read}, gates)
        pooled = np.zeros(len(found["time"]), dtype)
        pooled["time"], pooled["first"] = found["time"] / unit, found["first"] / unit
        pooled["kind"], pooled["readings"], pooled["installed"] = rows.READING, found["readings"], np.nan
        pooled["values"], pooled["level"] = np.nan, found.get("load", np.nan)
        for k, column in enumerate(asset_class.read_columns):
            pooled["values"][:, column] = found[f"value_{k}"]
        table, owner = np.concatenate([table, pooled]), np.concatenate([owner, found["number"]])
    # The sort is stable: state events keep their order of arrival, and come before a reading of the same time.
    order = np.lexsort((table["time"], owner))
    history = Ragged.of(np.bincount(owner, minlength=len(since)), table.take(order))
    load = history["level"].copy()
    if loads:
        history["level"][:] = at_rows(history, _switches(loads, len(since), unit), before["level"])
    if off and switches:
        stop_clocks(history, _switches(switches, len(since), unit), before, graph(asset_class.kernel).down, off.memory)
    return history, load, int((~known).sum())


def step_start(times: Array, step: int, unit: int) -> Array:
    """The start of the step that holds each time. Both are in the class's unit."""
    finite = np.isfinite(times)
    microseconds = np.rint(np.where(finite, times, 0) * unit).astype(np.int64)
    return np.where(finite, microseconds // step * step / unit, times)


def stale_from(history: Ragged, asset_class: AssetClass, lost: Array | float = np.inf) -> Array:
    """When each asset turns stale if nothing more is heard, or when contact was `lost` if no event has come since."""
    last_seen = history.from_end("time", 1, np.nan)
    return np.minimum(_overdue(history, last_seen, asset_class), np.where(last_seen <= lost, lost, np.inf))


def _overdue(history: Ragged, last_seen: Array, asset_class: AssetClass) -> Array:
    """After a set time, or ten of the asset's usual gaps."""
    if asset_class.stale_after is not None:
        return last_seen + asset_class.stale_after / asset_class.unit
    places = Ragged(history.offsets, np.arange(len(history.rows)))
    recent = places.between(np.maximum(history.lengths - RECENT_ROWS, 0), history.lengths)
    recent = recent.where(history["kind"][recent.rows] == rows.READING)
    time, count, first = (history[name][recent.rows] for name in ("time", "readings", "first"))
    previous = recent.carry(time, count > 0, np.full(len(recent), np.nan))[0]
    gap = np.where(np.isnan(previous), (time - first) / np.maximum(count - 1, 1), (time - previous) / count)
    gaps = Ragged(recent.offsets, gap).where(gap > 0)
    ordered = np.full((len(gaps), gaps.lengths.max(initial=0) + 1), np.inf)
    ordered[np.arange(ordered.shape[1]) < gaps.lengths[:, None]] = gaps.rows
    usual = np.sort(ordered, axis=1)[np.arange(len(gaps)), gaps.lengths // 2]
    # A machine that is switched off often takes its sensors with it.
    rest = history.from_end("off", 1, 0.0) * (asset_class.off.memory if asset_class.off else 0)
    return last_seen + np.maximum(_GAPS_UNTIL_STALE * usual, rest)


def silence(history: Ragged, turns_stale: Array, asset_class: AssetClass, now: float) -> tuple[Array, Array, Array]:
    """Which assets are silent, which are clearly heard, and the time of the last data that count.

    Neither an inspection nor a signal that is not used shows that an asset's sensors work.
    """
    stale, last_seen = now > turns_stale, history.from_end("time", 1, np.nan)
    if not history["values"].shape[1]:
        return stale, ~stale, last_seen
    used = history.where((np.isfinite(history["values"]).sum(axis=1) > 0) | history["off"])
    last_read, stops = used.from_end("time", 1, np.nan), stale_from(used, asset_class)
    # After a repair the sensors get as long to speak up as they may otherwise pause.
    restart = history.where(history["kind"] >= rows.CHANGE).from_end("time", 1, -np.inf)
    stopped = now > np.maximum(last_read, restart) + (stops - last_read)
    unread = history.where(history["kind"] == rows.READING).lengths == 0
    return stale | stopped, ~stale & (unread | (now <= stops)), np.where(stopped, last_read, last_seen)


def watched_until(last_seen: Array, turns_stale: Array, now: float) -> Array:
    """Where open stays are censored. Silence from a stale asset is no sign that it is running."""
    return np.where(now > turns_stale, last_seen, now)
