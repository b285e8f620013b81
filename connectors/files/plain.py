"""Text that any CSV reader splits alike: a row to a line, and no delimiter within a cell."""

from __future__ import annotations

import codecs
import csv
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .grid import text
from .header import Header

_PIECE_BYTES = 1 << 20
_BLOCK_BYTES = 64 << 20


class NotPlain(Exception):
    """The file has something that only the careful reader can judge."""


class Block(NamedTuple):
    """A scratch file with some lines from below the header."""

    path: Path
    rows: int
    has_quotes: bool
    progress: float


def plain_blocks(header: Header, folder: Path, most_rows: int) -> Generator[Block]:
    """Each file is gone when the next is asked for. Whoever reads it must refuse rows with too few cells."""
    done = 0
    with closing(_below(header)) as pieces:
        while True:
            start, rows, has_quotes = done, 0, False
            with (path := folder / f"{start}.csv").open("wb") as out:
                for piece in pieces:
                    rows, has_quotes = rows + _count_rows(piece, header), has_quotes or b'"' in piece
                    done += out.write(piece)
                    if rows >= most_rows or done - start >= _BLOCK_BYTES:
                        break
            if done == start:
                return
            if rows:
                yield Block(path, rows, has_quotes, min(done / header.grid.size, 1.0))
            path.unlink()


def _below(header: Header) -> Generator[bytes]:
    above = header.line
    with closing(_pieces(header)) as pieces:
        for piece in pieces:
            if above:
                *lines, piece = piece.split(b"\n", above)
                if not (above := above - len(lines)):
                    _check_header(lines[-1], header)
            yield piece


def _pieces(header: Header) -> Generator[bytes]:
    """Whole lines, each ended by a line feed alone."""
    if header.grid.utf8_blocks is None:
        raise NotPlain
    held = bytearray()
    with closing(header.grid.utf8_blocks()) as blocks:
        for block in blocks:
            held += block
            if len(held) >= _PIECE_BYTES and (end := held.rfind(b"\n") + 1):
                yield _with_line_feeds(bytes(held[:end]))
                del held[:end]
            elif len(held) >= _BLOCK_BYTES:
                raise NotPlain
    yield _with_line_feeds(bytes(held) + b"\n")


def _with_line_feeds(piece: bytes) -> bytes:
    if b"\r" in piece and b"\r" in (piece := piece.replace(b"\r\n", b"\n")):
        raise NotPlain
    try:
        if not piece.isascii():
            piece.decode()
    except UnicodeError:
        raise NotPlain from None
    return piece


def _check_header(line: bytes, header: Header) -> None:
    """It must end on the line where it begins."""
    spelt, delimiter = line.decode().replace("\ufeff", ""), header.grid.delimiter or ","
    try:
        names = next(csv.reader([spelt], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise NotPlain from None
    if [text(name) for name in names] != header.names:
        raise NotPlain


def _count_rows(piece: bytes, header: Header) -> int:
    """Count the lines that are not empty. They have as many delimiters as that many headers would."""
    if b"\0" in piece or (not piece.isascii() and codecs.BOM_UTF8 in piece):
        raise NotPlain
    codes = np.frombuffer(piece, np.uint8)
    lengths = np.diff(np.flatnonzero(codes == ord("\n")), prepend=-1) - 1
    rows, delimiters = int(np.count_nonzero(lengths)), np.count_nonzero(codes == ord(header.grid.delimiter or ","))
    if delimiters != rows * (len(header.names) - 1) or lengths.max(initial=0) > csv.field_size_limit():
        raise NotPlain
    return rows
