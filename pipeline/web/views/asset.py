"""One asset: what lies ahead of it, and what has happened to it."""

from __future__ import annotations

from collections.abc import Mapping

import msgspec
import numpy as np

from ....connectors.store import alerts, history
from ....connectors.store.corrections import UNCORRECTED
from ....connectors.store.log import BEGINNING
from ....connectors.times import format_time
from ....models.numerics.arrays import Array
from ...monitoring.explaining import why
from ...monitoring.snapshot import ClassSnapshot
from ...service.tick_cache import TickCache
from ...settings.asset_class import AssetClass
from .. import schemas

_POINTS_AHEAD = 120
_READING_SLOTS = 600
_MOST_EVENTS = 500


def _snapshot(tick_cache: TickCache, asset_class: AssetClass, asset: str) -> ClassSnapshot | None:
    snapshot = tick_cache.snapshots.get(asset_class.name)
    return snapshot if snapshot and asset in snapshot.assets else None


def ahead(tick_cache: TickCache, asset_class: AssetClass, asset: str) -> schemas.Asset:
    if (snapshot := _snapshot(tick_cache, asset_class, asset)) is None:
        reason = "it has left service, or has sent nothing yet"
        if tick_cache.tick is None or asset_class.name in tick_cache.tick.unavailable:
            reason = "its class has no model at present"
        text = f"There is no forecast for {asset}: {reason}."
        return schemas.Asset(asset=asset, asset_class=asset_class.name, why=text, forecasts=[], curves=None, drivers={})
    rows, state = msgspec.convert(snapshot.rows(asset), list[schemas.Forecast]), snapshot.state(asset)
    explanation = snapshot.model.explain(state)
    times = np.union1d(np.linspace(0, 1, _POINTS_AHEAD + 1) ** 1.5 * asset_class.horizons[-1], asset_class.horizons)
    reliability, availability = snapshot.predictor.curves(state, rows[0].duty, times)
    return schemas.Asset(
        asset=asset,
        asset_class=asset_class.name,
        why=why(snapshot, rows[0], explanation),
        forecasts=rows,
        curves=schemas.Curves(
            ahead=times.tolist(), reliability=reliability.tolist(), availability=availability.tolist()
        ),
        drivers={name: float(share) for name, share in explanation.drivers.items()},
    )


def timeline(tick_cache: TickCache, asset_class: AssetClass, asset: str, whole: bool) -> schemas.Timeline:
    """Trace an asset's past, but for its alerts, which can change between two ticks."""
    snapshot, store = _snapshot(tick_cache, asset_class, asset), tick_cache.store
    until = tick_cache.tick.time if tick_cache.tick else tick_cache.now()
    edges, index, stage = {signal.name: signal.edges for signal in asset_class.signals}, {}, None
    if snapshot:
        trace, rows, whole = snapshot.past(asset, store if whole else None)
        times, declared = (
            np.rint(trace.times * asset_class.unit).astype(np.int64).tolist(),
            trace.probabilities.round(6),
        )
        chances = np.where(np.isnan(declared), np.array(None), declared)
        if trace.stage is not None:
            stage = [value or None for value in trace.stage.round(2).tolist()]
        drivers = snapshot.explain(asset).drivers
        used = sorted(trace.edges, key=lambda name: -drivers.get(name, np.inf))
        edges = dict.fromkeys(trace.derived) | {name: trace.edges[name] for name in used}
        index = _as_readings(trace.derived, np.rint(rows["time"] * asset_class.unit).astype(np.int64))
    else:
        times, whole, chances = [], True, np.zeros((0, len(asset_class.kernel.states)))
    corrections = snapshot.corrections if snapshot else UNCORRECTED
    first = history.first_time(store, asset, corrections) if whole else times[0]
    since = BEGINNING if first is None else first
    readings = history.readings_of(store, asset, since, until, _READING_SLOTS, corrections) | index
    # What the model uses comes first, and of that what drives this asset's index most.
    readings = {name: readings[name] for name in (*index, *edges, *readings) if name in readings}
    return schemas.Timeline(
        since=None if first is None else format_time(since),
        until=format_time(until),
        whole=whole,
        times=list(map(format_time, times)),
        state_probability=dict(zip(asset_class.kernel.states, chances.T.tolist(), strict=True)),
        stage=stage,
        readings=[
            schemas.Readings(
                indicator=name,
                used=name in edges,
                edges=[] if (cuts := edges.get(name)) is None else cuts.tolist(),
                times=list(map(format_time, series.times)),
                median=series.median,
                lowest=series.lowest,
                highest=series.highest,
            )
            for name, series in readings.items()
        ],
        events=[
            schemas.StoredEvent(time=format_time(event.time), state=event.state, kind=event.kind, source=event.source)
            for event in history.events_of(store, asset, since, until, _MOST_EVENTS)
        ],
        alerts=[],
    )


def _as_readings(derived: Mapping[str, Array], times: Array) -> dict[str, history.ReadingSeries]:
    """Put what the model makes of the signals in the form of readings."""
    found = {}
    for name, values in derived.items():
        if len(known := np.flatnonzero(np.isfinite(values))):
            shown = known[:: -(1 + len(known) // (2 * _READING_SLOTS))][::-1]
            points = values[shown].tolist()
            found[name] = history.ReadingSeries(times[shown].tolist(), points, points, points)
    return found


def alerts_on_the_timeline(tick_cache: TickCache, asset: str) -> list[schemas.AlertChange]:
    return [
        schemas.AlertChange(time=format_time(row.time), name=row.name, status=row.status, text=row.text)
        for row in alerts.changes_of(tick_cache.store, asset, _MOST_EVENTS)
    ]
