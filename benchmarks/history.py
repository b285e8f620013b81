"""A restart and a tick of the whole service, with some history and with ten times as much. Rebuilds are left out."""

import logging
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
from common import apart, peak_memory, verdict
from fleets import Fleet, NoMoreRebuilds, settings_in

from wearline.connectors.store.database import Store
from wearline.pipeline.learning.rebuild_runner import Rebuilds
from wearline.pipeline.monitoring.monitor import Monitor
from wearline.pipeline.service import service
from wearline.pipeline.settings.plant import load_settings
from wearline.pipeline.web.app import build_app

ASSETS, DAYS, EVERY, TICKS = 100, 300, 1 / 24, 21


def fill(path: Path, days: int) -> None:
    """The model is learned from the first days, and follows the rest as it would between rebuilds."""
    fleet = Fleet(ASSETS, 10 * DAYS + 2)
    with Store((settings := load_settings(path)).store) as store:
        for day in range(0, days, DAYS):
            fleet.report(store, day, day + DAYS, EVERY)
            monitor = Monitor(settings, store, NoMoreRebuilds() if day else Rebuilds())
            monitor.tick(0)
            monitor.save()


def run(path: Path, days: int) -> tuple[float, float, int]:
    """The CPU time from the start to the first snapshot, that of a tick with an hour of news, and the peak memory."""
    logging.disable(logging.WARNING)
    fleet, spent = Fleet(ASSETS, 10 * DAYS + 2), []
    began = time.process_time()
    with (
        mock.patch.object(service, "BackgroundRebuilds", NoMoreRebuilds),
        service.Service(load_settings(path), threading.Event(), build_app) as running,
    ):
        for tick in range(TICKS + 1):
            while running.scheduler.ticks <= tick:
                time.sleep(0.01)
            spent.append(time.process_time() - began)
            assert running.tick_cache.tick and len(running.tick_cache.tick.snapshots["m"].assets) == ASSETS
            fleet.report(running.store, days + tick * EVERY, days + (tick + 1) * EVERY, EVERY)
            began = time.process_time()
            running.scheduler.wake()
        return spent[0], float(np.mean(spent[1:])), peak_memory()


def main() -> bool:
    found = []
    with tempfile.TemporaryDirectory() as name:
        for days in (DAYS, 10 * DAYS):
            path = settings_in(Path(name, str(days)), 'schedule = { clock = "events", every = "1d" }')
            apart(fill, path, days)
            restart, tick, memory = measured = apart(run, path, days)
            print(f"{days:5} days: restart {restart:.1f} s, tick {tick:.2f} s, {memory / 1e6:.0f} MB")
            found.append(measured)
    ratios = zip(("time of a restart", "time of a tick", "memory"), np.divide(found[1], found[0]), strict=True)
    met = [verdict(f"at most 1.5 times the {what}: {ratio:.2f}", ratio <= 1.5) for what, ratio in ratios]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
