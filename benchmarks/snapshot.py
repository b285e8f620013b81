"""A snapshot of 10,000 assets with hidden states and an age clock, beside a simulation of 1,000 paths an asset.

The peak memory is that of a whole process that learns the model from the log and then ticks.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import verdict

from support import truth
from support.plant import Plant, microseconds, move
from wearline.connectors.store.database import Store
from wearline.pipeline.monitor import Monitor
from wearline.pipeline.rebuilds import Rebuilds
from wearline.pipeline.settings import load_settings

ASSETS, DAYS, PATHS, SAMPLE = 10_000, 40, 1000, 200
REPLACEMENT = move("failed", "normal", "lognormal", 2, 0.6, renews=True)
MODEL = truth.PAPER | {"transitions": [*truth.PAPER["transitions"], REPLACEMENT], "step": 1, "horizons": [1, 7]}


def fill(folder: Path) -> None:
    learned = truth.unknown(MODEL, indicators={"x": {"edges": truth.PAPER_EDGES}})
    plant = Plant(folder, {"m": learned}, 'schedule.clock = "wall"')
    plant.add(truth.history(MODEL, ASSETS, DAYS, 0, reported=["failed"], inspect_every=8, matrix=truth.PAPER_B))
    plant.close()


def simulation_seconds() -> float:
    """Vectorised over all paths of a sample of assets, and scaled to the fleet."""
    rng, began = np.random.default_rng(0), time.monotonic()
    ages = np.repeat(rng.uniform(0, 14, SAMPLE), PATHS)
    path = truth.paths(MODEL, len(ages), 40, rng, elapsed=ages, age=ages)
    for horizon in MODEL["horizons"]:
        *_, life = truth.outcomes(MODEL, path, 0, horizon)
    np.quantile(life.reshape(SAMPLE, PATHS), [0.05, 0.5, 0.95], axis=1)
    return (time.monotonic() - began) * ASSETS / SAMPLE


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        # In a process of its own, so that the simulator's memory is not counted.
        filler = multiprocessing.get_context("spawn").Process(target=fill, args=(Path(name, "plant"),))
        filler.start()
        filler.join()
        settings, seconds = load_settings(Path(name, "plant/plant.toml")), []
        with Store(settings.store) as store:
            monitor = Monitor(settings, store, Rebuilds())
            for minute in range(6):
                began = time.monotonic()
                tick = monitor.tick(microseconds(DAYS + minute / 1440))
                seconds.append(time.monotonic() - began)
                assert tick and len(tick.forecasts[0].table) == 2 * ASSETS
            monitor.save()
    peak, tick_seconds = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, float(np.median(seconds[1:]))
    baseline = simulation_seconds()
    print(f"learning from the log, and the first snapshot {seconds[0]:6.1f} s")
    print(f"a tick: smooth, filter, forecast and store    {tick_seconds:6.1f} s")
    print(
        f"simulation                                    {baseline:6.1f} s, {baseline / tick_seconds:.1f} times the tick"
    )
    return verdict(f"peak memory under 1 GB: {peak / 1e6:.0f} MB", peak < 1e9)


if __name__ == "__main__":
    sys.exit(not main())
