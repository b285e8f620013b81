"""Opening a file. Its format is told from its content, never from its name."""

from __future__ import annotations

import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from ..errors import UserError
from .delimited import delimited_grids
from .grid import Grid, check_size
from .json_lines import json_grid
from .lines import TextFile, byte_blocks
from .parquet import open_parquet
from .recipe import Recipe

_PARQUET, _ZIP = b"PAR1", b"PK\x03\x04"
# A few lines of remarks may come first.
_JSON = re.compile(r'\s*(?:(?:#|//|```).*\n\s*){0,9}(?:\[\s*)?\{\s*["}]')
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as xlsx, without a password, or as CSV",
    b"%PDF": "a PDF document. Export the table as CSV",
    b"\xfd7zX": "packed with xz. Unpack it first",
    b"7z\xbc\xaf": "packed with 7-Zip. Unpack it first",
    b"(\xb5/\xfd": "packed with zstd. Unpack it first",
    b"BZh9": "packed with bzip2. Unpack it first",
}


@contextmanager
def open_grids(path: Path, name: str, recipe: Recipe, most_bytes: int) -> Iterator[list[Grid]]:
    """The tables that the file may be. Trouble with the file itself, also from within, becomes a UserError."""
    try:
        with ExitStack() as stack:
            with path.open("rb") as raw:
                zipped = raw.read(2) == b"\x1f\x8b"
            check_size(0 if zipped else path.stat().st_size, most_bytes, name)
            with closing(byte_blocks(path, zipped)) as blocks:
                start = next(blocks, b"")[:4]
            if start in _NOT_READ:
                raise UserError(f"{name} is {_NOT_READ[start]}.")
            if zipped and start in (_PARQUET, _ZIP):
                path = _unpack(path, Path(stack.enter_context(tempfile.TemporaryDirectory())), name, most_bytes)
            if start == _PARQUET:
                grids = [stack.enter_context(open_parquet(path, name, most_bytes))]
            elif start == _ZIP:
                from .workbook import open_sheets

                grids = stack.enter_context(open_sheets(path, name, recipe.sheet, most_bytes))
            else:
                file = TextFile(path, name, zipped, recipe.encoding, most_bytes)
                is_json = _JSON.match(file.start) and recipe.delimiter is None
                grids = [json_grid(file)] if is_json else delimited_grids(file, recipe.delimiter)
            for grid in grids:
                if zipped:
                    grid.facts["Format"] += ", gzipped"
            yield grids
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UserError(f"{name} is damaged or cut short: {error}") from None
    except OSError as error:
        raise UserError(f"Cannot read {name}: {error.strerror or error}.") from None


def _unpack(path: Path, folder: Path, name: str, most_bytes: int) -> Path:
    """These formats keep their index at the end, so they cannot be read as a stream."""
    with (unpacked := folder / "unpacked").open("wb") as out:
        for block in byte_blocks(path, zipped=True):
            check_size(out.tell() + len(block), most_bytes, name)
            out.write(block)
    return unpacked
