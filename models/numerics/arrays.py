"""Array types, and the ragged table that holds a few rows for each asset of a fleet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | None


def runs(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), joined.

    >>> runs(np.array([10, 20]), np.array([2, 3])).tolist()
    [10, 11, 20, 21, 22]
    """
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


@dataclass(frozen=True)
class Ragged:
    """Asset k owns `rows[offsets[k]:offsets[k + 1]]`."""

    offsets: Array
    rows: Array

    @classmethod
    def of(cls, lengths: Array, rows: Array) -> Ragged:
        return cls(np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64), rows)

    @classmethod
    def empty(cls, assets: int, dtype: np.dtype) -> Ragged:
        return cls.of(np.zeros(assets, np.int64), np.zeros(0, dtype))

    @classmethod
    def stack(cls, parts: Sequence[Ragged]) -> Ragged:
        """The assets of all parts, one part after another."""
        lengths, dtype = np.concatenate([p.lengths for p in parts]), parts[0].rows.dtype
        if dtype.names and all(p.rows.dtype == dtype for p in parts):
            # As bytes, since numpy would copy records field by field.
            return cls.of(lengths, np.concatenate([p.rows.view(f"V{dtype.itemsize}") for p in parts]).view(dtype))
        return cls.of(lengths, np.concatenate([p.rows for p in parts]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, column: str) -> Array:
        return self.rows[column]

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    @property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self)), self.lengths)

    def take(self, assets: Array) -> Ragged:
        lengths = self.lengths[assets]
        return Ragged.of(lengths, self.rows.take(runs(self.offsets[assets], lengths)))

    def put(self, assets: Array, other: Ragged) -> Ragged:
        """A copy in which `assets` have the rows of `other`."""
        order = np.arange(len(self))
        order[assets] = len(self) + np.arange(len(other))
        return Ragged.stack([self, other]).take(order)

    def where(self, keep: Array) -> Ragged:
        return Ragged(np.concatenate([[0], np.cumsum(keep)])[self.offsets], self.rows.compress(keep))

    def extend(self, other: Ragged) -> Ragged:
        """Each asset's rows, followed by its rows in `other`."""
        pairs = np.arange(2 * len(self)).reshape(2, -1).T.ravel()
        return Ragged(self.offsets + other.offsets, Ragged.stack([self, other]).take(pairs).rows)

    def with_ends(self, assets: Array, kept: Array, ends: Ragged) -> Ragged:
        """A copy in which `assets` have their first `kept` rows, and then their rows in `ends`."""
        old, more, source = self.lengths.copy(), np.zeros(len(self), np.int64), np.zeros(len(self), np.int64)
        old[assets], more[assets], source[assets] = kept, ends.lengths, ends.offsets[:-1]
        found = Ragged.of(old + more, self.rows[:0])
        if not len(self.rows):
            return Ragged(found.offsets, ends.rows.take(runs(source, more)))
        # One pass over the rows. Those that stand in for the new ones are then written over.
        rows = self.rows.take(runs(self.offsets[:-1], old + more), mode="clip")
        rows[runs(found.offsets[:-1] + old, more)] = ends.rows.take(runs(source, more))
        return Ragged(found.offsets, rows)

    def search(self, column: str, values: Array, assets: Array | slice = slice(None)) -> Array:
        """How many of each asset's rows lie below its value, in a column that rises."""
        first, sorted_values = self.offsets[:-1][assets], self[column]
        low, high = first, self.offsets[1:][assets]
        while (going := low < high).any():
            middle = (low + high) // 2
            below = going & (sorted_values[np.minimum(middle, len(sorted_values) - 1)] < values)
            low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
        return low - first

    def between(self, first: Array, last: Array, assets: Array | slice = slice(None)) -> Ragged:
        """Each asset's rows from one of its places up to another."""
        lengths = np.maximum(last - first, 0)
        return Ragged.of(lengths, self.rows.take(runs(self.offsets[:-1][assets] + first, lengths)))

    def from_end(self, column: str, back: int, default: float) -> Array:
        """Each asset's value `back` rows from its end, where 1 is the last row."""
        found = np.full(len(self), default)
        enough = self.lengths >= back
        found[enough] = self[column][self.offsets[1:][enough] - back]
        return found

    def carry(self, values: Array, valid: Array, initial: Array) -> tuple[Array, Array]:
        """The last valid value before each row, and after each asset's last row."""
        last = np.maximum.accumulate(np.concatenate([[-1], np.where(valid, np.arange(len(valid)), -1)]))
        padded = np.concatenate([values, np.zeros(1, values.dtype)])
        owner, starts, final = self.owner, self.offsets[:-1], last[self.offsets[1:]]
        before = np.where(last[:-1] >= starts[owner], padded[last[:-1]], initial[owner])
        return before, np.where(final >= starts, padded[final], initial)

    def upcoming(self, valid: Array) -> Array:
        """For each row, the first valid row of the same asset from there on, or -1."""
        count = len(valid)
        following = np.minimum.accumulate(np.where(valid, np.arange(count), count)[::-1])[::-1]
        return np.where(following < self.offsets[1:][self.owner], following, -1)
