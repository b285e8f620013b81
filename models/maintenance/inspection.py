"""When to inspect."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..hidden.model import HiddenModel
from ..kernel import Kernel, embedded_chain, graph, stay
from ..numerics.arrays import Array, Ragged
from ..solver.survival import resampled
from ..solver.tables.lattice import Lattice, LatticeTable
from .replacement import Advice, Costs

_USUAL_THRESHOLD = 0.2


def inspection_threshold(costs: Costs | None, advice: Advice | None) -> float:
    """Return the chance of finding a change at which an inspection pays: its cost over what it may save."""
    if costs is None or costs.inspection is None or advice is None or advice.saving <= 0:
        return _USUAL_THRESHOLD
    return float(np.clip(costs.inspection / advice.saving, 0.01, 0.5))


class InspectionTimer:
    """How long until an asset's likeliest state is in doubt, so that an inspection would tell something."""

    def __init__(self, model: HiddenModel) -> None:
        kernel, net = model.kernel, graph(model.kernel)
        # An announced move leaves no doubt.
        self._kernel = Kernel(
            kernel.states,
            [replace(t, probability=None) for m, t in enumerate(kernel.transitions) if model.silent[m]],
            kernel.down,
        )
        stays = embedded_chain(kernel)[1][net.any_exit(model.silent)]
        self._times = np.append(0, np.geomspace(stays.min() / 1000, 10 * stays.max(), 100))
        self._table = LatticeTable(Lattice(kernel, model.pace, 3.0), self._rows)

    def __call__(self, beliefs: Ragged, likeliest: Array, threshold: float) -> Array:
        """Return the time until the chance of having left that state reaches `threshold`, or NaN if it never does."""
        own = beliefs.where(beliefs["state"] == likeliest[beliefs.owner])
        staying = np.concatenate([mixed for _, mixed in self._table.mixed(own)])
        rows, first = np.arange(len(own)), (staying <= 1 - threshold).argmax(axis=1)
        before = np.maximum(first - 1, 0)
        share = (staying[rows, before] - 1 + threshold) / np.maximum(
            staying[rows, before] - staying[rows, first], 1e-12
        )
        found = self._times[before] + np.clip(share, 0, 1) * (self._times[first] - self._times[before])
        return np.where(staying[:, -1] <= 1 - threshold, found, np.nan)

    def _rows(self, state: int, elapsed: Array, age: float, speeds: Array) -> Array:
        return resampled(
            stay(self._kernel, state, elapsed, np.array([age]), self._times)[0], self._times, self._times, speeds
        )
