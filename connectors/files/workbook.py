"""Excel workbooks, read as a stream by openpyxl."""

from __future__ import annotations

import datetime as dt
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from openpyxl.reader.excel import ExcelReader

from ..errors import UserError, printable
from .grid import CHUNK_BYTES, Cell, Chunk, Grid, Row, check_size, key, listed
from .workbook_limits import GuardedArchive

# A cell far to the right makes its row that wide, at no cost to the file.
_MOST_EMPTY_CELLS, _EMPTY_FOR_EACH_FILLED = 20_000_000, 200

# These are about styles and extensions that openpyxl would drop if it saved the workbook.
warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")


@contextmanager
def open_sheets(path: Path, name: str, wanted: str | None, most_bytes: int) -> Iterator[list[Grid]]:
    with path.open("rb") as raw:
        with _damage_in(name):
            archive = GuardedArchive(raw, name)
            check_size(sum(part.file_size for part in archive.infolist()), most_bytes, name)
            if not any(part.startswith("xl/") and part.endswith(".xml") for part in archive.namelist()):
                raise UserError(f"{name} is an archive, but no xlsx workbook. Unpack it, or save the table as CSV.")
            reader = ExcelReader(raw, read_only=True, data_only=True, keep_links=False)
            reader.archive = archive
            reader.read()
            sheets: list[Any] = reader.wb.worksheets
        chosen = [s for s in sheets if (key(s.title) == key(wanted) if wanted else s.sheet_state == "visible")]
        if not chosen:
            raise UserError(f"{name} has the sheets {listed(s.title for s in sheets)}. Name one with --sheet.")
        yield [
            Grid(partial(_chunks, sheet, archive, name), {"Format": "xlsx", "Sheet": str(sheet.title)}, "row")
            for sheet in chosen
        ]


def _chunks(sheet: Any, archive: GuardedArchive, name: str, most_cells: int) -> Generator[Chunk]:
    rows: list[Row] = []
    lines: list[int] = []
    cells = size = spare = 0
    with _damage_in(name):
        sheet.reset_dimensions()  # The size that a sheet claims is often wrong.
        values = sheet.iter_rows(values_only=True)
        part = None
        for number, row in enumerate(values, 1):
            if not row:
                continue
            part = part or archive.latest
            filled = len(row) - row.count(None)
            if (spare := spare + _EMPTY_FOR_EACH_FILLED * filled - len(row)) < -_MOST_EMPTY_CELLS:
                raise UserError(f"{name} is nearly all empty cells. Delete the columns to the right of the table.")
            if filled:
                if cells >= most_cells or size > CHUNK_BYTES:
                    yield Chunk(rows, lines, part.progress)
                    rows, lines, cells, size = [], [], 0, 0
                rows.append(converted := [None if value is None else _cell(value) for value in row])
                lines.append(number)
                cells += len(row)
                size += sum(len(cell) for cell in converted if isinstance(cell, str))
        if part and part.uncomputed:
            raise UserError(
                f"{name} has no result for the formula in {printable(part.uncomputed[:20])}. "
                "Open it in a spreadsheet program and save it again."
            )
    yield Chunk(rows, lines, 1.0)


def _cell(value: object) -> Cell:
    if isinstance(value, str | float):
        return value
    if isinstance(value, dt.timedelta) and dt.timedelta(0) <= value < dt.timedelta(days=1):
        value = (dt.datetime.min + value).time()
    return value.isoformat() if isinstance(value, dt.date | dt.time) else str(value).lower()


@contextmanager
def _damage_in(name: str) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except Exception as error:  # openpyxl lets out whatever a damaged part provokes.
        reason = printable(str(error.__cause__ or error)[:200])
        raise UserError(f"{name} is damaged or cut short: {reason}. Save the table as CSV, or again as xlsx.") from None
