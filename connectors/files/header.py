"""Finding the table in a file: its delimiter or sheet, and the header below any titles."""

from __future__ import annotations

import re
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from ..errors import UserError
from .column_names import dated_columns, group_of
from .dates import read_date
from .grid import CHUNK_CELLS, MOST_COLUMNS, Cell, Grid, Row, check_width, key, listed, text
from .recipe import Recipe

COLUMNS_HELP = "time, asset, state for state events, or time, asset, indicator, value for readings"
_ROWS_SEEN = 200
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_TIME_GROUPS = {"time", "date", "start", "start_date"}


@dataclass(frozen=True)
class Header:
    """A row that may name a grid's columns."""

    grid: Grid
    names: list[str]
    line: int
    """0 where the format keeps the names apart."""
    above: list[Row]
    sample: list[Row]
    """The first rows below it."""
    merit: tuple[int, ...]
    """Whether it heads a table with times, and then how well."""

    @property
    def dated(self) -> tuple[str, dict[int, datetime]]:
        """The columns that are named by dates, unless the names are rather a row of data."""
        return dated_columns(self.names) if self.merit[0] else ("", {})


def find_header(grids: list[Grid], recipe: Recipe, name: str) -> Header:
    headers, trouble = [], None
    for grid in grids:
        try:
            headers += filter(None, [_header(grid, recipe)])
        except UserError as error:  # With the wrong delimiter, quotation marks may seem to be left open.
            trouble = trouble or error
    tables = [header for header in headers if header.merit[0]]
    if trouble and not (tables and grids[0].delimiter):
        raise trouble
    if len(tables) > 1 and "Sheet" in grids[0].facts:
        sheets = listed(header.grid.facts["Sheet"] for header in tables)
        raise UserError(f"{name} has tables on the sheets {sheets}. Name one at a time with --sheet.")
    if not headers:
        found = f"has nothing on line {recipe.header_line} (--header-line)" if recipe.header_line else "is empty"
        raise UserError(f"{name} {found}. It needs a header with {COLUMNS_HELP}.")
    best = max(headers, key=lambda header: header.merit)
    check_width(len(best.names), name)
    return best


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and read_date(cell.strip(), 2100) is not None


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or _NUMBER.fullmatch(text(cell)) is not None


def _header(grid: Grid, recipe: Recipe) -> Header | None:
    wanted = recipe.header_line if grid.header is None else None
    lines, rows = _top(grid, wanted or 0)
    if grid.header is not None:
        return Header(grid, [text(name) for name in grid.header], 0, [], rows, (1,))
    if not rows or (wanted and wanted not in lines):
        return None
    merits = [_merit(row, recipe) for row in rows]
    best = lines.index(wanted) if wanted else merits.index(max(merits))
    if not wanted and not merits[best][0] and (above := _above_first_date(rows)):
        best = max(reversed(range(above)), key=lambda k: merits[k][2])
        merits[best] = (1, *merits[best][1:])
    elif not wanted and not merits[best][0]:
        best = next(k for k, row in enumerate(rows) if len(row) == len(rows[best]))
    return Header(grid, [text(cell) for cell in rows[best]], lines[best], rows[:best], rows[best + 1 :], merits[best])


def _top(grid: Grid, from_line: int) -> tuple[list[int], list[Row]]:
    """The first rows that are not blank."""
    lines, rows, cells = [], [], 0
    with closing(grid.chunks(_ROWS_SEEN)) as chunks:
        for chunk in chunks:
            for line, row in zip(chunk.lines, chunk.rows, strict=True):
                if line > from_line - _ROWS_SEEN // 2 and any(map(text, row)):
                    lines.append(line)
                    rows.append(row)
                    cells += len(row) + sum(len(text(cell)) for cell in row) // 50
                if len(rows) >= _ROWS_SEEN or cells > CHUNK_CELLS // 4 or line > from_line + 100 * _ROWS_SEEN:
                    return lines, rows
    return lines, rows


def _merit(row: Row, recipe: Recipe) -> tuple[int, int, int]:
    """Whether a row has a name for the time, how many roles it names, and how many names it has."""
    names = [text(cell) for cell in row[: MOST_COLUMNS + 1]]
    words = {name for name in names if name and not is_number(name)}
    given = {key(column): role for role, column in recipe.columns.items()}
    groups = {given.get(key(word)) or group_of(word) for word in words} - {None}
    dated = dated_columns(names)[1]
    if groups & _TIME_GROUPS:
        has_time = not any(map(is_date, words))  # Else it is a title, such as "Date;14.03.2025".
    else:
        others = (name for place, name in enumerate(names) if place not in dated)
        enough = dated if "asset" in groups else sum(not is_date(names[place]) for place in dated) > 1
        has_time = bool(enough) and not any(is_number(name) or is_date(name) for name in others)
    return 2 * has_time, len(groups), len(words) + len(dated) * has_time


def _above_first_date(rows: list[Row]) -> int:
    """How many rows come before a column of dates begins."""
    for k, (row, below) in enumerate(pairwise([*rows, rows[-1]])):
        if len(row) > 1 and any(is_date(cell) and is_date(under) for cell, under in zip(row, below, strict=False)):
            return k
    return 0
