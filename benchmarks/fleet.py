"""`wearline fleet status` on two workers against one, beside a single process with the whole log.

Usage: fleet.py [ASSETS]
"""

import json
import sys
import tempfile
import threading
import time
from pathlib import Path

import common
import numpy as np
from fleets import Fleet, settings_in

from support.plant import EPOCH, wearline
from wearline.connectors.store.database import Store
from wearline.pipeline.fleet.exporter import Exporter
from wearline.pipeline.settings.plant import load_settings

SERVICES, DAYS = 4, 100


def export(folder: Path, assets: int) -> Path:
    """Each service has a part of one plant, and one more store has it all. Returns the settings of that."""
    whole = settings_in(folder / "whole")
    whole.write_text(whole.read_text().replace('schedule.clock = "wall"', ""))
    with Store(load_settings(whole).store) as everything:
        for k in range(SERVICES):
            path = folder / f"service-{k}.toml"
            path.write_text(f'fleet.plant = "p"\nexport.log = "exports/{k}"\n{whole.read_text()}')
            settings = load_settings(path)
            with Store(settings.store) as store:
                for target in (store, everything):
                    Fleet(assets // SERVICES, DAYS, k * assets).report(target, 0, DAYS)
                Exporter(settings, store, lambda: None, threading.Event()).export()
        print(f"{assets:,} assets of the paper's model over {DAYS} days: {everything.last_arrival:,} events")
    return whole


def timed(*arguments: object) -> tuple[float, np.ndarray]:
    """The time on the clock, with all starting and stopping, and each asset's reliabilities."""
    began = time.monotonic()
    done = wearline(*arguments, "--json")
    seconds = time.monotonic() - began
    rows = sorted(json.loads(done.stdout), key=lambda row: (row["asset"], row["horizon"]))
    return seconds, np.array([row["reliability"] for row in rows])


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        whole = export(Path(name), int(sys.argv[1]) if sys.argv[1:] else 1000)
        # What numba has not yet compiled is no part of any run's time.
        timed("status", whole, "--at", EPOCH + 3 * 86_400)
        single, expected = timed("status", whole)
        print(f"wearline status, a thread for each core: {single:.1f} s")
        seconds, gaps = {}, []
        for workers in (1, 2):
            seconds[workers], found = timed("fleet", "status", whole, Path(name, "exports"), "--workers", workers)
            gaps.append(np.abs(found - expected).max())
            print(f"wearline fleet status --workers {workers}: {seconds[workers]:.1f} s")
    print(f"Speed-up on two workers: {seconds[1] / seconds[2]:.2f}")
    return common.verdict(f"each reliability is within 1e-6 of the single process's: {max(gaps):.0e}", max(gaps) < 1e-6)


if __name__ == "__main__":
    sys.exit(not main())
