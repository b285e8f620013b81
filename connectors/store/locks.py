"""Whether a store could not be opened because another process has it."""

from __future__ import annotations

import sys
from pathlib import Path

# DuckDB's own words, on POSIX and on Windows. The rest of its message is in the system's language.
_LOCKED = ("Could not set lock", "File is already open in")
_SHARING_VIOLATION = 32


def is_locked(path: Path, error: Exception) -> bool:
    return any(words in str(error) for words in _LOCKED) or _is_open_on_windows(path)


def _is_open_on_windows(path: Path) -> bool:
    """DuckDB cannot always name the holder, and Python's `open` does not tell this case from a lack of rights."""
    if sys.platform == "win32":
        import _winapi

        try:
            _winapi.CloseHandle(_winapi.CreateFile(str(path), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0))
        except OSError as error:
            return error.winerror == _SHARING_VIOLATION
    return False
