"""A class's state events, against which forecasts and alerts are judged. Times are microseconds, as floats."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...models.data.dataset import Observations
from ...models.data.history import READING, REMOVAL, rows_at
from ...models.data.lives import Lives, cut_lives, with_first_sight
from ...models.numerics.arrays import Array, Ragged
from ..settings.asset_class import AssetClass
from .loading import ROW_KINDS


class Record:
    """The histories of some numbered assets. `first_seen` has a time at which each was in service, or NaN."""

    def __init__(self, asset_class: AssetClass, events: pd.DataFrame, first_seen: Array) -> None:
        self._down = asset_class.down
        rows, owner = rows_at(events["time"].to_numpy(float), READING, 0), events["asset"].to_numpy(np.int64)
        state = pd.Index(asset_class.kernel.states).get_indexer(events["state"].to_numpy())
        rows["kind"] = [ROW_KINDS[kind] for kind in events["kind"].tolist()]
        rows["state"], rows["installed"] = np.maximum(state, 0), events["installed"].to_numpy(float)
        known = np.flatnonzero((state >= 0) | (rows["kind"] == REMOVAL))
        order = known[np.argsort(owner[known], kind="stable")]
        by_asset = Ragged.of(np.bincount(owner[known], minlength=len(first_seen)), rows[order])
        self._history = with_first_sight(by_asset, first_seen)

    def observations(self, now: int, forecasts: pd.DataFrame | None = None) -> Observations:
        """Return what was known at `now`. The `forecasts` of that time say whose data had gone stale."""
        watched = np.full(len(self._history), float(now))
        if forecasts is not None:
            stale = forecasts.loc[forecasts["stale"]]
            watched[stale["asset"].to_numpy(np.int64)] = stale["last_seen"].to_numpy(float)
        return Observations(self._history.where(self._history["time"] <= now), watched)

    def lives(self, now: int, forecasts: pd.DataFrame | None = None) -> Lives:
        return cut_lives(self._down, *self.observations(now, forecasts), now)
