"""How long raw readings stay in the store."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..connectors.store.database import Store
    from .settings import Settings


class Retention(NamedTuple):
    readings: int


def read_retention(table: object, folder: Path) -> Retention:
    raise ValueError("this version keeps all readings in the store")


def keep_retaining(settings: Settings, store: Store, stop: threading.Event) -> None:
    stop.wait()
