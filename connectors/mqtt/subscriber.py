"""The MQTT subscriber. One thread receives, commits and only then acknowledges."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..limits import Limits
from ..payloads.message import TOPIC_PREFIX, Message
from .broker import Broker
from .client import PATIENCE_SECONDS, Client, versions
from .packets import Publish

_IN_FLIGHT = 20_000
_LARGEST_BATCH = 5_000
_LARGEST_BATCH_BYTES = 8 << 20
_LONGEST_BATCH_SECONDS = 0.25
_PAUSE_SECONDS = 0.002
# A commit costs as much as a thousand messages do, so a steady stream is gathered for this long.
_BETWEEN_COMMITS_SECONDS = 1.0
_NAP_SECONDS = 0.02
# Only waiting shows whether the broker's window is larger than it has seemed.
_BETWEEN_PROBES_SECONDS = 20.0
_SESSION_SECONDS = 30 * 86_400
_LONGEST_RETRY_SECONDS = 5.0
# MQTT does not mark the end of a backlog. Even a broker with a small window sends more than this at once.
_TRICKLE = 10
_BACKLOG_SECONDS = (1.0, 60.0)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Session:
    client_id: str
    filters: Sequence[str] = (TOPIC_PREFIX + "#",)
    former_filters: Sequence[str] = ()
    """Those that the broker may still hold from earlier settings."""
    persistent: bool = True
    largest: int = Limits().message_bytes


class Subscriber:
    """Hands batches of messages to `commit` until stopped, whatever becomes of the broker.

    `decode` sees a batch once, while `commit` is tried with its result until it succeeds.
    `clock` stamps each message with its time of arrival. `begin` is called before each connection.
    """

    def __init__(
        self,
        broker: Broker,
        session: Session,
        commit: Callable[[Any], object],
        clock: Callable[[], int],
        decode: Callable[[Sequence[Message]], Any] = list,
        begin: Callable[[], None] = lambda: None,
    ) -> None:
        self.broker, self.session = broker, session
        self._commit, self._clock, self._decode, self._begin = commit, clock, decode, begin
        self._connection: _Connection | None = None
        self._had_a_session = False
        self.stuck = False
        """Whether it holds messages that it cannot commit."""
        self.problem = ""
        """Why the last attempt failed. Empty before the first has, and while subscribed."""

    @property
    def caught_up_at(self) -> int | None:
        """Since when an asset's silence is its own: the subscription stands, and its backlog has been committed."""
        connection = self._connection
        return connection.caught_up_at if connection else None

    @property
    def subscribed_at(self) -> int | None:
        connection = self._connection
        return connection.subscribed_at if connection else None

    @property
    def subscribed(self) -> bool:
        return self.subscribed_at is not None

    def publish(self, topic: str, payload: bytes) -> None:
        """At QoS 0, and only from within `decode` or `commit`."""
        if self._connection:
            self._connection.client.publish(topic, payload)

    def run(self, stop: threading.Event) -> None:
        delay = 0.1
        while not stop.is_set():
            first, *older = versions(self.broker)
            connection = self._connect(first, stop)
            if older and connection.reached and not (connection.accepted or stop.is_set()):
                connection = self._connect(older[0], stop)
            delay = 0.1 if connection.subscribed_at is not None else min(2 * delay, 2.0)
            if connection.problem != self.problem and not stop.is_set():
                log.warning("No connection to the broker at %s: %s. Trying again.", self.broker, connection.problem)
                self.problem = connection.problem
            stop.wait(delay)

    def _connect(self, version: MQTTProtocolVersion, stop: threading.Event) -> _Connection:
        """Returns the connection when it has ended."""
        self._connection = connection = _Connection(self.broker, self.session, version, self._clock)
        try:
            self._begin()
            connection.open()
            self._serve(connection, stop)
        except OSError as error:
            connection.problem = connection.problem or str(error)
        except Exception as error:
            log.exception("Intake failed and will start again")
            connection.problem = repr(error)
        finally:
            # Acknowledgements still owed go with the connection: the broker may reuse their ids.
            self._connection = None
            connection.client.close()
        return connection

    def _serve(self, connection: _Connection, stop: threading.Event) -> None:
        deadline, greeted = time.monotonic() + PATIENCE_SECONDS, None
        while not stop.is_set():
            try:
                connection.receive()
            finally:
                # What has arrived whole is kept even if the line then broke. A repeat counts once.
                committed = self._commit_until_done(connection, stop)
            if greeted and connection.caught_up_at is None:
                least, most = _BACKLOG_SECONDS
                if time.monotonic() - greeted > (least if len(connection.messages) < _TRICKLE else most):
                    connection.caught_up_at = self._clock()
            if committed:
                connection.acknowledge()
            if connection.subscribed_at is not None and not greeted:
                log.info("Subscribed to %s at %s", ", ".join(self.session.filters), self.broker)
                if self._had_a_session and not connection.resumed:
                    log.warning("The broker has not kept the session, so what was sent meanwhile is lost.")
                self.problem, greeted, self._had_a_session = "", time.monotonic(), self.session.persistent
            if not connection.accepted and time.monotonic() > deadline:
                raise ConnectionError("it does not answer as an MQTT broker")

    def _commit_until_done(self, connection: _Connection, stop: threading.Event) -> bool:
        """Nothing more is read meanwhile, so the backlog stays with the broker."""
        if not connection.messages:
            return False
        decoded, delay = self._decode(connection.messages), 0.1
        while True:
            try:
                self._commit(decoded)
                if self.stuck:
                    log.info("Messages are being stored again")
                self.stuck = False
                return True
            except Exception as error:
                if not self.stuck:
                    log.error("Cannot store %d messages, and will keep trying: %s", len(connection.messages), error)
                self.stuck = True
                # A new connection would bring these again, and those without a time would count twice.
                connection.client.stay_connected()
                if stop.wait(delay := min(2 * delay, _LONGEST_RETRY_SECONDS)):
                    return False


