"""The whole service beside plain paho, on brokers that allow few messages in flight.

Without an argument it runs Mosquitto with its default queue. Given the program rabbitmq-server, it runs that.
"""

import json
import multiprocessing
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import paho.mqtt.client as paho
from common import verdict

from support import truth
from support.broker import Mosquitto
from support.needs import eventually, free_port
from support.plant import Site, message
from support.strict_broker import packet
from wearline.models.life.warming import warm_up

ASSETS, TARGET, TARGET_SECONDS = 1000, 2000, 11
HIGHER, HIGHER_SECONDS = (4000, 6000, 8000, 12_000, 16_000), 3
_SLICE_SECONDS, _QUIET_SECONDS, _MOST_LAG_SECONDS = 0.002, 2.0, 1.0
_numbers = count()


class Trial(NamedTuple):
    rate: int
    sent: int
    received: int
    lag: float
    """From the broker's last receipt to the subscriber's last message."""
    was_offered: bool
    """Whether the broker took the messages at that rate."""

    @property
    def failure(self) -> str:
        if self.received < self.sent:
            return f"lost {self.sent - self.received:,} of {self.sent:,}"
        if self.lag > _MOST_LAG_SECONDS:
            return f"fell {self.lag:.1f} s behind"
        return "" if self.was_offered else "the broker took fewer"


