"""The whole service beside a bare paho subscriber, and beside one that runs an INSERT for each message.

Each drains the same kind of backlog from Mosquitto at QoS 1, so that no publisher competes for the cores.
"""

import json
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import paho.mqtt.client as paho
from common import verdict
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from support import truth
from support.broker import Mosquitto
from support.needs import eventually
from support.plant import Site, message
from wearline.models.life.warming import warm_up

ASSETS, MESSAGES, SLOW_MESSAGES = 1000, 200_000, 5000


def backlog(broker: Mosquitto, count: int, assets: int = ASSETS, day: float = 1.0) -> None:
    """One signal a message, a second apart for each asset."""
    bands = np.random.default_rng(0).choice(8, count, p=truth.PAPER_B["normal"]).tolist()
    events = ((day + k // assets / 86400, f"m{k % assets}", {"x": bands[k]}) for k in range(count))
    # One client cannot have more messages under way than there are packet ids.
    for _ in range(0, count, 50_000):
        broker.publish(message(event) for _, event in zip(range(50_000), events, strict=False))


def drain(broker: Mosquitto, count: int, handle: Callable[[paho.MQTTMessage], object]) -> tuple[float, float]:
    """Messages a second, and CPU seconds a message, of a paho subscriber that calls `handle`."""
    client, left = paho.Client(paho.CallbackAPIVersion.VERSION2, "baseline", protocol=paho.MQTTv5), count
    properties = Properties(PacketTypes.CONNECT)
    properties.SessionExpiryInterval, properties.ReceiveMaximum = 3600, 20_000

    def on_message(_client: paho.Client, _data: None, received: paho.MQTTMessage) -> None:
        nonlocal left
        handle(received)
        if not (left := left - 1):
            client.unsubscribe("wearline/in/#")

    client.on_subscribe = client.on_unsubscribe = lambda *_: client.disconnect()
    client.on_message = on_message
    client.connect("127.0.0.1", broker.port, clean_start=True, properties=properties)
    client.subscribe("wearline/in/#", qos=1)
    client.loop_forever()
    backlog(broker, count)
    began, cpu = time.monotonic(), time.process_time()
    client.connect("127.0.0.1", broker.port, clean_start=False, properties=properties)
    client.loop_forever()
    return count / (time.monotonic() - began), (time.process_time() - cpu) / count


def one_insert_each(broker: Mosquitto, folder: Path) -> tuple[float, float]:
    with duckdb.connect(str(folder / "baseline.duckdb")) as connection:
        connection.execute("CREATE TABLE readings (time BIGINT, topic VARCHAR, value DOUBLE)")

        def insert(received: paho.MQTTMessage) -> None:
            body = json.loads(received.payload)
            row = [body["time"], received.topic, body["values"]["x"]]
            connection.execute("INSERT INTO readings VALUES (?, ?, ?)", row)

        return drain(broker, SLOW_MESSAGES, insert)


def whole_service(broker: Mosquitto, folder: Path) -> tuple[float, float]:
    """Learning the paper's model, with a tick every 10 s. Counted from the first commit on."""
    model = truth.PAPER | {"indicators": {"x": {"edges": truth.PAPER_EDGES}}}
    plant = Site(folder / "plant", {"m": model}, broker.setting + 'schedule = { every = "10s", clock = "events" }')
    try:
        plant.add([(0, f"m{k}", "normal", "new") for k in range(ASSETS)]).restart()
        service = plant.serve().ready()
        eventually(service.rows, "the first snapshot")
        service.stop()
        backlog(broker, MESSAGES)
        service = plant.serve()

        def sample() -> np.ndarray:
            text = service.get("/metrics")[1]
            names = ("wearline_messages_total", "process_cpu_seconds_total")
            return np.array([time.monotonic(), *(float(re.search(f"^{n} (.*)", text, re.M)[1]) for n in names)])

        eventually(lambda: sample()[1], "the first commit")
        first = sample()
        eventually(lambda: sample()[1] >= MESSAGES, "the last commit", seconds=600)
        seconds, messages, cpu = sample() - first
        service.stop()
        assert plant.sql("SELECT count(*) FROM readings") == [(MESSAGES,)]
        return messages / seconds, cpu / messages
    finally:
        plant.close()


def main() -> bool:
    warm_up()
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(folder := Path(name))
        broker.start()
        try:
            bare = drain(broker, MESSAGES, lambda _: None)
            slow = one_insert_each(broker, folder)
            ours = whole_service(broker, folder)
        finally:
            broker.stop()
    for label, (rate, cpu) in {"paho, empty callback": bare, "one INSERT a message": slow, "wearline": ours}.items():
        print(f"{label:22}{rate:9,.0f} messages/s {cpu * 1e6:8,.0f} µs of CPU each")
    print(f"wearline takes {ours[1] / bare[1]:.2f} times the CPU of the bare subscriber")
    return verdict(
        f"at least 10 times the rate of one INSERT a message: {ours[0] / slow[0]:.0f}", ours[0] >= 10 * slow[0]
    )


if __name__ == "__main__":
    sys.exit(not main())
