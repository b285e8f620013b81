"""The command `wearline simulate`."""

from __future__ import annotations

import sys
from datetime import UTC
from pathlib import Path

import numpy as np

from ....connectors.errors import UserError, mistake_in
from ....connectors.store.export import write_events
from ....connectors.times import DAY, UNITS, parse_duration, parse_time
from ...demo.simulated_fleet import SimulatedFleet
from ...settings.plant import load_model

# A fixed end keeps a seed's history the same from day to day, and keeps it in the past.
_END = parse_time("2025-01-01", UTC)


def write_simulation(path: Path, assets: int, duration: str, seed: int, out: Path, inspect_every: str | None) -> None:
    model = load_model(path)
    with mistake_in("--for"):
        length = parse_duration(duration, model.unit)
    if length > 300 * UNITS["y"]:
        raise UserError("--for: simulate at most 300 years.")
    with mistake_in("--inspect-every"):
        inspections = None if inspect_every is None else parse_duration(inspect_every, model.unit)
    rng = np.random.default_rng(seed)
    start = (_END - length) // DAY * DAY
    fleet = SimulatedFleet.simulate(model, assets, start, start + length, rng)
    tables = {"states": fleet.state_events(inspections, rng)}
    if model.signals:
        tables["readings"] = fleet.readings(rng, fleet.start, fleet.end)
    for name, events in tables.items():
        print(f"{write_events(events, out / name, as_csv=True)}: {len(events):,} simulated rows")
    if inspections is None and model.has_silent_moves:
        print(
            "Note: every change is reported. To learn from this history, list all states in announced.", file=sys.stderr
        )
