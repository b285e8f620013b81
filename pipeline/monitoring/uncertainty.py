"""The interval of each reliability, from what is not known of a class's parameters."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...models.estimation.draws import draw_kernels, draw_staged, reliability_interval
from ...models.kernel import graph, slowed
from ...models.numerics.arrays import Array, Ragged
from ...models.solver.tables.coarse import CoarseReliability
from ...models.solver.tables.duty_ladder import LEAST_DUTY, in_calendar_time
from ...models.solver.tables.forecaster import Forecast
from ..learning.learner import Learner
from ..learning.summary import evidence

_MORE_EVIDENCE = 1.05


class Uncertainty:
    """It only shifts a forecast, so it can serve while the model moves a little."""

    def __init__(self, learner: Learner, oldest: float) -> None:
        statistics = learner.statistics
        self.model, self.oldest, self._moves = learner.fit.model, oldest, statistics.counts
        prior = learner.asset_class.prior
        self._failures = evidence(learner, statistics)["failures_seen"] + (prior[1] if prior else 0)
        kernel, horizons = self.model.kernel, learner.asset_class.horizons
        if staging := learner.version.staging:
            like, *drawn = draw_staged(kernel, staging.spread, staging.lives, staging.exposure)
        else:
            like, *drawn = draw_kernels(self.model, statistics, learner.asset_class.priors, learner.fit.widening)

        @cache
        def sketch(duty: float) -> CoarseReliability:
            first, *others = (each if duty == 1 else slowed(each, 1 / duty) for each in (like, kernel, *drawn))
            return CoarseReliability(others, first, self.model.pace, horizons, oldest / duty)

        self._sketch = sketch

    def outgrown(self, learner: Learner) -> bool:
        return bool(
            (np.abs(np.log((learner.statistics.counts + 1) / (self._moves + 1))) > np.log(_MORE_EVIDENCE)).any()
        )

    def __call__(self, beliefs: Ragged, duty: Array, forecast: Forecast) -> tuple[Array, Array]:
        kernel, (low, high) = self.model.kernel, np.array([forecast.reliability] * 2)
        up, nearest = forecast.state_probability @ ~graph(kernel).down, np.exp2(np.rint(np.log2(duty.clip(LEAST_DUTY))))
        for level in np.unique(nearest).tolist():
            assets = np.flatnonzero(nearest == level)
            rough = self._sketch(level)(in_calendar_time(kernel, beliefs.take(assets), level))
            low[assets], high[assets] = reliability_interval(
                forecast.reliability[assets], up[assets], rough[:, 0], rough[:, 1:], self._failures
            )
        return low, high
