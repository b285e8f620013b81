"""Measures of a semi-Markov chain, with their variances by the delta method.

A variance is that of √steps × (estimate − truth). It sums, over all stays, the variance of a stay's influence on the
measure. The influence depends on the move and the length. `rarity` is the number of steps for each stay in a state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..numerics.arrays import Array
from ..solver.renewal.series import renewal_series
from .laws import Smooth, Sojourn, Table
from .model import Model
from .sequences import Pair

_NUDGE = 1e-5
_SINGLE_LENGTHS = 2000


def _slopes(law: Sojourn, function: Callable[[Sojourn], Array]) -> list[Array]:
    """Return the slopes of a function of the law.

    They are along axes on which one stay's information is 1. A uniform law's bound has no error.
    """
    if not isinstance(law, Smooth):
        return []
    theta, reach = law._theta, law._reach(1e-13)
    edges = np.unique(
        np.append(np.arange(1, min(reach, _SINGLE_LENGTHS)), np.geomspace(1, reach, _SINGLE_LENGTHS).round())
    )
    nudged = [(law._at(theta + nudge), law._at(theta - nudge)) for nudge in _NUDGE * np.eye(len(theta))]

    def masses(other: Sojourn) -> Array:
        return -np.diff(other.survival(edges), append=0)

    used = masses(law) > 1e-13
    scores = np.array([(masses(up) - masses(down))[used] for up, down in nudged]) / (2 * _NUDGE)
    values, axes = np.linalg.eigh(scores / masses(law)[used] @ scores.T)
    slopes = np.array([function(up) - function(down) for up, down in nudged]) / (2 * _NUDGE)
    return [
        np.tensordot(axis, slopes, 1) / np.sqrt(value)
        for value, axis in zip(values, axes.T, strict=True)
        if value > 1e-9
    ]


def _frequency(model: Model, pairs: list[Pair], rarity: Array) -> float:
    """Stays with this law, for each step."""
    return sum(model.transitions[i, j] / rarity[i] for i, j in pairs)


def kernel_variance(model: Model, k: int, rarity: Array) -> Array:
    found, steps = np.zeros((k + 1, model.size, model.size)), np.arange(k + 1)
    for pairs in model.groups:
        law = model.laws[pairs[0]]
        f = law.probability(steps)
        own = (
            f * (1 - f)
            if isinstance(law, Table)
            else sum(s**2 for s in _slopes(law, lambda other: other.probability(steps)))
        )
        for i, j in pairs:
            p = model.transitions[i, j]
            found[:, i, j] = rarity[i] * p * (1 - p) * f**2 + p**2 * own / _frequency(model, pairs, rarity)
    return found


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The chance of being in a `wanted` state at each step up to k, having only ever been in states `within`."""

    model: Model
    initial: Array
    within: Array
    wanted: Array
    k: int

    @cached_property
    def _kernel(self) -> Array:
        return self.model.kernel(self.k) * np.outer(self.within, self.within)

    @cached_property
    def _ahead(self) -> Array:
        """The chance of being in a wanted state, as `[step, state of the start]`."""
        return renewal_series(self._kernel, (self.model.staying(self.k) * self.wanted)[..., None])[..., 0]

    @property
    def curve(self) -> Array:
        return np.minimum(self._ahead @ self.initial, 1)

    @cached_property
    def _influences(self) -> dict[Pair, Array]:
        """The influence of a stay of x steps on step t, at t − x. The last entry stands for all below zero.

        They are sums of chances from around that step on, so that they are small where the curve is.
        """
        begin = np.zeros((self.k + 1, self.model.size, 1))
        begin[0, :, 0] = self.initial * self.within
        entries = renewal_series(self._kernel.swapaxes(1, 2), begin)[..., 0]
        later = np.roll(np.cumsum(np.vstack([entries, 0 * begin[0].T])[::-1], axis=0)[::-1], -1, axis=0) * self.wanted
        return {
            (i, j): later[:, i] + np.append(_convolved(entries[:, i], self._ahead[:, j]), 0) for i, j in self.model.laws
        }

    def covariance(self, rarity: Array, lag: int = 0) -> Array:
        """Between each step and the one `lag` before it, where that is 0 or 1."""
        model, steps, p = self.model, np.arange(self.k + 1), self.model.transitions
        found, means = np.zeros(self.k + 1), np.zeros((model.size, model.size, self.k + 2))

        def lagged(values: Array) -> Array:
            return np.append(np.append(values[-1:], values[:-2]), values[-1]) if lag else values

        def mean(weights: Array, values: Array) -> Array:
            """Over the lengths, in the form of `_influences`. `weights` has f and the tails beyond each step."""
            return np.append(_convolved(weights[0], values[:-1]) + weights[1] * values[-1], weights[1, 0] * values[-1])

        def weights_of(law: Sojourn) -> Array:
            return np.array([law.probability(steps), law.survival(steps + 1)])

        for pairs in model.groups:
            law, weights = model.laws[pairs[0]], weights_of(model.laws[pairs[0]])
            for pair in pairs:
                means[pair] = mean(weights, self._influences[pair])
            joint = np.sum([p[pair] * self._influences[pair] for pair in pairs], axis=0)
            if isinstance(law, Table):
                average = np.sum([p[pair] * means[pair] for pair in pairs], axis=0)
                own = mean(weights, joint * lagged(joint)) - average * lagged(average)
            else:
                slopes = [mean(slope, joint) for slope in _slopes(law, weights_of)]
                own = sum((slope * lagged(slope) for slope in slopes), np.zeros(self.k + 2))
            found += own[:-1] / _frequency(model, pairs, rarity)
        gaps = means - (p[..., None] * means).sum(axis=1, keepdims=True)
        for i, j in model.laws:
            found += rarity[i] * p[i, j] * (gaps[i, j] * lagged(gaps[i, j]))[:-1]
        return found


def _convolved(one: Array, other: Array) -> Array:
    trimmed = np.trim_zeros(one, "b")
    return np.convolve(trimmed, other)[: len(other)] if len(trimmed) else np.zeros(len(other))


def time_within(model: Model, within: Array, rarity: Array | None) -> tuple[Array, Array]:
    """From each of the marked states, the mean time until they are left, and its variance."""
    p, reach = model.transitions, np.isfinite(shortest_path((model.transitions > 0) * within[:, None], unweighted=True))
    trapped = ~reach[:, ~within].any(axis=1)
    sound = within & ~reach[:, trapped].any(axis=1)
    visits = np.zeros((model.size, model.size))
    visits[np.ix_(sound, sound)] = np.linalg.inv(np.eye(sound.sum()) - p[np.ix_(sound, sound)])
    times, variances = visits @ model.means, np.zeros(model.size)
    if rarity is not None:
        outcomes = model.lengths + times
        variances = visits**2 @ (rarity * (p * (outcomes - (p * outcomes).sum(axis=1, keepdims=True)) ** 2).sum(axis=1))
        for pairs in model.groups:
            weights = sum(p[i, j] * visits[:, i] for i, j in pairs)
            variances += weights**2 * _variance_of_the_mean(model.laws[pairs[0]]) / _frequency(model, pairs, rarity)
    return np.where(sound, times, np.inf)[within], np.where(sound, variances, np.nan)[within]


def _variance_of_the_mean(law: Sojourn) -> float:
    if isinstance(law, Table):
        return float(np.array(law.pmf) @ (np.arange(1, len(law.pmf) + 1) - law.expectation()) ** 2)
    return float(sum(slope**2 for slope in _slopes(law, lambda other: np.array(other.expectation()))))
