"""Markov chains in which the next state depends on the last few."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..library.frames import labels
from ..numerics.arrays import Array, Seed
from .parts import (
    Walk,
    checked_initial,
    checked_matrix,
    checked_steps,
    chosen,
    information_criterion,
    simulated,
    stationary_law,
)
from .sequences import Sequences, checked_states, read_sequences

_MOST_CONTEXTS = 1 << 18


class MarkovChain:
    """A Markov chain of any order, in discrete time.

    `transitions` has a row for each context of `order` states, oldest first and in dictionary order: aa, ab, ba, bb.

    `initial` is the law of the first context.

    >>> MarkovChain.fit("aabab", order=1).transitions.round(2).to_numpy().tolist()
    [[0.33, 0.67], [1.0, 0.0]]
    """

    def __init__(self, states: Iterable[Any], initial: Any, transitions: Any, order: int | None = None) -> None:
        self._states = checked_states(states)
        if order is None:
            order = max(round(math.log(max(len(transitions), 1), max(len(self._states), 2))), 1)
        self._order = _checked_order(order, len(self._states))
        self._contexts = list(self._states if order == 1 else product(self._states, repeat=self._order))
        self._transitions = checked_matrix(transitions, self._contexts, self._states)
        self._initial = checked_initial(initial, self._contexts)
        self._data: tuple[Array, int] | None = None

    @classmethod
    def fit(
        cls,
        sequences: Any,
        states: Iterable[Any] | None = None,
        order: int = 1,
        *,
        initial: Literal["first", "stationary", "frequency", "product", "uniform"] = "first",
    ) -> Self:
        """By maximum likelihood. A context that was never followed gets the row of its longest ending that was."""
        read = read_sequences(sequences, states)
        size, order = len(read.states), _checked_order(order, len(read.states))
        contexts, whole = _words(read, order)
        counts = rows = _counts(read, order)
        if not counts.any():
            raise ValueError(f"a chain of order {order} needs a sequence of more than {order} steps")
        for shorter in range(order - 1, 0, -1):
            if not rows.any(axis=1).all():
                rows = np.where(
                    rows.any(axis=1, keepdims=True),
                    rows,
                    np.tile(_counts(read, shorter), (size ** (order - shorter), 1)),
                )
        for context in np.flatnonzero(~rows.any(axis=1)).tolist():
            raise ValueError(f"{read.states[context % size]!r} is never left in these sequences: nothing follows it")
        chain = cls(read.states, np.full(len(rows), size**-order), rows / rows.sum(axis=1, keepdims=True), order)
        estimators = {
            "first": lambda: np.bincount(contexts[read.starts[read.lengths >= order]], minlength=len(rows)),
            "stationary": lambda: chain.stationary().to_numpy(),
            "frequency": lambda: np.bincount(contexts[whole], minlength=len(rows)),
            "product": lambda: reduce(np.kron, [np.bincount(read.codes, minlength=size) / len(read.codes)] * order),
            "uniform": lambda: np.ones(len(rows)),
        }
        weights = chosen("initial", initial, estimators)()
        chain._initial, chain._data = weights / weights.sum(), (counts, len(read.codes))
        return chain

    def __repr__(self) -> str:
        return f"MarkovChain of order {self._order}\n{self.transitions}"

    @property
    def states(self) -> list[Any]:
        return list(self._states)

    @property
    def order(self) -> int:
        return self._order

    @property
    def initial(self) -> pd.Series:
        return pd.Series(self._initial, self._labels, name="initial")

    @property
    def transitions(self) -> pd.DataFrame:
        return pd.DataFrame(self._transitions, self._labels, labels(self._states, "to"))

    @property
    def max_log_likelihood(self) -> float | None:
        """Given the first context of each sequence. None unless the chain was fitted."""
        return None if self._data is None else self.log_likelihood()

    def log_likelihood(self, sequences: Any = None) -> float:
        """By default of the sequences that it was fitted to."""
        return float(special.xlogy(self._scored(sequences)[0], self._transitions).sum())

    def aic(self, sequences: Any = None) -> float:
        return information_criterion(self.log_likelihood(sequences), self._free, None)

    def bic(self, sequences: Any = None) -> float:
        return information_criterion(self.log_likelihood(sequences), self._free, self._scored(sequences)[1])

    def stationary(self) -> pd.Series:
        """Over the contexts."""
        context, state = np.nonzero(self._transitions)
        places, count = (context, (context * len(self._states) + state) % len(self._contexts)), len(self._contexts)
        steps = sparse.csr_array((self._transitions[context, state], places), shape=(count, count))
        return pd.Series(stationary_law(steps, self._contexts), self._labels, name="stationary")

    def simulate(self, length: int | Sequence[int], *, rng: Seed = None) -> Any:
        """An array of so many states, or a list of arrays for a list of lengths."""
        size, count, generator = len(self._states), len(self._contexts), np.random.default_rng(rng)
        walk = Walk(lambda context: ((context * size + np.arange(size)) % count, self._transitions[context]), generator)

        def codes(steps: int) -> Array:
            path = walk.path(int(generator.choice(count, p=self._initial)), max(steps - self._order, 0))
            return np.append(np.unravel_index(path[0], (size,) * self._order), path[1:] % size)[:steps]

        return simulated(length, self._states, codes)

    @property
    def _free(self) -> int:
        return len(self._contexts) * (len(self._states) - 1)

    @property
    def _labels(self) -> pd.Index:
        return labels(self._states, "from") if self._order == 1 else pd.MultiIndex.from_tuples(self._contexts)

    def _scored(self, sequences: Any) -> tuple[Array, int]:
        if sequences is not None:
            read = read_sequences(sequences, self._states)
            return _counts(read, self._order), len(read.codes)
        if self._data is None:
            raise ValueError("give the sequences to score")
        return self._data


def _checked_order(order: int, size: int) -> int:
    if checked_steps(order, "order", 1) * math.log(max(size, 1)) > math.log(_MOST_CONTEXTS) + 1e-9:
        raise ValueError(f"order {order} with {size} states has over {_MOST_CONTEXTS:,} contexts. Choose a lower one")
    return int(order)


def _words(read: Sequences, length: int) -> tuple[Array, Array]:
    """The number of the word that begins at each step, and whether it lies within its sequence."""
    padded, words = np.append(read.codes, np.zeros(length, np.int64)), np.zeros(len(read.codes), np.int64)
    for offset in range(length):
        words = words * len(read.states) + padded[offset : offset + len(words)]
    return words, np.arange(len(words)) + length <= np.repeat(np.cumsum(read.lengths), read.lengths)


def _counts(read: Sequences, order: int) -> Array:
    """Count the transitions, as `[context, next state]`."""
    words, whole = _words(read, order + 1)
    return np.bincount(words[whole], minlength=len(read.states) ** (order + 1)).reshape(-1, len(read.states))
