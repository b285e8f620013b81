"""From the cells that hold a date and a time to microseconds since the Unix epoch."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ..events import Rules
from ..times import SECOND, parse_time
from .bare_times import SMALL_NUMBER, BareTimes
from .cells import AmbiguousCell, Cells, only, read_cells
from .date_order import DateOrder
from .dates import TIME_OF_DAY, iso_time, read_date
from .grid import Cell, text
from .layout import Layout
from .repeated_hour import Twice, settle_by_order
from .zones import zone_of

_UNIX = re.compile(r"\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?", re.ASCII)
_ROUNDED = re.compile(r"\d(?:[.,]\d{0,7})?E\+\d\d")
_SHARE_OF_A_DAY = re.compile(r"0(?:[.,]\d+)?|\d(?:\.\d+)?[eE]-\d\d?", re.ASCII)


class Clock:
    """Reads the times of one table."""

    def __init__(self, layout: Layout, rules: Rules, now: int) -> None:
        self._layout, self._rules, self._now = layout, rules, now
        self._this_year = datetime.fromtimestamp(now // SECOND, UTC).year
        self._pattern = given if (given := layout.recipe.time_format) not in ("excel", "unix") else None
        self.zone, self._zone_note = zone_of(layout, rules.zone)
        self.order, self._bare = DateOrder(layout, self._this_year), BareTimes(layout)
        self._met_repeated_hour = False
        self._hour_note: str | None = None

    def notes(self) -> list[str]:
        return [note for note in (self._zone_note, self.order.note, self._bare.note, self._hour_note) if note]

    def read(self, cells: Cells, role: str, present: Any = None) -> Any:
        """The times under `role`, in the rows where one is `present`. None elsewhere, and where it fails."""
        times = self._unsettled(cells, role, present)
        for k, moment in enumerate(times.tolist() if self._met_repeated_hour else ()):
            if isinstance(moment, Twice):
                times[k] = self._settled(moment, cells, k, role)
        return times

    def _unsettled(self, cells: Cells, role: str, present: Any = None) -> Any:
        place, present = self._layout.place, cells.sound() if present is None else present
        dates = {"time": "date", "end": "end_date" if "end_date" in place else "date"}.get(role, "")
        # False marks the rows to pass over, since None is an empty cell.
        column = only(cells.column(role), present, False)
        if dates in place:
            pairs = list(zip(cells.column(dates).tolist(), column.tolist(), strict=True))
            return cells.check(pairs, lambda pair: None if pair[1] is False else self._of_two_cells(*pair))
        if not self._pattern and (times := self._all_unix(column)) is not None:
            return times
        return cells.check(column, lambda cell: None if cell is False else self._of_text(text(cell)))

    def _all_unix(self, column: Any) -> Any:
        """The whole column at once, if it is Unix time in whole seconds or milliseconds and all of it is valid."""
        with suppress(TypeError, ValueError, KeyError):
            (digits,) = set(map(len, column))
            if (unit := {10: SECOND, 13: 1000}[digits]) and "".join(column).isdecimal():
                times = column.astype(np.int64) * unit
                if all(self._rules.time(int(end) // unit, self._now) == end for end in (times.min(), times.max())):
                    return times.astype(object)
        return None

    def _settled(self, twice: Twice, cells: Cells, k: int, role: str) -> int:
        if choice := self._layout.recipe.repeated_hour:
            return getattr(twice, choice)
        if role == "time" and cells.lines[k] in self._by_order:
            note = f"The order of the rows shows when the clocks went back, near {cells.where(k)}."
            self._hour_note = self._hour_note or note
            return self._by_order[cells.lines[k]]
        raise AmbiguousCell(
            f"{text(cells.column(role)[k])!r} came twice in {self.zone}, when the clocks went back. Say which is meant "
            "with --repeated-hour earlier or later, or name a zone without summer time with --timezone."
        ).at(self._layout.file, cells.where(k))

    @cached_property
    def _by_order(self) -> dict[int, int]:
        def rows() -> Iterator[tuple[int, Hashable, int | Twice]]:
            for cells in read_cells(self._layout):
                series = zip(cells.column("asset"), cells.column("indicator"), strict=True)
                times = self._unsettled(cells, "time")
                yield from (row for row in zip(cells.lines, series, times, strict=True) if row[2] is not None)

        return settle_by_order(rows(), regular=not self._layout.has_states)

    def _of_two_cells(self, day: Cell, clock: Cell) -> int | Twice:
        date, hours = text(day), text(clock)
        if self._pattern:
            return self._of_text(f"{date} {hours}")
        if _SHARE_OF_A_DAY.fullmatch(hours):
            if isinstance(clock, str) and re.fullmatch(r"0\.[0-5]\d", hours) and not SMALL_NUMBER.fullmatch(date):
                raise ValueError(f"{hours} may be a time of day or a share of a day: give --time-format")
            hours = str(timedelta(milliseconds=round(float(hours.replace(",", ".")) * 86_400_000)))
        if not TIME_OF_DAY.fullmatch(hours[:80]) or (isinstance(clock, float) and clock >= 1):
            if read_date(hours, self._this_year):
                return self._of_text(hours)
            raise ValueError(f"{hours[:60]!r} is not a time of day: write it as 09:30, or give --time-format")
        midnight = self._moment(date)[0]
        if not isinstance(midnight, datetime) or midnight.time() != time():
            raise ValueError(f"{date[:60]!r} is not a date without a time of day")
        return self._of_text(f"{midnight.date()} {hours}")

    def _of_text(self, spelt: str) -> int | Twice:
        if not self._pattern and (moment := iso_time(spelt)):
            return self._rules.time(moment, self._now) if moment.tzinfo else self.of_moment(moment)
        if not self._pattern and len(spelt) in (10, 13, 16, 19) and spelt.isdecimal():
            return self._rules.time(int(spelt), self._now)
        moment, abbreviation = self._moment(spelt)
        if not isinstance(moment, datetime):
            return self._rules.time(moment, self._now)
        if abbreviation is None:
            return self.of_moment(moment)
        # Abbreviations mean different things in different countries, so only the zone's own are known.
        for local in (moment.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1)):
            if local.tzname() == abbreviation:
                return self.of_moment(local)
        raise ValueError(
            f"{abbreviation} in {spelt[:60]!r} is not the time of {self.zone}: name the zone with --timezone"
        )

    def _moment(self, spelt: str) -> tuple[datetime | float | str, str | None]:
        """A time as it is written, or Unix time, and the abbreviation of its zone."""
        if not spelt:
            raise ValueError("the time is empty")
        if self._pattern:
            try:
                return datetime.strptime(spelt, self._pattern), None
            except ValueError:
                # A workbook's own dates come in this form, however they are shown.
                if self._layout.grid.delimiter or not (moment := iso_time(spelt)):
                    raise ValueError(f"{spelt[:60]!r} does not fit the time format {self._pattern!r}") from None
                return moment, None
        if SMALL_NUMBER.fullmatch(spelt):
            return self._bare.read(spelt), None
        is_unix = self._layout.recipe.time_format == "unix"
        may_be_date = not spelt.isdigit() or (len(spelt) in (8, 12, 14) and not is_unix)
        if spelling := may_be_date and read_date(spelt, self._this_year):
            return self.order.choose(spelling.readings, spelt), spelling.zone
        if _ROUNDED.fullmatch(spelt):
            raise ValueError(f"the time {spelt} has lost its last digits in a spreadsheet")
        if _UNIX.fullmatch(spelt):
            return int(spelt[:30]) if is_unix and spelt.isdigit() else spelt.replace(",", "."), None
        if re.match(r"\d{4}-?W\d\d|\d{4}-\d\d-\d\dT\d\d($|[Z+-]|\d\d)", spelt):
            return datetime.fromisoformat(spelt), None
        raise ValueError(f"{spelt[:60]!r} is not a time: write it as 2025-03-14 09:30, or give --time-format")

    def of_moment(self, moment: datetime) -> int | Twice:
        if moment.tzinfo is None:
            first = moment.replace(tzinfo=self.zone)
            before, after = first.utcoffset(), first.replace(fold=1).utcoffset()
            if before is not None and after is not None and before != after:
                if before < after:
                    raise ValueError(f"{moment} never came in {self.zone}, as the clocks went forward: see --timezone")
                self._met_repeated_hour = True
                later = parse_time(first.replace(fold=1), UTC)
                return Twice(self._rules.time(first, self._now), later, moment.toordinal())
            moment = first
        return self._rules.time(moment, self._now)
