"""Telling a damaged store from a full disk or a wrong query."""

from __future__ import annotations

import os
import re
from pathlib import Path

import duckdb

from ..errors import UserError

# DuckDB's words. Python has no class of error for them.
_CORRUPT = re.compile(
    r"[Cc]orrupt (database file|WAL|file - )|Corrupted [\w ]*segment|appears to be corrupted"
    r"|not a valid DuckDB database file|replaying WAL.*(corrupt|eserializ|does not match)"
)
_ABOUT_FILES = (
    duckdb.IOException,
    duckdb.FatalException,
    duckdb.InternalException,
    duckdb.SerializationException,
    duckdb.TransactionException,
)

# A journal is a header, and then entries: each a length and a checksum of eight bytes, and that much content.
_JOURNAL_START = b"d\0be\0"
_JOURNAL_VERSION = 2
_JOURNAL_HEADER = re.compile(
    rb"d\0be\0\x02(f\0\x10([\x80-\xff]?[\0-\x7f]){16})?(g\0[\x80-\xff]*[\0-\x7f])?([h-z]\0.*?)?\xff\xff", re.DOTALL
)
_COMMIT = bytes.fromhex("0500000000000000 e7fe7d722fed3d5e 640064ffff")


class StoreDamaged(UserError):
    """The store's file or its journal cannot be read whole."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(
            f"The store {path} is damaged: {cause}. "
            "Put a backup in its place with `wearline restore`, which keeps the damaged files."
        )


def journal_of(store: Path) -> Path:
    return store.with_name(store.name + ".wal")


def damage_behind(error: BaseException | None, store: Path) -> StoreDamaged | None:
    """Also looks at what led to `error`, since whoever copies rows to a file takes a failure to be that file's."""
    while error is not None and not isinstance(error, StoreDamaged):
        if type(error) is duckdb.Error or isinstance(error, _ABOUT_FILES):
            text = str(error)
            if re.search(rf'Could not read enough bytes from file "([^"]*[/\\])?{re.escape(store.name)}"', text):
                return StoreDamaged(store, "the file is cut short")
            if _CORRUPT.search(text):
                return StoreDamaged(store, _cause(text, store))
        error = error.__context__
    return error


def _cause(text: str, store: Path) -> str:
    if "replaying WAL" in text or "Corrupt WAL" in text:
        return corrupt_journal(store)
    if "not a valid DuckDB" in text:
        return "the file is empty" if store.is_file() and not store.stat().st_size else "it is no DuckDB file"
    return "a part of the file is corrupt"


def corrupt_journal(store: Path) -> str:
    return f"its journal {journal_of(store).name} is corrupt"


def journal_loses_commits(store: Path) -> bool:
    """DuckDB takes a journal with a damaged header or length for one that a crash cut off, and drops the rest unsaid.

    A crash leaves no commit behind the cut.
    """
    try:
        with journal_of(store).open("rb") as file:
            size, start = os.fstat(file.fileno()).st_size, file.read(256)
            if not (header := _JOURNAL_HEADER.match(start)):
                if start.startswith(_JOURNAL_START) or _JOURNAL_START.startswith(start) or not any(start):
                    is_ours = not any(start) or start[5:6] == bytes([_JOURNAL_VERSION])
                    return is_ours and _COMMIT in start + file.read()
                return True
            place = header.end()
            while place + 16 <= size:
                file.seek(place)
                following = place + 16 + int.from_bytes(file.read(8), "little")
                if following > size:
                    return _COMMIT in file.read(size - place - 8)
                place = following
    except OSError:
        pass  # There is no journal, or DuckDB will say why it cannot be read.
    return False
