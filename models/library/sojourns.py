"""One stay at a time: the kernel and what follows from it, of a model or straight from data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..kernel import Kernel, Transition, graph, races, whole_stay
from ..numerics.arrays import Array
from .caution import caution_if_ageless
from .frames import checked_times, labels, matrix, move_labels
from .reading.records import Reader
from .reading.stays import Stays, at_midpoints, ever_left, read_stays, stays_in_events

# With more of the stays outlasting all that was seen, their ends and means would be guesses.
_MOST_UNSEEN = 0.05


@dataclass(frozen=True, eq=False)
class Sojourns:
    """Time runs from the entry into the state."""

    kernel: pd.DataFrame
    """Q_ij(t): the chance that the stay is over by t, and ended in j."""
    holding: pd.DataFrame
    """H_i(t), or W_i(t): the chance that it is over by t."""
    conditional: pd.DataFrame
    """G_ij(t), or F_ij(t): the same, given that it ends in j."""
    rate: pd.DataFrame
    """λ_ij(t)."""
    transition_probability: pd.DataFrame
    """p_ij."""
    mean: pd.Series
    conditional_mean: pd.DataFrame
    """The mean stay, given that it ends in j."""


def sojourns(kernel: Kernel, times: ArrayLike, *, entry_age: float = 0.0) -> Sojourns:
    """For stays that begin when the asset is `entry_age` old, which matters only under an age clock."""
    if not 0 <= entry_age < math.inf:
        raise ValueError(f"entry_age must be a number that is not negative, not {entry_age}")
    if entry_age:
        caution_if_ageless(kernel, "entry_age", "A stay is then the same at every age.")
    net, at = graph(kernel), checked_times(times)
    (q, rates), (chances, moments) = np.zeros((2, len(net.source), len(at))), np.zeros((2, len(net.source)))
    for exits in filter(None, net.exits):
        moves = [kernel.transitions[m] for m in exits]
        finish, rates[exits] = whole_stay(moves, entry_age, at), _rates(moves, entry_age, at)
        q[exits], chances[exits], moments[exits] = finish.by_time, finish.chances, finish.moments
    means = np.where(net.any_exit(chances >= 0), np.bincount(net.source, moments, net.size), np.inf)
    return _labelled(kernel.states, np.column_stack([net.source, net.target]), at, q, rates, chances, moments, means)


def _rates(exits: Sequence[Transition], age: float, times: Array) -> Array:
    parts = races(exits, age)
    drawn = special.softmax(
        [np.log(chance) - sum(law.cumulative_hazard(times) for law in laws) for chance, laws in parts], axis=0
    )
    return np.array(
        [weight * law.hazard(times) for weight, (_, laws) in zip(drawn, parts, strict=True) for law in laws]
    )


def empirical_sojourns(
    data: pd.DataFrame,
    times: ArrayLike,
    *,
    entry_age: float | tuple[float, float] | None = None,
    step: float | None = None,
    rates: Literal["constant", "linear"] = "constant",
    midpoints: bool = False,
    until: Any = None,
    columns: Mapping[str, Any] | None = None,
    unit: str = "d",
) -> Sojourns:
    """The product-limit estimates, from the stays that began at `entry_age` or within that range, or from all.

    A rate is the number of moves over the time at risk, in cells of width `step`. It is constant within each cell,
    or linear between their middles. What lies beyond the data is NaN.
    """
    if rates not in ("constant", "linear"):
        raise ValueError(f"rates must be 'constant' or 'linear', not {rates!r}")
    if step is not None and not 0 < step < math.inf:
        raise ValueError(f"step must be a positive number, not {step}")
    ageless = "stays of all ages are pooled unless entry_age is given" if entry_age is None else None
    reader, at = Reader(columns or {}, unit, ageless), checked_times(times)
    states = reader.states(data)
    if midpoints:
        events = reader.events(data, states)
        stays = stays_in_events(
            at_midpoints(reader.closed(events, until, ever_left(events, len(states))), None, len(states))
        )
    else:
        stays = read_stays(reader, data, states, until)[0]
    stays = stays.where(~stays.cut)
    pairs = np.argwhere(stays.counts(len(states)))
    if entry_age is not None:
        low, high = np.broadcast_to(entry_age, 2)
        stays = stays.where(((stays.age >= low) & (stays.age < high)) | np.isclose(stays.age, low, 1e-9, 0))
        if not len(stays.state):
            raise ValueError(f"no stay is known to have begun at the age {entry_age}")
    (q, hazards), (chances, moments) = np.full((2, len(pairs), len(at)), np.nan), np.full((2, len(pairs)), np.nan)
    means = np.full(len(states), np.nan)
    for state in np.intersect1d(pairs[:, 0], stays.state):
        own, exits = stays.where(stays.state == state), pairs[:, 0] == state
        ends, masses = _product_limit(own, pairs[exits, 1])
        cumulative = np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))[:, np.searchsorted(ends, at, "right")]
        q[exits] = np.where((at <= ends[-1]) | (masses.sum() > 1 - 1e-9), cumulative, np.nan)
        hazards[exits] = _cell_rates(own, pairs[exits, 1], at, step, rates == "linear")
        if masses.sum() >= 1 - _MOST_UNSEEN:
            chances[exits], moments[exits] = masses.sum(axis=1) / masses.sum(), masses @ ends / masses.sum()
            means[state] = moments[exits].sum()
    return _labelled(states, pairs, at, q, hazards, chances, moments, means)


def _product_limit(stays: Stays, targets: Array) -> tuple[Array, Array]:
    """Aalen and Johansen's: the distinct lengths, and the chance `[target, length]` of ending there and then."""
    ends, place = np.unique(stays.duration, return_inverse=True)
    hazards = (
        np.array([np.bincount(place, stays.next == j) for j in targets]) / np.cumsum(np.bincount(place)[::-1])[::-1]
    )
    return ends, hazards * np.append(1, np.cumprod(1 - hazards.sum(axis=0))[:-1])


