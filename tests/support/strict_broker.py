"""A small broker that holds its clients to what it tells them, as Mosquitto 2.0.11 does not."""

import select
import socket
import struct
import threading
import time
from collections import deque
from contextlib import suppress

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

PUBLISH, PUBACK, SUBSCRIBE, PINGREQ, DISCONNECT = 3, 4, 8, 12, 14


def packet(first, body):
    length, size = b"", len(body)
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return bytes([first]) + length + bytes([size]) + body


def properties(kind, **values):
    found = Properties(kind)
    for name, value in values.items():
        setattr(found, name, value)
    return found.pack()


class StrictBroker:
    """It has one session, and serves one connection at a time. `terms` are the properties of its CONNACK.

    A client that breaks them is thrown out, and `breaches` says why.
    """

    def __init__(self, window=10, refused=(), grants=1, **terms):
        self.window, self.refused, self.grants, self.terms = window, refused, grants, terms
        self.has_session, self.queue, self.in_flight = False, deque(), {}
        self.clients, self.subscribes, self.published, self.breaches = [], [], [], []
        self.pings, self.farewell = 0, None
        self._listener, self._closed = socket.create_server(("127.0.0.1", 0)), False
        self.address = self._listener.getsockname()
        self.setting = f'mqtt.url = "mqtt://127.0.0.1:{self.address[1]}"\n'
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed = True
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while peer := self._listener.accept()[0]:
                with peer, suppress(OSError, ValueError):
                    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._peer, self._owed, self._id = peer, [], 0
                    self._serve()

    def _serve(self):
        _, body = self._read()
        self._is_5 = body[6] == 5
        self._no_properties = b"\0" if self._is_5 else b""
        self.clients.append(body[13 + body[10] :] if self._is_5 else body[12:])
        self.queue.extendleft(reversed(self.in_flight.values()))
        self.in_flight = {}
        terms = properties(PacketTypes.CONNACK, **self.terms) if self._is_5 else b""
        self._peer.sendall(packet(0x20, bytes([self.has_session, 0]) + terms))
        self.has_session = True
        while not self._closed:
            if select.select([self._peer], [], [], 0.002)[0]:
                self._answer(*self._read())
                continue
            # Receipts are held back until the client pauses, so that one that sends too many shows it.
            answers, self._owed = b"".join(self._owed), []
            self._peer.sendall(answers + self._deliveries())
            if self.farewell:
                (code, words), self.farewell = self.farewell, None
                reason = bytes([code]) + properties(PacketTypes.DISCONNECT, ReasonString=words)
                self._peer.sendall(packet(0xE0, reason))
                return

    def _deliveries(self):
        found = b""
        while self.queue and len(self.in_flight) < self.window:
            self._id = self._id % 65_535 + 1
            topic, payload = self.in_flight[self._id] = self.queue[0]
            self.queue.popleft()
            head = struct.pack(f"!H{len(topic)}sH", len(topic), topic.encode(), self._id)
            found += packet(0x32, head + self._no_properties + payload)
        return found

    def _read(self):
        (first,), length, shift = self._peer.recv(1), 0, 0
        while True:
            (digit,) = self._peer.recv(1)
            length, shift = length | (digit & 127) << shift, shift + 7
            if digit < 128:
                break
        self._demand(1 + shift // 7 + length <= self.terms.get("MaximumPacketSize", 1 << 28), "packet too large")
        return first, self._peer.recv(length, socket.MSG_WAITALL) if length else b""

    def _answer(self, first, body):
        kind = first >> 4
        if kind == PUBACK:
            del self.in_flight[int.from_bytes(body[:2])]
        elif kind == PUBLISH:
            self._take(first >> 1 & 3, bool(first & 1), body)
        elif kind == SUBSCRIBE:
            filters, rest = [], body[2 + self._is_5 :]
            while rest:
                end = 2 + int.from_bytes(rest[:2])
                filters, rest = [*filters, rest[2:end].decode()], rest[end + 1 :]
            self._demand(len(filters) <= 8, "too many filters")
            self.subscribes.append(filters)
            codes = bytes(0x80 if pattern in self.refused else self.grants for pattern in filters)
            self._peer.sendall(packet(0x90, body[:2] + self._no_properties + codes))
        elif kind == PINGREQ:
            self.pings += 1
            self._peer.sendall(b"\xd0\0")
        elif kind == DISCONNECT:
            raise ConnectionError

    def _take(self, qos, retain, body):
        end = 2 + int.from_bytes(body[:2])
        if qos:
            self._owed.append(packet(0x40, body[end : end + 2]))
        self._demand(qos <= self.terms.get("MaximumQoS", 2), "QoS too high")
        self._demand(not retain or self.terms.get("RetainAvailable", 1), "retain is not available")
        self._demand(len(self._owed) <= self.terms.get("ReceiveMaximum", 65_535), "too many in flight")
        self.published.append((body[2:end].decode(), body[end + 2 * bool(qos) + self._is_5 :], time.monotonic()))

    def _demand(self, holds, breach):
        if not holds:
            self.breaches.append(breach)
            raise ConnectionError
