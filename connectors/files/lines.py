"""A text file as lines, whatever its encoding and line ends."""

from __future__ import annotations

import codecs
import gzip
import io
import re
from collections.abc import Generator
from contextlib import closing
from itertools import chain
from pathlib import Path

from ..errors import UserError
from .code_pages import fitting_code_pages
from .grid import LONGEST_LINE, check_size

_BLOCK = 1 << 16
_MOST_WORDS = 2000
_QUOTED_COMMA_NUMBER = re.compile(r'"[-+− ]{0,9}\d[\d.\'’\s]{0,30},\d')
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def byte_blocks(path: Path, zipped: bool) -> Generator[bytes]:
    with gzip.open(path) if zipped else path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            yield block


class TextFile:
    """A file of text, with its encoding, read in blocks of lines."""

    def __init__(self, path: Path, name: str, zipped: bool, encoding: str | None, most_bytes: int) -> None:
        self.name, self._path, self._zipped = name, path, zipped
        with closing(byte_blocks(path, zipped)) as blocks:
            start = next(blocks, b"")
        known = _marked_encoding(start, encoding)
        self.size, is_utf8 = self._measure(most_bytes)
        self.encoding, self.notes = known or "utf-8", []
        self._rivals: list[str] | None = None
        if not known and not is_utf8:
            self._rivals = fitting_code_pages(self._accented_words())
            self.encoding = self._rivals[0] if self._rivals else "latin-1"
            self.notes = [f"It is not UTF-8, and was read as {self.encoding}. --encoding names another code page."]
        self.start = start.decode(self.encoding, "replace").lstrip("\ufeff")

    def _measure(self, most_bytes: int) -> tuple[int, bool]:
        """The unpacked size, and whether all of it is UTF-8. This is quick, so the limits are checked here."""
        size, unbroken, is_utf8 = 0, 0, True
        decoder = codecs.getincrementaldecoder("utf-8")()
        for block in chain(self.raw_blocks(), [b""]):
            check_size(size := size + len(block), most_bytes, self.name)
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            self.check_line(unbroken)
            try:
                is_utf8 = is_utf8 and decoder.decode(block, final=not block) is not None
            except UnicodeError:
                is_utf8 = False
        return size, is_utf8

    def _accented_words(self) -> bytes:
        words: dict[bytes, None] = {}
        rest = b""
        for block in chain(self.raw_blocks(), [b"\n"]):
            block = rest + block
            end = max(block.rfind(b"\n"), block.rfind(b"\r"), len(block) - LONGEST_LINE) + 1
            block, rest = block[:end], block[end:]
            if not block.isascii():
                words |= {w: None for w in re.split(rb'[\s,;"]+', block) if not w.isascii() and len(w) < 200}
            if len(words) > _MOST_WORDS:
                break
        return b" ".join(words)

    def check_line(self, length: int) -> None:
        if length > LONGEST_LINE:
            raise UserError(f"{self.name} has a line of more than {LONGEST_LINE:,} bytes. Write one row to a line.")

    def check_name(self, name: str) -> None:
        """A doubt about the code page matters only if it would change a name that is stored."""
        if self._rivals is None or name.isascii():
            return
        raw = name.encode(self.encoding, "replace")
        spellings: dict[str, str] = {}
        for page in self._rivals or ["cp1252", "cp1251"]:
            spellings.setdefault(raw.decode(page, "replace"), page)
        if len(spellings) > 1 or not self._rivals:
            choices = " or ".join(f"{spelt[:60]!r} in {page}" for spelt, page in spellings.items())
            raise UserError(
                f"{self.name} is not UTF-8, and its code page is in doubt: a name reads {choices}. "
                f"Name the right one, as in --encoding {(self._rivals or ['cp1252'])[0]}."
            )

    def has_quoted_comma_number(self) -> bool:
        return any(_QUOTED_COMMA_NUMBER.search(lines.getvalue()) for _, lines in self.blocks())

    def has_comma(self) -> bool:
        return any("," in lines.getvalue() for _, lines in self.blocks())

    def raw_blocks(self) -> Generator[bytes]:
        return byte_blocks(self._path, self._zipped)

    def blocks(self) -> Generator[tuple[int, io.StringIO]]:
        """How many bytes have been read, and the whole lines among them that are new."""
        decoder, rest, done, count = codecs.getincrementaldecoder(self.encoding)(), "", 0, 0
        for block in chain(self.raw_blocks(), [b""]):
            try:
                text = rest + decoder.decode(block, final=not block)
            except UnicodeError as error:
                line = count + block[: getattr(error, "start", 0)].count(b"\n") + 1
                raise UserError(
                    f"{self.name}, near line {line}, is not {self.encoding} text. "
                    "Name its encoding, as in --encoding cp1252, or save it as UTF-8."
                ) from None
            # Files that were joined have a byte-order mark each, and old ones end in Ctrl-Z.
            text = text.replace("\ufeff", "") if block else text.rstrip("\x1a\0")
            # A carriage return at the very end may be the first half of a line end.
            end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1 if block else len(text)
            rest, done, count = text[end:], done + len(block), count + block.count(b"\n")
            self.check_line(len(rest))
            yield done, io.StringIO(text[:end], newline="")


def _marked_encoding(start: bytes, given: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:256]
    if given is None and head.count(0) > len(head) // 4:
        width = 32 if head.count(0) > len(head) * 0.6 else 16
        return f"utf-{width}-{'be' if head[::2].count(0) > head[1::2].count(0) else 'le'}"
    return given
