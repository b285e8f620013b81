"""The forecasts that the service stored, read back within bounds."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...connectors.store import outcomes
from ...connectors.store.database import Store
from ...models.numerics.arrays import Array
from ..ingest.screening import corrections_of
from ..learning.record import Record
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings

MOST_ASSETS = 2000
_MOST_EVENTS = 100_000
# Microseconds that a time may lose on its way through a class's unit.
_ROUNDING = 10


class Stored(NamedTuple):
    """A class's stored forecasts, and the state events that tell how they turned out."""

    record: Record
    forecasts: pd.DataFrame
    sampled: bool
    """Whether some assets were left out."""


def read_stored(settings: Settings, store: Store, asset_class: AssetClass, ticks: Sequence[int], end: int) -> Stored:
    name, unit = asset_class.name, asset_class.unit_name
    known = {*outcomes.reporting_assets(store, end), *outcomes.forecast_assets(store, ticks, name, unit)}
    own = [asset for asset in known if settings.class_of(asset) is asset_class]
    # By a hash, so that the sample is blind to outcomes, and the same after a restart.
    assets = sorted(own, key=lambda asset: (zlib.crc32(asset.encode()), asset))[:MOST_ASSETS]
    events = outcomes.state_events(store, assets, end, _MOST_EVENTS, corrections_of(settings, store, name))
    forecasts = outcomes.stored_forecasts(store, ticks, name, unit, list(asset_class.kernel.down), assets)
    if len(events) == _MOST_EVENTS:
        forecasts = forecasts.loc[forecasts["time"] > events["time"].iloc[0]]
    if not asset_class.failures_are_announced:
        forecasts = forecasts.assign(down=forecasts["down"] & _reported_down(asset_class, events, forecasts))
    up, first_seen = forecasts.loc[~forecasts["down"]], np.full(len(assets), np.nan)
    np.fmin.at(first_seen, up["asset"].to_numpy(np.int64), up["time"].to_numpy(float))
    return Stored(Record(asset_class, events, first_seen), forecasts, len(own) > len(assets))


def _reported_down(asset_class: AssetClass, events: pd.DataFrame, forecasts: pd.DataFrame) -> Array:
    """Mark the forecasts whose asset had last been reported down.

    The store keeps only the chance of being down, and `ClassSnapshot.down` asks for such a report too.
    """
    seen = pd.DataFrame({"asset": forecasts["asset"], "time": forecasts["last_seen"] + _ROUNDING}).astype(np.int64)
    reports = events.astype({"asset": np.int64, "time": np.int64})
    in_order = seen.sort_values("time")
    state = pd.merge_asof(in_order, reports, on="time", by="asset")["state"].set_axis(in_order.index)
    # A report may lie before the events that were read.
    down = state.isin(asset_class.kernel.down) | (state.isna() & (len(events) == _MOST_EVENTS))
    return down.reindex(forecasts.index).to_numpy(bool)
