"""From the log to histories in a class's unit of time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...connectors.events import KINDS
from ...connectors.store.log import Log
from ...models.arrays import Array, Ragged
from ...models.hidden import history as rows
from ..asset_class import AssetClass

_KIND = {"change": rows.CHANGE, "inspection": rows.INSPECTION, "new": rows.NEW, "removed": rows.REMOVAL}
_KINDS = np.array([_KIND[kind] for kind in KINDS])
RECENT_ROWS = 64
_GAPS_UNTIL_STALE = 10


def load_histories(log: Log, asset_class: AssetClass, since: Mapping[str, int], step: int | None) -> tuple[Ragged, int]:
    """Each asset's rows from its time on, and how many events name a state that the class no longer has.

    Without a `step` there are only the state events.
    """
    dtype, unit = rows.row_type(len(asset_class.signals)), asset_class.unit
    found = log.states(since, asset_class.kernel.states)
    kind = _KINDS[found["kind"]]
    known = (found["state"] >= 0) | (kind == rows.REMOVAL)
    table = np.zeros(len(kind), dtype)
    table["time"], table["installed"] = found["time"] / unit, found["installed"] / unit
    table["kind"], table["state"], table["values"] = kind, np.maximum(found["state"], 0), np.nan
    table, owner = table[known], found["number"][known]
    if step is not None:
        found = log.steps(since, step, {signal.name: signal.matrix is not None for signal in asset_class.signals})
        pooled = np.zeros(len(found["time"]), dtype)
        pooled["time"], pooled["first"] = found["time"] / unit, found["first"] / unit
        pooled["kind"], pooled["readings"], pooled["installed"] = rows.READING, found["readings"], np.nan
        for k in range(len(asset_class.signals)):
            pooled["values"][:, k] = found[f"value_{k}"]
        table, owner = np.concatenate([table, pooled]), np.concatenate([owner, found["number"]])
    # The sort is stable: state events keep their order of arrival, and come before a reading of the same time.
    order = np.lexsort((table["time"], owner))
    return Ragged.of(np.bincount(owner, minlength=len(since)), table.take(order)), int((~known).sum())


def step_start(times: Array, step: int, unit: int) -> Array:
    """The start of the step that holds each time. Both are in the class's unit."""
    finite = np.isfinite(times)
    microseconds = np.rint(np.where(finite, times, 0) * unit).astype(np.int64)
    return np.where(finite, microseconds // step * step / unit, times)


def stale_from(history: Ragged, asset_class: AssetClass) -> Array:
    """When each asset turns stale if nothing more is heard: after a set time, or ten of its usual gaps."""
    last_seen = history.from_end("time", 1, np.nan)
    if asset_class.stale_after is not None:
        return last_seen + asset_class.stale_after / asset_class.unit
    is_recent = np.arange(len(history.rows)) >= history.offsets[1:][history.owner] - RECENT_ROWS
    recent = history.where(is_recent & (history["kind"] == rows.READING))
    time, count = recent["time"], recent["readings"]
    previous = recent.carry(time, count > 0, np.full(len(recent), np.nan))[0]
    gap = np.where(np.isnan(previous), (time - recent["first"]) / np.maximum(count - 1, 1), (time - previous) / count)
    gaps = Ragged(recent.offsets, gap).where(gap > 0)
    ordered, usual = gaps.rows[np.lexsort((gaps.rows, gaps.owner))], np.full(len(gaps), np.inf)
    usual[gaps.lengths > 0] = ordered[(gaps.offsets[:-1] + gaps.lengths // 2)[gaps.lengths > 0]]
    return last_seen + _GAPS_UNTIL_STALE * usual


def silence(history: Ragged, turns_stale: Array, asset_class: AssetClass, now: float) -> tuple[Array, Array, Array]:
    """Which assets are silent, which are clearly heard, and the time of the last data that count.

    Neither an inspection nor a signal that is not used shows that an asset's sensors work.
    """
    stale, last_seen = now > turns_stale, history.from_end("time", 1, np.nan)
    if not history["values"].shape[1]:
        return stale, ~stale, last_seen
    used = history.where(np.isfinite(history["values"]).sum(axis=1) > 0)
    last_read, stops = used.from_end("time", 1, np.nan), stale_from(used, asset_class)
    # After a repair the sensors get as long to speak up as they may otherwise pause.
    restart = history.where(history["kind"] >= rows.CHANGE).from_end("time", 1, -np.inf)
    stopped = now > np.maximum(last_read, restart) + (stops - last_read)
    unread = history.where(history["kind"] == rows.READING).lengths == 0
    return stale | stopped, ~stale & (unread | (now <= stops)), np.where(stopped, last_read, last_seen)


def watched_until(last_seen: Array, turns_stale: Array, now: float) -> Array:
    """Where open stays are censored. Silence from a stale asset is no sign that it is running."""
    return np.where(now > turns_stale, last_seen, now)
