"""The dashboard's files. They hold no data: the browser fetches that from the API."""

from __future__ import annotations

import gzip
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Request, Response

from .auth import PAGES, SIGN_IN, Access, same

_FOLDER = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# A wall screen should stay signed in. Browsers allow no more than this.
_COOKIE_SECONDS = 400 * 86_400


@cache
def _plotly() -> bytes:
    path = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return gzip.compress(Path(str(path)).read_bytes(), 3)


def page_routes(access: Access) -> APIRouter:
    router = APIRouter()
    files = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _TYPES}

    def page(request: Request) -> Response:
        name, status = ("index.html", 200) if access.admits(request.headers) else ("sign-in.html", 401)
        return Response((_FOLDER / name).read_bytes(), status, media_type="text/html")

    for path in PAGES:
        router.add_api_route(path, page, methods=["GET", "HEAD"])

    @router.post(SIGN_IN, status_code=204)
    def sign_in(token: Annotated[str, Body(embed=True)], response: Response) -> None:
        if access.token is not None and not same(token.strip(), access.token):
            raise HTTPException(401, "That is not the token.")
        secure = (access.http.url or "").startswith("https:")
        response.set_cookie(access.cookie_name, access.cookie, _COOKIE_SECONDS, secure=secure, httponly=True)

    @router.get("/static/plotly.js")
    def plotly(request: Request) -> Response:
        headers = {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(_plotly(), 200, headers | {"Content-Encoding": "gzip"}, _TYPES[".js"])
        return Response(gzip.decompress(_plotly()), 200, headers, _TYPES[".js"])

    @router.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name].read_bytes(), media_type=_TYPES[files[name].suffix])

    return router
