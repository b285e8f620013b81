"""From state events to runs: the spells in which an asset was up. Times are microseconds, as floats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.life.baseline import Stays
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass


@dataclass(frozen=True)
class Runs:
    """In order of asset and time. What has not happened is infinite."""

    asset: Array
    start: Array
    origin: Array
    """From when its time up counts: the start, or an earlier installation."""
    up_until: Array
    down_by: Array
    closed: Array
    """When a failure, a removal or a new life was reported."""

    def find(self, asset: Array, time: float) -> Array:
        """The run that each asset was in, or -1."""
        current = np.flatnonzero((self.start <= time) & (time < self.closed))
        by_asset = np.full(max(asset.max(initial=0), self.asset.max(initial=0)) + 1, -1)
        by_asset[self.asset[current]] = current
        return by_asset[asset]

    def stays(self, unit: int) -> Stays:
        return Stays(*((times - self.origin) / unit for times in (self.start, self.up_until, self.down_by)))


class Record:
    """One class's state events. `first_seen` has, for each asset, a time at which it was in service, or NaN."""

    def __init__(self, asset_class: AssetClass, events: pd.DataFrame, first_seen: Array) -> None:
        kernel = asset_class.kernel
        self.announced = set(kernel.down) <= set(asset_class.announced)
        events = events.loc[events["state"].isin(list(kernel.states)) | (events["kind"] == "removed")]
        table = {
            "asset": events["asset"].to_numpy(np.int64),
            "time": events["time"].to_numpy(float),
            "installed": events["installed"].to_numpy(float),
            "down": events["state"].isin(list(kernel.down)).to_numpy(),
            **{kind: (events["kind"] == kind).to_numpy() for kind in ("change", "new", "removed")},
        }
        # An asset that sends readings before any state event is taken to be up.
        first_event = np.full(len(first_seen), np.inf)
        np.minimum.at(first_event, table["asset"], table["time"])
        early = np.flatnonzero(first_seen < first_event)
        added = {"asset": early, "time": first_seen[early], "installed": np.full(len(early), np.nan)}
        table = {k: np.append(added.get(k, np.zeros(len(early), bool)), column) for k, column in table.items()}
        order = np.argsort(table["asset"], kind="stable")
        self._events, self._assets = {k: column[order] for k, column in table.items()}, len(first_seen)

    def runs(self, now: int, forecasts: pd.DataFrame) -> Runs:
        """As known at `now`. The `forecasts` of that time say whose data has gone stale."""
        past = self._events["time"] <= now
        events = {name: column[past] for name, column in self._events.items()}
        asset, time, new, removed = (events[name] for name in ("asset", "time", "new", "removed"))
        up = ~events["down"] & ~removed
        opens_record = np.diff(asset, prepend=-1) != 0
        goes_on = up & np.roll(up, 1) & ~opens_record & ~new
        first, last = np.flatnonzero(up & ~goes_on), np.flatnonzero(up & ~np.roll(goes_on, -1))
        after = (last + 1) % max(len(time), 1)
        is_open = opens_record[after]
        closed = np.where(is_open, np.inf, time[after])
        failed = ~is_open & ~new[after] & ~removed[after]

        watched = np.full(self._assets, float(now))
        stale = forecasts.loc[forecasts["stale"]]
        watched[stale["asset"].to_numpy(np.int64)] = stale["last_seen"].to_numpy(float)
        dated = ~is_open & (events["change"][after] | removed[after] | (new[after] & self.announced))
        up_until = np.where(dated, closed, time[last])
        if self.announced:
            up_until = np.where(is_open, np.maximum(watched[asset[first]], up_until), up_until)
        origin = np.where(opens_record[first], np.fmin(events["installed"][first], time[first]), time[first])
        return Runs(asset[first], time[first], origin, up_until, np.where(failed, closed, np.inf), closed)
