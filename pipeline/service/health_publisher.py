"""Each asset's latest forecast, retained on the broker."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterable, Iterator

import msgspec

from ...connectors.mqtt.publisher import Publication, Publisher, topic
from ..monitoring.monitor import Tick

_BY_HORIZON = ("horizon", "reliability", "availability", "operational_time", "expected_failures")
_ASSETS_AT_ONCE = 500

log = logging.getLogger(__name__)


class Health:
    """Publishes the latest tick alone, so a slow broker gets fewer of them and nothing piles up.

    The `session` changes when the broker may have lost what it retained.
    """

    def __init__(
        self, publisher: Publisher, published: Iterable[tuple[str, str]], session: Callable[[], object]
    ) -> None:
        self._publisher, self._classes, self._session = publisher, dict(published), session
        self._tick: Tick | None = None
        self._wake = threading.Event()

    def offer(self, tick: Tick) -> None:
        self._tick = tick
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    def run(self, stop: threading.Event) -> None:
        sent_tick, sent_in, complaint = None, None, ""
        while not stop.is_set():
            self._wake.wait(1)
            self._wake.clear()
            tick, session = self._tick, self._session()
            if tick is None or session is None or (tick is sent_tick and session == sent_in):
                continue
            try:
                self._publish(tick, stop)
                sent_tick, sent_in, complaint = tick, session, ""
            except OSError as error:
                if str(error) != complaint:
                    log.warning("Cannot publish the forecasts: %s. Trying again.", error)
                complaint = str(error)
                stop.wait(2)

    def _publish(self, tick: Tick, stop: threading.Event) -> None:
        serving = {asset: name for name, snapshot in tick.snapshots.items() for asset in snapshot.assets}
        # A forecast must not outlive its asset.
        gone = [asset for asset, name in self._classes.items() if asset not in serving and name not in tick.unavailable]
        self._classes |= serving
        if gone or serving:
            self._publisher.send(_publications(tick, gone, stop))
        for asset in gone:
            del self._classes[asset]


def _publications(tick: Tick, gone: list[str], stop: threading.Event) -> Iterator[Publication]:
    for asset in gone:
        yield Publication(topic(asset, "health"), b"", retain=True)
    for snapshot in tick.snapshots.values():
        count = len(snapshot.asset_class.horizons)
        for start in range(0, len(snapshot.assets), _ASSETS_AT_ONCE):
            if stop.is_set():
                return
            rows = snapshot.forecasts.rows(slice(start * count, (start + _ASSETS_AT_ONCE) * count))
            for k in range(0, len(rows), count):
                horizons = [{key: row[key] for key in _BY_HORIZON} for row in rows[k : k + count]]
                payload = msgspec.json.encode(rows[k] | {"horizons": horizons})
                yield Publication(topic(rows[k]["asset"], "health"), payload, retain=True)
