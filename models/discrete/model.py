"""A semi-Markov chain as numbers, and its likelihood."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..numerics.arrays import Array
from .laws import Sojourn
from .sequences import Pair, Runs, Tally

SHARING = {"both": slice(0, 2), "from": slice(0, 1), "to": slice(1, 2), "none": slice(0, 0)}
"""The part of a move that decides its law."""


def sharing(pairs: Iterable[Pair], depends_on: str) -> dict[Hashable, list[Pair]]:
    groups: dict[Hashable, list[Pair]] = {}
    for pair in pairs:
        groups.setdefault(pair[SHARING[depends_on]], []).append(pair)
    return groups


def log_passing(law: Sojourn, x: Array) -> Array:
    """log Σ_{y ≥ x} S(y): the mean number of windows of x steps within a stay."""
    if not len(x):
        return x
    before = np.append(0, np.cumsum(law.survival(np.arange(1, x.max()))))[x.astype(np.int64) - 1]
    left, least = law.expectation() - before, law._log_survival(x)
    # Far out, that difference is only rounding, and the first term stands for the sum.
    return np.where(left > 1e-11 * before, np.maximum(np.log(np.abs(left)), least), least)


@dataclass(frozen=True, eq=False)
class Model:
    """The parameters of a discrete semi-Markov chain."""

    transitions: Array
    laws: dict[Pair, Sojourn]
    depends_on: str

    @property
    def size(self) -> int:
        return len(self.transitions)

    @cached_property
    def groups(self) -> list[list[Pair]]:
        return list(sharing(self.laws, self.depends_on).values())

    @cached_property
    def lengths(self) -> Array:
        """The mean stay before each move."""
        means = np.zeros_like(self.transitions)
        for pairs in self.groups:
            means[tuple(np.array(pairs).T)] = self.laws[pairs[0]].expectation()
        return means

    @property
    def means(self) -> Array:
        return (self.transitions * self.lengths).sum(axis=1)

    @property
    def free(self) -> int:
        return len(self.laws) - self.size + sum(self.laws[pairs[0]]._free for pairs in self.groups)

    def kernel(self, k: int) -> Array:
        q = np.zeros((k + 1, self.size, self.size))
        for (i, j), law in self.laws.items():
            q[:, i, j] = self.transitions[i, j] * law.probability(np.arange(k + 1))
        return q

    def staying(self, k: int) -> Array:
        """The chance `[step, state]` that the first stay still lasts. From the laws, a tail keeps its digits."""
        left = np.zeros((k + 1, self.size))
        for (i, j), law in self.laws.items():
            left[:, i] += self.transitions[i, j] * law.survival(np.arange(1, k + 2))
        return left

    def bound_for(self, state: int, runs: Tally, passing: bool) -> Array:
        """The log-chance `[next state, length]` of each open run, together with the move that will end it."""
        logs = np.full((self.size, len(runs.lengths)), -np.inf)
        with np.errstate(divide="ignore"):
            for j in np.flatnonzero(self.transitions[state]).tolist():
                law = self.laws[state, j]
                own = log_passing(law, runs.lengths) if passing else law._log_survival(runs.lengths)
                logs[j] = np.log(self.transitions[state, j]) + own
        return logs

    def log_likelihood(self, runs: Runs) -> float:
        if any(pair not in self.laws for pair in (*runs.whole, *runs.cut)):
            return -np.inf
        total = float(special.xlogy(runs.moves(self.size), self.transitions).sum())
        with np.errstate(divide="ignore"):
            total += sum(own.counts @ self.laws[pair]._log_probability(own.lengths) for pair, own in runs.whole.items())
            total += sum(own.counts @ self.laws[pair]._log_survival(own.lengths) for pair, own in runs.cut.items())
        for passing, tallies in enumerate((runs.open, runs.passing)):
            for state, own in tallies.items():
                total += own.counts @ np.logaddexp.reduce(self.bound_for(state, own, bool(passing)), axis=0)
        return float(total - (runs.windows(self.size) @ np.log(self.means) if runs.exact else 0))
