"""A fleet's exports as the source of a rebuild. The shards stay with the workers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ...connectors.exchange.reading import LAST_ARRIVAL, Wanted, joined
from ...connectors.store.log import START, Log, Position
from ...models.data.dataset import Dataset, Observations
from ...models.numerics.arrays import Ragged
from ...models.numerics.workers import Mapper, Workers
from ..learning.shards import LoadedShard, Size
from .inventory import Inventory

# What cannot be merged from statistics is learned in one process, from at most so much.
_ROWS_TO_GATHER = 3_000_000
_EVENTS_IN_A_SAMPLE = 10_000_000


@dataclass(frozen=True)
class Fleet:
    """The exports, and who works on them."""

    inventory: Inventory
    workers: Workers
    here: Mapper
    """For the work that stays in this process."""


@dataclass(frozen=True)
class ExportShard:
    """Some assets of a fleet's exports, which a worker can open as a log."""

    wanted: Sequence[Wanted]

    @contextmanager
    def open(self) -> Iterator[tuple[Log, pd.DataFrame]]:
        with joined(self.wanted) as store:
            log = Log(store, Position(LAST_ARRIVAL, max(some.until for some in self.wanted)))
            yield log, log.changes(START)


@dataclass(frozen=True)
class FleetSource:
    """The events of the class `name` up to a `time`."""

    fleet: Fleet
    name: str
    time: int

    @property
    def workers(self) -> Workers:
        return self.fleet.workers

    @property
    def position(self) -> Position:
        return Position(LAST_ARRIVAL, self.time)

    @property
    def has_readings(self) -> bool:
        return any(own["readings"].to_numpy().any() for _, own in self.fleet.inventory.assets(self.name, self.time))

    def shards(self, step: int | None) -> list[ExportShard]:
        return [ExportShard([wanted]) for wanted in self.fleet.inventory.groups(self.name, self.time, step)]

    def shard_with(self, assets: Sequence[str]) -> ExportShard:
        return ExportShard(self.fleet.inventory.groups(self.name, self.time, only=set(assets)))

    def sample(self) -> ExportShard:
        return ExportShard(self.fleet.inventory.sample(self.name, self.time, _EVENTS_IN_A_SAMPLE))

    def dataset(self, loaded: Sequence[Any], sizes: Sequence[Size], signals: tuple[str, ...], now: float) -> Dataset:
        parts, gathered = self.workers.keep(attrgetter("observations"), loaded), partial(self._gathered, loaded, sizes)
        return Dataset(signals, now, parts, self.workers, gathered, self.fleet.here)

    def _gathered(self, loaded: Sequence[Any], sizes: Sequence[Size]) -> Observations:
        stride = max(math.ceil(sum(size.rows for size in sizes) / _ROWS_TO_GATHER), 1)
        before = np.cumsum([0, *(size.assets for size in sizes[:-1])]).tolist()
        parts = self.workers.fetch(self.workers.keep(partial(_every, stride), loaded, before))
        return Observations(Ragged.stack([part.history for part in parts]), np.concatenate([p.until for p in parts]))


def _every(stride: int, loaded: LoadedShard, before: int) -> Observations:
    """Take every so many of the fleet's assets, of which some come `before` this shard."""
    return loaded.observations.take(np.arange(-before % stride, len(loaded.names), stride))
