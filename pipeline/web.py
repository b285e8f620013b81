"""The service's HTTP routes."""

from __future__ import annotations

import json
import secrets
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec
from fastapi import APIRouter, Depends, FastAPI, Header, HTTPException, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.background import BackgroundTask

from ..connectors.errors import UserError
from ..connectors.store.results import latest_snapshot
from .desk import Desk
from .remote import PREFIX

if TYPE_CHECKING:
    from .service import Service


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def build_app(service: Service, token: str) -> FastAPI:
    # The generated documentation pages would load scripts from the internet.
    app = FastAPI(title="wearline", docs_url=None, redoc_url=None, openapi_url=None)
    registry = CollectorRegistry()
    registry.register(_Metrics(service))
    ProcessCollector(registry=registry)

    @app.get("/healthz")
    async def healthz() -> Response:
        return _json({"status": "ok"})

    @app.get("/readyz")
    async def readyz() -> Response:
        obstacles = service.obstacles()
        return _json({"ready": not obstacles, "obstacles": obstacles}, 503 if obstacles else 200)

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/v1/status")
    def status() -> Response:
        return _json(latest_snapshot(service.store))

    app.include_router(_command_routes(service.desk, token))
    return app


def _command_routes(desk: Desk, token: str) -> APIRouter:
    """For wearline's own commands. They are not part of the public API."""

    async def check(authorization: Annotated[str, Header()] = "") -> None:
        if not secrets.compare_digest(authorization.encode(), f"Bearer {token}".encode()):
            raise HTTPException(401)

    router = APIRouter(prefix=PREFIX, dependencies=[Depends(check)])

    @router.get("/hello")
    async def hello() -> Response:
        return _json("wearline")

    @router.get("/ask/{question}")
    def ask(question: Literal["status", "model"], at: int | None = None) -> Response:
        return _json(desk.ask(question, at))

    @router.post("/add")
    async def add(request: Request, name: str, encoding: str | None = None) -> Response:
        folder = tempfile.TemporaryDirectory(prefix="wearline-")
        upload = Path(folder.name, "upload")
        with upload.open("wb") as file:
            async for piece in request.stream():
                file.write(piece)

        def progress() -> Iterator[str]:
            with folder:
                try:
                    for report in desk.add(upload, name, encoding):
                        yield json.dumps(report) + "\n"
                    yield '"done"\n'
                except UserError as error:
                    yield json.dumps(str(error)) + "\n"

        return StreamingResponse(progress(), media_type="application/x-ndjson")

    @router.get("/export")
    def export(as_csv: bool) -> Response:
        folder = tempfile.TemporaryDirectory(prefix="wearline-")
        with tarfile.open(archive := Path(folder.name, "tables.tar"), "w") as tar:
            for path in desk.export(Path(folder.name), as_csv):
                tar.add(path, path.name)
                path.unlink()
        return FileResponse(archive, background=BackgroundTask(folder.cleanup))

    return router


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        intake, scheduler = self._service.desk.intake, self._service.scheduler
        totals = intake.totals
        for name, meaning, count in (
            ("messages", "MQTT messages committed, whether good, bad or repeated", intake.messages),
            ("events", "State events and readings added to the log", totals.states + totals.readings),
            ("repeats", "Events left out because the log already had them", totals.repeats),
            ("rejected", "Messages, items and rows that were rejected", totals.rejected),
            ("ticks", "Ticks run", scheduler.ticks),
            ("ticks_skipped", "Ticks skipped because the one before was still running", scheduler.skipped),
        ):
            yield CounterMetricFamily(f"wearline_{name}", meaning, count)
        yield GaugeMetricFamily("wearline_tick_seconds", "How long the last tick took", scheduler.seconds)
        yield GaugeMetricFamily("wearline_ready", "1 while /readyz succeeds", not self._service.obstacles())
