"""The loop that ticks by the clock."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from ...connectors.errors import UserError
from ...connectors.times import SECOND
from ..clock import wall_time

if TYPE_CHECKING:
    from ..monitoring.monitor import Monitor, Tick

_SAVE_EVERY_SECONDS = 300.0
_SHARE_FOR_SAVING = 0.005

log = logging.getLogger(__name__)


def next_slot(began: float, now: float, every: float) -> int:
    """The first slot that is still ahead, where slot k is k periods after `began`. A slow tick skips the rest."""
    return math.floor((now - began) / every) + 1


class Scheduler:
    """After each slot it calls `after` with the tick, if there was anything new, and the time at which it began."""

    def __init__(self, monitor: Monitor, every: int, after: Callable[[Tick | None, int], None]) -> None:
        self._monitor, self._every, self._after = monitor, every / SECOND, after
        self._wake = threading.Event()
        self._logged: set[str] = set()
        self._watched: set[Future[Any]] = set()
        self.ticks = self.skipped = 0
        self.seconds = 0.0
        """How long the last tick took."""
        self.failing = False

    def wake(self) -> None:
        self._wake.set()

    def run(self, stop: threading.Event) -> None:
        """Call `wake` after setting `stop`."""
        began = time.monotonic()
        next_save = began + _SAVE_EVERY_SECONDS
        while not stop.is_set():
            self._wake.clear()
            start = time.monotonic()
            try:
                if tick := self._monitor.tick(wall := wall_time()):
                    self._report(tick)
                self._after(tick, wall)
                if (saving := time.monotonic()) > next_save:
                    self._monitor.save()
                    next_save = saving + max(_SAVE_EVERY_SECONDS, (time.monotonic() - saving) / _SHARE_FOR_SAVING)
                self.failing = False
            except Exception as error:
                log.error("A tick failed: %s", error, exc_info=not isinstance(error, UserError))
                self.failing = True
            # Nobody should wait a whole period for a class's first model.
            awaited = set(self._monitor.first_builds())
            for rebuild in awaited - self._watched:
                rebuild.add_done_callback(lambda _: self.wake())
            self._watched = awaited
            end = time.monotonic()
            slot = next_slot(began, end, self._every)
            self.ticks, self.seconds = self.ticks + 1, end - start
            self.skipped += slot - next_slot(began, start, self._every)
            if not stop.is_set():
                self._wake.wait(began + slot * self._every - end + 1e-3)

    def _report(self, tick: Tick) -> None:
        for note in tick.notes:
            if note not in self._logged:
                log.warning("%s", note)
        self._logged = set(tick.notes)
