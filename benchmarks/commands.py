"""How long a person waits for `wearline --help` and `wearline status`, beside `python -c "import pandas"`.

The service learns the example of Moghaddass and Zuo from a small fleet, and from a large one. `status` is asked after
a new reading from each asset, and then once more. Each time is the median, by the wall clock, of processes that take
turns.
"""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from common import verdict
from fleets import MODEL

from support import truth
from support.broker import Mosquitto
from support.needs import ROOT, eventually
from support.plant import Site, message

FLEETS, DAYS, ROUNDS = (50, 1000), 40, 9
PANDAS = (sys.executable, "-c", "import pandas")
WEARLINE = Path(sys.executable).with_name("wearline")


def seconds(*command: str | Path) -> float:
    began = time.monotonic()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def take_turns(plant: Site, broker: Mosquitto, assets: int) -> Iterator[list[float]]:
    plant.add(truth.history(MODEL, assets, DAYS, 0, reported=["failed"], inspect_every=8, matrix=truth.PAPER_B))
    plant.restart()
    service, status = plant.serve().ready(), (WEARLINE, "status", plant.path)
    eventually(service.rows, "the first snapshot", seconds=600)
    for k in range(1, ROUNDS + 1):
        broker.publish(message((DAYS + k / 1440, f"m{asset}", {"x": 2})) for asset in range(assets))
        eventually(lambda k=k: service.metric("messages_total") == k * assets, "the readings")
        yield [seconds(*command) for command in (PANDAS, (WEARLINE, "--help"), status, status)]


def compare(assets: int) -> Iterator[bool]:
    learned = truth.unknown(MODEL, indicators={"x": {"edges": truth.PAPER_EDGES}})
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(Path(name))
        broker.start()
        plant = Site(Path(name, "plant"), {"m": learned}, broker.setting + 'schedule.clock = "events"')
        try:
            pandas, helped, busy, quiet = map(statistics.median, zip(*take_turns(plant, broker, assets), strict=True))
        finally:
            plant.close()
            broker.stop()
    print(f"{assets:,} assets. Importing pandas takes {pandas:.2f} s.")
    for target, taken, most in (
        ("--help is no slower", helped, 1),
        ("status after new readings is at most twice as slow", busy, 2),
        ("status with nothing new is at most twice as slow", quiet, 2),
    ):
        yield verdict(f"{target}: {taken:.2f} s, or {taken / pandas:.2f} times", taken <= most * pandas)


def main() -> bool:
    # An install does this, and pandas has had it.
    for package in ("connectors", "models", "pipeline"):
        compileall.compile_dir(ROOT / package, quiet=1)
    verdicts = [met for assets in FLEETS for met in compare(assets)]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
