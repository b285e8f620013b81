"""The fleets in ../shared/data, with their settings as they are, through the commands."""

import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from common import verdict

from support.needs import SHARED
from support.plant import wearline

DATA = SHARED / "data"


@contextmanager
def imported(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        plant = Path(shutil.copy(DATA / f"{name}.toml", folder))
        wearline("import", plant, *DATA.glob(f"{name}_states*"), *DATA.glob(f"{name}_readings*"))
        yield plant


def forecasts(plant: Path, at: str, horizon: float) -> pd.DataFrame:
    rows = pd.DataFrame(json.loads(wearline("status", plant, "--at", at, "--json").stdout))
    return rows[rows["horizon"] == horizon].set_index("asset")


def engines() -> Iterator[bool]:
    began = time.monotonic()
    with imported("engines") as plant:
        rows = forecasts(plant, "2025-01-01T00:00:00Z", 125)
    seconds, true = (
        time.monotonic() - began,
        pd.read_csv(DATA / "engines_truth.csv", index_col="asset")["remaining_days"],
    )
    rows = rows.loc[true.index]
    error = np.sqrt(((rows["operational_time"] - true.clip(upper=125)) ** 2).mean())
    cover = true.between(rows["life_p05"], rows["life_p95"]).mean()
    yield verdict(f"engines: an error of at most 13.0: {error:.2f}", error <= 13)
    yield verdict(f"engines: life_p05 to life_p95 covers 85–97%: {cover:.0%}", 0.85 <= cover <= 0.97)
    yield verdict(f"engines: import and status in under a minute: {seconds:.0f} s", seconds < 60)


def servers() -> Iterator[bool]:
    events = pd.read_csv(DATA / "servers_states.csv", parse_dates=["time"], date_format="ISO8601")
    failures, errors = events[events["state"] != "up"], []
    with imported("servers") as plant:
        for day in (150, 200, 250, 300):
            cut = events["time"].min() + pd.Timedelta(days=day)
            rows = forecasts(plant, cut.isoformat(), 30).query("state == 'up'")
            soon = failures["time"].between(cut, cut + pd.Timedelta(days=30), inclusive="right")
            errors += list(1 - rows["reliability"] - rows.index.isin(failures["asset"][soon]))
    brier = np.mean(np.square(errors))
    met = brier < 0.0834 and brier <= 1.02 * 0.0817
    yield verdict(f"servers: a Brier score under 0.0834, and within 2% of 0.0817: {brier:.4f}", met)


def bridges() -> Iterator[bool]:
    events = pd.read_csv(DATA / "bridges_states.csv.gz", parse_dates=["time"])
    grades = events.assign(year=events["time"].dt.year).pivot(index="asset", columns="year", values="state")
    grades = grades[grades[2008].notna() & (grades[2008] != "poor") & grades[2016].notna()]
    with imported("bridges") as plant:
        rows = forecasts(plant, "2008-07-02", 8).loc[grades.index]
    brier = ((1 - rows["reliability"] - (grades.loc[:, 2009:2016] == "poor").any(axis=1)) ** 2).mean()
    yield verdict(
        f"bridges: over {len(rows):,} decks, a Brier score within 1% of 0.0366: {brier:.4f}", brier <= 1.01 * 0.0366
    )
