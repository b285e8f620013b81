"""A hundred kills under load, and a full disk. Afterwards the store must hold each accepted message exactly once.

With a FOLDER on a small file system of its own, that is really filled. Otherwise writes are made to fail by a limit.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import common  # noqa: F401

from support.broker import Mosquitto
from support.faults import LIFE, Line, Load, files_at_most, kill_at_random, settings
from support.needs import eventually
from support.plant import RunningService, Site

KILLS, ROUNDS, A_SECOND, SECONDS_FULL = 100, 10, 2000, 60


@contextmanager
def filled(folder: Path) -> Iterator[None]:
    with tempfile.TemporaryFile(buffering=0, dir=folder) as ballast:
        with suppress(OSError):
            while True:
                ballast.write(bytes(1 << 16))
        yield


def full_disk(service: RunningService, load: Load, folder: Path | None) -> None:
    def megabytes() -> float:
        return float(service.get("/metrics")[1].partition("\nprocess_resident_memory_bytes ")[2].split()[0]) / 1e6

    before = megabytes()
    with filled(folder) if folder else files_at_most(service.process, 0):
        eventually(lambda: "cannot be written" in service.get("/readyz")[1], "/readyz to fail")
        sent, committed = load.sent, service.metric("messages_total")
        time.sleep(SECONDS_FULL)
        assert service.get("/readyz")[0] == 503 and service.metric("messages_total") == committed
        print(f"Disk full for {SECONDS_FULL} s: {load.sent - sent:,} messages waited at the broker.")
        print(f"Memory then, over that before: {megabytes() / before:.2f} ({megabytes():.0f} and {before:.0f} MB)")
    service.ready()


def main(disk: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory(dir=disk) as home:
        broker = Mosquitto(Path(name))
        broker.start()
        line = Line(broker.port)
        plant = Site(Path(name, "plant"), {"m": LIFE}, f"store = '{home}/plant.duckdb'\n" + settings(line.port))
        try:
            service = plant.serve().ready()
            with closing(Load(broker.port, A_SECOND)) as load:
                for seed in range(ROUNDS):
                    service = kill_at_random(plant, service, KILLS // ROUNDS, seed, during_start=0.2)
                    line.cut()
                    time.sleep(1)
                    broker.stop()
                    broker.start()
                full_disk(service.ready(), load, disk)
                load.finish(service)
            service.kill()
            load.check(plant)
            print(f"{KILLS} kills, {ROUNDS} cut lines, {ROUNDS} broker restarts and a full disk:")
            print(f"{load.sent:,} messages accepted, none lost, none stored twice.")
        finally:
            plant.close()
            line.close()
            broker.stop()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
