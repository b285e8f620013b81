"""Parquet, read by DuckDB."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from ..errors import UserError
from .grid import CHUNK_BYTES, LONGEST_LINE, Chunk, Grid, check_size, check_width, printable

_SETTINGS: dict[str, Any] = {"autoinstall_known_extensions": False, "memory_limit": "512MB", "temp_directory": ""}


def parquet_grid(path: Path, name: str, most_bytes: int) -> Grid:
    # DuckDB would take these characters in a path as a pattern.
    literal = "".join(f"[{c}]" if c in "[*?" else c for c in str(path.resolve()))
    with _connected(literal, name) as connection:
        table = connection.table("source")
        header, total = table.columns, len(table)
        check_width(len(header), name)
        # One repeated value packs into almost nothing, so every cell counts as a byte at least.
        check_size(total * len(header), most_bytes, name)
        cells = [_cell(f"#{k}", str(kind)) for k, kind in enumerate(table.types, 1)]
        texts = [f"#{k}" for k, kind in enumerate(table.types, 1) if not _has_fixed_size(str(kind))]
        length = f"list_sum([0, {', '.join(f'strlen({column}::VARCHAR)' for column in texts)}])"
        longest, size = connection.execute(f"SELECT max(n), sum(n) FROM (SELECT {length} n FROM source)").fetchall()[0]
    check_size((size or 0) + total * (len(header) - len(texts)), most_bytes, name)
    if (longest or 0) > LONGEST_LINE:
        raise UserError(f"{name} has a row of more than {LONGEST_LINE:,} bytes. Leave out the column that holds them.")
    most_rows = CHUNK_BYTES // max(longest or 0, 1)
    return Grid(partial(_chunks, literal, name, cells, total, most_rows), {"Format": "Parquet"}, "row", header)


def _has_fixed_size(kind: str) -> bool:
    return kind.startswith(("DOUBLE", "FLOAT", "TIMESTAMP", "BIGINT", "INTEGER")) and not kind.endswith("]")


def _cell(column: str, kind: str) -> str:
    if kind == "DOUBLE":
        return column
    # By way of text, a 32-bit 2.8 stays 2.8.
    has_fraction = kind == "FLOAT" or (kind.startswith("DECIMAL") and not kind.endswith((",0)", "]")))
    return f"{column}::VARCHAR" + "::DOUBLE" * has_fraction


def _chunks(path: str, name: str, cells: list[str], total: int, most_rows: int, most_cells: int) -> Generator[Chunk]:
    with _connected(path, name) as connection:
        result, done = connection.execute(f"SELECT {', '.join(cells)} FROM source"), 0
        while rows := result.fetchmany(max(min(most_cells // len(cells), most_rows), 1)):
            yield Chunk(rows, range(done + 1, (done := done + len(rows)) + 1), done / max(total, done))
    if not done:
        yield Chunk([], [], 1.0)


@contextmanager
def _connected(path: str, name: str) -> Iterator[duckdb.DuckDBPyConnection]:
    try:
        with duckdb.connect(config=_SETTINGS) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            connection.read_parquet(path, hive_partitioning=False).create_view("source")
            yield connection
    except duckdb.OutOfMemoryException:
        raise UserError(f"{name} needs too much memory to unpack. Write it with smaller row groups.") from None
    except (duckdb.Error, UnicodeError, RuntimeError) as error:  # The last two are from names that are not UTF-8.
        reason = printable(str(error).partition("\n")[0][:200])
        raise UserError(f"{name} is damaged or cut short: {reason}") from None
