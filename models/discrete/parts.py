"""What both kinds of chain are made of: checked chances, a stationary law, a random walk and scores."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..library.frames import initial_law, numbered
from ..numerics.arrays import Array
from ..solver.embedded_chain import stationary_visits

_ROUNDING = 1e-3


def checked_initial(given: Any, names: Sequence[Any]) -> Array:
    """From a list in the order of the names, a mapping, or one name."""
    if isinstance(given, pd.Series) and isinstance(given.index, pd.RangeIndex):
        given = given.tolist()
    if isinstance(given, list | np.ndarray) or (isinstance(given, tuple) and given not in names):
        if len(given) != len(names):
            raise ValueError(f"initial needs {len(names)} chances, not {len(given)}")
        given = dict(zip(names, given, strict=True))
    return initial_law(given, names)


def checked_matrix(given: Any, rows: Sequence[Any], states: Sequence[Any]) -> Array:
    """A labelled frame is read by its labels."""
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        matrix = np.zeros((len(rows), len(states)))
        matrix[np.ix_(numbered(list(given.index), rows), numbered(list(given.columns), states))] = given.to_numpy()
    elif len(given) != len(rows) or any(np.shape(row) != (len(states),) for row in np.asarray(given, object)):
        raise ValueError(f"transitions needs {len(rows)} rows of {len(states)} chances")
    else:
        matrix = np.array(given, float)
    totals = matrix.sum(axis=1)
    for k in np.flatnonzero(~((np.abs(totals - 1) <= _ROUNDING) & (matrix >= 0).all(axis=1))).tolist():
        if not matrix[k].any():
            raise ValueError(f"{rows[k]!r} is never left: its row of transitions is all zero, and must sum to 1")
        cause = "has a negative chance" if matrix[k].min() < 0 else f"sums to {totals[k]:.6g}, and must sum to 1"
        raise ValueError(f"the row of {rows[k]!r} in transitions {cause}")
    return matrix / totals[:, None]


def stationary_law(steps: sparse.csr_array, names: Sequence[Any]) -> Array:
    count, part = connected_components(steps, connection="strong")
    source, target = steps.nonzero()
    closed = np.flatnonzero(np.bincount(part[source], part[source] != part[target], count) == 0)
    if len(closed) > 1:
        one, other = (names[int((part == number).argmax())] for number in closed[:2])
        raise ValueError(f"there is no single stationary law, since {one!r} and {other!r} never lead to each other")
    law, own = np.zeros(len(names)), np.flatnonzero(part == closed[0])
    law[own] = stationary_visits(steps[own][:, own])
    return law / law.sum()


class Walk:
    """Each state's successors are drawn in bulk, so that a step of the walk costs one call."""

    def __init__(self, successors: Callable[[int], tuple[Array, Array]], rng: np.random.Generator) -> None:
        def endless(state: int) -> Iterator[list[int]]:
            targets, chances = successors(state)
            for batch in count(6):
                yield rng.choice(targets, 1 << min(batch, 14), p=chances).tolist()

        class Draws(dict[int, Callable[[], int]]):
            """A supply of random draws for each state, begun when it is first asked for."""

            def __missing__(self, state: int) -> Callable[[], int]:
                return self.setdefault(state, chain.from_iterable(endless(state)).__next__)

        self._draws = Draws()

    def path(self, state: int, moves: int) -> Array:
        """The state, and those after it."""
        draws = self._draws
        return np.array([state, *[state := draws[state]() for _ in range(moves)]], np.int64)


def simulated(length: int | Sequence[int], states: Sequence[Any], codes: Callable[[int], Array]) -> Any:
    """An array of states, or a list of them for a list of lengths."""
    names = np.fromiter(states, object, len(states))
    if all(isinstance(state, int) for state in states):
        names = np.array(states)
    found = [names[codes(checked_steps(one, "length", 1))] for one in np.ravel(np.array(length, object)).tolist()]
    return found if np.ndim(length) else found[0]


def checked_steps(k: Any, name: str = "k", least: int = 0) -> int:
    if not (isinstance(k, int | float | np.number) and least <= k < math.inf and k == int(k)):
        raise ValueError(f"{name} must be a whole number from {least}, not {k!r}")
    return int(k)


def chosen(name: str, value: Any, choices: Mapping[str, Any]) -> Any:
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices[value.lower()]


def information_criterion(log_likelihood: float, free: int, steps: int | None) -> float:
    """BIC, or AIC without the number of steps."""
    return free * (2 if steps is None else math.log(steps)) - 2 * log_likelihood
