"""The whole service beside a bare paho subscriber, while 1,000 assets each send a reading a second as it is taken.

Unlike in a backlog, the batches are small, and there is a tick for every 10,000 messages. The step is half full.
"""

import json
import multiprocessing
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
from common import verdict

from support import truth
from support.broker import Mosquitto
from support.needs import eventually
from support.plant import Site, message, microseconds
from wearline.connectors.events import Batch
from wearline.connectors.limits import Limits
from wearline.connectors.store.appending import append
from wearline.connectors.times import SECOND

ASSETS, DAYS, SECONDS_ON_RECORD, WARM_UP, SECONDS = 1000, 3, 4320, 30, 120


def publish(port: int) -> None:
    """Spread evenly over each second, so that no two messages come together."""
    client, rng = paho.Client(paho.CallbackAPIVersion.VERSION2), np.random.default_rng(0)
    client.max_inflight_messages_set(0)
    client.connect("127.0.0.1", port)
    client.loop_start()
    began = time.monotonic()
    for second in range(10 * (WARM_UP + SECONDS)):
        for k, band in enumerate(rng.choice(8, ASSETS, p=truth.PAPER_B["normal"]).tolist()):
            time.sleep(max(began + second + k / ASSETS - time.monotonic(), 0))
            asset, payload = message((DAYS + (SECONDS_ON_RECORD + second) / 86400, f"m{k}", {"x": band}))
            client.publish(f"wearline/in/{asset}", json.dumps(payload), qos=1)


def fill(plant: Site) -> None:
    """Enough that the run does not add a quarter to it, which would call for a rebuild."""
    plant.add(truth.history(truth.PAPER, ASSETS, DAYS, 0, reported=["failed"], matrix=truth.PAPER_B))
    count, names = ASSETS * SECONDS_ON_RECORD, np.array([f"m{k}" for k in range(ASSETS)], object)
    readings = {
        "time": microseconds(DAYS) + np.arange(count) // ASSETS * SECOND,
        "asset": np.tile(names, SECONDS_ON_RECORD),
        "indicator": np.full(count, "x", object),
        "value": 1.0 * np.random.default_rng(1).choice(8, count, p=truth.PAPER_B["normal"]),
        "seq": np.full(count, None, object),
    }
    append(plant.store, Batch("simulated", readings=readings), Limits())
    plant.restart()


def bare(broker: Mosquitto, seconds: float) -> float:
    """CPU seconds a message."""
    client, count = paho.Client(paho.CallbackAPIVersion.VERSION2), 0

    def on_message(*_: object) -> None:
        nonlocal count
        count += 1

    client.on_message = on_message
    client.connect("127.0.0.1", broker.port)
    client.subscribe("wearline/in/#", qos=1)
    end, cpu = time.monotonic() + seconds, time.process_time()
    while time.monotonic() < end:
        client.loop()
    client.disconnect()
    return (time.process_time() - cpu) / count


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(folder := Path(name), "set_tcp_nodelay true")
        broker.start()
        model = truth.PAPER | {"indicators": {"x": {"edges": truth.PAPER_EDGES}}}
        plant = Site(folder / "plant", {"m": model}, broker.setting + 'schedule = { every = "10s", clock = "events" }')
        publisher = multiprocessing.get_context("spawn").Process(target=publish, args=(broker.port,))
        try:
            fill(plant)
            service = plant.serve().ready()
            eventually(service.rows, "the first snapshot", seconds=300)

            def sample() -> np.ndarray:
                text = service.get("/metrics")[1]
                names = ("wearline_messages_total", "process_cpu_seconds_total", "wearline_ticks_total")
                return np.array([float(re.search(f"^{n} (.*)", text, re.M)[1]) for n in names])

            publisher.start()
            time.sleep(WARM_UP)
            first = sample()
            baseline = bare(broker, SECONDS)
            messages, cpu, ticks = sample() - first
            service.stop()
        finally:
            if publisher.is_alive():
                publisher.kill()
            plant.close()
            broker.stop()
    print(f"{messages:,.0f} messages and {ticks:.0f} ticks in {SECONDS} s")
    print(f"paho, empty callback {baseline * 1e6:6.0f} µs of CPU a message")
    print(f"wearline             {cpu / messages * 1e6:6.0f} µs, or {cpu / SECONDS:.0%} of a core")
    ratio = cpu / messages / baseline
    return verdict(f"at most 1.5 times the CPU of the bare subscriber: {ratio:.2f}", ratio <= 1.5)


if __name__ == "__main__":
    sys.exit(not main())
