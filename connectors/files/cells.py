"""The rows below the header, by column, and what is wrong with each."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any

import numpy as np

from ..errors import UserError
from .grid import CHUNK_CELLS, Chunk, Row, Unreadable, key, text
from .layout import Layout

GUARDED = re.compile(r"'+[-=+@]")


def read_cells(layout: Layout) -> Generator[Cells]:
    """From the top each time, so that a doubt can be settled by looking ahead."""
    most_rows = max(CHUNK_CELLS // len(layout.header.names), 1)
    with closing(layout.grid.chunks(CHUNK_CELLS)) as chunks:
        for rows, lines, progress in chunks:
            # Short rows are padded, so a chunk of them may be too large as a whole.
            for k in range(0, len(rows) or 1, 2 * most_rows):
                yield Cells(Chunk(rows[k : k + 2 * most_rows], lines[k : k + 2 * most_rows], progress), layout)


def value_key(cell: object) -> str:
    """The same for 1, 1.0 and 1,0, and for words whatever their case and spacing."""
    with suppress(ValueError):
        if re.fullmatch(r"[-+]?\d{1,15}([.,]\d\d?)?", text(cell)):
            return text(float(text(cell).replace(",", ".")))
    return key(cell)


def is_none(column: Any) -> Any:
    return np.equal(column, np.array(None))


def only(column: Any, rows: Any, otherwise: bool | None = None) -> Any:
    """The column with the cells outside these rows blanked."""
    return column if rows.all() else np.where(rows, column, np.array(otherwise, object))


class Cells:
    """One chunk of rows by column, with the problems that were found in each row."""

    def __init__(self, chunk: Chunk, layout: Layout) -> None:
        self.layout, self.progress = layout, chunk.progress
        self.problems: dict[int, list[str]] = {}
        self.filtered = 0
        """How many rows the filters have left out."""
        header = layout.header
        below = bisect_right(chunk.lines, header.line)
        self.rows, self.lines = list(chunk.rows[below:]), list(chunk.lines[below:])
        width, first = len(header.names), layout.place.get("time", layout.place.get("asset", 0))
        # Blank rows and repeated headers show in the first column that is needed.
        odd = {None, "", header.names[first]}
        is_even = width > 1 and set(map(len, self.rows)) <= {width}
        is_regular = is_even and odd.isdisjoint(map(itemgetter(first), self.rows))
        table = self.rows if is_regular else self._fitted(width, first, odd)
        self._table = np.fromiter(chain.from_iterable(table), object, len(table) * width).reshape(len(table), width)
        if layout.filters:
            self._filter()
        self.misshapen = set(self.problems)

    def _fitted(self, width: int, first: int, odd: set[str | None]) -> list[Row]:
        """Drop the rows that are blank or repeat the header, and bring the others to its width."""
        numbered, table = zip(self.lines, self.rows, strict=True), []
        self.rows, self.lines = [], []
        for line, row in numbered:
            fitted = row
            if len(row) != width or row[first] in odd or width == 1:
                if not any(map(text, row)) or [text(cell) for cell in row] == self.layout.header.names:
                    continue
                if problem := self._misshapen(row):
                    self.problems[len(table)] = [problem]
                fitted = [*row[:width], *[None] * (width - len(row))]
            self.rows.append(row)
            self.lines.append(line)
            table.append(fitted)
        return table

    def _misshapen(self, row: Row) -> str | None:
        layout, width = self.layout, len(self.layout.header.names)
        if isinstance(row, Unreadable):
            return row.reason
        # A text row that lacks a number or an end may have been cut short. One that lacks an optional column is whole.
        read = [*layout.signals, *layout.dated, *(layout.place.get(role, 0) for role in ("value", "end"))]
        needed = width if layout.is_long and not layout.has_states else max(read) + 1
        overlong = len(row) > width and (any(map(text, row[width:])) or self._may_be_split(row))
        if overlong or (layout.grid.delimiter and len(row) < needed):
            return f"it has {len(row)} cells, but the header has {width}"
        return None

    def _may_be_split(self, row: Row) -> bool:
        """An unquoted 2,5 pushes the cells after it along, which goes unseen if the last is empty."""
        if self.layout.grid.delimiter != "," or self.layout.has_trailing_delimiters:
            return False
        return any(text(a).lstrip("-").isdigit() and text(b).isdigit() for a, b in pairwise(row))

    def _filter(self) -> None:
        kept = np.ones(len(self.rows), bool)
        for place, values, wanted in self.layout.filters:
            keys, column = set(map(value_key, values)), self._table[:, place].tolist()
            verdicts = {cell: (value_key(cell) in keys) == wanted for cell in set(column)}
            kept &= np.array([verdicts[cell] for cell in column], bool)
        kept[list(self.problems)] = True  # Their cells may have slipped into other columns.
        places = np.flatnonzero(kept).tolist()
        self.problems = {new: self.problems[old] for new, old in enumerate(places) if old in self.problems}
        self.rows, self.lines = [self.rows[k] for k in places], [self.lines[k] for k in places]
        self._table, self.filtered = self._table[kept], len(kept) - len(places)

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, column: str | int) -> Any:
        """By role or by place. All None if the file has no such column."""
        place = self.layout.place.get(column) if isinstance(column, str) else column
        return np.full(len(self), None) if place is None else self._table[:, place]

    def sound(self) -> Any:
        """Which rows have had nothing wrong so far."""
        mask = np.ones(len(self), bool)
        mask[list(self.problems)] = False
        return mask

    def where(self, k: int) -> str:
        return f"{self.layout.grid.unit} {self.lines[k]}"

    def unguard(self, value: Any) -> Any:
        """Undo the apostrophe that keeps a name in an exported CSV file from being run as a formula."""
        if isinstance(value, float):
            return None if value != value else text(value)
        return value[1:] if self.layout.grid.delimiter and value and GUARDED.match(value) else value

    def check(self, column: Any, rule: Callable[[Any], Any]) -> Any:
        """The column after `rule`, which sees each distinct value once. None where it fails."""
        values, reasons = column if isinstance(column, list) else column.tolist(), {}
        results = dict.fromkeys(values)
        for value in results:
            try:
                results[value] = rule(value)
            except ValueError as error:
                reasons[value] = str(error)
            except AmbiguousCell as doubt:
                raise doubt.at(self.layout.file, self.where(values.index(value))) from None
        if reasons:
            self.blame((k, reasons[value]) for k, value in enumerate(values) if value in reasons)
        if not reasons and isinstance(column, np.ndarray) and all(old is new for old, new in results.items()):
            return column
        return np.fromiter(map(results.__getitem__, values), object, len(values))

    def blame(self, reasons: Iterable[tuple[int, str]]) -> None:
        for k, reason in reasons:
            if k not in self.misshapen and reason not in (known := self.problems.setdefault(k, []))[:20]:
                known += [reason] * (len(known) < 20)


class AmbiguousCell(Exception):
    """A value has two meanings. That refuses the file, since other rows may share the doubt without showing it."""

    def at(self, file: str, place: str) -> UserError:
        return UserError(f"{file}, {place}: {self}")
