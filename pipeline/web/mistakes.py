"""The answers to requests that are wrong."""

from __future__ import annotations

import json
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

from ...connectors.errors import UserError


def answer_mistakes(app: FastAPI) -> None:
    @app.exception_handler(UserError)
    async def mistaken(_request: Request, error: UserError) -> Response:
        return _refusal(str(error))

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> Response:
        # FastAPI's own answer repeats the input, and fails on one such as NaN.
        return _refusal([{key: part for key, part in found.items() if _is_json(part)} for found in error.errors()])


def _refusal(detail: object) -> Response:
    """Refuse in ASCII, since the detail may quote half of a surrogate pair, which UTF-8 cannot hold."""
    return Response(json.dumps({"detail": detail}), 422, media_type="application/json")


def _is_json(content: Any) -> bool:
    try:
        json.dumps([[[content]]], allow_nan=False)  # As deep as it will lie in the answer.
    except (TypeError, ValueError, RecursionError):
        return False
    return True