def _cell_rates(stays: Stays, targets: Array, times: Array, width: float | None, linear: bool) -> Array:
    longest = stays.duration.max()
    step: float = width or longest / math.ceil(len(stays.duration) ** 0.4)

    def cell(x: Array) -> Array:
        return np.maximum(np.ceil(np.minimum(x, longest) / step - 1e-9).astype(np.int64) - 1, 0)

    own = cell(stays.duration)
    exposure = np.bincount(own, stays.duration - own * step) + step * (len(own) - np.cumsum(np.bincount(own)))
    rates = np.array([np.bincount(own, stays.next == j) for j in targets]) / exposure
    middles = step * (np.arange(len(exposure)) + 0.5)
    found = np.array([np.interp(times, middles, row) for row in rates]) if linear else rates[:, cell(times)]
    return np.where(times <= longest, found, np.nan)


def _labelled(
    states: Sequence[Any],
    pairs: Array,
    times: Array,
    q: Array,
    rates: Array,
    chances: Array,
    moments: Array,
    means: Array,
) -> Sojourns:
    index, moves = pd.Index(times, name="time"), move_labels([(states[i], states[j]) for i, j in pairs])
    shares, lengths, holding = (
        np.zeros((len(states),) * 2),
        np.full((len(states),) * 2, np.nan),
        np.zeros((len(states), len(times))),
    )
    divisor = np.where(chances > 0, chances, np.nan)
    shares[tuple(pairs.T)], lengths[tuple(pairs.T)] = chances, moments / divisor
    np.add.at(holding, pairs[:, 0], q)
    return Sojourns(
        kernel=pd.DataFrame(q.T, index, moves),
        holding=pd.DataFrame(np.minimum(holding.T, 1), index, labels(states)),
        conditional=pd.DataFrame(np.minimum(q.T / divisor, 1), index, moves),
        rate=pd.DataFrame(rates.T, index, moves),
        transition_probability=matrix(shares, states),
        mean=pd.Series(means, labels(states), name="mean"),
        conditional_mean=matrix(lengths, states),
    )
