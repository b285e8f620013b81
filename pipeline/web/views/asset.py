"""One asset: what lies ahead of it, and what has happened to it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....connectors.store import alerts, history
from ....connectors.store.log import BEGINNING
from ....connectors.times import format_time
from ....models.numerics.arrays import Array
from ...monitoring.snapshot import ClassSnapshot
from ...service.tick_cache import TickCache
from ...settings.asset_class import AssetClass
from .explaining import why

_POINTS_AHEAD = 120
_READING_SLOTS = 600
_MOST_EVENTS = 500


def _snapshot(tick_cache: TickCache, asset_class: AssetClass, asset: str) -> ClassSnapshot | None:
    snapshot = tick_cache.snapshots.get(asset_class.name)
    return snapshot if snapshot and asset in snapshot.assets else None


def ahead(tick_cache: TickCache, asset_class: AssetClass, asset: str) -> dict[str, Any]:
    answer = {"asset": asset, "class": asset_class.name, "forecasts": [], "curves": None, "drivers": {}}
    if (snapshot := _snapshot(tick_cache, asset_class, asset)) is None:
        if tick_cache.tick is None or asset_class.name in tick_cache.tick.unavailable:
            return answer | {"why": f"There is no forecast for {asset}: its class has no model at present."}
        return answer | {"why": f"There is no forecast for {asset}: it has left service, or has sent nothing yet."}
    rows, state = snapshot.rows(asset), snapshot.state(asset)
    explanation = snapshot.model.explain(state)
    times = np.union1d(np.linspace(0, 1, _POINTS_AHEAD + 1) ** 1.5 * asset_class.horizons[-1], asset_class.horizons)
    reliability, availability = snapshot.predictor.curves(state, rows[0]["duty"], times)
    curves = {"ahead": times.tolist(), "reliability": reliability.tolist(), "availability": availability.tolist()}
    return answer | {
        "forecasts": rows,
        "curves": curves,
        "why": why(snapshot, rows[0], explanation),
        "drivers": dict(explanation.drivers),
    }


def timeline(tick_cache: TickCache, asset_class: AssetClass, asset: str, whole: bool) -> dict[str, Any]:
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
    corrections = (snapshot.asset_class if snapshot else asset_class).corrections
    first = history.first_time(store, asset, corrections) if whole else times[0]
    since = BEGINNING if first is None else first
    readings = history.readings_of(store, asset, since, until, _READING_SLOTS, corrections) | index
    # What the model uses comes first, and of that what drives this asset's index most.
    readings = {name: readings[name] for name in (*index, *edges, *readings) if name in readings}
    return {
        "since": None if first is None else format_time(since),
        "until": format_time(until),
        "whole": whole,
        "times": list(map(format_time, times)),
        "state_probability": dict(zip(asset_class.kernel.states, chances.T.tolist(), strict=True)),
        "stage": stage,
        "readings": [
            {
                "indicator": name,
                "used": name in edges,
                "edges": [] if (cuts := edges.get(name)) is None else cuts.tolist(),
                "times": list(map(format_time, at)),
                **dict(zip(("median", "lowest", "highest"), values, strict=True)),
            }
            for name, (at, *values) in readings.items()
        ],
        "events": _dated(history.events_of(store, asset, since, until, _MOST_EVENTS)),
    }


def _as_readings(derived: Mapping[str, Array], times: Array) -> dict[str, tuple[list[Any], ...]]:
    """Put what the model makes of the signals in the form of readings."""
    found = {}
    for name, values in derived.items():
        if len(known := np.flatnonzero(np.isfinite(values))):
            shown = known[:: -(1 + len(known) // (2 * _READING_SLOTS))][::-1]
            found[name] = (times[shown].tolist(), *[values[shown].tolist()] * 3)
    return found


def alerts_on_the_timeline(tick_cache: TickCache, asset: str) -> list[dict[str, Any]]:
    return _dated(alerts.changes_of(tick_cache.store, asset, _MOST_EVENTS))


def _dated(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row | {"time": format_time(row["time"])} for row in rows]
