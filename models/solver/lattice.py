"""Beliefs as weights on a lattice of starting points, so that a measure is worked out once for a whole fleet."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Ragged
from ..hidden.history import Beliefs
from ..kernel import Kernel, Transition, graph
from ..laws import Exponential, sharpness
from ..pace import Pace

START = np.dtype([("state", "i8"), ("elapsed", "f8"), ("age", "f8"), ("mass", "f8"), ("pace", "i8")])

_KEY = 1 << 20
_ASSETS_AT_ONCE = 1024
_MOST_TABLE_CELLS = 20_000_000


def starts_of(beliefs: Beliefs) -> Ragged:
    """START rows from the cells of beliefs, as of each one's own time."""
    cells, owner = beliefs.cells, beliefs.cells.owner
    starts, now = np.zeros(len(cells.rows), START), beliefs.context["time"][owner]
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

    def stencil(self, time: Array) -> tuple[Array, Array]:
        """The points around each time, with weights for quadratic interpolation."""
        if not self.spacing:
            return np.zeros((1, len(time)), np.int64), np.ones((1, len(time)))
        position = np.log1p(np.maximum(time, 0) / self.knee) / self.spacing
        middle = np.maximum(np.rint(position), 1)
        x = position - middle
        weights = np.array([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
        return middle.astype(np.int64) + np.arange(-1, 2)[:, None], weights


class Lattice:
    """A key stands for a state, an age, a time in state and a pace. An up state's times are at speed 1."""

    def __init__(self, kernel: Kernel, pace: Pace, coarseness: float = 1.0) -> None:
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

    def mixture(self, beliefs: Ragged) -> tuple[Array, sparse.csr_array]:
        """The keys that these START rows need, in order, and each asset's weights on them."""
        owner, paces = beliefs.owner, len(self._speeds)
        owners, keys, weights = [], [], []
        for state, (by_stay, by_age) in enumerate(self._axes):
            here = np.flatnonzero(beliefs["state"] == state)
            pace = beliefs["pace"][here] * (not self._down[state])
            speed = 1.0 if self._down[state] else self._speeds[pace]
            stays, stay_weights = by_stay.stencil(beliefs["elapsed"][here] * speed)
            ages, age_weights = by_age.stencil(beliefs["age"][here] * speed)
            keys.append((((state * _KEY + ages[:, None]) * _KEY + stays) * paces + pace).ravel())
            weights.append((age_weights[:, None] * (stay_weights * beliefs["mass"][here])).ravel())
            owners.append(np.tile(owner[here], len(stays) * len(ages)))
        wanted, columns = np.unique(np.concatenate(keys), return_inverse=True)
        entries = np.concatenate(weights), (np.concatenate(owners), columns)
        return wanted, sparse.csr_array(entries, shape=(len(beliefs), len(wanted)))

    def starts(self, keys: Array) -> Iterator[tuple[int, Array, float, Array]]:
        """For each run of sorted keys with one state and age: the state, their times in it, the age, their speeds."""
        paces = len(self._speeds)
        for run in np.split(keys, np.flatnonzero(np.diff(keys // (paces * _KEY))) + 1):
            points, pace = np.divmod(run, paces)
            state, age_point = divmod(int(points[0]) // _KEY, _KEY)
            by_stay, by_age = self._axes[state]
            speeds = np.ones(len(run)) if self._down[state] else self._speeds[pace]
            yield state, by_stay.time(points % _KEY), float(by_age.time(np.array(age_point))), speeds


class Table:
    """Rows by key, each worked out when a belief first needs it."""

    def __init__(self, lattice: Lattice, rows: Callable[[int, Array, float, Array], Array]) -> None:
        self._lattice, self._rows = lattice, rows
        self._keys, self._table = np.zeros(0, np.int64), np.zeros((0, 0))

    def mixed(self, beliefs: Ragged) -> Iterator[tuple[Array, Array]]:
        """For a chunk of assets at a time: their numbers, and for each the mean of the rows under its belief."""
        beliefs = beliefs.where(beliefs["mass"] > 1e-12)
        chunks = np.array_split(np.arange(len(beliefs)), max(1, -(-len(beliefs) // _ASSETS_AT_ONCE)))
        mixtures = [self._lattice.mixture(beliefs.take(chunk)) for chunk in chunks]
        self._fill(np.unique(np.concatenate([keys for keys, _ in mixtures])))
        for chunk, (keys, mixture) in zip(chunks, mixtures, strict=True):
            yield chunk, mixture @ self._table[np.searchsorted(self._keys, keys)]

    def _fill(self, wanted: Array) -> None:
        if self._table.size > _MOST_TABLE_CELLS:
            self._keys = self._keys[:0]
        missing = np.setdiff1d(wanted, self._keys, assume_unique=True)
        if len(missing):
            rows = [self._table] * bool(len(self._keys)) + [
                self._rows(*start) for start in self._lattice.starts(missing)
            ]
            keys = np.concatenate([self._keys, missing])
            order = np.argsort(keys)
            self._keys, self._table = keys[order], np.concatenate(rows)[order]
