"""Writing a file so that a reader finds the old one or the new one, never a part."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import UserError

if sys.platform != "win32":
    import fcntl


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives the path of a draft, which takes the file's place if all goes well. An OSError becomes a UserError."""
    draft = path.absolute().with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        clear_drafts(path.parent)
        with _claimed(draft):
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None


def clear_drafts(folder: Path) -> None:
    """Remove the drafts whose writers were killed."""
    for lock in folder.glob(".*.part.lock"):
        with suppress(OSError):
            if sys.platform == "win32":
                lock.unlink()  # This fails while a process has it open.
                _remove(lock.with_suffix(""))
            else:
                with lock.open("rb+") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _remove(lock.with_suffix(""))
                    lock.unlink()


@contextmanager
def _claimed(draft: Path) -> Iterator[None]:
    """A lock shows that the writer lives. Its process id would not, in a folder that containers or hosts share."""
    lock = draft.with_name(draft.name + ".lock")
    try:
        with lock.open("wb") as file:
            if sys.platform != "win32":
                with suppress(OSError):  # Some file systems have no locks. Their drafts are never cleared.
                    fcntl.flock(file, fcntl.LOCK_EX)
            _remove(draft)
            yield
    finally:
        with suppress(OSError):
            _remove(draft)
            lock.unlink()


def _remove(draft: Path) -> None:
    """Remove a draft, with the journal that the draft of a database has."""
    for path in (draft, draft.with_name(draft.name + ".wal")):
        path.unlink(missing_ok=True)
