"""Reading the Parquet files that hold old readings. Only those that the table `archive` lists count."""

from __future__ import annotations

import time
import zlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from ..errors import UserError

COLUMNS = "time, asset, indicator, value, seq, arrival, source"
READINGS = "<readings>"
"""Marks the place in a query where `all_readings` is to go."""
_TRUSTED_SECONDS = 3600


class Archived(NamedTuple):
    """A row of the table `archive`, with times in microseconds."""

    path: Path
    readings: int
    checksum: int
    first_time: int
    last_time: int
    first_arrival: int
    last_arrival: int


class ArchiveDamaged(UserError):
    """A file of the archive is missing, or not as it was written."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(
            f"The file {path}, which holds old readings, {fault}. Put a copy of it back, or restore a backup."
        )


def all_readings(
    cursor: DuckDBPyConnection, *, since: int | None = None, until: int | None = None, after: int = 0
) -> str:
    """A table expression with the columns of `readings`, for those in the store and those in the archive.

    Call it and run the query in one transaction, or readings that move in between are missed.
    A query that wants only times from `since` to `until`, or arrival numbers above `after`, spares files by saying so.
    It must still filter the rows itself.
    """
    return with_stored(listed(cursor, since, until, after))


def with_stored(files: Sequence[Archived]) -> str:
    stored = f"SELECT {COLUMNS} FROM readings"
    return f"({stored} UNION ALL FROM {rows_of(files)})" if files else f"({stored})"


def listed(
    cursor: DuckDBPyConnection, since: int | None = None, until: int | None = None, after: int = 0
) -> list[Archived]:
    """The files that may hold readings of this span with arrival numbers above `after`, oldest first."""
    condition = f"last_arrival > {after:d}"
    condition += "" if since is None else f" AND epoch_us(last_time) >= {since:d}"
    condition += "" if until is None else f" AND epoch_us(first_time) <= {until:d}"
    return _where(cursor, condition)


def with_news(cursor: DuckDBPyConnection, arrival: int, time: int, until: int) -> list[Archived]:
    """The files that may hold readings up to `until` that arrived after a number, or happened after a time."""
    later = f"last_arrival > {arrival:d} OR epoch_us(last_time) > {time:d}"
    return _where(cursor, f"({later}) AND epoch_us(first_time) <= {until:d}")


def _where(cursor: DuckDBPyConnection, condition: str) -> list[Archived]:
    query = f"""
        SELECT file, readings, checksum, epoch_us(first_time), epoch_us(last_time), first_arrival, last_arrival
        FROM archive WHERE {condition} ORDER BY first_time, file
    """
    if not (rows := cursor.execute(query).fetchall()):
        return []
    own = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
    folder = folder_of(Path(cursor.execute(own).fetchall()[0][0]))
    return [Archived(folder / Path(name).name, *facts) for name, *facts in rows]


def folder_of(store: Path) -> Path:
    store = store.resolve()
    return store.with_name(store.name + ".archive")


def rows_of(files: Sequence[Archived]) -> str:
    """A table expression for one file or more, each of which has been found intact."""
    for file in files:
        check(file)
    return scan([file.path for file in files])


def scan(paths: Sequence[Path]) -> str:
    # DuckDB would read a path as a pattern, and a folder such as "asset=7" as a column.
    patterns = ("".join(f"[{c}]" if c in "*?[" else c for c in str(path)) for path in paths)
    return f"(SELECT {COLUMNS} FROM read_parquet([{', '.join(map(literal, patterns))}], hive_partitioning = false))"


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def check(file: Archived) -> None:
    """DuckDB would read a Parquet file with a changed byte, and give other numbers."""
    try:
        status = file.path.stat()
        version = status.st_ino, status.st_size, status.st_ctime_ns, time.monotonic() // _TRUSTED_SECONDS
        found = _recent_checksum(file.path, version)
    except FileNotFoundError:
        raise ArchiveDamaged(file.path, "is missing") from None
    except OSError as error:
        raise ArchiveDamaged(file.path, f"cannot be read: {error.strerror}") from None
    if found != file.checksum:
        raise ArchiveDamaged(file.path, "is damaged")


def checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            total = zlib.crc32(block, total)
    return total


@lru_cache(maxsize=16_384)
def _recent_checksum(path: Path, _version: object) -> int:
    return checksum(path)
