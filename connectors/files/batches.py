"""From the cells of a file to batches of events."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

import numpy as np

from ..errors import UserError, mistake_in
from ..events import Batch, Columns, Rejection, Rules, as_columns, name, sequence_number
from ..times import format_time
from .cells import Cells, is_none, only
from .clock import Clock
from .column_names import group_of
from .grid import listed, text
from .header import COLUMNS_HELP
from .layout import Layout
from .margins import TOTAL, Margins
from .numbers import Numbers
from .repeated_hour import Twice
from .states import States


class Batches:
    """Turns the chunks of one table into batches of events."""

    def __init__(self, layout: Layout, rules: Rules, now: int) -> None:
        self.layout, self._now, self._source = layout, now, PurePath(layout.file).name
        self._rules = rules
        self.clock, self._numbers = Clock(layout, rules, now), Numbers(layout)
        self._states = States(layout, rules, self.clock, self._numbers)
        self._margins = Margins(layout, self._source, now)
        self._filtered = 0
        self._with_numbers: set[int] = set()
        self._with_words: set[int] = set()
        with mistake_in(layout.file):
            self._asset = layout.asset and name(layout.asset, "asset")
            self._indicator = layout.indicator and name(layout.indicator, "indicator")

    @property
    def ignored(self) -> list[int]:
        return sorted({*self.layout.ignored, *self._with_words - self._with_numbers})

    def notes(self) -> list[str]:
        layout = self.layout
        notes = [*layout.grid.notes, *layout.notes(), *self.clock.notes(), self._numbers.note]
        if self.ignored:
            notes.append(f"Columns not read: {listed(map(layout.label, self.ignored), 40)}.")
        unread = [layout.label(place) for place in self.ignored if group_of(layout.label(place)) == "state"]
        if unread and not layout.has_states and not layout.dated:
            notes.append(f"To read states instead, use --column state={unread[0][:60]!r}.")
        if self._filtered:
            notes.append(f"The filters left out {self._filtered:,} row{'s' if self._filtered > 1 else ''}.")
        return [note for note in (*notes, *self._margins.notes(), *self._states.stops.notes()) if note]

    def of(self, cells: Cells) -> Batch:
        layout, batch = self.layout, Batch(self._source)
        self._filtered += cells.filtered
        if layout.dated:
            totals = (k for k, cell in enumerate(cells.column("asset")) if TOTAL.fullmatch(text(cell).rstrip(":")))
            cells.blame((k, "it sums up other rows") for k in totals)
        time = None if layout.dated else self.clock.read(cells, "time")
        asset = self._names(cells, "asset", self._asset, cells.sound())
        seq = cells.check(cells.column("seq"), sequence_number) if "seq" in layout.place else cells.column("seq")
        usable = cells.sound()
        if time is None:
            batch.states, days, columns = self._by_date(cells, asset, usable)
        else:
            if layout.has_states:
                batch.states = as_columns(self._states.read(cells, layout.place.get("state"), time, asset, usable))
            days, columns = [], self._signals(cells, usable)
        if columns:
            indicators, values = (np.column_stack(parts) for parts in zip(*columns, strict=True))
            row, column = np.nonzero(~np.isnan(values))
            batch.readings = {
                "time": np.array(days, np.int64)[column] if time is None else time[row].astype(np.int64),
                "asset": asset[row],
                "indicator": indicators[row, column],
                "value": values[row, column],
                "seq": seq[row],
            }
            if self._rules.is_stray:
                batch.readings = self._without_strays(batch.readings, cells, row)
        batch.rejected = self._margins.rejections(cells, time)
        return batch

    def last(self) -> Batch:
        """What can be known only once every row has been seen."""
        layout, stops = self.layout, self._states.stops
        if self._with_words and not (self._with_numbers or layout.has_states or layout.is_long):
            raise UserError(
                f"{layout.file} has no numbers under {listed(map(layout.label, self.ignored))}. "
                f"It needs {COLUMNS_HELP}. Name the column of states with --column state=NAME."
            )
        batch = Batch(self._source, as_columns(list(stops.events())))
        for start, _, line in sorted(stops.unended, key=lambda stop: stop.line):
            reason = f"{layout.grid.unit} {line}: the stop has no end, though {start.asset} stops again later"
            payload = f"{format_time(start.time)},{start.asset},{start.state}"
            batch.rejected.append(Rejection.of(self._now, self._source, reason, payload))
        return batch

    def _without_strays(self, readings: Columns, cells: Cells, rows: Any) -> Columns:
        kept = np.ones(len(rows), bool)
        for k, (time, asset) in enumerate(zip(readings["time"].tolist(), readings["asset"], strict=True)):
            try:
                self._rules.check_date(time, asset)
            except ValueError as error:
                kept[k] = False
                cells.blame([(int(rows[k]), str(error))])
        return {field: values[kept] for field, values in readings.items()}

    def _names(self, cells: Cells, role: str, fixed: str | None, needed: Any) -> Any:
        if role not in self.layout.place:
            return np.full(len(cells), fixed, object)

        def checked(cell: Any) -> str | None:
            if cell is False:
                return None
            self.layout.grid.check_name(spelt := cells.unguard(cell) or "")
            return name(spelt, role)

        return cells.check(only(cells.column(role), needed, False), checked)

    def _signals(self, cells: Cells, usable: Any) -> list[tuple[Any, Any]]:
        """The indicators and the values of each column of readings."""
        layout, columns = self.layout, []
        if layout.is_long:
            values = self._numbers.read(cells, layout.place["value"], usable, "the reading")
            indicator = self._names(cells, "indicator", self._indicator, ~np.isnan(values))
            columns.append((indicator, np.where(is_none(indicator), np.nan, values) if cells.problems else values))
        for place, signal in layout.signals.items() if usable.any() else ():
            if place not in self._with_numbers and self._numbers.holds_only_words(cells.column(place)[usable]):
                self._with_words.add(place)
                continue
            values = self._numbers.read(cells, place, usable, signal)
            if not np.isnan(values).all():
                self._with_numbers.add(place)
                layout.grid.check_name(signal)
                with mistake_in(f"{layout.file}, column {place + 1}"):
                    columns.append((np.full(len(cells), name(signal, "column name"), object), values))
        return columns

    def _by_date(self, cells: Cells, asset: Any, usable: Any) -> tuple[Columns, list[int], list[tuple[Any, Any]]]:
        """For a table with a column for each year: the state events, and the time and the readings of each column."""
        layout, events, days, columns = self.layout, [], [], []
        for place, day in sorted(layout.dated.items(), key=lambda entry: entry[1].replace(tzinfo=None)):
            try:
                moment = self.clock.of_moment(day)
            except ValueError as error:
                filled = (k for k, cell in enumerate(cells.column(place)) if not self._numbers.is_missing(cell))
                cells.blame((k, f"under {layout.label(place)[:60]}, {error}") for k in filled)
                continue
            days.append(moment.earlier if isinstance(moment, Twice) else moment)
            if layout.has_states:
                events += self._states.read(cells, place, [days[-1]] * len(cells), asset, usable)
            if self._indicator:
                layout.grid.check_name("" if layout.recipe.indicator else self._indicator)
                values = self._numbers.read(cells, place, usable, layout.label(place))
                columns.append((np.full(len(cells), self._indicator, object), values))
        return as_columns(events), days, columns
