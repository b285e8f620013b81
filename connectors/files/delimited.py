"""CSV and its kin."""

from __future__ import annotations

import csv
import re
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain, islice

from ..errors import UserError
from .grid import CHUNK_BYTES, Chunk, Grid, Row, Unreadable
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
            utf8_blocks=file.raw_blocks if file.encoding == "utf-8" else None,
            size=file.size,
        )
        for sign in ([given] if given else [sign for sign in _DELIMITERS if sign in file.start] or [","])
    ]


def _chunks(file: TextFile, delimiter: str, most_cells: int) -> Generator[Chunk]:
    done = done_before = fed = line = 0

    def blocks() -> Iterator[list[str]]:
        nonlocal done, fed
        for done, block in file.blocks():
            if done - done_before > CHUNK_BYTES:
                raise csv.Error("the row does not end")
            fed += len(texts := block.readlines())
            yield texts
        yield [_END]

    reader = csv.reader(chain.from_iterable(blocks()), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    lines: list[int] = []
    cells, full = 0, CHUNK_BYTES
    while True:
        fresh: list[tuple[str, ...]] = []
        try:
            # As many rows as there are lines at hand: quicker than one at a time, and bounded in size.
            # Unlike lists, tuples of text are not walked again and again by the garbage collector.
            fresh.extend(map(tuple, islice(reader, min(max(fed - line, 1), most_cells))))
        except csv.Error as error:
            line += sum(map(_line_count, fresh))
            raise UserError(f"{file.name}, line {line + 1}: {error}. Is a quotation mark left open?") from None
        if not fresh:
            break
        if cells >= most_cells or done > full:
            yield Chunk(rows, lines, done_before / max(file.size, 1))
            rows, lines, cells, full = [], [], 0, done + CHUNK_BYTES
        if reader.line_num - line == len(fresh):
            rows += fresh
            lines += range(line + 1, reader.line_num + 1)
        else:
            for row in fresh:
                lines.append(line + 1)
                line += (count := _line_count(row))
                rows.append(row if count == 1 else _of_several_lines(row, delimiter, line))
        line, done_before, cells = reader.line_num, done, cells + sum(map(len, fresh)) + fresh.count(())
    if rows[-1] != (_END,):
        raise UserError(f"{file.name}, line {lines[-1]}: a quotation mark is left open, or the file is cut short.")
    yield Chunk(rows[:-1], lines[:-1], 1.0)


def _line_count(row: tuple[str, ...]) -> int:
    joined = " ".join(row)
    return 1 + joined.count("\n") + joined.count("\r") - joined.count("\r\n")


def _of_several_lines(row: tuple[str, ...], delimiter: str, last: int) -> Row:
    """A cell may hold line breaks. If it holds what looks like rows, two stray quotation marks have joined them."""
    for cell in row:
        if len(row) > 2 and any(line.count(delimiter) >= len(row) - 1 for line in cell.splitlines()[1:]):
            return Unreadable(delimiter.join(row), f"a stray quotation mark joins it with all up to line {last}")
    return row
