"""Errors in the values of options."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...connectors.errors import UserError


@contextmanager
def option(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UserError(f"{name}: {error}") from None
