"""The service's HTTP side."""

from __future__ import annotations

from importlib.metadata import version
from typing import TYPE_CHECKING

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse

from .api import api_routes
from .auth import Access, Guard
from .commands import command_routes
from .metrics import metric_routes
from .mistakes import answer_mistakes
from .pages import page_routes
from .track import track_routes

if TYPE_CHECKING:
    from ..service.service import Service

_ABOUT = (
    "Forecasts, models, alerts and history of one plant. Times are ISO 8601 in UTC. "
    "If the service has a token, send it as `Authorization: Bearer TOKEN`."
)


def build_app(service: Service, access: Access, command_token: str) -> Guard:
    # The generated documentation pages would load scripts from the internet.
    app = FastAPI(title="wearline", version=version("wearline"), description=_ABOUT, docs_url=None, redoc_url=None)
    answer_mistakes(app)

    @app.get("/healthz", summary="200 while the service runs")
    async def healthz() -> Response:
        return JSONResponse({"status": "ok"})

    @app.get("/readyz", summary="200 while it can write and is subscribed to its broker")
    async def readyz() -> Response:
        obstacles = service.obstacles()
        return JSONResponse({"ready": not obstacles, "obstacles": obstacles}, 503 if obstacles else 200)

    @app.get("/api/v1/openapi.json", include_in_schema=False)
    def openapi() -> Response:
        return JSONResponse(app.openapi())

    app.include_router(api_routes(service))
    app.include_router(track_routes(service))
    app.include_router(metric_routes(service))
    app.include_router(page_routes(access), include_in_schema=False)
    app.include_router(command_routes(service.backend, service.settings), include_in_schema=False)
    return Guard(app, access, command_token)
