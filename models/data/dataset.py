"""All that is known of a class's assets, as a life model gets it for fitting."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array, Ragged
from ..numerics.workers import Mapper, Workers

_ROWS_FOR_A_THREAD = 4000
_MOST_PARTS = 8


class Observations(NamedTuple):
    """Some assets' whole histories, and the time until which each was watched."""

    history: Ragged
    until: Array

    def take(self, assets: Array) -> Observations:
        return Observations(self.history.take(assets), self.until[assets])


@dataclass(frozen=True, eq=False)
class Dataset:
    """The observations of a class in the order of the assets' names, in parts that may lie on other machines."""

    signals: tuple[str, ...]
    """The names of the columns of readings."""
    now: float
    parts: Sequence[Any]
    """Each is an `Observations`, or a handle for one that only `workers` can use."""
    workers: Workers
    gathered: Callable[[], Observations]
    """Brings all of them to this process, or an even share if they are too many."""
    here: Mapper
    """For work on what was gathered."""

    @classmethod
    def of(cls, whole: Observations, signals: Sequence[str], now: float, mapper: Mapper = map) -> Dataset:
        """Cut observations that are in this process into parts for threads."""
        offsets, rows = whole.history.offsets, whole.history.rows
        parts = [
            Observations(Ragged(offsets[a : b + 1] - offsets[a], rows[offsets[a] : offsets[b]]), whole.until[a:b])
            for a, b in pairwise(even_cuts(len(whole.history), len(rows)))
        ]
        return cls(tuple(signals), now, parts, Workers(mapper), lambda: whole, mapper)

    def mapped(self, change: Callable[[Ragged], Ragged], signals: Sequence[str]) -> Dataset:
        """Change every history, to one that has these `signals`. The assets must not depend on each other."""
        each, gather = partial(_changed, change), self.gathered
        parts = self.workers.keep(each, self.parts)
        return replace(self, signals=tuple(signals), parts=parts, gathered=cache(lambda: each(gather())))


def _changed(change: Callable[[Ragged], Ragged], part: Observations) -> Observations:
    return Observations(change(part.history), part.until)


def even_cuts(assets: int, rows: int) -> list[int]:
    """Say where to cut a fleet into parts for threads. That depends on the data alone, so sums come out the same."""
    parts = np.array_split(np.arange(assets), min(1 + rows // _ROWS_FOR_A_THREAD, _MOST_PARTS))
    return np.cumsum([0, *map(len, parts)]).tolist()
