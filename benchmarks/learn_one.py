"""The CPU time of an event through `Plant.learn_one`, beside that of a message through the whole service.

Both take the same readings of 1,000 assets into a store on disk, and learn and forecast from them.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import verdict
from ingest import ASSETS, MESSAGES, whole_service

from support import truth
from support.broker import Mosquitto
from support.plant import event_of
from wearline.models.life.warming import warm_up
from wearline.pipeline import Plant


def through_plant(folder: Path) -> float:
    """Return the CPU seconds for an event, with its share of the commits and of one forecast at the end."""
    model = truth.PAPER | {"indicators": {"x": {"edges": truth.PAPER_EDGES}}}
    bands = np.random.default_rng(0).choice(8, MESSAGES, p=truth.PAPER_B["normal"]).tolist()
    events = [event_of((1 + k // ASSETS / 86400, f"m{k % ASSETS}", {"x": band})) for k, band in enumerate(bands)]
    with Plant({"store": folder / "python.duckdb", "classes": {"m": model}}) as plant:
        for k in range(ASSETS):
            plant.learn_one(event_of((0, f"m{k}", "normal", "new")))
        plant.predict_many()
        began = time.process_time()
        for event in events:
            plant.learn_one(event)
        assert plant.predict_many()["asset"].nunique() == ASSETS
        return (time.process_time() - began) / MESSAGES


def main() -> bool:
    warm_up()
    with tempfile.TemporaryDirectory() as name:
        event = through_plant(folder := Path(name))
        broker = Mosquitto(folder)
        broker.start()
        try:
            _, message = whole_service(broker, folder)
        finally:
            broker.stop()
    print(f"learn_one {event * 1e6:,.1f} µs of CPU an event, the service {message * 1e6:,.1f} µs a message")
    return verdict(f"learn_one costs no more than a message: {event / message:.2f} of one", event <= message)


if __name__ == "__main__":
    sys.exit(not main())
