"""JSON Lines: an object on each line, whose keys are the columns."""

from __future__ import annotations

import json
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

from ..errors import UserError
from ..limits import DEEPEST_NESTING, LONGEST_NAME
from .grid import CHUNK_BYTES, Cell, Chunk, Grid, Row, Unreadable, check_width, key
from .lines import TextFile

# Where wearline's own messages keep their readings.
_VALUES = "values."
_TOO_DEEP = f"it is nested more than {DEEPEST_NESTING} levels deep"
# Whole numbers stay text, so that a long one keeps all its digits.
_DECODER = json.JSONDecoder(parse_int=str)


def json_grid(file: TextFile) -> Grid:
    """Any line may bring a new key, so the file is read once for the header alone."""
    if file.start.lstrip().startswith("["):
        raise UserError(f"{file.name} is one JSON list. Write one object to a line instead: jq -c '.[]' does that.")
    places: dict[str, int] = {}
    columns: dict[str, int] = {}
    header: list[str] = []
    for number, _, record in _records(file):
        for name in () if isinstance(record, Unreadable) else record:
            if name not in places:
                places[name] = columns.setdefault(key(name), len(header))
                if places[name] == len(header):
                    header.append(name)
                check_width(len(places), f"{file.name}, by line {number},")
    if not header:
        raise UserError(f"{file.name} begins like JSON, but no line of it is an object. Write one object to a line.")
    return Grid(
        partial(_chunks, file, places, len(header)),
        {"Format": "JSON Lines", "Encoding": file.encoding},
        header=[name.removeprefix(_VALUES) for name in header],
        signals=[name.removeprefix(_VALUES) for name in header if name.startswith(_VALUES)],
        notes=file.notes,
        check_name=file.check_name,
        may_have_comma_numbers=file.has_quoted_comma_number,
    )


def _chunks(file: TextFile, places: dict[str, int], width: int, most_cells: int) -> Generator[Chunk]:
    rows: list[Row] = []
    lines, full = [], CHUNK_BYTES
    for number, done, record in _records(file):
        if len(rows) * width >= most_cells or done > full:
            yield Chunk(rows, lines, done / file.size)
            rows, lines, full = [], [], done + CHUNK_BYTES
        lines.append(number)
        rows.append(record if isinstance(record, Unreadable) else _row(record, places, width))
    yield Chunk(rows, lines, 1.0)


def _row(record: dict[str, Cell], places: dict[str, int], width: int) -> Row:
    if not record.keys() <= places.keys():
        return Unreadable(json.dumps(record), "it was written while the file was being read")
    if len({places[name] for name in record}) < len(record):
        return Unreadable(json.dumps(record), "two of its keys differ only in letter case or spacing")
    row: list[Cell] = [None] * width
    for name, cell in record.items():
        row[places[name]] = cell
    return row


def _records(file: TextFile) -> Iterator[tuple[int, int, dict[str, Cell] | Unreadable]]:
    number = 0
    for done, lines in file.blocks():
        for line in map(str.strip, lines):
            number += 1
            if not line:
                continue
            try:
                if not isinstance(record := _DECODER.decode(line), dict):
                    raise ValueError("it is not a JSON object")
                record = dict(_flat(record, "", 1))
            except json.JSONDecodeError as error:
                record = Unreadable(line, f"it is not JSON: {error.msg}, column {error.colno}")
            except RecursionError:
                record = Unreadable(line, _TOO_DEEP)
            except ValueError as error:
                record = Unreadable(line, str(error))
            yield number, done, record


def _flat(item: dict[str, Any] | list[Any], prefix: str, depth: int) -> Iterator[tuple[str, Cell]]:
    """Nested keys are joined with points. A list has no place in a table, so it stands as a word."""
    if depth > DEEPEST_NESTING:
        raise ValueError(_TOO_DEEP)
    for name, value in item.items() if isinstance(item, dict) else (("", entry) for entry in item):
        if len(prefix) + len(name) > 2 * LONGEST_NAME:
            raise ValueError(f"it has a key of more than {2 * LONGEST_NAME} characters")
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.", depth + 1)
        elif isinstance(value, list):
            yield prefix + name, "[…]" if list(_flat(value, "", depth + 1)) else None
        else:
            yield prefix + name, str(value).lower() if isinstance(value, bool) else value
