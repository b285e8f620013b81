"""Numbers with either decimal mark, and with or without their thousands grouped."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..events import has_no_value, measurement
from .cells import AmbiguousCell, Cells, only, read_cells, value_key
from .grid import Cell, text
from .layout import Layout

_SIGN = {"point": ".", "comma": ","}
_PLAIN = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_DASHES = {"-", "--", "---", "–", "—"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_THREE_PLACES = re.compile(r"\.\d{3}(?!\d)")
_SPELLINGS = {
    mark: re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’\s]\d{{3}})+)(?:[{sign}]\d*)?(?:[eE][-+]?\d+)?")
    for mark, sign, other in (("point", ".", ","), ("comma", ",", "."))
}
_NUMERIC = re.compile(r"\s*[-+−<>]?\s*([.,]?\d|inf(inity)?\s*$)", re.IGNORECASE)
_DATE_OR_CLOCK = re.compile(r"\s*\d+(:\d\d|([-/.])\d\d?\2\d)")


class Numbers:
    """Reads the numbers of one table, with its decimal mark and its marks of a missing value."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._given = layout, layout.recipe.decimal
        self._markers = {value_key(marker) for marker in layout.recipe.missing}
        self._marker_values = [n for marker in layout.recipe.missing for n in _as_float(marker)]
        self.note: str | None = None

    def is_missing(self, cell: Cell) -> bool:
        is_marker = bool(self._markers) and value_key(cell) in self._markers
        return is_marker or has_no_value(cell) or cell != cell or text(cell) in _DASHES

    def holds_only_words(self, column: Any) -> bool:
        """Such a column is one of remarks. Rejecting each of its rows would bury the real mistakes."""
        words = False
        for cell in column:
            if cell not in (None, "") and not self.is_missing(cell):
                if isinstance(cell, float) or (_NUMERIC.match(cell) and not _DATE_OR_CLOCK.match(cell)):
                    return False
                words = True
        return words

    def read(self, cells: Cells, place: int, usable: Any, what: str) -> Any:
        """NaN where there is no value, and where the row is not usable."""
        column = cells.column(place)
        column = only(column, usable & (column != ""))
        values = self._plain(column)
        if values is None:
            values = cells.check(column, lambda cell: self._number(cell, place, what)).astype(np.float64)
        return np.where(np.isin(values, self._marker_values), np.nan, values)

    def _plain(self, column: Any) -> Any:
        """All at once, if Python's own reading of the column is beyond doubt."""
        try:
            values = column.astype(np.float64)
        except ValueError:
            return None
        cells = column.tolist()
        if not self._layout.grid.delimiter:
            cells = [cell for cell in cells if isinstance(cell, str)] if str in set(map(type, cells)) else []
        joined = " ".join(filter(None, cells))
        doubtful = "." in joined if self._given == "comma" else _THREE_PLACES.search(joined) and not self._has_points
        return None if doubtful or "_" in joined or np.isinf(values).any() else values

    @cached_property
    def _has_points(self) -> bool:
        grid = self._layout.grid
        return self._given == "point" or (grid.delimiter != ";" and not grid.may_have_comma_numbers())

    def _number(self, cell: Cell, place: int, what: str) -> float:
        if self.is_missing(cell):
            return math.nan
        if not isinstance(cell, str):
            return measurement(cell, what)
        spelt = _tidied(cell)
        marks = [self._given] if self._given else _marks_of(spelt)
        if len(marks) == 2 and _EITHER.fullmatch(spelt):
            marks = [self._settle(spelt, place)]
        elif marks == ["comma"] and "," not in spelt and not self._given and "comma" not in self._clues_for(place):
            marks = []  # 192.168.100.200 is a number only among decimal commas.
        if marks and _SPELLINGS[marks[0]].fullmatch(spelt):
            grouping = r"[,'’\s]" if marks[0] == "point" else r"[.'’\s]"
            with suppress(ValueError):
                return measurement(float(re.sub(grouping, "", spelt).replace(",", ".")), what)
        hint = f" with a decimal {self._given}" if self._given else ""
        raise ValueError(f"the value of {what}, {spelt[:60]!r}, is not a number{hint}")

    def _settle(self, spelt: str, place: int) -> str:
        """The decimal mark, for a number such as 1,234."""
        if "." in spelt and self._has_points:
            return "point"
        clues, by_semicolon = self._clues_for(place), self._layout.grid.delimiter == ";"
        if len(clues) == 1:
            ((mark, clue),) = clues.items()
            if mark == "comma" or "," in spelt:
                self.note = self.note or f"The decimal mark is a {mark}, as {clue} shows."
            return mark
        if not clues and "." in spelt and not by_semicolon:
            return "point"
        both = f", and the file has both {' and '.join(clues.values())}" if clues else ""
        sign = "comma" if "," in spelt else "point"
        raise AmbiguousCell(
            f"the {sign} in {spelt!r} may mark decimals or thousands{both}. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )

    def _clues_for(self, place: int) -> dict[str, str]:
        """A column's own clues count before those of the others."""
        return self._clues.get(place) or self._clues[None]

    @cached_property
    def _clues(self) -> dict[int | None, dict[str, str]]:
        """For each column, and under None for the whole file, the first value that shows each decimal mark."""
        layout = self._layout
        scores = ["value", *(["state"] if layout.recipe.edges else [])]
        places = [*layout.signals, *layout.dated, *(layout.place[role] for role in scores if role in layout.place)]
        clues: dict[int | None, dict[str, str]] = {None: {}} | {place: {} for place in places}
        for cells in read_cells(layout):
            sound = cells.sound()
            for place in places:
                column = only(cells.column(place), sound).tolist()
                for cell in (cell for cell in dict.fromkeys(column) if isinstance(cell, str)):
                    marks = _marks_of(spelt := _tidied(cell))
                    is_clue = len(marks) == 1 and _SIGN[marks[0]] in spelt and marks[0] not in clues[place]
                    if is_clue and len(spelt) > 1 and not self.is_missing(cell):
                        clues[place][marks[0]] = f"{spelt[:60]!r} on {cells.where(column.index(cell))}"
                        clues[None].setdefault(marks[0], clues[place][marks[0]])
        return clues


def _tidied(cell: str) -> str:
    """Spell a number with plain digits, and its minus sign in front: some business systems put it last."""
    spelt = cell.strip().translate(_PLAIN)
    return f"-{spelt[:-1]}" if spelt.endswith("-") else spelt


def _marks_of(spelt: str) -> list[str]:
    """The decimal marks with which the text is a number.

    >>> _marks_of("1,234"), _marks_of("0,234"), _marks_of("1,234.5"), _marks_of("1,2,3")
    (['point', 'comma'], ['comma'], ['point'], [])
    """
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(spelt)]


def _as_float(marker: object) -> list[float]:
    try:
        return [float(text(marker).replace(",", "."))]
    except ValueError:
        return []
