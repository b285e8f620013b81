"""A simulated year through the real store, learner and retention: memory, and the size of the store beside its log.

The log's own size is that of a fresh DuckDB file with nothing but the events.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import duckdb
import numpy as np
from common import apart, verdict

from support.plant import Site, machine, microseconds, move
from wearline.connectors.events import Batch, StateEvent, as_columns
from wearline.connectors.store.appending import append
from wearline.connectors.store.archive import folder_of
from wearline.connectors.times import DAY
from wearline.pipeline.service.retention import retain

READINGS_A_DAY = 72
# Two ticks on each fourth day, so that snapshots are thinned too.
TICKS = [day + hours / 24 for day in range(4, 369, 4) for hours in (0, 12)]
QUARTERS = np.array_split(TICKS, 4)
STATES, MEAN_DAYS, LEVELS = ("good", "worn", "failed"), np.array([40, 20, 8]), np.array([2.0, 5.0, 0.5])
PUMP = machine(
    move("good", "worn", "exponential", 30),
    move("worn", "failed", "exponential", 30),
    move("failed", "good", "exponential", 10),
    indicators={"vibration": {"edges": [1.2, 3.5]}},
    horizons=[7],
    step=1,
)
MOST_MEMORY_GROWTH, MOST_BESIDE_THE_LOG, MOST_WITH_A_RETENTION = 1.15, 1.5, 0.25
MB = 1 << 20


class Quarter(NamedTuple):
    """In megabytes. Memory is the median after a tick, and the store is the largest that its file has been."""

    memory: float
    cache: float
    """The part of the memory in which DuckDB holds the store's blocks, up to its memory limit."""
    store: float
    journal: float
    archive: float
    log: float
    readings: int


class Pumps:
    def __init__(self, count: int) -> None:
        self._rng, self._states = np.random.default_rng(1), np.zeros(count, int)
        self._day = 0.0
        self._names = np.array([f"pump-{k}" for k in range(count)], object)

    def events(self, day: float) -> Batch:
        """Those since the last call. Wear is not reported, but failures and repairs are."""
        rng, start, count, days = self._rng, microseconds(self._day), len(self._names), day - self._day
        moves = (rng.exponential(MEAN_DAYS[self._states]) < days) & (self._day > 0)
        self._states = states = (self._states + moves) % len(STATES)
        reported, kind = (moves & (states != 1), "change") if self._day else (states == 0, "new")
        self._day = day
        changes = [
            StateEvent(start, self._names[k], STATES[states[k]], kind, None, None) for k in np.flatnonzero(reported)
        ]
        moment, asset, signal = np.indices((round(READINGS_A_DAY * days), count, 2)).reshape(3, -1)
        level = (LEVELS[states] * rng.lognormal(0, 0.3, count))[asset]
        readings = {
            "time": start + moment * (DAY // READINGS_A_DAY) + asset * 10**6,
            "asset": self._names[asset],
            "indicator": np.array(["vibration", "temperature"], object)[signal],
            "value": np.round(np.where(signal, 60, level) * rng.lognormal(0, 0.1, len(asset)), 3),
            "seq": np.full(len(asset), None),
        }
        return Batch("mqtt", as_columns(changes), readings)


def megabytes(*paths: Path) -> float:
    return sum(path.stat().st_size for path in paths if path.exists()) / MB


def resident() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / MB


def size_of_log(site: Site, until: int) -> float:
    copy = site.folder / "log.duckdb"
    files = [str(path) for path in folder_of(site.settings.store).glob("*.parquet")]
    with duckdb.connect(str(copy), config={"storage_compatibility_version": "v1.4.0"}) as connection:
        connection.execute(f"SET enable_progress_bar = false; ATTACH '{site.settings.store}' AS plant (READ_ONLY)")
        archived = f" UNION ALL FROM read_parquet({files})" * bool(files)
        for table, rows in (("states", "FROM plant.states"), ("readings", f"FROM plant.readings{archived}")):
            connection.execute(f"CREATE TABLE {table} AS FROM ({rows}) WHERE epoch_us(time) < {until} ORDER BY arrival")
    size = megabytes(copy)
    copy.unlink()
    return size


def soak(assets: int, retention: str | None) -> tuple[list[Quarter], float]:
    """Each quarter of the year, and the CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        top = 'schedule.clock = "wall"\n' + f'retention.readings = "{retention}"\n' * bool(retention)
        site, pumps, readings = Site(Path(folder, "plant"), {"pump": PUMP}, top), Pumps(assets), 0
        store, found = site.settings.store, list[dict[str, Any]]()
        for ticks in QUARTERS:
            samples = []
            for day in ticks.tolist():
                readings += append(site.store, pumps.events(day)).readings
                done = site.monitor.tick(now := microseconds(day))
                if not done or done.unavailable:
                    sys.exit(f"The tick of day {day} gave no forecasts: {done and done.notes}")
                site.monitor.save()
                retain(site.settings, site.store, now)
                ((cache,),) = site.sql(f"SELECT sum(memory_usage_bytes) / {MB} FROM duckdb_memory()")
                samples.append((resident(), cache, megabytes(store), megabytes(Path(f"{store}.wal"))))
            memory, caches, sizes, journals = zip(*samples, strict=True)
            disk = {"store": max(sizes), "journal": max(journals), "archive": megabytes(*folder_of(store).glob("*"))}
            found.append({"memory": median(memory), "cache": median(caches), "readings": readings, **disk})
        site.close()
        seconds, ends = time.process_time(), (microseconds(ticks[-1]) for ticks in QUARTERS)
        return [Quarter(**facts, log=size_of_log(site, end)) for facts, end in zip(found, ends, strict=True)], seconds


def run(assets: int, retention: str | None) -> list[bool]:
    """The first half of the year fills the learner's windows and the retention, so the second is judged."""
    quarters, seconds = apart(soak, assets, retention)
    print(f"{assets} assets, {f'a retention of {retention}' if retention else 'no retention'}: {seconds:.0f} s of CPU")
    print("  Quarter    Readings   Memory    Cache    Store  Journal  Archive      Log  (MB)")
    for number, q in enumerate(quarters, 1):
        sizes = "".join(f"{size:9.1f}" for size in (q.memory, q.cache, q.store, q.journal, q.archive, q.log))
        print(f"  {number:7} {q.readings:11,}{sizes}")
    _, half, _, end = quarters
    memory, log = end.memory / half.memory, end.log - half.log
    store, archive = (end.store - half.store) / log, (end.archive - half.archive) / log
    met = [
        verdict(
            f"memory at most {MOST_MEMORY_GROWTH} times that at mid-year: {memory:.2f}", memory <= MOST_MEMORY_GROWTH
        ),
        verdict(
            f"store and archive grow by at most {MOST_BESIDE_THE_LOG} times the log: {store + archive:.2f}",
            store + archive <= MOST_BESIDE_THE_LOG,
        ),
    ]
    if retention:
        target = f"the store alone grows by at most {MOST_WITH_A_RETENTION} times the log: {store:.2f}"
        met.append(verdict(target, store <= MOST_WITH_A_RETENTION))
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=100)
    assets = parser.parse_args().assets
    sys.exit(not all([*run(assets, None), *run(assets, "30d")]))
