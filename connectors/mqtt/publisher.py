"""Publishing over MQTT, within the broker's terms. By default a delivery has a connection of its own."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from ..payloads.topics import escape
from .broker import Broker
from .client import PATIENCE_SECONDS, Client, versions

# paho would hold back any more.
_IN_FLIGHT = 20
_AT_ONCE = 200
# How far pacing may fall behind and then make up for it.
_BURST_SECONDS = 0.1

log = logging.getLogger(__name__)


class Publication(NamedTuple):
    """A message to be published."""

    topic: str
    payload: bytes
    retain: bool = False


def topic(asset: str | None, subject: str) -> str:
    """A name stays one level of the topic, and is never a wildcard.

    >>> topic("hall/pump #1", "health"), topic(None, "alert")
    ('wearline/out/hall%2Fpump %231/health', 'wearline/out/alert')
    """
    return f"wearline/out/{subject}" if asset is None else f"wearline/out/{escape(asset)}/{subject}"


class Publisher:
    """Sends publications to a broker."""

    def __init__(self, broker: Broker, client_id: str) -> None:
        self._broker, self._client_id = broker, client_id
        # Only version 5 tells when the broker refuses a message.
        self._versions = versions(broker)
        self._next_turn = 0.0
        self.notes: tuple[str, ...] = ()
        """What the broker's terms have kept it from doing."""

    def send(self, publications: Iterable[Publication]) -> None:
        """Returns when the broker has accepted all, in order, and at QoS 1 if it allows that. Raises OSError."""
        for version in list(self._versions):
            with closing(Client(self._broker, self._client_id, version)) as client:
                if _is_accepted(client):
                    self._versions.sort(key=lambda other: other != version)
                    self._deliver(client, _Delivery(publications))
                    return
        raise ConnectionError("the broker did not accept the connection")

    def _deliver(self, client: Client, delivery: _Delivery) -> None:
        _until(client, lambda: self._advance(client, delivery), lambda: delivery.owed > 0)
        if delivery.error:
            raise delivery.error

    def _advance(self, client: Client, delivery: _Delivery) -> bool:
        """Publish as much as is allowed now. True when the delivery is over."""
        terms, client.on_publish = client.terms, delivery.on_publish
        while delivery.upcoming and not delivery.error and delivery.owed < min(terms.receive_maximum, _IN_FLIGHT):
            if time.monotonic() < self._next_turn:
                break
            subject, payload, retain = delivery.take()
            if not terms.fits(subject, payload):
                # To fail instead would hold up all later ones for ever.
                most = terms.maximum_packet_size
                self._note(f"The broker takes packets of at most {most:,} bytes, so larger ones are not published.")
                continue
            if retain and not terms.retain_available:
                self._note("The broker retains nothing, so a new subscriber gets forecasts only from the next tick on.")
                if not payload:
                    continue
            if not terms.maximum_qos:
                self._note("The broker takes only QoS 0, so a forecast or notice can be lost on its way there.")
            if rate := self._broker.publish_rate:
                self._next_turn = max(self._next_turn, time.monotonic() - _BURST_SECONDS) + 1 / rate
            delivery.owed += 1
            client.publish(subject, payload, min(terms.maximum_qos, 1), retain and terms.retain_available)
        return not delivery.owed and bool(delivery.error or not delivery.upcoming)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            log.warning("%s", text)
            self.notes += (text,)


class SharedPublisher(Publisher):
    """Publishes on a subscriber's connection, for a broker that allows only one. That thread does the sending."""

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker, "")
        self._deliveries: deque[_Delivery] = deque()
        self._lock, self._attached = threading.Lock(), False

    @property
    def busy(self) -> bool:
        return bool(self._deliveries)

    def send(self, publications: Iterable[Publication]) -> None:
        """In parts, which are worked out in the caller's thread, and between which a notice can pass."""
        remaining = iter(publications)
        while part := list(islice(remaining, _AT_ONCE)):
            with self._lock:
                if not self._attached:
                    raise ConnectionError("there is no connection to the broker")
                self._deliveries.append(delivery := _Delivery(part))
            delivery.over.wait()
            if delivery.error:
                raise delivery.error

    def advance(self, client: Client) -> None:
        """To be called often by the thread that reads `client`. It never waits."""
        self._attached = True
        while self._deliveries and self._advance(client, self._deliveries[0]):
            self._deliveries.popleft().over.set()

    def detach(self) -> None:
        with self._lock:
            self._attached = False
            while self._deliveries:
                delivery = self._deliveries.popleft()
                delivery.error = ConnectionError("the connection to the broker was lost")
                delivery.over.set()


class _Delivery:
    """How far some publications have got on their way to the broker."""

    def __init__(self, publications: Iterable[Publication]) -> None:
        self._remaining = iter(publications)
        self.upcoming = next(self._remaining, None)
        self.owed, self.over = 0, threading.Event()
        self.error: OSError | None = None

    def take(self) -> Publication:
        taken, self.upcoming = self.upcoming, next(self._remaining, None)
        assert taken
        return taken

    def on_publish(self, _client: Any, _data: Any, _mid: int, reason: Any, _properties: Any) -> None:
        self.owed -= 1
        if reason.is_failure:
            self.error = PermissionError(f"the broker refused a message ({reason})")


def _is_accepted(client: Client) -> bool:
    client.on_connect = lambda _client, _data, _flags, _reason, properties: client.accept(properties)
    client.open()
    try:
        _until(client, client.is_connected, lambda: True)
    except OSError:
        return False
    return True


def _until(client: Client, done: Callable[[], bool], expects_answer: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not done():
        if client.socket() is None or (client.want_write() and client.loop_write()) or client.loop_misc():
            raise ConnectionError(client.farewell or "the broker closed the connection")
        if client.readable(0.05):
            client.loop_read()
        elif expects_answer():
            if time.monotonic() > deadline:
                raise TimeoutError("the broker does not answer")
            continue
        deadline = time.monotonic() + PATIENCE_SECONDS
