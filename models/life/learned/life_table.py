"""Occurrences and exposure by cell of time ahead, for groups of landmarks that are alike."""

from __future__ import annotations

from dataclasses import dataclass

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
    pooled: Array
    """The rate in each cell over all groups."""

    @classmethod
    def count(cls, groups: sparse.csr_array, landmarks: Landmarks, shortest: float) -> LifeTable:
        """`groups` has each landmark's share in each group. `shortest` is the least horizon."""
        top = max(float(np.quantile(landmarks.left, 0.999)) if len(landmarks) else 0, shortest)
        first = shortest / 30
        edges = (
            first
            / (_GROWTH - 1)
            * (_GROWTH ** np.arange(1 + np.log1p(top / first * (_GROWTH - 1)) / np.log(_GROWTH)) - 1)
        )
        weight = landmarks.weight[:, None]
        exposure = np.clip(landmarks.left[:, None] - edges, 0, np.append(np.diff(edges), np.inf)) * weight
        cell = np.searchsorted(edges, landmarks.left, side="right") - 1
        occurrences = (np.arange(len(edges)) == cell[:, None]) * landmarks.failed[:, None] * weight
        overall = (occurrences.sum() + 0.5) / (exposure.sum() + shortest)
        # Far ahead, few lives were followed. There the rate is not taken to fall below the overall one.
        pooled = (occurrences.sum(axis=0) + 3) / (exposure.sum(axis=0) + 3 / overall)
        pooled[-1] = max(pooled[-1], overall)
        sizes = np.maximum(groups.T @ weight, 1e-300)
        return cls(
            edges, *((groups.T @ counts / sizes).astype(np.float32) for counts in (occurrences, exposure)), pooled
        )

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
