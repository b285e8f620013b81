"""The MQTT subscriber. One thread receives, commits and only then acknowledges."""

from __future__ import annotations

import logging
import selectors
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..payloads.native import TOPIC_PREFIX, Message
from .broker import Broker

_IN_FLIGHT = 20_000
_LARGEST_BATCH = 5_000
_LARGEST_BATCH_BYTES = 8 << 20
_LONGEST_BATCH_SECONDS = 0.25
_PAUSE_SECONDS = 0.002
_SESSION_SECONDS = 30 * 86_400
_PATIENCE_SECONDS = 5.0
# MQTT does not mark the end of a backlog. Even a broker with a small window sends more than this at once.
_TRICKLE = 10
_BACKLOG_SECONDS = (1.0, 60.0)

log = logging.getLogger(__name__)


class Subscriber:
    """Hands batches of messages to `commit` until stopped, whatever becomes of the broker.

    `clock` stamps each message with its time of arrival.
    """

    def __init__(
        self, broker: Broker, client_id: str, commit: Callable[[Sequence[Message]], None], clock: Callable[[], int]
    ) -> None:
        self.broker, self.client_id, self._commit, self._clock = broker, client_id, commit, clock
        self._connection: _Connection | None = None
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
        connection = self._connection
        return connection is not None and connection.subscribed

    def run(self, stop: threading.Event) -> None:
        delay = 0.1
        while not stop.is_set():
            connection = self._connect(paho.MQTTv5 if self.broker.speaks_version_5 else paho.MQTTv311, stop)
            # A broker that only speaks 3.1.1 may hang up on version 5, or just stay silent.
            if self.broker.speaks_version_5 and connection.reached and not (connection.accepted or stop.is_set()):
                connection = self._connect(paho.MQTTv311, stop)
            delay = 0.1 if connection.subscribed else min(2 * delay, 2.0)
            if connection.problem != self.problem and not stop.is_set():
                log.warning("No connection to the broker at %s: %s. Trying again.", self.broker, connection.problem)
                self.problem = connection.problem
            stop.wait(delay)

    def _connect(self, version: MQTTProtocolVersion, stop: threading.Event) -> _Connection:
        """Returns the connection when it has ended."""
        self._connection = connection = _Connection(self.client_id, version, self._clock)
        try:
            connection.open(self.broker)
            self._serve(connection, stop)
        except OSError as error:
            connection.problem = connection.problem or str(error)
        except Exception as error:
            log.exception("Intake failed and will start again")
            connection.problem = repr(error)
        finally:
            # Acknowledgements still owed go with the connection: the broker may reuse their ids.
            self._connection = None
            connection.close()
        return connection

    def _serve(self, connection: _Connection, stop: threading.Event) -> None:
        deadline, greeted = time.monotonic() + _PATIENCE_SECONDS, None
        while not stop.is_set():
            try:
                connection.receive()
            finally:
                # What has arrived whole is kept even if the line then broke. A repeat counts once.
                committed = self._commit_until_done(connection.messages, stop)
            if greeted and connection.caught_up_at is None:
                least, most = _BACKLOG_SECONDS
                if time.monotonic() - greeted > (least if len(connection.messages) < _TRICKLE else most):
                    connection.caught_up_at = self._clock()
            if committed:
                connection.acknowledge()
            if connection.subscribed and not greeted:
                log.info("Subscribed to %s# at %s", TOPIC_PREFIX, self.broker)
                self.problem, greeted = "", time.monotonic()
            if not connection.accepted and time.monotonic() > deadline:
                raise ConnectionError("it does not answer as an MQTT broker")

    def _commit_until_done(self, messages: Sequence[Message], stop: threading.Event) -> bool:
        """Nothing more is read meanwhile, so the backlog stays with the broker."""
        delay = 0.1
        while messages:
            try:
                self._commit(messages)
                return True
            except Exception as error:
                log.error("Cannot store %d messages, and will try again: %s", len(messages), error)
                if stop.wait(delay := min(2 * delay, 10.0)):
                    break
        return False


