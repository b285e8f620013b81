"""What a small number in a column of times is: a spreadsheet's day, a year, or Unix time early in 1970."""

from __future__ import annotations

import re
from collections import Counter
from datetime import datetime
from functools import cached_property

from .cells import AmbiguousCell, read_cells
from .dates import from_serial, mid_year
from .grid import key, text
from .header import is_date
from .layout import Layout

# Eight digits are a date, and more are Unix time.
SMALL_NUMBER = re.compile(r"\d{1,7}(?:[.,]\d*)?", re.ASCII)
_NOTES = {
    "day": "Times such as {} were read as a spreadsheet's day numbers. --time-format unix overrules that.",
    "year": "Times such as {} were read as 1 July of that year. --time-format unix overrules that.",
}


class BareTimes:
    """Reads times that are bare numbers."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.note: str | None = None

    def read(self, spelt: str) -> datetime | float:
        """A local time, or Unix time."""
        number, given = float(spelt.replace(",", ".")), self._layout.recipe.time_format
        if given == "excel" and not 61 <= number < 2_900_000:
            raise ValueError(f"{spelt[:60]} is not a spreadsheet's day number")
        if given in ("excel", "unix"):
            return from_serial(number) if given == "excel" else number
        looks, counts = _looks(number), self._counts
        likely = counts["date"] + counts["day"] + counts["year"]
        # Seconds that count up from zero pass through the ranges of years and days.
        counts_up = counts["count"] >= max(likely, 1) or (not counts["date"] and counts["count"] > 10 + likely / 4)
        if counts_up and self._is_named_time():
            return number
        if not counts["date"] and 20 * counts["count"] > likely:
            raise AmbiguousCell(
                f"{spelt[:60]!r} is a bare number. Say what it counts with --time-format excel or unix."
            )
        if looks == "count":
            raise ValueError(f"{spelt[:60]!r} is not a time like those of the other rows")
        self.note = self.note or _NOTES[looks].format(spelt[:60])
        return from_serial(number) if looks == "day" else mid_year(int(number))

    def _is_named_time(self) -> bool:
        """Under wearline's own name numbers are Unix time. Under "Time (h)" they hardly are."""
        return key(self._layout.label(self._layout.place["time"])) == "time"

    @cached_property
    def _counts(self) -> Counter[str]:
        counts = Counter[str]()
        for cells in read_cells(self._layout):
            for spelt in map(
                text, set(cells.column("date" if "date" in self._layout.place else "time")[cells.sound()])
            ):
                if SMALL_NUMBER.fullmatch(spelt):
                    counts[_looks(float(spelt.replace(",", ".")))] += 1
                elif is_date(spelt) or (spelt[:9].isdecimal() and not self._is_named_time()):
                    counts["date"] += 1
            if counts["count"] > 1000 + counts.total() / 2:
                break
        return counts


def _looks(number: float) -> str:
    # These days run from 1954 to 2064.
    return "day" if 20_000 < number < 60_000 else "year" if number.is_integer() and 1900 <= number < 2100 else "count"
