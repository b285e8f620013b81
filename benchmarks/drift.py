"""False alarms and delay of the drift detector, on simulated fleets that the live code learns from nothing."""

import sys
import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from common import verdict

from support.changing import fleet_class, fleet_events
from support.plant import EPOCH, Site
from wearline.connectors.times import DAY
from wearline.pipeline.backtest.plan import Plan

SEEDS, DAYS, CHANGE = 10, 800, 500
FLEETS = [(10, 2.0), (50, 2.0), (50, 1.0)]
"""Assets, and the shape of their lives."""


def episodes(assets: int, shape: float, seed: int, factor: float) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as name:
        plant = Site(Path(name, "plant"), {"m": fleet_class(shape, learn=True)}, "")
        try:
            plant.add(fleet_events(assets, DAYS, shape, seed, factor, (CHANGE, np.inf)))
            *_, report = plant.backend.backtest(Plan(every=10 * DAY))
        finally:
            plant.close()
    found = map(msgspec.to_builtins, report.classes[0].drift.episodes)
    return [e | {"day": (datetime.fromisoformat(e["found"]).timestamp() - EPOCH) / 86_400} for e in found]


def measure(assets: int, shape: float) -> int:
    """Returns in how many unchanged fleets there was an alarm."""
    false = sum(bool(episodes(assets, shape, seed, 1)) for seed in range(SEEDS))
    print(f"{assets} assets, shape {shape:g}. Unchanged: an alarm in {false} of {SEEDS} runs of {DAYS} days.")
    for label, factor, direction in (("halve", 0.5, "more"), ("double", 2, "fewer")):
        runs = (episodes(assets, shape, seed, factor) for seed in range(SEEDS))
        days = [[e["day"] for e in run if e["direction"] == direction and e["day"] > CHANGE] for run in runs]
        delays = [found[0] - CHANGE for found in days if found]
        median = f", after a median of {np.median(delays):.0f} days" if delays else ""
        print(f"  Lives {label}: found in {len(delays)} of {SEEDS}{median}.", flush=True)
    return false


if __name__ == "__main__":
    false, runs = sum(measure(*fleet) for fleet in FLEETS), SEEDS * len(FLEETS)
    sys.exit(not verdict(f"a false alarm in at most a tenth of the runs: {false} of {runs}", false <= runs / 10))
