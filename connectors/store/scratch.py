"""Folders for files on their way. They lie on the store's disk, since the system's folder for them may be in memory."""

from __future__ import annotations

import glob
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch(store: Path) -> Iterator[Path]:
    """Whoever needs the folder makes it. It is gone at the end."""
    folder = store.absolute().with_name(f".{store.name}.scratch-{secrets.token_hex(8)}")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_scratch(store: Path) -> None:
    """Remove what a kill has left. Only the store's writer may."""
    for folder in store.parent.glob(f".{glob.escape(store.name)}.scratch-*"):
        shutil.rmtree(folder, ignore_errors=True)
