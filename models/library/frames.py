"""Labels for results, and checks of the arguments that many functions share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..kernel import unknown_state
from ..numerics.arrays import Array

Start = Hashable | Mapping[Any, float] | pd.Series
"""A state, or the chance of starting in each."""


def checked_times(times: ArrayLike) -> Array:
    given = np.atleast_1d(np.asarray(times))
    if given.dtype.kind not in "iuf" or given.ndim != 1 or not given.size:
        raise ValueError("times must be a number or a list of numbers, in the unit of the model")
    if (bad := ~(np.isfinite(given) & (given >= 0))).any():
        raise ValueError(f"times must be finite and not negative, unlike {given[bad][0]}")
    return given.astype(float)


def distinct(states: Iterable[Any]) -> list[Any]:
    """Numbers by size, and names as they first appear."""
    found = list(dict.fromkeys(states))
    return sorted(found) if all(isinstance(state, Real) for state in found) else found


def listed(states: Any) -> list[Any]:
    """One state may be given without a list."""
    return [states] if np.isscalar(states) else list(states)


def numbered(names: Sequence[Any], states: Sequence[Any]) -> Array:
    number = {state: k for k, state in enumerate(states)}
    for name in names:
        if name not in number:
            raise unknown_state(name, states)
    return np.array([number[name] for name in names], np.int64)


def initial_law(start: Start, states: Sequence[Any]) -> Array:
    chances = dict(start) if isinstance(start, Mapping | pd.Series) else {start: 1.0}
    law = np.zeros(len(states))
    law[numbered(list(chances), states)] = list(chances.values())
    if not (law.min() >= 0 and abs(law.sum() - 1) < 2e-3):
        raise ValueError(f"the chances of the first state must not be negative and must sum to 1, not {law.sum():.6g}")
    return law / law.sum()


def labels(states: Sequence[Any], name: str = "state") -> pd.Index:
    return pd.Index(list(states), name=name, tupleize_cols=False)


def move_labels(moves: Sequence[tuple[Any, Any]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([[move[0] for move in moves], [move[1] for move in moves]], names=["from", "to"])


def matrix(values: Array, states: Sequence[Any]) -> pd.DataFrame:
    return pd.DataFrame(values, labels(states, "from"), labels(states, "to"))


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level


def normal_quantile(level: float) -> float:
    return float(special.ndtri((1 + checked_level(level)) / 2))


def normal_band(
    index: pd.Index, estimate: Array, variance: Array, size: float, level: float, top: ArrayLike = np.inf
) -> pd.DataFrame:
    """Return an estimate with its normal confidence interval.

    `variance` is that of √size × (estimate − truth). The interval is cut off at 0 and at `top`.
    """
    variance = np.maximum(variance, 0)
    reach = normal_quantile(level) * np.sqrt(variance / size)
    low, high = np.maximum(estimate - reach, 0), np.minimum(estimate + reach, top)
    return pd.DataFrame({"estimate": estimate, "low": low, "high": high, "variance": variance}, index)
