"""Moving the readings that have outlived the retention to the archive."""

from __future__ import annotations

import logging
import threading

from ...connectors.errors import UserError
from ...connectors.store.archiving import archive_some, sweep
from ...connectors.store.database import Store
from ...connectors.store.log import latest_time
from ...connectors.times import DAY, format_time
from ..clock import wall_time
from ..settings.plant import Settings

_EVERY_SECONDS = 3600.0
# Lets a waiting correction in between the steps of a long move.
_PAUSE_SECONDS = 0.01

log = logging.getLogger(__name__)


def retain(settings: Settings, store: Store, wall: int, stop: threading.Event | None = None) -> int:
    """Archive the readings of the whole days that have outlived the retention, and count them."""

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
