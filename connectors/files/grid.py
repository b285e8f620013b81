"""What every format comes down to: numbered rows of cells."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..errors import UserError, printable

CHUNK_CELLS = 400_000
CHUNK_BYTES = 8 << 20
LONGEST_LINE = 1 << 20
MOST_COLUMNS = 16_384

Cell = str | float | None
"""A float is a number that the format itself marks as one. All else is text."""
Row = Sequence[Cell]


class Unreadable(list[Any]):
    """Stands for a row that could not be split into cells."""

    def __init__(self, text: str, reason: str) -> None:
        super().__init__([text])
        self.reason = reason


class Chunk(NamedTuple):
    """Some consecutive rows of a grid."""

    rows: Sequence[Row]
    lines: Sequence[int]
    """The line on which each row begins, or else its number."""
    progress: float


@dataclass
class Grid:
    """One way to see a file as a table: with one delimiter, or one sheet."""

    chunks: Callable[[int], Generator[Chunk]]
    """Reads from the top each time, about so many cells at once. The last chunk may be empty."""
    facts: dict[str, str]
    """The format and the like, for a dry run."""
    unit: str = "line"
    header: list[str] | None = None
    """Where the format keeps the names apart from the rows."""
    delimiter: str | None = None
    signals: list[str] = field(default_factory=list)
    """Columns that the format itself marks as signals."""
    notes: list[str] = field(default_factory=list)
    check_name: Callable[[str], None] = lambda _: None
    """Raises UserError if a name may have been decoded wrongly."""
    may_have_comma_numbers: Callable[[], bool] = lambda: True
    """A quick look, which spares most files a second reading for their decimal mark."""
    utf8_blocks: Callable[[], Generator[bytes]] | None = None
    """The bytes from the top, if it is delimited text in UTF-8. `size` is then their number."""
    size: int = 0

    def as_text(self, row: Row) -> str:
        if isinstance(row, Unreadable):
            return row[0]
        line = io.StringIO()
        csv.writer(line, delimiter=self.delimiter or ",", lineterminator="").writerow(row)
        return line.getvalue()


def text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e19:
        return str(int(cell))
    return "" if cell is None else str(cell)


def key(cell: object) -> str:
    """What is left of a name without its letter case and spacing.

    >>> key(" Time_Stamp") == key("timestamp")
    True
    """
    spelt = unicodedata.normalize("NFKC", text(cell)).casefold()
    return re.sub(r"[\s_\u200b\ufeff]+|(?<=\D)-(?=\D)", "", spelt)


def listed(names: Iterable[object], most: int = 12) -> str:
    shown = [printable(str(name)[:60]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def check_width(columns: int, place: str) -> None:
    if columns > MOST_COLUMNS:
        raise UserError(f"{place} has more than {MOST_COLUMNS:,} columns. Write one reading to a row instead.")


def check_size(size: int, most_bytes: int, name: str) -> None:
    if size > most_bytes:
        raise UserError(
            f"{name} holds more than {most_bytes:,} bytes once unpacked. Split it, or raise file_bytes under [limits]."
        )
