"""One class's forecasts, from its learner's beliefs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..connectors.store.results import Forecasts
from ..models.arrays import Ragged
from ..models.hidden.history import Beliefs
from ..models.hidden.model import HiddenModel
from ..models.solver.forecast import Forecaster
from .learner.online import Learner
from .learner.summary import evidence
from .outlook import Outlook, starts_of

# Tables are kept until some hazard has shifted by this share, which moves a probability by a third of it.
_NEGLIGIBLE = 5e-4
_WORRYING_ERROR = 2e-3


class ClassForecaster:
    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._tables: tuple[HiddenModel, Forecaster] | None = None

    @property
    def notes(self) -> list[str]:
        error = self._tables[1].error if self._tables else 0
        return [f"Its probabilities may be off by {error:.1g}: the model is hard to solve."] * (error > _WORRYING_ERROR)

    def __call__(self) -> Outlook | None:
        """None if no asset of the class is in service."""
        learner = self._learner
        asset_class, now, cohorts = learner.asset_class, learner.now, learner.cohorts
        parts = [cohort.beliefs(learner.tools, now) for cohort in cohorts]
        if not any(len(part.cells.rows) for part in parts):
            return None
        beliefs = Beliefs.stack(parts)
        cells = beliefs.cells
        serving = np.flatnonzero(cells.lengths)
        starts = starts_of(cells, now)
        aged = any(move.clock == "age" for move in asset_class.kernel.transitions)
        forecaster = self._forecaster(starts["age" if aged else "elapsed"].max())
        forecast = forecaster(Ragged.of(cells.lengths[serving], starts))

        horizons = len(asset_class.horizons)
        asset = np.repeat(np.arange(len(serving)), horizons)
        names = np.array([name for cohort in cohorts for name in cohort.names], object)[serving]
        last_seen = np.concatenate([cohort.last_seen for cohort in cohorts])[serving]
        turns_stale = np.concatenate([cohort.turns_stale for cohort in cohorts])[serving]
        states = asset_class.kernel.states
        table = {
            "time": learner.position.time,
            "asset": names[asset],
            "class": asset_class.name,
            "horizon": np.tile(asset_class.horizons, len(serving)),
            "state": np.array(states, object)[forecast.state_probability.argmax(axis=1)][asset],
            "reliability": forecast.reliability.ravel(),
            "availability": forecast.availability.ravel(),
            "operational_time": forecast.operational_time.ravel(),
            "expected_failures": forecast.failures.ravel(),
            "life_mean": forecast.life_mean[asset],
            **dict(zip(("life_p05", "life_p50", "life_p95"), forecast.life_quantiles[asset].T, strict=True)),
            "last_seen": np.rint(last_seen * asset_class.unit).astype(np.int64)[asset],
            "stale": now > turns_stale[asset],
        }
        table |= evidence(learner, learner.statistics)
        forecasts = Forecasts(pd.DataFrame(table), states, forecast.state_probability[asset])
        return Outlook(forecasts, serving, beliefs.context["reported"][serving], learner, forecaster)

    def _forecaster(self, oldest: float) -> Forecaster:
        model, horizons = self._learner.fit.model, self._learner.asset_class.horizons
        if self._tables is None or oldest > self._tables[1].oldest or _differ(self._tables[0], model, oldest):
            # Room to grow older, so that time alone seldom calls for new tables.
            self._tables = model, Forecaster(model.kernel, horizons, 1.25 * oldest + min(horizons))
        return self._tables[1]


def _differ(old: HiddenModel, new: HiddenModel, oldest: float) -> bool:
    """Compares hazards where a stay may be: early enough to be likely, or no later than the oldest asset."""
    if old is new:
        return False
    before, after = (np.cumsum(model.cell_hazards, axis=1) for model in (old, new))
    relevant = (before < 10) | (old.layout.edges[1:] < 2 * oldest)
    return bool((np.abs(after - before) > _NEGLIGIBLE * (before + 1e-3))[relevant].any())
