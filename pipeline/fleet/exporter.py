"""Exporting a store's log for `wearline fleet`: by the service on its schedule, or by a command."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing

from ...connectors.errors import UserError
from ...connectors.exchange.manifest import Origin
from ...connectors.exchange.writing import export_log
from ...connectors.payloads.share import Share
from ...connectors.store.database import Store
from ...connectors.store.log import latest_time
from ...connectors.times import SECOND
from ..clock import wall_time
from ..learning.rebuild_runner import Rebuilds
from ..monitoring.monitor import Monitor, Tick
from ..settings.plant import Settings
from .inventory import meaning
from .statistics_table import statistics_table

_WAIT_FOR_A_TICK_SECONDS = 60.0

log = logging.getLogger(__name__)


class Exporter:
    """Writes a plant's log and statistics to where a fleet reads them."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        tick: Callable[[], Tick | None],
        stop: threading.Event,
        listening: Callable[[], bool] = lambda: False,
    ) -> None:
        self._listening = listening
        self._settings, self._store, self._tick, self._stop = settings, store, tick, stop
        self._alone = threading.Lock()

    def export(self) -> list[str]:
        """The files that were written, as they may be shown."""
        export, fleet, share = self._settings.export, self._settings.fleet, self._settings.share or Share()
        if not (export and export.log and fleet):
            raise UserError("The running service has no log under [export]. Restart it to use the new settings.")
        with self._alone:
            now = wall_time()
            classes = self._settings.classes
            origin = Origin(
                fleet.plant,
                share,
                self._known_until(now),
                {name: own.patterns for name, own in classes.items()},
                {name: meaning(own) for name, own in classes.items()},
            )
            statistics = statistics_table(self._tick())
            written = export_log(self._store, export.log, origin, now=now, statistics=statistics, pause=self._give_way)
        return [str(export.log / name) for name in written]

    def run(self, first_tick: threading.Event, stop: threading.Event) -> None:
        """Keep exporting. The statistics come with a tick, but the log must go out even if there never is one."""
        assert self._settings.export
        deadline = time.monotonic() + min(_WAIT_FOR_A_TICK_SECONDS, self._settings.export.every / SECOND)
        while not (first_tick.wait(0.2) or stop.is_set() or time.monotonic() > deadline):
            pass
        while not stop.is_set():
            try:
                self.export()
            except UserError as error:
                log.warning("The export of the log failed. %s", error)
            except Exception:
                log.exception("The export of the log failed")
            stop.wait(self._settings.export.every / SECOND)

    def _known_until(self, now: int) -> int | None:
        """Say up to when the log is complete. A service that is stopped or cut off has heard nothing since."""
        if self._settings.wall_clock and (self._listening() or not self._settings.mqtt):
            return now
        return latest_time(self._store, 0, self._store.last_arrival) if self._settings.mqtt else None

    def _give_way(self) -> None:
        if self._stop.is_set():
            raise UserError("The service is stopping, so the last whole export stays.")


def export_once(settings: Settings, store: Store) -> list[str]:
    """Export a store whose service is not running."""
    latest = latest_time(store, 0, store.last_arrival)
    with closing(Rebuilds()) as rebuilds:
        tick = None if latest is None else Monitor(settings, store, rebuilds, latest, settles=False).move_on(latest)
    return Exporter(settings, store, lambda: tick, threading.Event()).export()
