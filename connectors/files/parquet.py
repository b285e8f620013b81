"""Parquet, read by DuckDB."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from ..errors import UserError, printable
from .grid import CHUNK_BYTES, LONGEST_LINE, Chunk, Grid, check_size, check_width

_SETTINGS: dict[str, Any] = {"autoinstall_known_extensions": False, "memory_limit": "512MB", "temp_directory": ""}


@contextmanager
def open_parquet(path: Path, name: str, most_bytes: int) -> Iterator[Grid]:
    with duckdb.connect(config=_SETTINGS) as connection:
        with _damage_in(name):
            connection.execute("SET GLOBAL TimeZone = 'UTC'")
            table = connection.read_parquet(as_pattern(path), hive_partitioning=False)
            table.create_view("source")
            header, kinds, total = table.columns, [str(kind) for kind in table.types], len(table)
            check_width(len(header), name)
            # One repeated value packs into almost nothing, so every cell counts as a byte at least.
            check_size(total * len(header), most_bytes, name)
            lengths = [f"ifnull(strlen(#{k}::VARCHAR), 0)" for k, kind in enumerate(kinds, 1) if not _is_short(kind)]
            query = f"SELECT max(n), sum(n) FROM (SELECT {_sum_of(lengths)} n FROM source)"
            longest, size = (number or 0 for number in connection.execute(query).fetchall()[0])
        check_size(size + total * (len(header) - len(lengths)), most_bytes, name)
        if longest > LONGEST_LINE:
            raise UserError(f"{name} has a row of more than {LONGEST_LINE:,} bytes. Leave out its longest column.")
        cells = [_cell(f"#{k}", kind) for k, kind in enumerate(kinds, 1)]
        chunks = partial(_chunks, connection, name, cells, total, CHUNK_BYTES // max(longest, 1))
        yield Grid(chunks, {"Format": "Parquet"}, "row", header)


def as_pattern(path: Path) -> str:
    """DuckDB takes the path of a file to read as a pattern."""
    return "".join(f"[{c}]" if c in "[*?" else c for c in str(path.resolve()))


def _sum_of(terms: list[str]) -> str:
    """In halves, since DuckDB limits how deeply an expression nests."""
    if len(terms) < 2:
        return terms[0] if terms else "0"
    return f"({_sum_of(terms[::2])} + {_sum_of(terms[1::2])})"


def _is_short(kind: str) -> bool:
    return kind.startswith(("DOUBLE", "FLOAT", "TIMESTAMP", "BIGINT", "INTEGER")) and not kind.endswith("]")


def _cell(column: str, kind: str) -> str:
    if kind == "DOUBLE":
        return column
    # By way of text, a 32-bit 2.8 stays 2.8.
    has_fraction = kind == "FLOAT" or (kind.startswith("DECIMAL") and not kind.endswith((",0)", "]")))
    return f"{column}::VARCHAR" + ("::DOUBLE" if has_fraction else "")


def _chunks(
    connection: duckdb.DuckDBPyConnection, name: str, cells: list[str], total: int, most_rows: int, most_cells: int
) -> Generator[Chunk]:
    with _damage_in(name), connection.cursor() as cursor:
        result, done = cursor.execute(f"SELECT {', '.join(cells)} FROM source"), 0
        while rows := result.fetchmany(max(min(most_cells // len(cells), most_rows), 1)):
            yield Chunk(rows, range(done + 1, (done := done + len(rows)) + 1), done / max(total, done))
    if not done:
        yield Chunk([], [], 1.0)


@contextmanager
def _damage_in(name: str) -> Iterator[None]:
    try:
        yield
    except duckdb.OutOfMemoryException:
        raise UserError(f"{name} needs too much memory to unpack. Write it with smaller row groups.") from None
    except (duckdb.Error, UnicodeError, RuntimeError) as error:  # The last two are from names that are not UTF-8.
        reason = printable(str(error).partition("\n")[0][:200])
        raise UserError(f"{name} is damaged or cut short: {reason}") from None
