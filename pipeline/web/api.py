"""The routes under /api/v1."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import FileResponse
from pydantic import FiniteFloat
from starlette.background import BackgroundTask

from ...connectors.errors import mistake_in
from ...connectors.store import PUBLIC_TABLES, history
from ...connectors.store.results import latest_snapshot
from ...connectors.times import SECOND, format_time, parse_duration, parse_time
from ..clock import wall_time
from ..service.service import Service
from ..settings.asset_class import AssetClass
from ..settings.toml_files import composed
from . import bodies, schemas
from .views import alerts, asset, fleet, model, overview

Limit = Annotated[int, Query(ge=0, le=1000)]
Offset = Annotated[int, Query(ge=0, le=2**53)]
ClassName = Annotated[str | None, Query(alias="class")]
_LARGEST_PAGE = 100_000


def api_routes(service: "Service") -> APIRouter:
    router = APIRouter(prefix="/api/v1")
    for add in (_add_overview, _add_forecasts, _add_alerts, _add_history):
        add(router, service)
    return router


def json_response(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


def _add_overview(router: APIRouter, service: "Service") -> None:
    @router.get("/plant", response_model=schemas.Plant)
    def plant() -> Any:
        """The classes and the alert rules."""
        return overview.plant(service.settings)

    @router.get("/pulse", response_model=schemas.Pulse)
    async def pulse() -> Any:
        """Cheap to poll: whether anything has changed, and whether anything is wrong."""
        return overview.pulse(service)

    @router.get("/data", response_model=schemas.Data)
    def data() -> Any:
        """What is coming in and going out. Rejections are under /history/rejected."""
        return overview.data(service)


def _add_forecasts(router: APIRouter, service: "Service") -> None:
    def class_of(name: str) -> AssetClass:
        if (found := service.settings.class_of(name)) is None:
            if service.settings.matching_class(name):
                raise HTTPException(404, f"{name} belongs to another share. Ask its service.")
            raise HTTPException(404, f"No class matches {name}. Add it to the assets of one.")
        return found

    @router.get("/status", response_model=list[schemas.Forecast])
    def status() -> Response:
        """All rows of the latest snapshot, riskiest first."""
        return json_response(latest_snapshot(service.store))

    @router.get("/assets", response_model=schemas.Fleet)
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
    ) -> Any:
        """A row for each asset in service, and the totals for each horizon."""
        wanted = fleet.Selection(composed(search), asset_class, within, down, sort, descending, limit, offset)
        tick_cache, alerter = service.tick_cache, service.alerter
        return tick_cache.once(
            (wanted, alerter.revision), lambda: fleet.fleet(tick_cache, alerter.alerts.values(), wanted)
        )

    @router.get("/asset", response_model=schemas.Asset)
    def one_asset(name: str) -> Any:
        """Its forecasts, the curves ahead, and why."""
        tick_cache, name = service.tick_cache, composed(name)
        return tick_cache.once(("ahead", name), lambda: asset.ahead(tick_cache, class_of(name), name))

    @router.get("/asset/timeline", response_model=schemas.Timeline)
    def timeline(name: str, whole: bool = False) -> Any:
        """Its state probabilities, readings, events and alerts: the last few hundred steps, or the whole record."""
        tick_cache, name = service.tick_cache, composed(name)
        found = tick_cache.once(("past", name, whole), lambda: asset.timeline(tick_cache, class_of(name), name, whole))
        return found | {"alerts": asset.alerts_on_the_timeline(tick_cache, name)}

    @router.get("/model", response_model=schemas.Model | None)
    def one_model(name: Annotated[str, Query(alias="class")]) -> Any:
        """What a class has learned. Null until it has a model."""
        if name not in service.settings.classes:
            raise HTTPException(404, f"The classes are {', '.join(service.settings.classes)}.")
        tick_cache = service.tick_cache
        return tick_cache.once(("model", name), lambda: model.model(tick_cache, name))

    @router.post("/events", response_model=schemas.Recorded)
    def record(event: bodies.NewEvent) -> Any:
        """Store a state event, and forecast again at once."""
        with mistake_in("Not recorded"):
            # A clock that follows events stands still, and a correction must not pass for a repeat.
            now = service.tick_cache.now() + SECOND * (not service.settings.wall_clock)
            time, added = service.backend.intake.take_event(event.model_dump(), now, wall_time())
        service.scheduler.wake()
        return {"time": format_time(time), "added": added}


def _add_alerts(router: APIRouter, service: "Service") -> None:
    @contextmanager
    def acting_on(id_: str) -> Iterator[int]:
        """Gives the time by that alert's clock."""
        try:
            yield wall_time() if service.alerter.find(id_).asset_class is None else service.tick_cache.now()
        except LookupError:
            raise HTTPException(404, "No open alert has this id. It may have been resolved.") from None

    @router.get("/alerts", response_model=schemas.Page[schemas.Alert])
    def all_alerts(
        status: Literal["firing", "pending", "resolved"] = "firing",
        asset: str | None = None,
        limit: Limit = 50,
        offset: Offset = 0,
    ) -> Any:
        """Open alerts with the unhandled first, or resolved ones with the latest first."""
        asset = asset and composed(asset)
        if status == "resolved":
            return alerts.past_alerts(service.store, asset, limit, offset)
        found = alerts.open_alerts((a for a in service.alerter.alerts.values() if asset in (None, a.asset)), status)
        return {"total": len(found), "items": list(map(alerts.shown, found[offset : offset + limit]))}

    @router.post("/alerts/{id}/acknowledge", response_model=schemas.Alert)
    def acknowledge(id: str) -> Any:
        """Mark an open alert as seen."""
        with acting_on(id) as now:
            return alerts.shown(service.alerter.acknowledge(id, now))

    @router.post("/alerts/{id}/shelve", response_model=schemas.Alert)
    def shelve(id: str, shelf: bodies.Shelf) -> Any:
        """Until then, this rule tells nobody when it fires for this asset."""
        with acting_on(id) as now, mistake_in("Not shelved"):
            if (shelf.until is None) == (shelf.duration is None):
                raise ValueError("give either until or for")
            zone = service.settings.zone
            until = parse_time(shelf.until, zone) if shelf.duration is None else now + parse_duration(shelf.duration)
            if until <= now:
                raise ValueError(f"until must lie after the plant's time, {format_time(now, zone)}")
            return alerts.shown(service.alerter.shelve(id, until, now))

    @router.post("/alerts/{id}/unshelve", response_model=schemas.Alert)
    def unshelve(id: str) -> Any:
        with acting_on(id) as now:
            return alerts.shown(service.alerter.shelve(id, None, now))


def _add_history(router: APIRouter, service: "Service") -> None:
    @router.get(
        "/history/{table}", response_model=schemas.Page[dict[str, Any]], responses={200: {"content": {"text/csv": {}}}}
    )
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
            return json_response(dict(zip(("total", "items"), query.page(service.store), strict=True)))
        folder = tempfile.TemporaryDirectory(prefix="wearline-")
        path = query.write_csv(service.store, Path(folder.name))
        return FileResponse(path, media_type="text/csv", filename=path.name, background=BackgroundTask(folder.cleanup))