class _Connection:
    def __init__(
        self, broker: Broker, session: Session, version: MQTTProtocolVersion, clock: Callable[[], int]
    ) -> None:
        self.reached = self.accepted = self.resumed = False
        self.subscribed_at: int | None = None
        self.caught_up_at: int | None = None
        self.messages: list[Message] = []
        self._receipts: list[tuple[int, int]] = []
        self._bytes = self._most_owed = 0
        self._due = self._next_probe = 0.0
        self.problem = ""
        self._session, self._clock = session, clock
        self.client = Client(broker, session.client_id, version, clean=not session.persistent, largest=session.largest)
        self.client.on_connect = self._on_connect
        self.client.on_subscribe = self._on_subscribe
        self.client.on_message = self._on_message

    def open(self) -> None:
        properties = Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval = _SESSION_SECONDS * self._session.persistent
        properties.ReceiveMaximum = _IN_FLIGHT
        self.client.open(properties)
        self.reached = True

    def receive(self) -> None:
        """Read until the batch is full, or the socket pauses and a commit is due."""
        client, wait, deadline = self.client, 0.1, None
        while len(self.messages) < _LARGEST_BATCH and self._bytes < _LARGEST_BATCH_BYTES:
            if not client.buffered:
                if deadline and time.monotonic() > max(deadline, self._due):
                    break
                if not client.readable(wait):
                    if not self._may_gather():
                        break
                    time.sleep(_NAP_SECONDS)
                    continue
                deadline = deadline or time.monotonic() + _LONGEST_BATCH_SECONDS
                wait = 0 if self._may_gather() else _PAUSE_SECONDS
            if publishes := client.take_publishes(_LARGEST_BATCH - len(self.messages)):
                for publish in publishes:
                    self._keep(publish)
            else:
                client.check(client.loop_read() or bool(self.problem))
        if client.want_write():
            client.check(client.loop_write())
        client.check(client.loop_misc())

    def _may_gather(self) -> bool:
        """A broker whose window is full waits for receipts. That may be so when as many are owed as ever were."""
        maybe_full = 0 < len(self._receipts) == self._most_owed and self._due < self._next_probe
        return self.caught_up_at is not None and bool(self.messages) and not maybe_full and time.monotonic() < self._due

    def acknowledge(self) -> None:
        now = time.monotonic()
        if self._due >= self._next_probe:
            self._next_probe = now + _BETWEEN_PROBES_SECONDS
        self._most_owed, self._due = max(self._most_owed, len(self._receipts)), now + _BETWEEN_COMMITS_SECONDS
        receipts, self.messages, self._receipts, self._bytes = self._receipts, [], [], 0
        self.client.acknowledge(receipts)

    def _on_connect(self, client: paho.Client, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            is_denied = reason in ("Not authorized", "Bad user name or password")
            self.problem = f"it refused the connection ({reason})" + ": check the username and password" * is_denied
            return
        self.accepted, self.resumed = True, flags.session_present
        # At QoS 2 the handshake would let the broker forget a message before it is committed.
        client.subscribe([(pattern, 1) for pattern in self._session.filters])
        if self._session.former_filters:
            client.unsubscribe(list(self._session.former_filters))

    def _on_subscribe(self, _client: Any, _data: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        for pattern, reason in zip(self._session.filters, reasons, strict=False):
            if reason.is_failure:
                self.problem = f"it refused the subscription to {pattern} ({reason})"
                return
            if reason.value == 0 and self._session.persistent:
                log.warning("The broker grants only QoS 0 on %s, so messages can be lost.", pattern)
        self.subscribed_at = self._clock()

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        publish = Publish(message._topic, bytes(message.payload), message.retain, message.mid, message.qos)
        self._keep(publish, self.client.dropped)

    def _keep(self, publish: Publish, dropped: int = 0) -> None:
        try:
            topic = publish.topic.decode()
        except UnicodeDecodeError:
            topic = "(a topic that is not UTF-8)"
        self.messages.append(Message(topic, publish.payload, publish.retained, self._clock(), dropped))
        if publish.qos:
            self._receipts.append((publish.packet_id, publish.qos))
        self._bytes += len(publish.payload)
