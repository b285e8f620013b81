"""Writing the archive. A file never changes: it is written and read back first, and then one commit makes it count.

Whoever changes which readings are archived holds `store.archiving`, and takes it before the store's writer.
"""

from __future__ import annotations

import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from ..errors import UserError
from .archive import COLUMNS, Archived, checksum, folder_of, listed, literal, rows_of, scan
from .database import Store, one

# This bounds the memory of a step, and how long intake waits for its commit.
_READINGS_A_FILE = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FACTS = f"""
    count(*), epoch_us(min(time)), epoch_us(max(time)), min(arrival), max(arrival), bit_xor(hash({COLUMNS}))
"""


def archive_some(store: Store, before: int) -> int:
    """Move up to one file's worth of the readings from before a time, and count them.

    They join the file of their month that has room, so a month has no more files than its readings need.
    """
    with store.archiving, store.cursor() as cursor:
        query = "SELECT epoch_us(min(time)) FROM readings WHERE time < make_timestamptz(?)"
        if (oldest := one(cursor.execute(query, [before]))) is None:
            return 0
        start, end = _month_of(oldest)
        with_room = [file for file in listed(cursor, start, end - 1) if file.readings < _READINGS_A_FILE][:1]
        room = _READINGS_A_FILE - sum(file.readings for file in with_room)
        due = f"time >= make_timestamptz({start}) AND time < make_timestamptz({min(end, before)})"
        cursor.execute(f"CREATE TEMP TABLE moving AS SELECT {COLUMNS} FROM readings WHERE {due} LIMIT {room}")
        count = one(cursor.execute("SELECT count(*) FROM moving"))
        rows = f"(FROM moving UNION ALL FROM {rows_of(with_room)})" if with_room else "moving"
        written = _write(store, cursor, rows, start)
        with store.writing(cursor) as writing:
            leaving = f"FROM readings WHERE {due} AND arrival IN (SELECT arrival FROM moving)"
            if one(cursor.execute(f"DELETE {leaving}")) != count:
                raise RuntimeError("the readings changed while they were being archived")
            _replace(cursor, with_room, written)
            writing.ledger.archived = max(writing.ledger.archived, min(end, before) - 1)
    return count


def take_out(store: Store, cursor: DuckDBPyConnection, file: Archived, arrivals: str) -> None:
    """Within the cursor's transaction, replace a file by one without the readings that a table of arrivals names."""
    rest = f"(FROM {rows_of([file])} ANTI JOIN {arrivals} USING (arrival))"
    _replace(cursor, [file], _write(store, cursor, rest, file.first_time))


def sweep(store: Store) -> None:
    """Remove the store's files that do not count, once no query can still be reading them. Other files stay."""
    with store.archiving:
        with store.cursor() as cursor:
            spare = [name for (name,) in cursor.execute("FROM own_files ANTI JOIN archive USING (file)").fetchall()]
        users = store.users()
        store.spare_files = {name: store.spare_files.get(name, users) & users for name in spare}
        gone = []
        for name in (name for name, readers in store.spare_files.items() if not readers):
            with suppress(OSError):
                (folder_of(store.path) / Path(name).name).unlink(missing_ok=True)
                gone.append(name)
        if gone:
            with store.transaction() as cursor:
                cursor.execute("DELETE FROM own_files WHERE file IN (SELECT unnest(?))", [gone])


def _month_of(time: int) -> tuple[int, int]:
    start = (_EPOCH + time * _MICROSECOND).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    end = (start + timedelta(days=31)).replace(day=1)
    return (start - _EPOCH) // _MICROSECOND, (end - _EPOCH) // _MICROSECOND


def _write(store: Store, cursor: DuckDBPyConnection, rows: str, month: int) -> Archived | None:
    """Write a file of the archive, or return None if there are no rows."""
    count, *spans, _ = facts = cursor.execute(f"SELECT {_FACTS} FROM {rows}").fetchall()[0]
    if not count:
        return None
    path = folder_of(store.path) / f"readings-{_EPOCH + month * _MICROSECOND:%Y-%m}-{secrets.token_hex(8)}.parquet"
    # Committed first, so that what a kill leaves behind is known to be the store's own.
    with store.transaction() as other:
        other.execute("INSERT INTO own_files VALUES (?)", [path.name])
    try:
        path.parent.mkdir(exist_ok=True)
        options = "FORMAT parquet, COMPRESSION zstd, PARQUET_VERSION v2"
        cursor.execute(f"COPY (FROM {rows} ORDER BY time, arrival) TO {literal(path)} ({options})")
        _flush(path)
        if cursor.execute(f"SELECT {_FACTS} FROM {scan([path])}").fetchall()[0] != facts:
            raise OSError(0, "it does not read back as it was written")
        return Archived(path, count, checksum(path), *spans)
    except (OSError, duckdb.IOException) as error:
        with suppress(OSError):
            path.unlink()
        cause = error.strerror if isinstance(error, OSError) else str(error).splitlines()[0]
        raise UserError(f"Cannot write {path}: {cause}. Is its disk full or read-only?") from None


def _flush(path: Path) -> None:
    """The file and its name must outlast a power cut before the store lets go of the rows."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
    for folder in path.parents[:2] if os.name == "posix" else ():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _replace(cursor: DuckDBPyConnection, old: Sequence[Archived], new: Archived | None) -> None:
    for file in old:
        cursor.execute("DELETE FROM archive WHERE file = ?", [file.path.name])
    if new:
        statement = "INSERT INTO archive VALUES (?, ?, ?, make_timestamptz(?), make_timestamptz(?), ?, ?)"
        cursor.execute(statement, [new.path.name, *new[1:]])
