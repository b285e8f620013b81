"""An import of clean readings beside DuckDB's own load of the same CSV file, and its memory at two sizes.

Each is timed by the wall clock as a whole process, from its start until its file is closed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import duckdb
from common import apart, verdict

ASSETS = 500
MOST_RATIO, MOST_MEGABYTES, MOST_GROWTH, LARGER = 3.0, 1500, 1.25, 3
PLANT = """
[classes.pump]
states = ["up", "down"]
down = ["down"]
horizons = [7]
transitions = [{ from = "up", to = "down" }]
"""
LOAD = """
import duckdb, sys
with duckdb.connect(sys.argv[1]) as connection:
    connection.execute("CREATE TABLE readings AS FROM read_csv(?)", [sys.argv[2]])
"""
SUMMARY = "SELECT count(*), bit_xor(hash(epoch_us(time), asset, indicator, value)) FROM readings"


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float


def write_readings(path: Path, count: int, by_asset: bool) -> None:
    """Two signals of each asset each minute, in the order of time or one asset after the other."""
    minutes = -(-count // (2 * ASSETS))
    asset, minute = f"range // 2 % {ASSETS}", f"range // {2 * ASSETS}"
    if by_asset:
        asset, minute = f"range // {2 * minutes}", f"range // 2 % {minutes}"
    query = f"""
        SELECT strftime(TIMESTAMP '2024-01-01' + to_minutes({minute}), '%Y-%m-%dT%H:%M:%SZ') AS time,
               'pump-' || ({asset}) AS asset, if(range % 2 = 0, 'vibration', 'temperature') AS indicator,
               hash(range) % 100000 / 1000 AS value
        FROM range({count})
    """
    duckdb.execute(f"SET enable_progress_bar = false; COPY ({query}) TO ? (FORMAT csv)", [str(path)])


def summary(path: Path) -> tuple[int, int]:
    with duckdb.connect(str(path), read_only=True) as connection:
        return connection.execute(f"SET enable_progress_bar = false; {SUMMARY}").fetchall()[0]


def cost_of(*arguments: object) -> Cost:
    start = time.monotonic()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return Cost(time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def measure(count: int, by_asset: bool = False) -> tuple[Cost, Cost]:
    with tempfile.TemporaryDirectory() as name:
        plant, file, loaded = Path(name, "plant.toml"), Path(name, "readings.csv"), Path(name, "loaded.duckdb")
        plant.write_text(f'store = "plant.duckdb"\n{PLANT}')
        apart(write_readings, file, count, by_asset)
        own, ours = cost_of("-c", LOAD, loaded, file), cost_of("-m", "wearline.pipeline.cli", "import", plant, file)
        summaries = [apart(summary, path) for path in (loaded, plant.with_suffix(".duckdb"))]
    if summaries[0] != summaries[1] or summaries[0][0] != count:
        sys.exit("The import stored other readings than DuckDB's load.")
    print(f"{count:,} readings, in the order of {'assets' if by_asset else 'time'}")
    for what, cost in (("DuckDB's load", own), ("wearline import", ours)):
        print(f"  {what:16} {cost.seconds:6.1f} s, {cost.cpu:6.1f} s of CPU, {cost.megabytes:5.0f} MB")
    return own, ours


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10_000_000)
    count = parser.parse_args().readings
    runs = [measure(count), measure(count, by_asset=True)]
    ratio, smaller = max(ours.seconds / own.seconds for own, ours in runs), runs[0][1].megabytes
    larger = measure(LARGER * count)[1].megabytes
    return all(
        [
            verdict(f"at most {MOST_RATIO:g} times the time of DuckDB's load: {ratio:.2f}", ratio <= MOST_RATIO),
            verdict(
                f"under {MOST_MEGABYTES} MB, and at most {MOST_GROWTH} times the memory for {LARGER} times the "
                f"readings: {larger:.0f} MB, {larger / smaller:.2f}",
                larger < MOST_MEGABYTES and larger <= MOST_GROWTH * smaller,
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
