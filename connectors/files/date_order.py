"""Whether the day or the month comes first, from all the dates of a file."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property

from ..errors import UserError
from .cells import AmbiguousCell, read_cells
from .dates import DATE_IN_NUMBERS, read_date
from .grid import text
from .layout import Layout

_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_MOST_REMEMBERED = 100_000


class DateOrder:
    """Settles the order of day, month and year in a table's dates."""

    def __init__(self, layout: Layout, this_year: int) -> None:
        self._layout, self._this_year = layout, this_year
        self.note: str | None = None
        self.found = layout.recipe.date_order

    def choose(self, readings: dict[str, datetime], spelt: str) -> datetime:
        if "" in readings:
            return readings[""]
        orders = [order for order in self._orders if order in readings]
        if not orders:
            raise ValueError(f"{spelt[:60]!r} is not a date with the {_FIRST[self._orders[0]]} first")
        if len({readings[order] for order in orders}) > 1:
            meanings = " or ".join(f"{readings[order].day} {readings[order]:%B %Y}" for order in orders)
            options = " or ".join(f"--date-order {order}" for order in orders)
            raise AmbiguousCell(f"{spelt!r} may be {meanings}, and no other date shows which. Say so with {options}.")
        return readings[orders[0]]

    @cached_property
    def _orders(self) -> list[str]:
        """Those that no date of the file rules out."""
        if self.found:
            return [self.found]
        against: dict[str, str] = {}
        marks, firsts, lasts = set(), set(), set()
        for spelt, (first, mark, last), place in self._dates():
            if spelling := read_date(spelt, self._this_year):
                for order in _FIRST.keys() - spelling.readings.keys():
                    against.setdefault(order, f"{spelt!r} on {place}")
                marks.add(mark)
                firsts.add(first)
                lasts.add(last)
        orders = [order for order in _FIRST if order not in against]
        if not orders:
            raise UserError(
                f"{self._layout.file} mixes its dates: {against['mdy']} cannot have the month first, and "
                f"{against['dmy']} cannot have the day first. Mend them, or name the right order with --date-order."
            )
        # A short year comes last, unless dashes, or a last number that changes more than the first, speak against it.
        if len(orders) > 1 and "-" not in marks and len(lasts) <= len(firsts):
            orders = [order for order in orders if order != "ymd"]
        clue = against.get("mdy" if orders == ["dmy"] else "dmy")
        if orders == ["dmy", "mdy"] and marks == {"."}:
            orders, clue = ["dmy"], "their spelling with points"
        if len(orders) == 1:
            self.found = orders[0]
            self.note = f"Dates have the {_FIRST[self.found]} first, as {clue} shows. --date-order overrules that."
        return orders

    def _dates(self) -> Iterator[tuple[str, tuple[str, ...], str]]:
        """Each date whose order is open, with its first number, mark and last number, and where it first stands."""
        seen: set[str] = set()
        roles = [role for role in ("date", "time", "end_date", "end", "installed") if role in self._layout.place]
        for cells in read_cells(self._layout):
            for role in roles:
                previous = None
                for k, cell in enumerate(cells.column(role).tolist()):
                    match = cell != previous and k not in cells.misshapen and DATE_IN_NUMBERS.search(text(cell)[:80])
                    # After a date, 09.30.15 is a time of day.
                    if match and match[0] not in seen and not any(map(str.isdigit, match.string[: match.start()])):
                        if role in ("time", "end") and "date" in self._layout.place and match[2] == ".":
                            continue
                        if len(seen) < _MOST_REMEMBERED:
                            seen.add(match[0])
                        yield match[0], match.groups(), cells.where(k)
                    previous = cell
