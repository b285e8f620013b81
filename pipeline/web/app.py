"""All routes as one application."""

from __future__ import annotations

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp

from ..service.service import Service
from .api import api_routes
from .auth import Access, Guard
from .commands import command_routes
from .export_route import with_export_route
from .metrics import metric_routes
from .mistakes import answer_mistakes
from .pages import page_routes

_ABOUT = (
    "Forecasts, models, alerts and history of one plant. Times are ISO 8601 in UTC. "
    "If the service has a token, send it as `Authorization: Bearer TOKEN`."
)


def build_app(service: Service, port: int, token: str | None, command_token: str) -> ASGIApp:
    """Make the routes of a service. People give the `token`, and wearline's own commands the other."""
    access = Access(service.settings.http, port, token)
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

    def described() -> dict[str, Any]:
        document = FastAPI.openapi(app)
        document["components"]["schemas"] |= api.schemas
        return document

    app.openapi = described

    @app.get("/api/v1/openapi.json", include_in_schema=False)
    def openapi() -> Response:
        return JSONResponse(app.openapi())

    api = api_routes(service)
    app.include_router(api.router)
    app.include_router(metric_routes(service))
    app.include_router(page_routes(access), include_in_schema=False)
    app.include_router(command_routes(service.backend, service.settings), include_in_schema=False)
    return with_export_route(Guard(app, access, command_token), access, command_token, service.exporter)
