"""From the rows of a file to events."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import UserError
from ..events import (
    Batch,
    Columns,
    Rejection,
    Rules,
    as_columns,
    has_no_value,
    is_blank,
    measurement,
    name,
    sequence_number,
)
from ..times import SECOND
from .tables import COLUMNS_HELP, Chunk

_STATE_COLUMNS = ("state", "kind", "installed", "seq")
_READING_COLUMNS = ("indicator", "value", "seq")
# An export carries these, so that it can be imported as it is.
_BOOKKEEPING = ("arrival", "source")
_KNOWN = {"time", "asset", *_STATE_COLUMNS, *_READING_COLUMNS, *_BOOKKEEPING}
# A spreadsheet's days from 1954 to 2064 would pass for Unix time on the first day of 1970.
_SERIAL_DATES = (20_000 * SECOND, 60_000 * SECOND)
_GUARDED = re.compile(r"'+[-=+@]")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d*,\d+([eE][-+]?\d+)?\s*")
_NUMERIC = re.compile(r"\s*[-+−<>]?\s*([.,]?\d|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")


class Layout:
    """Which table a header stands for: state events, readings, or readings with a column for each indicator."""

    def __init__(self, header: Sequence[str], file: str) -> None:
        names = [column.lower() if column.lower() in _KNOWN else column for column in header]
        if twice := next((column for column in names if column and names.count(column) > 1), None):
            raise UserError(f"{file} has two columns named {twice!r}. Rename or remove one.")
        self.place = {column: k for k, column in enumerate(names) if column}
        others = [column for column in self.place if column not in ("time", "asset", "seq", *_BOOKKEEPING)]
        self.has_states = "state" in self.place
        self.is_long = "indicator" in self.place
        incomplete = (self.is_long and "value" not in self.place) or ("kind" in self.place and not self.has_states)
        if not others or incomplete or not {"time", "asset"} <= self.place.keys():
            raise UserError(f"{file} has the columns {', '.join(header)}. It needs {COLUMNS_HELP}.")
        used = _STATE_COLUMNS * self.has_states + _READING_COLUMNS * self.is_long
        self.indicators = [] if used else others
        self.ignored = [column for column in others if column not in used] if used else []
        self.has_numbers = False


def to_batch(chunk: Chunk, layout: Layout, file: str, rules: Rules, now: int) -> Batch:
    rows = _Rows(chunk, layout)
    time = rows.check("time", lambda value: rules.time(value, now))
    asset = rows.check("asset", lambda value: name(rows.unguard(value), "asset"))
    seq = rows.check("seq", sequence_number)
    usable = np.ones(len(time), bool)
    usable[list(rows.problems)] = False
    if usable.any() and _SERIAL_DATES[0] < time[usable].min() and time[usable].max() < _SERIAL_DATES[1]:
        raise UserError(
            f"The times in {file}, such as {time[usable][0] / SECOND:g}, look like a spreadsheet's day numbers. "
            "Format the column as a date, such as 2025-03-14 09:30, and save it again."
        )
    batch, parts = Batch(file), []
    if layout.has_states:
        batch.states = _states(rows, rules, time, asset, usable)
    if layout.is_long:
        indicator = rows.check("indicator", lambda v: None if is_blank(v) else name(rows.unguard(v), "indicator"))
        values = rows.numbers("value", "the reading")
        for k in np.flatnonzero(usable & pd.isna(indicator) & ~np.isnan(values)).tolist():
            rows.problems.setdefault(k, ["the indicator is missing"])
        parts.append((indicator, np.where(pd.isna(indicator), np.nan, values)))
    remarks = [column for column in layout.indicators if rows.holds_only_words(column)]
    if remarks == layout.indicators != [] and not layout.has_numbers:
        raise UserError(f"{file} has no numbers under {', '.join(remarks)}. It needs {COLUMNS_HELP}.")
    layout.has_numbers = True
    layout.ignored += [column for column in remarks if column not in layout.ignored]
    for column in (column for column in layout.indicators if column not in remarks):
        try:
            parts.append((np.full(len(time), name(column, "column name"), object), rows.numbers(column, column)))
        except ValueError as error:
            raise UserError(f"{file}: {error}. Rename the column.") from None
    if parts:
        indicators, values = (np.column_stack(columns) for columns in zip(*parts, strict=True))
        row, column = np.nonzero(usable[:, None] & ~np.isnan(values))
        batch.readings = {
            "time": time[row].astype(np.int64),
            "asset": asset[row],
            "indicator": indicators[row, column],
            "value": values[row, column],
            "seq": seq[row],
        }
    batch.rejected = [Rejection.of(now, file, *rows.complaint(k)) for k in sorted(rows.problems)]
    return batch


def _states(rows: _Rows, rules: Rules, time: Any, asset: Any, usable: Any) -> Columns:
    columns, events = {column: rows.column(column) for column in _STATE_COLUMNS}, []
    for k in np.flatnonzero(usable).tolist():
        fields = {column: rows.unguard(values[k]) for column, values in columns.items()}
        if rows.layout.is_long and is_blank(fields["state"]) and is_blank(fields["kind"]):
            continue
        try:
            events.append(rules.state_event(time[k], asset[k], fields))
        except ValueError as error:
            rows.problems[k] = [str(error)]
    return as_columns(events)


class _Rows:
    """A chunk's rows by column, and what is wrong with each."""

    def __init__(self, chunk: Chunk, layout: Layout) -> None:
        self.chunk, self.layout = chunk, layout
        self.problems: dict[int, list[str]] = {}
        width, time = len(chunk.header), layout.place["time"]
        needed = max(layout.place.values()) + 1 if layout.indicators else width
        self._kept, rows = [], []
        for k, row in enumerate(chunk.rows):
            if len(row) != width or not row[time] or row[time] == chunk.header[time]:
                if all(map(is_blank, row)) or [str(cell).strip() for cell in row] == chunk.header:
                    continue
                # Only the optional columns of a state event may be left off. Elsewhere the row may be cut short.
                if not all(map(is_blank, row[width:])) or (len(row) < needed and not layout.has_states):
                    self.problems[len(rows)] = [f"it has {len(row)} cells, but the header has {width}"]
                row = [*row[:width], *[None] * (width - len(row))]
            self._kept.append(k)
            rows.append(row)
        self._misshapen = set(self.problems)
        self._table = np.array(rows, object).reshape(len(rows), width)

    def column(self, column: str) -> Any:
        place = self.layout.place.get(column)
        return np.full(len(self._table), None) if place is None else self._table[:, place]

    def unguard(self, value: Any) -> Any:
        """Undo the apostrophe that keeps a name in an exported CSV file from being run as a formula."""
        return value[1:] if self.chunk.delimiter and isinstance(value, str) and _GUARDED.match(value) else value

    def check(self, column: str, rule: Callable[[Any], Any]) -> Any:
        """The column after `rule`, which sees each distinct value once. None where it fails."""
        codes, distinct = pd.factorize(self.column(column))
        results, reasons = np.full(len(distinct) + 1, None), {}
        for code, value in enumerate([*distinct, None]):
            try:
                results[code] = rule(value)
            except ValueError as error:
                reasons[code] = str(error)
        codes[codes < 0] = len(distinct)
        for k in np.flatnonzero(np.isin(codes, list(reasons))).tolist():
            if k not in self._misshapen:
                self.problems.setdefault(k, []).append(reasons[codes[k]])
        return results[codes]

    def holds_only_words(self, column: str) -> bool:
        """Such a column is one of remarks. Rejecting each of its rows would bury the real mistakes."""
        words = False
        for value in self.column(column):
            if isinstance(value, str) and not _NUMERIC.match(value):
                words = words or not has_no_value(value)
            elif value is not None:
                return False
        return words

    def numbers(self, column: str, what: str) -> Any:
        try:
            values = self.column(column).astype(np.float64)
            if not np.isinf(values).any():
                return values
        except ValueError:
            pass
        return self.check(column, lambda value: measurement(self._with_point(value), what)).astype(np.float64)

    def _with_point(self, value: Any) -> Any:
        """A decimal comma, unless it could as well group thousands. Files with semicolons never group so."""
        if not (isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value)):
            return value
        if self.chunk.delimiter != ";" and _GROUPED.fullmatch(value):
            raise ValueError(f"the comma in {value!r} may mark decimals or thousands: write it with a point alone")
        return value.replace(",", ".")

    def complaint(self, k: int) -> tuple[str, str]:
        """The reason for rejecting a row, and the row as text."""
        chunk, text = self.chunk, io.StringIO()
        csv.writer(text, delimiter=chunk.delimiter or ",", lineterminator="").writerow(chunk.rows[self._kept[k]])
        place = f"{'line' if chunk.delimiter else 'row'} {chunk.places[self._kept[k]]}"
        return f"{place}: {'; '.join(self.problems[k])}", text.getvalue()
