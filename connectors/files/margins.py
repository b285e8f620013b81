"""Rows of units below the header, and totals and remarks below the table. They are no data, and no mistakes."""

from __future__ import annotations

import re
from typing import Any

from ..events import Rejection
from .cells import Cells
from .grid import Unreadable, listed, text
from .header import is_number
from .layout import Layout

TOTAL = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|average|mean|mittelwert|m(in|ax)(imum)?|count|anzahl", re.IGNORECASE
)
_LIKE_A_TIME = re.compile(r"\d+([-/.:T]|$)")
_MOST_ROWS = 20


class Margins:
    """Turns a chunk's problems into rejections, but holds back those that may yet prove to be a footer."""

    def __init__(self, layout: Layout, source: str, now: int) -> None:
        self._layout, self._source, self._now = layout, source, now
        self._begun = False
        self._units: list[int] = []
        self._held: list[tuple[int, Rejection]] = []

    def rejections(self, cells: Cells, times: Any) -> list[Rejection]:
        """Return a chunk's rejected rows. `times` is None for a table without a column of them."""
        rejected, previous = [], -1
        for k in [*sorted(cells.problems), len(cells)]:
            if k > previous + 1:
                rejected += self._release()
            if (previous := k) == len(cells):
                break
            row = cells.rows[k]
            reason = f"{cells.where(k)}: {'; '.join(cells.problems[k])}"
            rejection = Rejection.of(self._now, self._source, reason, self._layout.grid.as_text(row))
            if not ((times is None or times[k] is None) and self._is_aside(cells, k)) or len(self._held) >= _MOST_ROWS:
                rejected += [*self._release(), rejection]
            elif not (self._begun or self._held or any(map(is_number, row))) and len(self._units) < _MOST_ROWS:
                self._units.append(cells.lines[k])
            else:
                self._held.append((cells.lines[k], rejection))
        return rejected

    def _release(self) -> list[Rejection]:
        held, self._held, self._begun = self._held, [], True
        return [rejection for _, rejection in held]

    def _is_aside(self, cells: Cells, k: int) -> bool:
        row = cells.rows[k]
        if isinstance(row, Unreadable) or self._layout.grid.header is not None:
            return False
        cell = {role: text(row[place]) for role, place in self._layout.place.items() if place < len(row)}
        if any(_LIKE_A_TIME.match(cell.get(role, "")) for role in ("time", "date")):
            return False
        first, *others = [words for words in map(text, row) if words] or [""]
        return not (cell.get("asset") and others) or k in cells.misshapen or bool(TOTAL.fullmatch(first.rstrip(":")))

    def notes(self) -> list[str]:
        unit, footer = self._layout.grid.unit, [line for line, _ in self._held]
        return [
            f"Left out {what}: {unit}{'s' * (len(lines) > 1)} {listed(lines, _MOST_ROWS)}."
            for what, lines in (("as part of the header", self._units), ("as a footer", footer))
            if lines
        ]