def readings(size: int) -> list[bytes]:
    """As packets at QoS 1. No two of a run are alike."""
    packets = []
    for packet_id, band in enumerate(np.random.default_rng(0).choice(8, size, p=truth.PAPER_B["normal"]).tolist(), 1):
        k = next(_numbers)
        asset, body = message((1 + k // ASSETS / 86400, f"m{k % ASSETS}", {"x": band}))
        topic = f"wearline/in/{asset}".encode()
        packets.append(packet(0x32, len(topic).to_bytes(2) + topic + packet_id.to_bytes(2) + json.dumps(body).encode()))
    return packets


def publish(port: int, packets: list[bytes], rate: int) -> float:
    """Evenly, and on a bare socket, since paho would take a core. Returns the seconds until all were accepted."""
    with socket.create_connection(("127.0.0.1", port)) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        line.sendall(packet(0x10, b"\0\4MQTT\4\2\0\x3c\0\4load"))
        assert line.recv(4, socket.MSG_WAITALL)[3] == 0, "the broker refused the publisher"
        began, sent, receipts = time.monotonic(), 0, 0
        while receipts < 4 * len(packets):
            due = min(int((time.monotonic() - began) * rate), len(packets))
            line.sendall(b"".join(packets[sent:due]))
            sent = due
            time.sleep(_SLICE_SECONDS)
            with suppress(BlockingIOError):
                answer = line.recv(1 << 20, socket.MSG_DONTWAIT)
                assert answer, "the broker hung up on the publisher"
                receipts += len(answer)
        return time.monotonic() - began


def trial(port: int, received: Callable[[], int], rate: int, seconds: float) -> Trial:
    before, packets = received(), readings(int(rate * seconds))
    took = publish(port, packets, rate)
    ended = grew = time.monotonic()
    got = received() - before
    while got < len(packets) and time.monotonic() - grew < _QUIET_SECONDS:
        time.sleep(0.1)
        if (now := received() - before) > got:
            got, grew = now, time.monotonic()
    return Trial(rate, len(packets), got, grew - ended, took < 1.1 * seconds)


def ladder(port: int, received: Callable[[], int]) -> list[Trial]:
    """Ever faster, until a trial fails."""
    trials = [trial(port, received, TARGET, TARGET_SECONDS)]
    for rate in HIGHER:
        if not trials[-1].failure:
            trials.append(trial(port, received, rate, HIGHER_SECONDS))
    return trials


def _listen(port: int, version: str, tally: Any) -> None:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5 if version == "5" else paho.MQTTv311)
    client.on_subscribe = client.on_message = lambda *_: setattr(tally, "value", tally.value + 1)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("wearline/in/#", qos=1)
    client.loop_forever()


def plain_paho(port: int, version: str) -> list[Trial]:
    context = multiprocessing.get_context("fork")
    tally = context.RawValue("q", -1)
    (listener := context.Process(target=_listen, args=(port, version, tally))).start()
    try:
        eventually(lambda: tally.value == 0, "the subscription")
        return ladder(port, lambda: tally.value)
    finally:
        listener.kill()
        listener.join()


def whole_service(port: int, version: str, folder: Path) -> list[Trial]:
    """Learning the paper's model, with a tick every 10 s."""
    model = truth.PAPER | {"indicators": {"x": {"edges": truth.PAPER_EDGES}}}
    top = f'mqtt = {{ url = "mqtt://127.0.0.1:{port}", version = "{version}" }}\n'
    plant = Site(folder / "plant", {"m": model}, top + 'schedule = { every = "10s", clock = "events" }')
    try:
        plant.add([(0, f"m{k}", "normal", "new") for k in range(ASSETS)]).restart()
        service = plant.serve().ready()
        eventually(service.rows, "the first snapshot", 300)

        def received() -> int:
            """For a moment a batch counts both in the inbox and in the store, so the lesser of two looks holds."""
            pattern = re.compile("^wearline_(?:messages_total|inbox_messages) (.*)", re.M)
            return min(round(sum(map(float, pattern.findall(service.get("/metrics")[1])))) for _ in range(2))

        trials = ladder(port, received)
        service.stop()
        ((stored,),) = plant.sql("SELECT count(*) FROM readings")
        assert stored == sum(each.received for each in trials), "the store must hold just what was received"
        return trials
    finally:
        plant.close()


@contextmanager
def mosquitto(folder: Path, window: int) -> Iterator[int]:
    broker = Mosquitto(folder, f"max_inflight_messages {window}\n", as_installed=True)
    broker.start()
    try:
        yield broker.port
    finally:
        broker.stop()


@contextmanager
def _running(command: list[Any], environment: dict[str, str], log: Path) -> Iterator[subprocess.Popen]:
    with log.open("a") as out:
        process = subprocess.Popen(
            command, cwd=log.parent, env=environment, stdout=out, stderr=out, start_new_session=True
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


@contextmanager
def rabbitmq(folder: Path, window: int, program: Path) -> Iterator[int]:
    """A node with a port mapper of its own. Both listen on 127.0.0.1, and epmd always adds ::1."""
    port, mapper, log = free_port(), str(free_port()), folder / "rabbitmq.log"
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.default = 127.0.0.1:{port}\nmqtt.prefetch = {window}\n"
        "distribution.listener.interface = 127.0.0.1\n"
    )
    environment = os.environ | {
        "PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(folder),
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": mapper,
        "ERL_AFLAGS": "-kernel inet_dist_use_interface {127,0,0,1}",
        "RABBITMQ_NODENAME": "wearline@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder),
    }

    def is_up() -> bool:
        assert node.poll() is None, log.read_text()
        return "completed with" in log.read_text()

    epmd = ["epmd", "-address", "127.0.0.1", "-port", mapper]
    with _running(epmd, environment, log), _running([program], environment, log) as node:
        eventually(is_up, "RabbitMQ", 300)
        yield port


def summary(trials: list[Trial]) -> str:
    first, last = trials[0], trials[-1]
    highest = max((each.rate for each in trials if not each.failure), default=0)
    end = f"at {last.rate:,} {last.failure}" if last.failure else "no faster rate was tried"
    return f"{first.received:,} of {first.sent:,} at {TARGET:,} a second; keeps up with {highest:,} ({end})"


def main(program: Path | None) -> bool:
    warm_up()
    firsts = []
    for window in (10,) if program else (10, 20):
        for version in ("3.1.1", "5"):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                with rabbitmq(folder, window, program) if program else mosquitto(folder, window) as port:
                    print(f"{'RabbitMQ' if program else 'Mosquitto'}, window {window}, MQTT {version}")
                    print(f"  paho      {summary(plain_paho(port, version))}", flush=True)
                    print(f"  wearline  {summary(trials := whole_service(port, version, folder))}", flush=True)
            firsts.append(trials[0])
    return verdict(f"nothing lost at {TARGET:,} messages a second", all(t.received == t.sent for t in firsts))


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1]).absolute() if sys.argv[1:] else None))
