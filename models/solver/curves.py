"""What both solvers give, and can be asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array

VALUE, RATE, TOTAL = range(3)


@dataclass(frozen=True)
class Curves:
    """Functions of time with their derivatives and integrals, as `[VALUE | RATE | TOTAL, start, column, time]`."""

    numbers: Array
    errors: Array

    @property
    def error(self) -> float:
        """The largest error of a value. It is relative above 1."""
        return float((self.errors[VALUE] / np.maximum(np.abs(self.numbers[VALUE]), 1)).max(initial=0))

    @classmethod
    def beside(cls, parts: Sequence[Curves]) -> Curves:
        return cls(
            np.concatenate([p.numbers for p in parts], axis=2), np.concatenate([p.errors for p in parts], axis=2)
        )


class Solver(Protocol):
    """For one problem, at rising positive times."""

    def occupancy(self, moves: Array, columns: sparse.csr_array) -> Curves:
        """The chance of being in each column's states. Only the marked moves are followed: all or none of a state's."""
        ...

    def entries(self) -> Curves:
        """The expected number of moves into each given state."""
        ...

    def passage(self, targets: Sequence[int], count: int) -> Curves:
        """The chance of having moved into each of these given states at least `count` times."""
        ...
