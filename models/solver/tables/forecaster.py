"""Curves for a fleet: its beliefs times a table of measures over starting points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...frailty import EVEN, Frailty
from ...kernel import Kernel
from ...numerics.arrays import Array, Ragged
from ...numerics.per_asset import PerAsset
from ..renewal.grid import integration_weights
from ..survival import falling, resampled
from .lattice import Lattice, LatticeTable
from .lookahead import FrailtyLookahead, Lookahead


@dataclass(frozen=True, eq=False)
class Repairs(PerAsset):
    """The figures that go on past the next failure, each as `[asset, horizon]`."""

    availability: Array
    uptime: Array
    failures: Array


class Forecaster:
    """Curves for one kernel, for starts no older than `oldest` on either clock."""

    def __init__(self, kernel: Kernel, horizons: Sequence[float], oldest: float, pace: Frailty = EVEN) -> None:
        self.kernel, self.horizons = kernel, np.array(horizons, float)
        self._ahead = (
            FrailtyLookahead(kernel, pace, horizons, oldest) if pace.spread else Lookahead(kernel, horizons, oldest)
        )
        self.error, self.times, times = self._ahead.error, self._ahead.times, self._ahead.near_times
        self._ends = np.searchsorted(times, self.horizons)
        self._uptime = np.zeros((len(times), len(horizons)))
        for k, end in enumerate(self._ends):
            self._uptime[: end + 1, k] = integration_weights(times[: end + 1])
        self._lattice = Lattice(kernel, pace)
        self._table = LatticeTable(self._lattice, self._rows)

    def __call__(self, beliefs: Ragged) -> tuple[Array, Repairs]:
        """Return survival on `times`, and what follows. `beliefs` has START rows, whose masses sum to 1 by asset."""
        count = len(self.times)
        survival, rest = np.empty((len(beliefs), count)), np.empty((len(beliefs), 3 * len(self.horizons)))
        for chunk, mixed in self._table.mixed(beliefs):
            survival[chunk], rest[chunk] = falling(mixed[:, :count]), mixed[:, count:]
        return survival, Repairs(*np.split(rest, 3, axis=1))

    def curves(self, belief: Ragged, times: Array) -> tuple[Array, Array]:
        """The reliability and availability of one belief, at times up to the last horizon.

        It leaves the table alone, so any thread may call it.
        """
        mixture = self._lattice.mixture(belief)
        survivals, ups, _ = zip(*(self._ahead(*start) for start in self._lattice.starts(mixture.keys)), strict=True)
        survival, up = (
            np.clip(resampled(mixture.of(np.concatenate(curves)), grid, times, np.ones(1))[0], 0, 1)
            for curves, grid in ((survivals, self._ahead.times), (ups, self._ahead.near_times))
        )
        reliability = np.minimum.accumulate(survival)
        return reliability, np.maximum(up, reliability)

    def _rows(self, state: int, elapsed: Array, age: float, speeds: Array) -> Array:
        survival, up, failures = self._ahead(state, elapsed, age, speeds)
        return np.hstack([survival, up[:, self._ends], up @ self._uptime, failures[:, self._ends]])
