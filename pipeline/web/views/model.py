"""What a class has learned, beside the data that it learned from."""

from __future__ import annotations

import msgspec
from msgspec.structs import asdict

from ....connectors.store.results import estimate_history
from ....connectors.times import format_time
from ...service.tick_cache import TickCache
from .. import schemas

_MOST_ENTRIES = 200


def model(tick_cache: TickCache, name: str) -> schemas.Model | None:
    if tick_cache.tick is None or name not in tick_cache.tick.models:
        return None
    summary, snapshot = tick_cache.tick.models[name], tick_cache.snapshots.get(name)
    fits, observations, extent = [None] * len(summary.transitions), {}, None
    if snapshot:
        core, first = snapshot.model.core, snapshot.extent.first
        fits = [
            fit
            and schemas.FitCurves(times=fit.times.tolist(), observed=fit.observed.tolist(), fitted=fit.fitted.tolist())
            for fit in core.fit_curves()
        ]
        observations = {
            signal: dict(zip(snapshot.asset_class.kernel.states, bands.counts.sum(axis=1).tolist(), strict=True))
            for signal, bands in core.band_counts().items()
        }
        extent = schemas.Extent(
            assets=len(snapshot.assets),
            state_events=int(snapshot.extent.states),
            readings=int(snapshot.extent.readings),
            since=None if first is None else format_time(first),
        )
    history = _past_estimates(tick_cache, name)
    transitions = [
        schemas.MoveInDetail(**asdict(move), fit=fit, history=history.get((move.source, move.target), []))
        for move, fit in zip(summary.transitions, fits, strict=True)
    ]
    indicators = {
        signal: schemas.BandsInDetail(**asdict(bands), observations=observations.get(signal))
        for signal, bands in summary.indicators.items()
    }
    fields = asdict(summary) | {"transitions": transitions, "indicators": indicators}
    return schemas.Model(**fields, asset_class=name, extent=extent)


def _past_estimates(tick_cache: TickCache, name: str) -> dict[tuple[str, str], list[schemas.PastEstimate]]:
    """Read a class's stored estimates, by the two states of each move."""
    found: dict[tuple[str, str], list[schemas.PastEstimate]] = {}
    for time, moves in estimate_history(tick_cache.store, name, _MOST_ENTRIES):
        for move in moves:
            estimate = msgspec.convert(move | {"time": format_time(time)}, schemas.PastEstimate)
            found.setdefault((move["from"], move["to"]), []).append(estimate)
    return found
