"""A file as a header and chunks of rows, whatever its format."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import duckdb

from ..errors import UserError

_CHUNK_CELLS = 400_000
_DELIMITERS = ",;\t|"
_LINES_BEFORE_THE_HEADER = 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
COLUMNS_HELP = "time, asset, state for state events, or time, asset, indicator, value for readings"


@dataclass(frozen=True)
class Chunk:
    header: list[str]
    rows: Sequence[Sequence[Any]]
    places: Sequence[int]
    """The line of each row in a text file, or else its number."""
    delimiter: str | None
    progress: float
    """The share of the file that has been read."""


def read_chunks(path: Path, name: str, encoding: str | None = None) -> Iterator[Chunk]:
    """The format is told from the content. `name` is how messages call the file."""
    try:
        with path.open("rb") as raw:
            start = raw.read(4)
            raw.seek(0)
            if start == b"PAR1":
                yield from _parquet(path)
            elif start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
                raise UserError(f"{name} is a workbook or an archive. Save the table as CSV.")
            else:
                yield from _text(raw, start[:2] == b"\x1f\x8b", max(path.stat().st_size, 1), name, encoding)
    except UnicodeError as error:
        raise UserError(
            f"{name} is not {encoding or 'UTF-8'} text ({error}). Name its encoding, as in --encoding cp1252."
        ) from None
    except (EOFError, zlib.error, gzip.BadGzipFile, duckdb.Error) as error:
        raise UserError(f"{name} is damaged or cut short: {str(error).splitlines()[0]}") from None
    except OSError as error:
        raise UserError(f"Cannot read {name}: {error.strerror}.") from None


def _text(raw: BinaryIO, zipped: bool, size: int, name: str, encoding: str | None) -> Iterator[Chunk]:
    stream: Any = gzip.GzipFile(fileobj=raw) if zipped else raw
    start = stream.read(64)
    stream.seek(0)
    try:
        text = io.TextIOWrapper(stream, _encoding(start, encoding), newline="")
    except LookupError:
        raise UserError(f"{encoding!r} is not a known encoding. Try utf-8, cp1252 or latin-1.") from None
    top = list(islice(text, _LINES_BEFORE_THE_HEADER))
    skipped, delimiter, header = _find_header(top, name)
    reader = csv.reader(chain(top[skipped:], text), delimiter=delimiter, skipinitialspace=True, strict=False)
    length = max(_CHUNK_CELLS // len(header), 1)
    while True:
        rows, places = [], []
        try:
            for row in islice(reader, length):
                rows.append(row)
                places.append(skipped + reader.line_num)
        except csv.Error as error:
            line = (places[-1] if places else skipped + reader.line_num) + 1
            raise UserError(f"{name}, near line {line}: {error}. Is a quotation mark left open?") from None
        yield Chunk(header, rows, places, delimiter, raw.tell() / size)
        if len(rows) < length:
            return


def _encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is None and start.count(0) > len(start) // 3:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return given or "utf-8"


def _find_header(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    """How many lines the header ends after, the delimiter, and the names. A title may stand above it."""
    for count, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:100_000].lstrip("\ufeff")], delimiter=delimiter, skipinitialspace=True), [])
            if {"time", "asset"} <= {cell.strip().lower() for cell in cells}:
                return count, delimiter, [cell.strip() for cell in cells]
    first = next((line.strip()[:100] for line in lines if line.strip()), None)
    found = "is empty" if first is None else f"begins with {first!r}"
    raise UserError(f"{name} {found}. It needs a header with {COLUMNS_HELP}.")


def _parquet(path: Path) -> Iterator[Chunk]:
    settings: dict[str, Any] = {"autoinstall_known_extensions": False, "memory_limit": "512MB"}
    # DuckDB would take these characters in a path as a pattern.
    literal = "".join(f"[{c}]" if c in "[*?" else c for c in str(path.resolve()))
    with duckdb.connect(config=settings) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        table = connection.read_parquet(literal, hive_partitioning=False)
        table.create_view("source")
        header, total = [column.strip() for column in table.columns], len(table)
        # As text, times and decimals read as they would in a CSV file. So does a 32-bit 2.8.
        kept = ", ".join(
            f"#{k}" if str(kind) == "DOUBLE" else f"#{k}::VARCHAR" for k, kind in enumerate(table.types, 1)
        )
        result, done = connection.execute(f"SELECT {kept} FROM source"), 0
        while True:
            rows = result.fetchmany(max(_CHUNK_CELLS // len(header), 1))
            places = range(done + 1, (done := done + len(rows)) + 1)
            yield Chunk(header, rows, places, None, done / max(total, 1))
            if done >= total:
                return
