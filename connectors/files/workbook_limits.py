"""A watch on the XML of a workbook, so that a small file cannot unpack into all the memory there is.

openpyxl lets go of a row once it is read, but keeps all else. So each byte is looked at before it gets there.
"""

from __future__ import annotations

import io
import zipfile
from typing import IO, Any, NoReturn
from xml.parsers import expat

from ..errors import UserError
from .grid import MOST_COLUMNS

_MOST_ROWS = 1 << 20
_MOST_PARTS = 2000
_DEEPEST = 64
_ROW_BYTES, _ROW_ELEMENTS = 4 << 20, 8 * MOST_COLUMNS
_KEPT_BYTES, _KEPT_ELEMENTS = 32 << 20, 400_000
_STRING_BYTES, _MOST_STRINGS = 128 << 20, 3_000_000
_ROW_ATTRIBUTES = 16


class GuardedArchive(zipfile.ZipFile):
    """A workbook's zip archive, whose parts are read within limits."""

    latest: GuardedPart

    def __init__(self, file: IO[bytes], name: str) -> None:
        super().__init__(file)
        self.label, self.opened = name, 0
        self.kept_bytes = self.kept_elements = self.string_bytes = self.strings = 0

    def open(self, name: str | zipfile.ZipInfo, *_: Any, **__: Any) -> Any:
        info = name if isinstance(name, zipfile.ZipInfo) else self.getinfo(name)
        self.opened += 1
        # Other methods are not unpacked a piece at a time, and no spreadsheet uses them.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or self.opened > _MOST_PARTS:
            self.refuse("unusual parts")
        self.latest = GuardedPart(self, super().open(info), info.file_size)
        return self.latest

    def refuse(self, what: str) -> NoReturn:
        raise UserError(f"{self.label} cannot be read as a workbook: it has {what}. Save the table as CSV.")


class GuardedPart(io.RawIOBase):
    """One part of a workbook, checked against the limits as it is read."""

    def __init__(self, archive: GuardedArchive, stream: IO[bytes], size: int) -> None:
        self._archive, self._stream, self._size = archive, stream, size
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.StartDoctypeDeclHandler = lambda *_: archive.refuse("a document type declaration")
        self._done = self._counted = self._depth = self._rows = self._elements = 0
        self._item: tuple[str, int] | None = None
        """The row or shared string that is open, and its depth."""
        self._streamed = False
        self._cell, self._formula = "", False
        self.uncomputed: str | None = None
        """A cell with a formula but no result, as scripts write them."""

    @property
    def progress(self) -> float:
        return self._done / max(self._size, 1)

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self._take(1 << 16), b""))
        self._streamed = True
        return self._take(size)

    def _take(self, size: int) -> bytes:
        data, archive = self._stream.read(size), self._archive
        self._done += len(data)
        self._parser.Parse(data, False)
        if self._done - self._counted > _ROW_BYTES:
            archive.refuse("an overlong row or text")
        if archive.kept_bytes > _KEPT_BYTES or archive.kept_elements > _KEPT_ELEMENTS:
            archive.refuse("too much besides its cells")
        if archive.string_bytes > _STRING_BYTES or archive.strings > _MOST_STRINGS:
            archive.refuse("too much text")
        return data

    def _advance(self) -> int:
        before, self._counted = self._counted, self._parser.CurrentByteIndex
        return self._counted - before

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        tag = tag.rpartition(":")[2]
        if self._item:
            self._elements += 1
            if self._elements > _ROW_ELEMENTS or self._depth > _DEEPEST or tag == "row":
                self._archive.refuse("an overlong row or text")
            if tag == "c":
                self._cell = attributes.get("r", "a cell") if attributes.get("t", "n") == "n" else ""
            elif tag == "f" and self._cell:
                self._formula, self._parser.CharacterDataHandler = True, None
            elif tag == "v" and self._formula:
                self._parser.CharacterDataHandler = self._result
            return
        self._archive.kept_bytes += self._advance()
        if self._streamed and (tag, self._depth) in (("row", 3), ("si", 2)):
            self._item, self._elements = (tag, self._depth), 0
            if tag == "row":
                self._rows = max(self._rows + 1, int(float(attributes.get("r", 0))))
                if self._rows > _MOST_ROWS:
                    self._archive.refuse(f"more than {_MOST_ROWS:,} rows")
                if len(attributes) > _ROW_ATTRIBUTES or sum(map(len, attributes.values())) > 200:
                    self._archive.refuse("unusual rows")
        else:
            self._archive.kept_elements += 1

    def _result(self, _: str) -> None:
        self._formula, self._parser.CharacterDataHandler = False, None

    def _end(self, tag: str) -> None:
        if self._formula and tag.rpartition(":")[2] == "c":
            self.uncomputed = self.uncomputed or self._cell
            self._result("")
        if self._item and self._item[1] == self._depth:
            length = self._advance()
            if self._item[0] == "si":
                self._archive.string_bytes += length
                self._archive.strings += 1
            self._item = None
        self._depth -= 1
