"""The routes for wearline's own commands. They are not part of the public API. The guard checks their token."""

from __future__ import annotations

import json
import tarfile
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Body, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from starlette.background import BackgroundTask
from starlette.requests import ClientDisconnect

from ...connectors.errors import UserError
from ...connectors.events import Reading, Selection, StateEvent
from ...connectors.files.recipe import Recipe
from ...connectors.store.scratch import scratch
from ..api.local import LocalBackend
from ..api.remote import PREFIX, Greeting, check_upload
from ..backtest.plan import Plan
from ..ingest.upload import Upload
from ..settings.plant import Settings
from .api import json_response

_LONGEST_HEADING = 1 << 20
_CUT_OFF = "The request ended within a file. Nothing was imported."


def command_routes(backend: LocalBackend, settings: Settings) -> APIRouter:
    """Make the routes that `RemoteBackend` calls. Files on their way lie beside the store."""
    router, beside, greeting = APIRouter(prefix=PREFIX), settings.store, Greeting.of(settings)

    @router.get("/hello")
    async def hello() -> Response:
        return json_response(greeting)

    @router.post("/status")
    def status(at: int | None = None, asset: str | None = None) -> Response:
        return json_response(backend.status(at, asset))

    @router.post("/model")
    def model(at: int | None = None) -> Response:
        return json_response(backend.model(at))

    @router.post("/review_alerts")
    def review_alerts(states: Annotated[str, Body()]) -> Response:
        return json_response(backend.review_alerts(states))

    @router.post("/append")
    def append(events: Annotated[list[Any], Body()]) -> Response:
        return json_response(backend.append(*msgspec.convert(events, tuple[list[StateEvent], list[Reading]])))

    @router.post("/names")
    def names() -> Response:
        return json_response(backend.names())

    @router.post("/is_unset")
    def is_unset(time: int, asset: str, kind: str | None = None) -> Response:
        return json_response(backend.is_unset(time, asset, kind))

    @router.post("/add")
    async def add(request: Request) -> Response:
        with ExitStack() as stack:
            uploads = await _unpacked(request.stream(), stack.enter_context(_scratch(beside)), greeting.file_bytes)
            return _streamed(backend.add(uploads), stack.pop_all())

    @router.post("/find_events")
    def find_events(selection: Annotated[list[Any], Body()]) -> Response:
        return json_response(backend.find_events(Selection(*selection)))

    @router.post("/retract")
    def retract(selection: Annotated[list[Any], Body()], reason: str = "") -> Response:
        return json_response(backend.retract(Selection(*selection), reason))

    @router.post("/undo")
    def undo(numbers: Annotated[list[int], Body()]) -> Response:
        return json_response(backend.undo(numbers))

    @router.post("/edits")
    def edits() -> Response:
        return json_response(backend.edits())

    @router.get("/backup")
    def backup() -> Response:
        with ExitStack() as stack:
            backend.back_up(copy := stack.enter_context(_scratch(beside)) / "copy.duckdb")
            return FileResponse(copy, background=BackgroundTask(stack.pop_all().close))

    @router.post("/replay")
    def replay(rules: Annotated[list[Any], Body()], name: str | None = None, every: int | None = None) -> Response:
        return _streamed(backend.replay(rules, name, every), nullcontext())

    @router.post("/backtest")
    def backtest(plan: Plan) -> Response:
        return _streamed(backend.backtest(plan), nullcontext())

    @router.post("/sample")
    def sample(name: str, step: int, at: int | None = None) -> Response:
        return json_response(backend.sample(name, step, at))

    @router.get("/export")
    def export(as_csv: bool) -> Response:
        with ExitStack() as stack:
            folder = stack.enter_context(_scratch(beside))
            with tarfile.open(archive := folder / "tables.tar", "w") as tar:
                for path in backend.export(folder, as_csv):
                    tar.add(path, path.name)
                    path.unlink()
            return FileResponse(archive, background=BackgroundTask(stack.pop_all().close))

    return router


@contextmanager
def _scratch(beside: Path) -> Iterator[Path]:
    try:
        with scratch(beside) as folder:
            folder.mkdir(0o700)
            yield folder
    except OSError as error:
        raise UserError(f"The service cannot write in {beside.parent}: {error.strerror}.") from None


async def _unpacked(stream: AsyncIterator[bytes], folder: Path, most_bytes: int) -> list[Upload]:
    uploads, held, left = [], b"", 0
    try:
        async for piece in stream:
            held += piece
            while held and (left or b"\n" in held):
                if not left:
                    line, _, held = held.partition(b"\n")
                    name, recipe, left = json.loads(line)
                    check_upload(name, left, most_bytes)
                    uploads.append(Upload(folder / str(len(uploads)), name, msgspec.convert(recipe, Recipe)))
                with (folder / str(len(uploads) - 1)).open("ab") as file:
                    taken = file.write(held[:left])
                held, left = held[taken:], left - taken
            if len(held) > _LONGEST_HEADING:
                raise UserError(f"A file's name and options may have at most {_LONGEST_HEADING:,} bytes.")
    except ClientDisconnect:
        raise UserError(_CUT_OFF) from None
    except OSError:
        # The command listens for the answer only when it has sent everything.
        async for _ in stream:
            pass
        raise
    if left or held:
        raise UserError(_CUT_OFF)
    return uploads


def _streamed(reports: Iterator[object], held: AbstractContextManager[Any]) -> Response:
    """Answer with a line for each report, and last one of text: "done", or what was wrong."""

    def lines() -> Iterator[str]:
        with held:
            try:
                for report in reports:
                    yield json.dumps(msgspec.to_builtins(report)) + "\n"
                yield '"done"\n'
            except UserError as error:
                yield json.dumps(str(error)) + "\n"

    return StreamingResponse(lines(), media_type="application/x-ndjson")
