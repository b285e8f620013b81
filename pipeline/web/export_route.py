"""How `wearline export --log` asks the running service."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...connectors.errors import UserError
from ..api.remote import PREFIX, RemoteBackend

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send

    from ..fleet.exporter import Exporter
    from .auth import Access

_ROUTE = "export_log"


class RemoteExporter(RemoteBackend):
    """A running service, which can also be asked to export its log."""

    def export_log(self) -> list[str]:
        return self._call(_ROUTE, list[str])


def with_export_route(app: ASGIApp, access: Access, token: str, exporter: Exporter) -> ASGIApp:
    from starlette.concurrency import run_in_threadpool
    from starlette.responses import JSONResponse

    from .auth import Guard

    async def export(scope: Scope, receive: Receive, send: Send) -> None:
        response = JSONResponse({"detail": "Method Not Allowed"}, 405)
        if scope["method"] == "POST":
            try:
                response = JSONResponse(await run_in_threadpool(exporter.export))
            except UserError as error:
                response = JSONResponse({"detail": str(error)}, 422)
        await response(scope, receive, send)

    guarded = Guard(export, access, token)

    async def either(scope: Scope, receive: Receive, send: Send) -> None:
        await (guarded if scope.get("path") == f"{PREFIX}/{_ROUTE}" else app)(scope, receive, send)

    return either
