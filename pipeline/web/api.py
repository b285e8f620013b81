"""The routes under /api/v1."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import HTTPException, Query, Response
from fastapi.responses import FileResponse
from msgspec.structs import replace
from pydantic import FiniteFloat
from starlette.background import BackgroundTask

from ...connectors.errors import mistake_in
from ...connectors.store import PUBLIC_TABLES, history
from ...connectors.store.results import latest_snapshot
from ...connectors.times import SECOND, format_time, parse_duration, parse_time
from ..backtest.results import Track
from ..clock import wall_time
from ..service.service import Service
from ..settings.asset_class import AssetClass
from ..settings.toml_files import composed
from . import bodies, schemas
from .routing import TypedRoutes, json_response
from .views import alerts, asset, fleet, model, overview
from .views.track import TrackRecord

Limit = Annotated[int, Query(ge=0, le=1000)]
Offset = Annotated[int, Query(ge=0, le=2**53)]
ClassName = Annotated[str | None, Query(alias="class")]
_LARGEST_PAGE = 100_000


def api_routes(service: Service) -> TypedRoutes:
    router = TypedRoutes("/api/v1")
    for add in (_add_overview, _add_forecasts, _add_models, _add_alerts, _add_history):
        add(router, service)
    return router


def _add_overview(router: TypedRoutes, service: Service) -> None:
    @router.get("/plant")
    def plant() -> schemas.Plant:
        """The classes and the alert rules."""
        return overview.plant(service.settings)

    @router.get("/pulse")
    async def pulse() -> schemas.Pulse:
        """Cheap to poll: whether anything has changed, and whether anything is wrong."""
        return overview.pulse(service)

    @router.get("/data")
    def data() -> schemas.Data:
        """What is coming in and going out. Rejections are under /history/rejected."""
        return overview.data(service)


def _add_forecasts(router: TypedRoutes, service: Service) -> None:
    def class_of(name: str) -> AssetClass:
        if (found := service.settings.class_of(name)) is None:
            if service.settings.matching_class(name):
                raise HTTPException(404, f"{name} belongs to another share. Ask its service.")
            raise HTTPException(404, f"No class matches {name}. Add it to the assets of one.")
        return found

    @router.get("/status", list[schemas.Forecast])
    def status() -> Response:
        """All rows of the latest snapshot, riskiest first."""
        return json_response(latest_snapshot(service.store))

    @router.get("/assets")
    def assets(
        search: str = "",
        asset_class: ClassName = None,
        within: Annotated[
            FiniteFloat | None, Query(description="A horizon in seconds. Default: each class's shortest.")
        ] = None,
        down: bool | None = None,
        sort: fleet.Sort = "reliability",
        descending: bool = False,
        limit: Limit = 50,
        offset: Offset = 0,
    ) -> schemas.Fleet:
        """A row for each asset in service, and the totals for each horizon."""
        wanted = fleet.FleetQuery(composed(search), asset_class, within, down, sort, descending, limit, offset)
        tick_cache, alerter = service.tick_cache, service.alerter
        return tick_cache.once(
            (wanted, alerter.revision), lambda: fleet.fleet(tick_cache, alerter.alerts.values(), wanted)
        )

    @router.get("/asset")
    def one_asset(name: str) -> schemas.Asset:
        """Its forecasts, the curves ahead, and why."""
        tick_cache, name = service.tick_cache, composed(name)
        return tick_cache.once(("ahead", name), lambda: asset.ahead(tick_cache, class_of(name), name))

    @router.get("/asset/timeline")
    def timeline(name: str, whole: bool = False) -> schemas.Timeline:
        """Its state probabilities, readings, events and alerts: the last few hundred steps, or the whole record."""
        tick_cache, name = service.tick_cache, composed(name)
        found = tick_cache.once(("past", name, whole), lambda: asset.timeline(tick_cache, class_of(name), name, whole))
        return replace(found, alerts=asset.alerts_on_the_timeline(tick_cache, name))

    @router.post("/events")
    def record(event: bodies.NewEvent) -> schemas.Recorded:
        """Store a state event, and forecast again at once."""
        with mistake_in("Not recorded"):
            # A clock that follows events stands still, and a correction must not pass for a repeat.
            now = service.tick_cache.now() + SECOND * (not service.settings.wall_clock)
            time, added = service.backend.intake.take_event(event.model_dump(), now, wall_time())
        service.scheduler.wake()
        return schemas.Recorded(time=format_time(time), added=added)


def _add_models(router: TypedRoutes, service: Service) -> None:
    track_record = TrackRecord(service.settings, service.store, service.drift)

    def check_class(name: str) -> None:
        if name not in service.settings.classes:
            raise HTTPException(404, f"The classes are {', '.join(service.settings.classes)}.")

    @router.get("/model")
    def one_model(name: Annotated[str, Query(alias="class")]) -> schemas.Model | None:
        """What a class has learned. Null until it has a model."""
        check_class(name)
        tick_cache = service.tick_cache
        return tick_cache.once(("model", name), lambda: model.model(tick_cache, name))

    @router.get("/track")
    def track(name: Annotated[str, Query(alias="class")]) -> Track:
        """How a class's stored forecasts have turned out, beside two baselines."""
        check_class(name)
        tick_cache = service.tick_cache
        return track_record.of(name, tick_cache.tick.time if tick_cache.tick else tick_cache.now(), tick_cache.number)


