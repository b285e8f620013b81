"""The routes for wearline's own commands. They are not part of the public API."""

from __future__ import annotations

import json
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Depends, Header, HTTPException, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from starlette.background import BackgroundTask

from ...connectors.errors import UserError
from ..backtest.plan import Plan
from ..desk import Desk
from ..remote import PREFIX
from .api import json_response
from .guard import same


def command_routes(desk: Desk, token: str) -> APIRouter:
    async def check(authorization: Annotated[str, Header()] = "") -> None:
        if not same(authorization, f"Bearer {token}"):
            raise HTTPException(401)

    router = APIRouter(prefix=PREFIX, dependencies=[Depends(check)])

    @router.get("/hello")
    async def hello() -> Response:
        return json_response("wearline")

    @router.get("/ask/{question}")
    def ask(question: Literal["status", "model"], at: int | None = None) -> Response:
        return Response(json.dumps(desk.ask(question, at), allow_nan=False), media_type="application/json")

    @router.post("/add")
    async def add(request: Request, name: str, encoding: str | None = None) -> Response:
        folder = tempfile.TemporaryDirectory(prefix="wearline-")
        upload = Path(folder.name, "upload")
        with upload.open("wb") as file:
            async for piece in request.stream():
                file.write(piece)

        return _streamed(desk.add(upload, name, encoding), folder)

    @router.post("/replay")
    def replay(rules: Annotated[list[Any], Body()], name: str | None = None, every: int | None = None) -> Response:
        return _streamed(desk.replay(rules, name, every), nullcontext())

    @router.post("/backtest")
    def backtest(plan: Plan) -> Response:
        return _streamed(desk.backtest(plan), nullcontext())

    @router.get("/export")
    def export(as_csv: bool) -> Response:
        folder = tempfile.TemporaryDirectory(prefix="wearline-")
        with tarfile.open(archive := Path(folder.name, "tables.tar"), "w") as tar:
            for path in desk.export(Path(folder.name), as_csv):
                tar.add(path, path.name)
                path.unlink()
        return FileResponse(archive, background=BackgroundTask(folder.cleanup))

    return router


def _streamed(reports: Iterator[dict[str, Any]], held: AbstractContextManager[Any]) -> Response:
    """A line for each report, and last one of text: "done", or what was wrong."""

    def lines() -> Iterator[str]:
        with held:
            try:
                for report in reports:
                    yield json.dumps(report) + "\n"
                yield '"done"\n'
            except UserError as error:
                yield json.dumps(str(error)) + "\n"

    return StreamingResponse(lines(), media_type="application/x-ndjson")
