"""Opening the store, and transactions on it."""

from __future__ import annotations

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import duckdb
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from ..errors import UserError
from ..safe_files import clear_drafts
from . import IN_MEMORY, schema
from .damage import StoreDamaged, corrupt_journal, damage_behind, journal_loses_commits
from .ledger import Ledger
from .locks import is_locked
from .scratch import clear_scratch

# Users' older tools can then open the file.
STORAGE_VERSION = "v1.4.0"
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    # In time its cache of the file takes all of this.
    "memory_limit": "750MB",
    "storage_compatibility_version": STORAGE_VERSION,
}
_OF_THE_DISK = (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)
_NEWEST = """
    SELECT greatest((SELECT max(arrival) FROM states), (SELECT max(arrival) FROM readings),
                    (SELECT max(arrival) FROM contacts), (SELECT max(last_arrival) FROM edits),
                    (SELECT max(last_arrival) FROM archive), 0)
"""

log = logging.getLogger(__name__)


class StoreFailed(UserError):
    """The store cannot be written."""

    def __init__(self, path: Path, cause: object) -> None:
        cause = str(cause).splitlines()[0].rstrip(".")
        super().__init__(f"Cannot write the store {path}: {cause}. Is its disk full or read-only?")


class StoreInUse(UserError):
    """Another process holds the store."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"The store {path} is in use by another program, perhaps another wearline. "
            "Stop that one, or set store to another file."
        )


@dataclass
class Writing:
    """An open transaction on the log."""

    cursor: DuckDBPyConnection
    ledger: Ledger
    arrival: int
    """The last number that has been given out."""
    revises: bool = False


class Store:
    """One process may write the file. Any of its threads may use this object."""

    def __init__(self, path: Path, *, read_only: bool = False, patience: float = 0.0) -> None:
        self.path, self.read_only = path, read_only
        self.in_memory = path == IN_MEMORY
        self._writer, self._opening = threading.Lock(), threading.Lock()
        self._users: set[object] = set()
        self._broken = False
        self.archiving = threading.Lock()
        self.spare_files: dict[str, frozenset[object]] = {}
        """The archive's files that no longer count, each with the users that may still be reading it."""
        self.can_write = True
        """False from a write that failed until one succeeds."""
        self._open(patience)
        if not (read_only or self.in_memory):
            clear_scratch(path)
            clear_drafts(path.parent)

    def _open(self, patience: float) -> None:
        self._connection = connection = _connect(self.path, self.read_only, patience)
        try:
            connection.execute("SET GLOBAL TimeZone = 'UTC'")
            connection.execute("SET enable_progress_bar = false")
            if not self.read_only:
                schema.migrate(connection, self.path)
            elif not schema.is_current(connection, self.path):
                raise UserError(f"The store {self.path} needs an upgrade. Close the programs that have it open.")
            self.client_id: str = one(connection.execute("SELECT value FROM meta WHERE key = 'client_id'"))
            self._find_the_end(connection)
        except BaseException as error:
            connection.close()
            if damage := damage_behind(error, self.path):
                raise damage from None
            if isinstance(error, _OF_THE_DISK):
                raise StoreFailed(self.path, error) from None
            raise
        self._ledger: Ledger | None = None

    def _find_the_end(self, cursor: DuckDBPyConnection) -> None:
        self.last_revision: int = one(cursor.execute("SELECT coalesce(max(arrival), 0) FROM revisions"))
        """The arrival number of the last change to events that were already stored."""
        self.last_arrival: int = one(cursor.execute(_NEWEST))
        """Every event up to this number has been committed."""

    @contextmanager
    def cursor(self) -> Iterator[DuckDBPyConnection]:
        """After a failed checkpoint DuckDB refuses all work, so the file is opened anew when nobody is using it."""
        with self._opening:
            if self._broken:
                if self._users:
                    raise StoreFailed(self.path, "it is about to be opened again")
                self._connection.close()
                self._open(0.0)
                self._broken = False
                log.warning("The store was opened again after a failure")
            self._users.add(user := object())
        try:
            with self._connection.cursor() as cursor:
                yield cursor
        except Exception as error:
            self._broken |= isinstance(error, duckdb.FatalException)
            if damage := damage_behind(error, self.path):
                raise damage from None
            if not isinstance(error, _OF_THE_DISK):
                raise
            self.can_write = False
            raise StoreFailed(self.path, error) from None
        finally:
            with self._opening:
                self._users.remove(user)

    def users(self) -> frozenset[object]:
        """A token for each cursor that is open."""
        with self._opening:
            return frozenset(self._users)

    @contextmanager
    def transaction(self, cursor: DuckDBPyConnection | None = None) -> Iterator[DuckDBPyConnection]:
        with self.cursor() if cursor is None else nullcontext(cursor) as cursor:
            cursor.begin()
            try:
                yield cursor
                cursor.commit()
            except BaseException:
                with suppress(duckdb.Error):
                    cursor.rollback()
                raise

    @contextmanager
    def writing(self, cursor: DuckDBPyConnection | None = None) -> Iterator[Writing]:
        """A transaction on the log. One at a time, so that events are committed in the order of their numbers."""
        with self._writer:
            try:
                with self.transaction(cursor) as cursor:
                    if self._ledger is None:
                        # A commit that reported a failure may still have taken effect.
                        self._find_the_end(cursor)
                    yield (writing := Writing(cursor, self._ledger or Ledger.read(cursor), self.last_arrival))
            except BaseException as error:
                self._ledger, self.can_write = None, self.can_write and isinstance(error, UserError)
                raise
            self._ledger, self.can_write = None if writing.revises else writing.ledger, True
            # In this order, since whoever sees the arrival must also see the revision.
            self.last_revision = writing.arrival if writing.revises else self.last_revision
            self.last_arrival = writing.arrival

    def probe(self) -> None:
        """Find out whether it can be written again."""
        with suppress(UserError), self.writing() as writing:
            writing.cursor.execute("INSERT OR REPLACE INTO memos VALUES ('probe', now()::VARCHAR)")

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
    if path == IN_MEMORY:
        # All of it must fit, since it spills to no file.
        settings = {key: value for key, value in _SETTINGS.items() if key != "memory_limit"}
        return duckdb.connect(config=settings | {"temp_directory": ""})
    deadline = time.monotonic() + patience
    while True:
        try:
            if not read_only:
                path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and journal_loses_commits(path):
                # Unless another process is just rewriting it. A reader finds that out, and leaves the journal alone.
                duckdb.connect(str(path), read_only=True, config=_SETTINGS).close()
                if journal_loses_commits(path):
                    raise StoreDamaged(path, corrupt_journal(path))
            return duckdb.connect(str(path), read_only=read_only, config=_SETTINGS)
        except (duckdb.Error, OSError) as error:
            if damage := damage_behind(error, path):
                raise damage from None
            if not is_locked(path, error):
                raise UserError(f"Cannot open the store {path}: {error}") from None
            if time.monotonic() >= deadline:
                raise StoreInUse(path) from None
            time.sleep(0.1)