def _add_alerts(router: TypedRoutes, service: Service) -> None:
    @contextmanager
    def acting_on(id_: str) -> Iterator[int]:
        """Give the time by that alert's clock."""
        try:
            yield wall_time() if service.alerter.find(id_).asset_class is None else service.tick_cache.now()
        except LookupError:
            raise HTTPException(404, "No open alert has this id. It may have been resolved.") from None

    @router.get("/alerts")
    def all_alerts(
        status: Literal["firing", "pending", "resolved"] = "firing",
        asset: str | None = None,
        limit: Limit = 50,
        offset: Offset = 0,
    ) -> schemas.Page[schemas.Alert]:
        """Open alerts with the unhandled first, or resolved ones with the latest first."""
        asset = asset and composed(asset)
        if status == "resolved":
            return alerts.past_alerts(service.store, asset, limit, offset)
        found = alerts.open_alerts((a for a in service.alerter.alerts.values() if asset in (None, a.asset)), status)
        return schemas.Page(len(found), list(map(alerts.shown, found[offset : offset + limit])))

    @router.post("/alerts/{id}/acknowledge")
    def acknowledge(id: str) -> schemas.Alert:
        """Mark an open alert as seen."""
        with acting_on(id) as now:
            return alerts.shown(service.alerter.acknowledge(id, now))

    @router.post("/alerts/{id}/shelve")
    def shelve(id: str, shelf: bodies.Shelf) -> schemas.Alert:
        """Until then, this rule tells nobody when it fires for this asset."""
        with acting_on(id) as now, mistake_in("Not shelved"):
            if (shelf.until is None) == (shelf.duration is None):
                raise ValueError("give either until or for")
            zone = service.settings.zone
            until = parse_time(shelf.until, zone) if shelf.duration is None else now + parse_duration(shelf.duration)
            if until <= now:
                raise ValueError(f"until must lie after the plant's time, {format_time(now, zone)}")
            return alerts.shown(service.alerter.shelve(id, until, now))

    @router.post("/alerts/{id}/unshelve")
    def unshelve(id: str) -> schemas.Alert:
        with acting_on(id) as now:
            return alerts.shown(service.alerter.shelve(id, None, now))


def _add_history(router: TypedRoutes, service: Service) -> None:
    @router.get("/history/{table}", schemas.Page[dict[str, Any]], also="text/csv")
    def rows(
        table: str,
        asset: str | None = None,
        asset_class: ClassName = None,
        indicator: str | None = None,
        horizon: FiniteFloat | None = None,
        since: str | None = None,
        until: Annotated[str | None, Query(description="Not included")] = None,
        newest_first: bool = False,
        format: Literal["json", "csv"] = "json",
        limit: Annotated[
            int | None, Query(ge=0, le=_LARGEST_PAGE, description="Default: 1,000 as JSON, all as CSV")
        ] = None,
        offset: Offset = 0,
    ) -> Response:
        """Rows of states, readings, rejected, snapshots, estimates or alerts, in order of time."""
        if table not in PUBLIC_TABLES:
            raise HTTPException(404, f"The tables are {', '.join(PUBLIC_TABLES)}.")
        equal = {"asset": asset and composed(asset), "class": asset_class, "indicator": indicator, "horizon": horizon}
        with mistake_in("since or until"):
            first, end = (None if time is None else parse_time(time, service.settings.zone) for time in (since, until))
        limit = 1000 if limit is None and format == "json" else limit
        wanted = {column: value for column, value in equal.items() if value is not None}
        query = history.Query(table, wanted, first, end, newest_first, limit, offset)
        if format == "json":
            return json_response(schemas.Page(*query.page(service.store)))
        folder = tempfile.TemporaryDirectory(prefix="wearline-")
        path = query.write_csv(service.store, Path(folder.name))
        return FileResponse(path, media_type="text/csv", filename=path.name, background=BackgroundTask(folder.cleanup))
