"""Opening the store, and transactions on it."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import duckdb
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from ..errors import UserError
from . import schema

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "memory_limit": "1GB",
    # Users' older tools can then open the file.
    "storage_compatibility_version": "v1.4.0",
}


class StoreInUse(UserError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"The store {path} is in use by another program, perhaps another wearline. "
            "Stop that one, or set store to another file."
        )


class Store:
    """One process may write the file. Any of its threads may use this object."""

    def __init__(self, path: Path, *, read_only: bool = False, patience: float = 0.0) -> None:
        self.path, self.read_only = path, read_only
        self._connection = _connect(path, read_only, patience)
        try:
            self._connection.execute("SET GLOBAL TimeZone = 'UTC'")
            self._connection.execute("SET enable_progress_bar = false")
            if not read_only:
                schema.migrate(self._connection, path)
            elif not schema.is_current(self._connection, path):
                raise UserError(f"The store {path} needs an upgrade. Close the programs that have it open.")
        except BaseException:
            self._connection.close()
            raise
        with self.cursor() as cursor:
            self.client_id: str = one(cursor.execute("SELECT value FROM meta WHERE key = 'client_id'"))
            newest = "SELECT greatest((SELECT max(arrival) FROM states), (SELECT max(arrival) FROM readings), 0)"
            self.last_arrival: int = one(cursor.execute(newest))
            """Every event up to this number has been committed."""
        self.appending = threading.Lock()

    @contextmanager
    def cursor(self) -> Iterator[DuckDBPyConnection]:
        with self._connection.cursor() as cursor:
            yield cursor

    @contextmanager
    def transaction(self) -> Iterator[DuckDBPyConnection]:
        with self.cursor() as cursor:
            cursor.begin()
            try:
                yield cursor
                cursor.commit()
            except BaseException:
                with suppress(duckdb.Error):
                    cursor.rollback()
                raise

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def one(result: DuckDBPyConnection | DuckDBPyRelation) -> Any:
    return result.fetchall()[0][0]


def records(result: DuckDBPyConnection | DuckDBPyRelation) -> list[dict[str, Any]]:
    columns = [(name, str(kind) == "JSON") for name, kind, *_ in result.description]
    return [
        {name: json.loads(cell) if is_json else cell for (name, is_json), cell in zip(columns, row, strict=True)}
        for row in result.fetchall()
    ]


def _connect(path: Path, read_only: bool, patience: float) -> DuckDBPyConnection:
    deadline = time.monotonic() + patience
    while True:
        try:
            if not read_only:
                path.parent.mkdir(parents=True, exist_ok=True)
            return duckdb.connect(str(path), read_only=read_only, config=_SETTINGS)
        except (duckdb.Error, OSError) as error:
            if "Could not set lock" not in str(error) and "used by another process" not in str(error):
                raise UserError(f"Cannot open the store {path}: {error}") from None
            if time.monotonic() >= deadline:
                raise StoreInUse(path) from None
            time.sleep(0.1)
