"""The subscriber against a scripted broker, which can do what Mosquitto will not."""

import os
import resource
import socket
import struct
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from support.needs import eventually, need
from wearline.connectors.mqtt import connection
from wearline.connectors.mqtt.broker import Broker
from wearline.connectors.mqtt.connection import Session
from wearline.connectors.mqtt.subscriber import Subscriber

CONNECT, PUBACK, SUBSCRIBE = 1, 4, 8


class ScriptedBroker:
    """Speaks just enough MQTT 3.1.1, and hangs up on version 5."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.settimeout(30)

    def accept(self):
        while True:
            self.peer = self.listener.accept()[0]
            self.peer.settimeout(30)
            self.peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            kind, body = self.read()
            assert kind == CONNECT
            if body[6] == 4:
                break
            self.peer.close()
        assert not body[7] & 2, "the session must be persistent"
        self.peer.sendall(b"\x20\x02\x00\x00")
        kind, body = self.read()
        assert (kind, body[-1]) == (SUBSCRIBE, 1)
        self.peer.sendall(b"\x90\x03" + body[:2] + b"\x01")

    def read(self):
        head, length = self.peer.recv(2, socket.MSG_WAITALL)
        return head >> 4, self.peer.recv(length, socket.MSG_WAITALL) if length else b""

    def publish(self, ids, topic=b"wearline/in/m"):
        bodies = [struct.pack(f"!H{len(topic)}sH", len(topic), topic, k) + b"%d" % k for k in ids]
        self.peer.sendall(b"".join(bytes([0x32, len(body)]) + body for body in bodies))

    def acknowledged(self, count):
        packets = [self.read() for _ in range(count)]
        assert {kind for kind, _ in packets} == {PUBACK}
        return [int.from_bytes(body) for _, body in packets]

    def is_silent(self):
        self.peer.settimeout(0.3)
        try:
            return not self.peer.recv(1)
        except TimeoutError:
            return True
        finally:
            self.peer.settimeout(30)


@contextmanager
def subscribed(commit):
    broker, stop = ScriptedBroker(), threading.Event()
    client = Subscriber(Broker(*broker.listener.getsockname()), Session("test"), commit, lambda: 0)
    thread = threading.Thread(target=client.run, args=(stop,))
    thread.start()
    try:
        broker.accept()
        eventually(lambda: client.subscribed, "the subscription")
        yield broker
    finally:
        stop.set()
        thread.join()
        broker.peer.close()
        broker.listener.close()


def test_a_small_window_is_committed_when_the_socket_pauses_and_not_on_a_timer(monkeypatch):
    monkeypatch.setattr(connection, "_LONGEST_BATCH_SECONDS", 3600)
    batches = []
    with subscribed(batches.append) as broker:
        for first in range(1, 400, 20):
            broker.publish(window := list(range(first, first + 20)))
            assert broker.acknowledged(20) == window
    assert [int(message.payload) for batch in batches for message in batch] == list(range(1, 401))
    assert len(batches) < 100


def test_a_stream_is_gathered_only_while_each_nap_brings_more(monkeypatch):
    def nap(_):
        naps.append(ids := arrivals.pop(0))
        broker.publish(ids)

    monkeypatch.setattr(connection, "_BACKLOG_SECONDS", (0, 0))
    monkeypatch.setattr(connection, "_GATHER_SECONDS", 3600)
    monkeypatch.setattr(connection, "_BETWEEN_TRIES_SECONDS", 3600)
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=time.monotonic, sleep=nap))
    batches, naps, arrivals = [], [], [[102], [103], []]
    with subscribed(batches.append) as broker:
        # As Mosquitto 2.0.11 does, it oversteps its window once. That must not pass for room.
        broker.publish(range(1, 101))
        assert len(broker.acknowledged(100)) == 100
        broker.publish([101])
        assert broker.acknowledged(3) == [101, 102, 103]
        for k in (104, 105):
            broker.publish([k])
            assert broker.acknowledged(1) == [k]
    assert list(map(len, batches)) == [100, 3, 1, 1] and len(naps) == 3


def test_nothing_is_acknowledged_until_it_is_committed():
    attempts, writable = [], threading.Event()

    def commit(messages):
        attempts.append(len(messages))
        if not writable.is_set():
            raise OSError("disk full")

    with subscribed(commit) as broker:
        broker.publish([1, 2, 3])
        eventually(lambda: len(attempts) > 1, "a second attempt")
        assert broker.is_silent()
        writable.set()
        assert broker.acknowledged(3) == [1, 2, 3]


def test_acknowledgements_of_an_old_connection_are_not_sent_on_the_new_one():
    committing, go_on = threading.Event(), threading.Event()
    with subscribed(lambda _: committing.set() or go_on.wait(30)) as broker:
        broker.publish([7])
        committing.wait(30)
        broker.peer.close()
        go_on.set()
        broker.accept()
        broker.publish([8])
        assert broker.acknowledged(1) == [8] and broker.is_silent()


def test_a_topic_that_is_not_utf8_is_passed_on_and_acknowledged():
    batches = []
    with subscribed(batches.append) as broker:
        broker.publish([1], topic=b"wearline/in/\xff")
        assert broker.acknowledged(1) == [1]
    assert "not UTF-8" in batches[0][0].topic


def test_intake_recovers_from_an_error_in_the_message_callback(monkeypatch, caplog):
    faults, real = [RuntimeError("surprise")], connection.Message

    def message(*fields):
        if faults:
            raise faults.pop()
        return real(*fields)

    monkeypatch.setattr(connection, "Message", message)
    with subscribed(lambda _: None) as broker:
        broker.publish([1])
        broker.accept()
        broker.publish([1])
        assert broker.acknowledged(1) == [1]
    assert "surprise" in caplog.text


@pytest.fixture
def high_descriptors():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    need(hard == resource.RLIM_INFINITY or hard >= 2048, "2,048 file descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    taken = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
    yield
    for descriptor in taken:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_it_works_with_descriptors_above_1023(high_descriptors):
    with subscribed(lambda _: None) as broker:
        broker.publish([1])
        assert broker.acknowledged(1) == [1]
