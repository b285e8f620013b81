"""paho's client, driven by hand: its own loop uses select(), which fails on descriptors above 1023."""

from __future__ import annotations

import selectors
import socket
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from .broker import Broker
from .packets import Publish, acknowledgement, read_publishes
from .terms import Terms

PATIENCE_SECONDS = 5.0
_KEEPALIVE_SECONDS = 30
# Room for a topic and properties, and for as much of a payload as `rejected` keeps.
_START_OF_A_PACKET = 1 << 18
_READ_BYTES = 1 << 18
_PING = b"\xc0\x00"


def versions(broker: Broker) -> list[MQTTProtocolVersion]:
    """In the order to try them. A broker that only speaks 3.1.1 may hang up on version 5, or just stay silent."""
    return [paho.MQTTv5, paho.MQTTv311] if broker.speaks_version_5 else [paho.MQTTv311]


class Client(paho.Client):
    """It buffers, since paho makes four system calls a message, and after each must win the GIL from the learner.

    Of a message beyond `largest` bytes only the start is held, and `dropped` says how much is missing.
    """

    def __init__(
        self, broker: Broker, client_id: str, version: MQTTProtocolVersion, *, clean: bool = True, largest: int = 0
    ) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version == paho.MQTTv5 else clean,
            protocol=version,
            transport="tcp" if broker.websocket_path is None else "websockets",
            manual_ack=True,
            reconnect_on_failure=False,
        )
        self._broker, self._clean, self._longest = broker, clean, largest + _START_OF_A_PACKET
        self._incoming, self._taken, self._outgoing = b"", 0, None
        self._selector = selectors.DefaultSelector()
        self._failure: OSError | None = None
        self._heard, self._pinged = False, time.monotonic()
        self.terms = Terms()
        self.farewell = ""
        """Why the broker ended the connection, if it said so."""
        self.on_disconnect = self._note_farewell
        self.connect_timeout = PATIENCE_SECONDS
        if broker.tls:
            self.tls_set_context(broker.tls)
        if broker.websocket_path is not None:
            self.ws_set_options(broker.websocket_path)
        if broker.username is not None:
            self.username_pw_set(broker.username, broker.password)

    def open(self, properties: Any = None) -> None:
        """Raises OSError, in words that say what to check."""
        options = {"clean_start": self._clean, "properties": properties} if self.protocol == paho.MQTTv5 else {}
        try:
            self.connect(self._broker.host, self._broker.port, _KEEPALIVE_SECONDS, **options)
        except ConnectionResetError:
            raise ConnectionError(f"it hung up: check that this port speaks {self._manner}") from None
        except (OSError, ValueError) as error:
            raise ConnectionError(_explained(error)) from None
        line = self._line
        getattr(line, "_socket", line).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(line.fileno(), selectors.EVENT_READ)

    def accept(self, connack: Any) -> None:
        """Take the broker's terms from the properties of its CONNACK."""
        self.terms = Terms.of(connack)

    def _note_farewell(self, _client: Any, _data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            words = "".join(filter(str.isprintable, getattr(properties, "ReasonString", "")))[:200]
            self.farewell = f"the broker ended the connection ({reason}{words and ': '}{words})"
            if reason == "Session taken over":
                self.farewell += ": another client has the same client_id, or the broker needs single_connection"

    def close(self) -> None:
        line = self.socket()
        self._selector.close()
        if line is not None:
            self.disconnect()
            line.close()

    @property
    def buffered(self) -> bool:
        return self._taken < len(self._incoming)

    def readable(self, seconds: float) -> bool:
        line = self._line
        # TLS may hold what it has decrypted, where the selector cannot see it.
        return self.buffered or bool((self._broker.tls and line.pending()) or self._selector.select(seconds))

    def ask_for_more(self) -> None:
        """A broker with Nagle's algorithm, as Mosquitto by default, sends no more until TCP has confirmed the last."""
        if (option := getattr(socket, "TCP_QUICKACK", None)) is not None:
            line = self._line
            getattr(line, "_socket", line).setsockopt(socket.IPPROTO_TCP, option, 1)

    def check(self, code: int) -> None:
        if self.farewell:
            raise ConnectionError(self.farewell)
        if code and self._failure:
            raise ConnectionError(_explained(self._failure))
        if code and not self._heard:
            hint = "cert_file under [mqtt], and " if self._broker.tls else ""
            raise ConnectionError(f"it hung up: check {hint}that this port speaks {self._manner}")
        if code:
            raise ConnectionError("the connection was closed")

    @property
    def _manner(self) -> str:
        layers = ["TLS"] if self._broker.tls else []
        if self._broker.websocket_path is not None:
            layers.append("WebSockets")
        return " and ".join(layers) or "plain MQTT"

    @property
    def dropped(self) -> int:
        """The number of bytes dropped from the message that is being handed over."""
        return self._in_packet["remaining_length"] - len(self._in_packet["packet"])

    def prefetch(self) -> None:
        """Fill an empty buffer with what has come, without waiting."""
        if not self.buffered and self.is_connected() and self._broker.websocket_path is None:
            with suppress(OSError):  # paho's next read finds it if the line is broken.
                self._incoming, self._taken = self._fill(), 0
                self._last_bytes_received = time.monotonic()

    @property
    def took_all(self) -> bool:
        """Whether the last read emptied the socket. TLS and WebSockets give one record at a time."""
        return type(self.socket()) is socket.socket and len(self._incoming) < _READ_BYTES

    def take_publishes(self, most: int) -> list[Publish]:
        """Ordinary messages from the buffer, which then do not reach `on_message`."""
        if self._in_packet["command"]:
            return []
        self.prefetch()
        found, self._taken = read_publishes(self._incoming, self._taken, most, self.protocol == paho.MQTTv5)
        return found

    def acknowledge(self, receipts: Sequence[tuple[int, int]]) -> None:
        """Pairs of packet id and QoS, in one write."""
        self._outgoing = packets = bytearray()
        try:
            for packet_id, qos in receipts:
                if qos == 1:
                    packets += acknowledgement(packet_id)
                elif qos:
                    self.ack(packet_id, qos)
        finally:
            self._outgoing = None
        self._write(packets)

    @property
    def ping_seconds(self) -> float:
        """paho's keep-alive is the broker's, if that has named one."""
        return (self.keepalive or _KEEPALIVE_SECONDS) / 3

    def stay_connected(self) -> None:
        """Unlike paho's own ping, this needs no reading."""
        if time.monotonic() - self._pinged >= self.ping_seconds:
            self._pinged = time.monotonic()
            with suppress(OSError):
                self._write(_PING)

    @property
    def _line(self) -> Any:
        if (line := self.socket()) is None:
            self.check(paho.MQTT_ERR_NO_CONN)
        return line

    def _write(self, packets: bytes | bytearray) -> None:
        line = self._line
        plain = getattr(line, "_socket", line)
        if type(line) is socket.socket and not self.want_write():
            # Each further system call would have to win the GIL again, while the broker waits.
            with suppress(BlockingIOError):
                packets = packets[line.send(packets) :]
            if not packets:
                return
        plain.settimeout(_KEEPALIVE_SECONDS)
        while self.want_write():  # paho may be in the middle of a packet.
            self.check(self.loop_write())
        while packets:
            packets = packets[line.send(packets) :]
        plain.setblocking(False)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._taken >= len(self._incoming):
            self._incoming, self._taken = self._fill(), 0
            self._heard |= bool(self._incoming)
        data = self._incoming[self._taken : self._taken + bufsize]
        self._taken += len(data)
        return data

    def _fill(self) -> bytes:
        if self._in_packet["remaining_length"] > self._longest:
            del self._in_packet["packet"][_START_OF_A_PACKET:]
        try:
            # For each part of a WebSocket frame, paho would copy all the parts before it.
            return super()._sock_recv(_READ_BYTES if self._broker.websocket_path is None else 1 << 29)
        except ssl.SSLError as error:
            self._failure = error
            raise

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if self._outgoing is None:
            return super()._sock_send(buf)
        self._outgoing += buf
        return len(buf)


def _explained(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = "use the name on it in url" if "mismatch" in error.verify_message else "check ca_file under [mqtt]"
        return f"its certificate is not trusted ({error.verify_message.rstrip('.')}): {remedy}"
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or "it hung up").replace("_", " ").lower()
        wants_ours = "alert" in reason and ("certificate" in reason or "unknown ca" in reason)
        remedy = "check cert_file and key_file under [mqtt]" if wants_ours else "check that this port speaks TLS"
        return f"TLS failed ({reason}): {remedy}"
    return str(error)