class _BufferedClient(paho.Client):
    """paho makes four system calls for each message, and after each it must win back the GIL from the learner."""

    incoming, taken = b"", 0
    outgoing: bytearray | None = None

    @property
    def buffered(self) -> bool:
        return self.taken < len(self.incoming)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self.taken >= len(self.incoming):
            self.incoming, self.taken = super()._sock_recv(1 << 18), 0
        data = self.incoming[self.taken : self.taken + bufsize]
        self.taken += len(data)
        return data

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if self.outgoing is None:
            return super()._sock_send(buf)
        self.outgoing += buf
        return len(buf)


class _Connection:
    """One connection, driven by hand: paho's own loop uses select(), which fails on descriptors above 1023."""

    def __init__(self, client_id: str, version: MQTTProtocolVersion, clock: Callable[[], int]) -> None:
        self.reached = self.accepted = self.subscribed = False
        self.subscribed_at: int | None = None
        self.caught_up_at: int | None = None
        self.messages: list[Message] = []
        self._receipts: list[tuple[int, int]] = []
        self._bytes = 0
        self.problem = ""
        self._clock, self._selector = clock, selectors.DefaultSelector()
        self._client = client = _BufferedClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version == paho.MQTTv5 else False,
            protocol=version,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        client.connect_timeout = _PATIENCE_SECONDS
        client.on_connect, client.on_subscribe, client.on_message = (
            self._on_connect,
            self._on_subscribe,
            self._on_message,
        )

    def open(self, broker: Broker) -> None:
        options: dict[str, Any] = {}
        if self._client.protocol == paho.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _SESSION_SECONDS, _IN_FLIGHT
            options = {"clean_start": False, "properties": properties}
        self._client.connect(broker.host, broker.port, keepalive=30, **options)
        self.reached = True
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._socket, selectors.EVENT_READ)

    @property
    def _socket(self) -> socket.socket:
        if not isinstance(sock := self._client.socket(), socket.socket):
            raise ConnectionError("the connection was closed")
        return sock

    def receive(self) -> None:
        """Read until the socket pauses or the batch is full. A broker with a small window pauses often."""
        client, wait, deadline = self._client, 0.1, None
        while len(self.messages) < _LARGEST_BATCH and self._bytes < _LARGEST_BATCH_BYTES:
            if not client.buffered:
                if (deadline and time.monotonic() > deadline) or not self._selector.select(wait):
                    break
                wait, deadline = _PAUSE_SECONDS, deadline or time.monotonic() + _LONGEST_BATCH_SECONDS
            self._check(client.loop_read())
        if client.want_write():
            self._check(client.loop_write())
        self._check(client.loop_misc())

    def acknowledge(self) -> None:
        client, sock = self._client, self._socket
        client.outgoing = packets = bytearray()
        for receipt in self._receipts:
            client.ack(*receipt)
        client.outgoing, self.messages, self._receipts, self._bytes = None, [], [], 0
        sock.settimeout(30)
        sock.sendall(packets)
        sock.setblocking(False)

    def close(self) -> None:
        sock = self._client.socket()
        self._selector.close()
        if sock is not None:
            self._client.disconnect()
            sock.close()

    def _check(self, code: int) -> None:
        if code or self.problem:
            raise ConnectionError("the connection was closed")

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self.problem = f"it refused the connection ({reason})"
            return
        self.accepted = True
        # At QoS 2 the handshake would let the broker forget a message before it is committed.
        client.subscribe(TOPIC_PREFIX + "#", qos=1)

    def _on_subscribe(self, _client: Any, _data: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        if reasons[0].is_failure:
            self.problem = f"it refused the subscription ({reasons[0]})"
        else:
            self.subscribed, self.subscribed_at = True, self._clock()

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "(a topic that is not UTF-8)"
        self.messages.append(Message(topic, bytes(message.payload), message.retain, self._clock()))
        self._receipts.append((message.mid, message.qos))
        self._bytes += len(message.payload)
