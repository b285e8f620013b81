"""Reliability at a few horizons, roughly and quickly, for comparing many kernels with the same structure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...frailty import Frailty
from ...kernel import Kernel
from ...numerics.arrays import Array, Ragged
from ..renewal.refine import coarse_reliability
from ..survival import resampled
from .lattice import Lattice, LatticeTable

_COARSENESS = 3.0


class CoarseReliability:
    """The lattice suits the kernel `like`."""

    def __init__(
        self, kernels: Sequence[Kernel], like: Kernel, pace: Frailty, horizons: Sequence[float], oldest: float
    ) -> None:
        self._horizons = np.array(horizons, float)
        self._solutions = coarse_reliability(kernels, like, horizons, oldest, pace)
        self._table = LatticeTable(Lattice(like, pace, _COARSENESS), self._rows)

    def __call__(self, beliefs: Ragged) -> Array:
        """The reliability `[asset, kernel, horizon]`."""
        mixed = np.concatenate([part for _, part in self._table.mixed(beliefs)])
        return np.clip(mixed, 0, 1).reshape(len(beliefs), len(self._solutions), -1)

    def _rows(self, state: int, elapsed: Array, age: float, speeds: Array) -> Array:
        stays, which = np.unique(elapsed, return_inverse=True)
        curves = np.concatenate([solution.curves(state, stays, age)[which] for solution in self._solutions])
        found = resampled(curves, self._solutions[0].times, self._horizons, np.tile(speeds, len(self._solutions)))
        return np.hstack(np.split(found, len(self._solutions)))
