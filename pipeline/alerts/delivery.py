"""Delivery from the outbox. Each receiver has a thread, so a dead one delays no other."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import msgspec

from ...connectors.mqtt.publisher import Publication, Publisher, topic
from ...connectors.notify import Receiver
from ...connectors.store import alerts as stored
from ...connectors.store.alerts import OutboxEntry
from ...connectors.store.database import Store
from ..settings.plant import Settings
from .notices import Notice, digest, single

MQTT = "mqtt"
_MOST_SINGLE_NOTICES = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Route:
    """The way to one receiver."""

    label: str
    deliver: Callable[[Sequence[Notice]], int]
    """Sends some notices from the front, and returns how many. Raises OSError."""
    longest_pause: float


def routes(settings: Settings, client_id: str, site: str, publisher: Publisher | None = None) -> dict[str, Route]:
    """Make a route for each receiver, by its key. Without a `publisher`, MQTT gets a connection of its own."""
    found = {
        receiver.key: Route(label, _through_apprise(receiver, site, settings.zone), 300)
        for label, receiver in settings.receivers.items()
    }
    if settings.broker:
        found[MQTT] = Route("MQTT", _over_mqtt(publisher or Publisher(settings.broker, f"{client_id}-alerts")), 5)
    return found


def _through_apprise(receiver: Receiver, site: str, zone: tzinfo) -> Callable[[Sequence[Notice]], int]:
    def deliver(notices: Sequence[Notice]) -> int:
        many = len(notices) > _MOST_SINGLE_NOTICES
        receiver.send(*(digest(notices, site, receiver.room) if many else single(notices[0], zone)))
        return len(notices) if many else 1

    return deliver


def _over_mqtt(publisher: Publisher) -> Callable[[Sequence[Notice]], int]:
    def deliver(notices: Sequence[Notice]) -> int:
        publisher.send(Publication(topic(notice.asset, "alert"), msgspec.json.encode(notice)) for notice in notices)
        return len(notices)

    return deliver


class DeliveryWorker:
    """Delivers in order, and at least once: a notice leaves the outbox only after its receiver has taken it."""

    def __init__(self, store: Store, receiver: str, route: Route) -> None:
        self._store, self._receiver, self.route = store, receiver, route
        self._changed = threading.Condition()
        self._closed = False
        self.waiting: list[OutboxEntry] = []
        self.problem = ""
        # A receiver may hang, and must not keep the service from stopping.
        self._thread = threading.Thread(target=self._run, name="delivery", daemon=True)
        self._thread.start()

    def take(self, entries: Sequence[OutboxEntry]) -> None:
        with self._changed:
            self.waiting = self.waiting + [entry for entry in entries if entry.receiver == self._receiver]
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def join(self, seconds: float) -> None:
        self._thread.join(seconds)

    def _run(self) -> None:
        pause = 0.0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed, pause)
                self._changed.wait_for(lambda: self._closed or self.waiting)
                if self._closed:
                    return
                entries = self.waiting
            try:
                sent = self.route.deliver([msgspec.json.decode(entry.notice, type=Notice) for entry in entries])
            except Exception as error:
                self._complain(str(error) if isinstance(error, OSError) else type(error).__name__)
                pause = min(max(2 * pause, 1.0), self.route.longest_pause)
                continue
            self.problem, pause = "", 0.0
            try:
                stored.take_out(self._store, self._receiver, entries[sent - 1].entry)
            except Exception as error:
                log.warning("A delivered notice stays in the outbox, and may be sent again: %s", error)
            with self._changed:
                self.waiting = self.waiting[sent:]

    def _complain(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("Cannot deliver to %s: %s. Trying again.", self.route.label, problem)
        self.problem = problem
