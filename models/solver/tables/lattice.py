"""Beliefs as weights on a lattice of starting points, so that a measure is worked out once for a whole fleet."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...frailty import Frailty
from ...hidden.belief import Beliefs
from ...kernel import Kernel, Transition, graph
from ...laws import Exponential, sharpness
from ...numerics.arrays import Array, Ragged
from .mixing import AXES, KEY, multiply, spread

START = np.dtype([("state", "i8"), ("elapsed", "f8"), ("age", "f8"), ("mass", "f8"), ("pace", "i8")])

_LEAST_SLOTS = 1 << 14
_ASSETS_AT_ONCE = 512
_MOST_TABLE_CELLS = 20_000_000


def starts_of(beliefs: Beliefs) -> Ragged:
    """START rows from the cells of beliefs, as of each one's own time."""
    cells, owner = beliefs.cells, beliefs.cells.owner
    starts, now = np.empty(len(cells.rows), START), np.repeat(beliefs.context["time"], cells.lengths)
    starts["state"], starts["pace"] = cells["state"], cells["pace"]
    starts["mass"] = cells["mass"] / np.bincount(owner, cells["mass"])[owner]
    starts["elapsed"], starts["age"] = now - cells["entry"], now - cells["birth"]
    return Ragged(cells.offsets, starts)


@dataclass(frozen=True)
class _Axis:
    """Points on one clock, even near zero and geometric beyond `knee`. No spacing means one point."""

    knee: float = 1.0
    spacing: float = 0.0

    @classmethod
    def for_moves(cls, moves: Sequence[Transition], spacing: float) -> _Axis:
        if all(isinstance(t.law, Exponential) and t.probability is None for t in moves):
            return cls()
        finest = max(max(sharpness(t.law), 1.0) * (8 if t.law._corners else 1) for t in moves)
        knee = min(max(float(t.law.quantile(0.01)), 1e-9 * float(t.law.quantile(0.5))) for t in moves)
        return cls(knee, spacing / finest)

    def time(self, point: Array) -> Array:
        return self.knee * np.expm1(point * self.spacing)


@dataclass(frozen=True)
class Mixture:
    """Each asset's weights on the `keys` that its belief needs. Those are in order."""

    keys: Array
    _slots: Array
    _rows: tuple[Array, Array, Array]

    def of(self, table: Array, places: Array | None = None) -> Array:
        """Each asset's mean of the rows of `table`, in which the keys have these `places`."""
        lookup = np.zeros(self._slots.max(initial=0) + 1, np.int64)
        lookup[self._slots] = np.arange(len(self.keys)) if places is None else places
        product = np.zeros((len(self._rows[0]) - 1, table.shape[1]))
        # A product of scipy.sparse takes twice as long.
        multiply(self._rows, lookup, np.ascontiguousarray(table, np.float64), product)
        return product


class Lattice:
    """A key stands for a state, an age, a time in state and a pace. An up state's times are at speed 1."""

    def __init__(self, kernel: Kernel, pace: Frailty, coarseness: float = 1.0) -> None:
        net = graph(kernel)
        self._down, self._speeds = net.down, pace.speeds
        by_age = _Axis.for_moves([t for t in kernel.transitions if t.clock == "age"], 0.15 * coarseness)
        aged = net.reach(~net.renews) @ net.any_exit(net.on_age)
        self._axes = [
            (
                _Axis.for_moves([kernel.transitions[m] for m in exits if not net.on_age[m]], 0.1 * coarseness),
                by_age if aged[state] else _Axis(),
            )
            for state, exits in enumerate(net.exits)
        ]
        self._packed = np.array(
            [
                ((by_stay.knee, by_age.knee), (by_stay.spacing, by_age.spacing), down)
                for (by_stay, by_age), down in zip(self._axes, net.down, strict=True)
            ],
            AXES,
        )

    def mixture(self, beliefs: Ragged) -> Mixture:
        """Spread beliefs, given as START rows, over the lattice."""
        most, size = 9 * int(beliefs.offsets[-1] - beliefs.offsets[0]), _LEAST_SLOTS
        ends, columns, weights = rows = np.zeros(len(beliefs) + 1, np.int64), np.empty(most, np.int32), np.empty(most)
        given = beliefs.offsets, np.ascontiguousarray(beliefs.rows), self._packed, self._speeds
        while not spread(*given, slots := np.zeros((size, 2), np.int64), rows):
            size *= 4
        used = np.flatnonzero(slots[:, 0])
        used = used[np.argsort(slots[used, 0])]
        return Mixture(slots[used, 0] - 1, used, (ends, columns[: ends[-1]].copy(), weights[: ends[-1]].copy()))

    def starts(self, keys: Array) -> Iterator[tuple[int, Array, float, Array]]:
        """For each run of sorted keys with one state and age: the state, their times in it, the age, their speeds."""
        paces = len(self._speeds)
        for run in np.split(keys, np.flatnonzero(np.diff(keys // (paces * KEY))) + 1):
            points, pace = np.divmod(run, paces)
            state, age_point = divmod(int(points[0]) // KEY, KEY)
            by_stay, by_age = self._axes[state]
            speeds = np.ones(len(run)) if self._down[state] else self._speeds[pace]
            yield state, by_stay.time(points % KEY), float(by_age.time(np.array(age_point))), speeds


class LatticeTable:
    """Rows by key, each worked out when a belief first needs it."""

    def __init__(self, lattice: Lattice, rows: Callable[[int, Array, float, Array], Array]) -> None:
        self._lattice, self._rows = lattice, rows
        self._keys, self._table = np.zeros(0, np.int64), np.zeros((0, 0))

    def mixed(self, beliefs: Ragged) -> Iterator[tuple[slice, Array]]:
        """For a chunk of assets at a time: their numbers, and for each the mean of the rows under its belief."""
        chunks = [slice(k, k + _ASSETS_AT_ONCE) for k in range(0, max(len(beliefs), 1), _ASSETS_AT_ONCE)]
        parts = [Ragged(beliefs.offsets[chunk.start : chunk.stop + 1], beliefs.rows) for chunk in chunks]
        mixtures = [self._lattice.mixture(part) for part in parts]
        self._fill(np.unique(np.concatenate([mixture.keys for mixture in mixtures])))
        for chunk, mixture in zip(chunks, mixtures, strict=True):
            yield chunk, mixture.of(self._table, np.searchsorted(self._keys, mixture.keys))

    def _fill(self, wanted: Array) -> None:
        if self._table.size > _MOST_TABLE_CELLS:
            self._keys = self._keys[:0]
        missing = np.setdiff1d(wanted, self._keys, assume_unique=True)
        if len(missing):
            rows = [self._table] if len(self._keys) else []
            rows += [self._rows(*start) for start in self._lattice.starts(missing)]
            keys = np.concatenate([self._keys, missing])
            order = np.argsort(keys)
            self._keys, self._table = keys[order], np.concatenate(rows)[order]
