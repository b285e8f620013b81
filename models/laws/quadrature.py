"""Integrals over a race of laws, in which the first to end wins, by Gauss's rule on panels of time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array

_LEVELS = np.concatenate([np.geomspace(1e-14, 1, 25), np.arange(2, 40, 2), [60, 90, 120]])


class Racer(Protocol):
    """What a race needs of a `Law`, which itself uses this module for its mean."""

    def cumulative_hazard(self, t: Array | float, /) -> Array: ...
    def inverse_cumulative_hazard(self, hazard: Array, /) -> Array: ...
    def hazard(self, t: float, /) -> Array: ...
    def _log_hazard(self, t: Array, /) -> Array: ...
    @property
    def _corners(self) -> tuple[float, ...]: ...


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def nodes_of(edges: Array, order: int) -> Array:
    """Return the nodes of the quadrature, as `[..., panel, node]`."""
    return edges[..., :-1, None] + np.diff(edges)[..., None] * _gauss(order)[0]


def race(laws: Sequence[Racer], edges: Array, order: int) -> Array:
    """The chance `[law, ..., panel, node]` that each law wins at each node.

    Each panel gets its exact mass, so none is lost where a density is steep, infinite or jumps.
    """
    nodes = nodes_of(edges, order)
    with np.errstate(divide="ignore"):
        logs = np.array([law._log_hazard(nodes) for law in laws]) - sum(law.cumulative_hazard(nodes) for law in laws)
    logs = np.clip(logs, -1e200, 1e200)
    shares = np.exp(logs - logs.max(axis=(0, -1), keepdims=True)) * _gauss(order)[1]
    levels = np.sum([law.cumulative_hazard(edges) for law in laws], axis=0)
    masses = np.exp(-levels[..., :-1]) * -np.expm1(-np.maximum(np.diff(levels), 0))
    return shares * (masses / shares.sum(axis=(0, -1)))[..., None]


def rough_race(laws: Sequence[Racer], edges: Array, order: int) -> Array:
    """Integrate a race between rough laws.

    As `race`, for densities that jump within panels. Each node gets the exact mass of its part of the panel.
    """
    parts = edges[..., :-1, None] + np.diff(edges)[..., None] * np.append(0, np.cumsum(_gauss(order)[1]))
    levels = np.array([law.cumulative_hazard(parts) for law in laws])
    steps = np.maximum(np.diff(levels), 0)
    total = np.maximum(steps.sum(axis=0), 1e-300)
    return steps * (np.exp(-levels.sum(axis=0)[..., :-1]) * -np.expm1(-total) / total)


@dataclass(frozen=True)
class Finish:
    """For each law of a race: the chance of winning, the mean of the time where it wins and of zero elsewhere,
    and the chance of having won by each of some times.
    """

    chances: Array
    moments: Array
    by_time: Array


def race_to_the_end(laws: Sequence[Racer], times: Array | None = None) -> Finish:
    times = np.zeros(0) if times is None else times
    ends = np.array([law.inverse_cumulative_hazard(_LEVELS) for law in laws])
    last = min(ends[:, -1].min(), 1e250)
    first = max(ends[:, 0].min(), 1e-18 * ends[:, np.searchsorted(_LEVELS, 0.1)].min(), 1e-290)
    doublings = np.geomspace(first, last, math.ceil(math.log2(last) - math.log2(first)) + 2)
    inner = np.concatenate([doublings, ends.ravel(), *(law._corners for law in laws)])
    edges = np.unique(np.concatenate([[0.0], inner[(inner >= first) & (inner <= last)], np.minimum(times, last)]))
    masses = race(laws, edges, 8)
    cumulative = np.pad(np.cumsum(masses.sum(axis=2), axis=1), ((0, 0), (1, 0)))
    # What is left is taken as a Pareto tail. It matters only where the mean is nearly or truly infinite.
    rates = np.array([law.hazard(last) for law in laws]) + 1e-300
    left, index = math.exp(-sum(float(law.cumulative_hazard(last)) for law in laws)), rates.sum() * last
    shares = rates / rates.sum()
    moments = (masses * nodes_of(edges, 8)).sum(axis=(1, 2))
    if index > 1 + 1e-9:
        moments += shares * left * last / (1 - 1 / index)
    else:
        moments[shares > 1e-6] = np.inf
    return Finish(
        cumulative[:, -1] + shares * left, moments, cumulative[:, np.searchsorted(edges, np.minimum(times, last))]
    )
