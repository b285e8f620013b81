"""What follows a failure: the class's kernel takes over from the curve of the first stay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..kernel import Kernel, embedded_chain, graph, slowed
from ..numerics.arrays import Array
from ..solver.renewal.grid import integration_weights
from ..solver.renewal.refine import solve_availability, solve_failures
from ..solver.tables.forecaster import Repairs


class DelayedRenewal:
    """A process that fails first by a given curve, and from then on by a kernel, for assets of about one duty.

    Its figures are linear in that curve. So the difference of two curves gives the difference of their figures.
    """

    def __init__(self, kernel: Kernel, horizons: Sequence[float], duty: float) -> None:
        net = graph(kernel)
        self._availability = solve_availability(kernel if duty == 1 else slowed(kernel, 1 / duty), horizons, 0).renewal
        self._failures = solve_failures(self._availability)
        self.times = self._availability.times
        """The calendar times at which it takes the curves."""
        self._ends = np.searchsorted(self.times, horizons)
        chances = np.bincount(net.target[net.failures], embedded_chain(kernel)[0][net.failures], net.size)
        self._modes = {mode: chances[mode] / chances.sum() for mode in np.flatnonzero(chances).tolist()}

    def curves(self, survival: Array) -> tuple[Array, Array]:
        """Return the chance of being up and the expected failures, as `[asset, time]`."""
        up, failures, mass = survival.copy(), survival[:, :1] - survival, -np.diff(survival, axis=1)
        for mode, share in self._modes.items():
            up += self._availability.entered(mode, share * mass)
            failures += self._failures.entered(mode, share * mass)
        return up, failures

    def figures(self, survival: Array) -> Repairs:
        up, failures = self.curves(survival)
        uptime = [up[:, : end + 1] @ integration_weights(self.times[: end + 1]) for end in self._ends]
        return Repairs(up[:, self._ends], np.column_stack(uptime), failures[:, self._ends])
