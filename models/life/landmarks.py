"""Landmarks: moments in past lives, each with what followed it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.lives import Lives
from ..numerics.arrays import Array, runs
from ..numerics.per_asset import PerAsset

_GOLDEN = 0.618034


@dataclass(frozen=True, eq=False)
class Landmarks(PerAsset):
    """Moments in order of asset and time, on each asset's own clock."""

    life: Array
    asset: Array
    time: Array
    left: Array
    """How much longer the life is known to have lasted."""
    failed: Array
    """Whether it then failed, or would have if it had not been replaced."""
    mode: Array
    """The down state in which it ended, or -1."""
    room: Array
    """For how long a failure would have been seen."""
    weight: Array

    def __len__(self) -> int:
        return len(self.life)

    @classmethod
    def at(cls, lives: Lives, life: Array, time: Array) -> Landmarks:
        end, failed = lives.end + np.nan_to_num(lives.spared), lives.ends_by_failing
        room = np.where(lives.closing < 0, lives.limit, np.maximum(lives.limit, end))
        followed = end[life] - time, failed[life], lives.mode[life], room[life] - time
        return cls(life, lives.asset[life], time, *followed, lives.weight[life])

    @classmethod
    def spaced(cls, lives: Lives, spacing: float) -> Landmarks:
        """Place them evenly in each life, at moments that do not depend on how long it turned out to be."""
        phase = (np.arange(len(lives)) * _GOLDEN + 0.5) % 1
        counts = np.maximum(np.ceil(lives.length / spacing - phase), 0).astype(np.int64)
        life = np.repeat(np.arange(len(lives)), counts)
        return cls.at(lives, life, lives.start[life] + spacing * (phase[life] + runs(0 * counts, counts)))

    @classmethod
    def at_multiples(cls, lives: Lives, spacing: float) -> Landmarks:
        """Place them where the clock shows a multiple of the spacing, so that a part of a life gets the same ones."""
        first = np.ceil(lives.start / spacing)
        counts = np.maximum(np.ceil(lives.end / spacing) - first, 0).astype(np.int64)
        life = np.repeat(np.arange(len(lives)), counts)
        return cls.at(lives, life, spacing * (first[life] + runs(0 * counts, counts)))

    def survived(self, times: Array) -> Array:
        """Return whether each life lasted each time, as `[landmark, time]`. What is not known gets its mean chance."""
        order = np.argsort(self.left, kind="stable")
        pooled = np.cumprod(1 - self.failed[order] / np.arange(len(order) + 1, 1, -1))

        def chance(time: Array) -> Array:
            return np.append(1, pooled)[np.searchsorted(self.left[order], time, side="right")]

        unknown = np.where(self.failed[:, None], 0, chance(times) / chance(self.left)[:, None])
        return np.where(self.left[:, None] >= times, 1.0, unknown)
