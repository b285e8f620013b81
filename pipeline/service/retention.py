"""How long raw readings stay in the store. The settings load this module, so the store is imported only when needed."""

from __future__ import annotations

import logging
import threading
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from ...connectors.errors import UserError
from ...connectors.times import DAY, format_time, parse_duration
from ..settings.toml_files import at, convert
from .scheduler import wall_time

if TYPE_CHECKING:
    from ...connectors.store.database import Store
    from ..settings.plant import Settings

_EVERY_SECONDS = 3600.0
# Lets a waiting correction in between the steps of a long move.
_PAUSE_SECONDS = 0.01

log = logging.getLogger(__name__)


class _Table(msgspec.Struct):
    readings: str


class Retention(NamedTuple):
    readings: int
    """In microseconds."""


def read_retention(table: object, folder: Path) -> Retention:
    """No key names a path, so `folder` is not needed: the archive lies beside the store."""
    given = convert(table, _Table).readings
    with at("readings"):
        if (length := parse_duration(given)) < DAY:
            raise ValueError(f'{given!r} is less than a day. Write a time such as "90d".')
    return Retention(length)


def retain(settings: Settings, store: Store, wall: int, stop: threading.Event | None = None) -> int:
    """Archive the readings of the whole days that have outlived the retention, and count them."""
    from ...connectors.store.archiving import archive_some, sweep
    from ...connectors.store.log import latest_time

    sweep(store)
    now = wall if settings.wall_clock else latest_time(store, 0, store.last_arrival)
    if settings.retention is None or now is None:
        return 0
    before, moved, stop = (now - settings.retention.readings) // DAY * DAY, 0, stop or threading.Event()
    while not stop.is_set() and (count := archive_some(store, before)):
        moved += count
        sweep(store)
        stop.wait(_PAUSE_SECONDS)
    if moved:
        log.info("Moved %s readings from before %s to the archive", f"{moved:,}", format_time(before))
    return moved


def keep_retaining(settings: Settings, store: Store, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            retain(settings, store, wall_time(), stop)
        except Exception as error:
            unforeseen = not isinstance(error, UserError)
            log.error("Old readings stay in the store for now: %s", error, exc_info=unforeseen)
        stop.wait(_EVERY_SECONDS)
