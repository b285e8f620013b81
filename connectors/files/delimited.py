"""CSV and its kin."""

from __future__ import annotations

import csv
import re
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain

from ..errors import UserError
from .grid import CHUNK_BYTES, LONGEST_LINE, Chunk, Grid, Row, Unreadable
from .lines import TextFile

_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
# Put after the last line. If it does not come back as a row of its own, a quotation mark has swallowed it.
_END = "\ufeff"


def delimited_grids(file: TextFile, delimiter: str | None) -> list[Grid]:
    """One for each delimiter that the file may have."""
    declared = re.match(r'"?sep=([^\w"\r\n\0])"?[\r\n]', file.start, re.IGNORECASE)
    given = "\t" if delimiter == "tab" else delimiter or (declared and declared[1])
    return [
        Grid(
            partial(_chunks, file, sign),
            {"Format": "delimited text", "Encoding": file.encoding, "Delimiter": _DELIMITERS.get(sign, repr(sign))},
            delimiter=sign,
            notes=file.notes,
            check_name=file.check_name,
            may_have_comma_numbers=file.has_quoted_comma_number if sign == "," else file.has_comma,
        )
        for sign in ([given] if given else [sign for sign in _DELIMITERS if sign in file.start] or [","])
    ]


def _chunks(file: TextFile, delimiter: str, most_cells: int) -> Generator[Chunk]:
    done = row_began = line = 0

    def blocks() -> Iterator[Iterator[str]]:
        nonlocal done, row_began
        line_before = -1
        for done, block in file.blocks():
            row_began, line_before = done if line != line_before else row_began, line
            if done - row_began > 2 * LONGEST_LINE:
                raise csv.Error("the row does not end")
            yield block
        yield iter([_END])

    reader = csv.reader(chain.from_iterable(blocks()), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    lines: list[int] = []
    cells, full, row = 0, CHUNK_BYTES, []
    try:
        for row in reader:
            if cells >= most_cells or done > full:
                yield Chunk(rows, lines, done / max(file.size, 1))
                rows, lines, cells, full = [], [], 0, done + CHUNK_BYTES
            lines.append(line := line + 1)
            if reader.line_num == line:
                rows.append(row)
            else:
                rows.append(_of_several_lines(row, delimiter, line := reader.line_num))
            cells += len(row) or 1
    except csv.Error as error:
        raise UserError(f"{file.name}, line {line + 1}: {error}. Is a quotation mark left open?") from None
    if row != [_END]:
        raise UserError(f"{file.name}, line {lines[-1]}: a quotation mark is left open, or the file is cut short.")
    yield Chunk(rows[:-1], lines[:-1], 1.0)


def _of_several_lines(row: list[str], delimiter: str, last: int) -> Row:
    """A cell may hold line breaks. If it holds what looks like rows, two stray quotation marks have joined them."""
    for cell in row:
        if len(row) > 2 and any(line.count(delimiter) >= len(row) - 1 for line in cell.splitlines()[1:]):
            return Unreadable(delimiter.join(row), f"a stray quotation mark joins it with all up to line {last}")
    return row
