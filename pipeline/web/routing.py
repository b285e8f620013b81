"""Routes whose functions return msgspec values. The return type is also what OpenAPI says of the answer."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import msgspec
from fastapi import APIRouter, Response

_Endpoint = Callable[..., Any]


def json_response(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


class TypedRoutes:
    """A router for such functions. FastAPI itself can only describe and encode pydantic's models."""

    def __init__(self, prefix: str) -> None:
        self.router = APIRouter(prefix=prefix)
        self.schemas: dict[str, Any] = {}
        """The JSON schemas that its answers refer to, by name."""

    def get(self, path: str, answer: Any = None, *, also: str | None = None) -> Callable[[_Endpoint], None]:
        """Add a route. One that makes its own `Response` names the type of its `answer`, and any other media type."""
        return lambda endpoint: self._add("GET", path, endpoint, answer, also)

    def post(self, path: str) -> Callable[[_Endpoint], None]:
        return lambda endpoint: self._add("POST", path, endpoint, None, None)

    def _add(self, method: str, path: str, endpoint: _Endpoint, answer: Any, also: str | None) -> None:
        if answer is None:
            answer, endpoint = endpoint.__annotations__["return"], _encoding(endpoint)
        (schema,), schemas = msgspec.json.schema_components([answer], ref_template="#/components/schemas/{name}")
        for name, described in schemas.items():
            if self.schemas.setdefault(name, described) != described:
                raise TypeError(f"Two types of the API are named {name}.")
        content: dict[str, Any] = {"application/json": {"schema": schema}}
        if also:
            content[also] = {}
        responses: dict[int | str, dict[str, Any]] = {200: {"content": content}}
        self.router.add_api_route(path, endpoint, methods=[method], response_model=None, responses=responses)


def _encoding(endpoint: _Endpoint) -> _Endpoint:
    """Wrap a function so that it answers with JSON. A coroutine stays one, and so needs no thread."""

    @wraps(endpoint)
    async def on_the_loop(**arguments: Any) -> Response:
        return json_response(await endpoint(**arguments))

    @wraps(endpoint)
    def in_a_thread(**arguments: Any) -> Response:
        return json_response(endpoint(**arguments))

    return on_the_loop if inspect.iscoroutinefunction(endpoint) else in_a_thread
