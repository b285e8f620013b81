"""The interval of each reliability, from what is not known of a model's parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...estimation.draws import reliability_interval
from ...hidden.model import HiddenModel
from ...kernel import Kernel, slowed
from ...numerics.arrays import Array, Ragged
from ...solver.tables.coarse import CoarseReliability
from ...solver.tables.duty_ladder import LEAST_DUTY, in_calendar_time


class Uncertainty:
    """Rough reliabilities under `drawn` kernels, of which the first is at the mode. They only shift a forecast."""

    def __init__(
        self, model: HiddenModel, drawn: Sequence[Kernel], failures: float, horizons: Sequence[float], oldest: float
    ) -> None:
        self.model, self.oldest = model, oldest
        self._drawn, self._failures, self._horizons = drawn, failures, horizons
        self._levels: dict[float, CoarseReliability] = {}

    def __call__(self, beliefs: Ragged, duty: Array, reliability: Array, up: Array) -> tuple[Array, Array]:
        low, high = reliability.copy(), reliability.copy()
        nearest = np.exp2(np.rint(np.log2(duty.clip(LEAST_DUTY))))
        for level in np.unique(nearest).tolist():
            assets = np.flatnonzero(nearest == level)
            rough = self._at(level)(in_calendar_time(self.model.kernel, beliefs.take(assets), level))
            low[assets], high[assets] = reliability_interval(
                reliability[assets], up[assets], rough[:, 0], rough[:, 1:], self._failures
            )
        return low, high

    def _at(self, duty: float) -> CoarseReliability:
        if duty not in self._levels:
            kernels = (self._drawn[0], self.model.kernel, *self._drawn[1:])
            like, *others = (each if duty == 1 else slowed(each, 1 / duty) for each in kernels)
            self._levels[duty] = CoarseReliability(others, like, self.model.pace, self._horizons, self.oldest / duty)
        return self._levels[duty]
