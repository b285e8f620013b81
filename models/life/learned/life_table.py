"""Occurrences and exposure by cell of time ahead, for groups of landmarks that are alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array
from ...numerics.serialization import saved
from ..landmarks import Landmarks

_GROWTH = 1.22
# Where a group's lives were not followed, the pooled rate serves. It counts as this share of the group.
_POOLED_SHARE = 0.002


@saved("LifeTable")
@dataclass(frozen=True, eq=False)
class LifeTable:
    """Each group's counts `[group, cell]` are for one of its landmarks, on average. The last cell never ends."""

    edges: Array
    occurrences: Array
    exposure: Array
    causes: Array
    """The failures `[group, state]` within the `horizon`."""
    sizes: Array
    """The landmarks `[group, 1]`."""
    pooled: Array
    """The rate in each cell over all groups."""
    horizon: float

    @classmethod
    def count(cls, groups: sparse.csr_array, landmarks: Landmarks, horizons: Sequence[float], states: int) -> LifeTable:
        """`groups` has each landmark's share in each group."""
        shortest = min(horizons)
        top, first = max(float(np.quantile(landmarks.left, 0.999)) if len(landmarks) else 0, shortest), shortest / 30
        count = 1 + np.log1p(top / first * (_GROWTH - 1)) / np.log(_GROWTH)
        edges = first / (_GROWTH - 1) * (_GROWTH ** np.arange(count) - 1)
        occurrences, exposure = _by_cell(edges, landmarks, np.zeros(len(landmarks)))
        overall = (occurrences.sum() + 0.5) / (exposure.sum() + shortest)
        # Far ahead, few lives were followed. There the rate is not taken to fall below the overall one.
        pooled = (occurrences.sum(axis=0) + 3) / (exposure.sum(axis=0) + 3 / overall)
        pooled[-1] = max(pooled[-1], overall)
        count = cast(tuple[int, int], groups.shape)[1]
        cells, causes, sizes = (np.zeros((count, width), np.float32) for width in (len(edges), states, 1))
        blank = cls(edges, cells, cells, causes, sizes, pooled, max(horizons))
        return blank.plus(groups, landmarks, np.full(len(landmarks), -np.inf))

    def plus(self, groups: sparse.csr_array, landmarks: Landmarks, entry: Array) -> LifeTable:
        """Add what followed some landmarks, from a time `entry` after each. It is positive for one that is not new."""
        weight = landmarks.weight[:, None]
        is_soon = (landmarks.left <= self.horizon)[:, None]
        causes = (landmarks.mode[:, None] == np.arange(self.causes.shape[1])) * is_soon * weight
        sizes = self.sizes + groups.T @ (weight * (entry <= 0)[:, None])
        occurrences, exposure = _by_cell(self.edges, landmarks, entry)

        def mean(old: Array, new: Array) -> Array:
            return ((old * self.sizes + groups.T @ new) / np.where(sizes > 0, sizes, 1)).astype(np.float32)

        means = mean(self.occurrences, occurrences), mean(self.exposure, exposure), mean(self.causes, causes)
        return LifeTable(self.edges, *means, sizes, self.pooled, self.horizon)

    def shares(self, groups: sparse.csr_array) -> Array:
        """Return the shares `[asset, state]` of failures within the horizon."""
        overall = self.sizes[:, 0] @ self.causes + 1e-12
        counts = groups @ self.causes + _POOLED_SHARE * overall / overall.sum()
        return counts / counts.sum(axis=1, keepdims=True)

    def rates(self, groups: sparse.csr_array) -> Array:
        """Return the failure rates `[asset, cell]` of assets whose shares in the groups add up to 1."""
        prior = _POOLED_SHARE * np.append(np.diff(self.edges), self.edges[-1])
        occurrences, exposure = groups @ self.occurrences, groups @ self.exposure
        rates = (occurrences + prior * self.pooled) / (exposure + prior)
        # Once all of a group's lives have ended, its rate stays as high as it was.
        ended = exposure < prior
        return np.where(ended, np.maximum.accumulate(rates, axis=1), rates)

    def survival(self, rates: Array, ahead: Array) -> Array:
        """Return each asset's survival at its own times `[asset, time]`, given that it lasts to the first of them."""
        levels = np.pad(np.cumsum(rates[:, :-1] * np.diff(self.edges), axis=1), ((0, 0), (1, 0)))
        cell = np.searchsorted(self.edges, ahead, side="right") - 1
        level = np.take_along_axis(levels, cell, 1) + np.take_along_axis(rates, cell, 1) * (ahead - self.edges[cell])
        return np.exp(level[:, :1] - level)


def _by_cell(edges: Array, landmarks: Landmarks, entry: Array) -> tuple[Array, Array]:
    """Return each landmark's occurrences and exposure `[landmark, cell]`."""
    widths, weight = np.append(np.diff(edges), np.inf), landmarks.weight[:, None]
    until, before = (np.clip(time[:, None] - edges, 0, widths) for time in (landmarks.left, entry))
    cell = np.searchsorted(edges, landmarks.left, side="right") - 1
    occurrences = (np.arange(len(edges)) == cell[:, None]) * landmarks.failed[:, None] * weight
    return occurrences, np.maximum(until - before, 0) * weight
