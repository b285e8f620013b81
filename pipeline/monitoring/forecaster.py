"""One class's forecasts as the rows of a snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...connectors.store.results import FlagRow, Forecasts
from ...connectors.times import SECOND, UNITS
from ...models.data.operating_time import recent_duty
from ...models.life.class_model import ClassState
from ...models.life.class_predictor import ClassPredictor, Forecast
from ...models.numerics.arrays import Array
from ..learning.cohort import Cohort
from ..learning.learner import Learner
from .answers import ITS_TREND
from .snapshot import ClassSnapshot

_WORRYING_ERROR = 2e-3
_LONGEST_ADVICE_YEARS = 200
# The memory that a snapshot needs on the way does not grow beyond these.
_COHORTS_AT_ONCE = 16


class _Part(NamedTuple):
    table: dict[str, Any]
    chances: Array
    risks: Array
    serving: Array
    down: Array


class ClassForecaster:
    """Forecasts a learner's assets, tick after tick.

    Without `intervals`, the two ends of each are NaN. The solver's grids follow from the oldest asset, so a learner
    that has only some of a class's assets is told the `oldest` of all.
    """

    def __init__(self, learner: Learner, *, intervals: bool = True, oldest: float = 0.0) -> None:
        self._learner, self._intervals, self._oldest = learner, intervals, oldest
        self._predictor: ClassPredictor | None = None

    @property
    def notes(self) -> list[str]:
        error = self._predictor.core.error if self._predictor else 0
        if error > _WORRYING_ERROR:
            return [f"Its probabilities may be off by {error:.1g}: the model is hard to solve."]
        return []

    def __call__(self) -> ClassSnapshot | None:
        """Return the class as it stands, or None if no asset of it is in service."""
        learner, parts, first = self._learner, [], 0
        for k in range(0, len(learner.cohorts), _COHORTS_AT_ONCE):
            cohorts = learner.cohorts[k : k + _COHORTS_AT_ONCE]
            if part := self._part(cohorts):
                parts.append(part._replace(serving=part.serving + first))
            first += sum(len(cohort.names) for cohort in cohorts)
        if not parts or self._predictor is None:
            return None
        tables, chances, risks, serving, down = zip(*parts, strict=True)
        columns = {
            name: np.concatenate([table[name] for table in tables]) if isinstance(column, np.ndarray) else column
            for name, column in tables[0].items()
        }
        table = pd.DataFrame(columns | {"drivers": pd.array(columns["drivers"], dtype="string")})
        own = learner.asset_class
        forecasts = Forecasts(table, own.kernel.states, np.concatenate(chances), own.causes, np.concatenate(risks))
        return ClassSnapshot(forecasts, np.concatenate(serving), np.concatenate(down), learner, self._predictor)

    def _part(self, cohorts: Sequence[Cohort]) -> _Part | None:
        learner = self._learner
        core, off, info = learner.model.core, learner.asset_class.off, learner.rebuild
        state = ClassState.stack([cohort.state_at(learner.context, learner.now) for cohort in cohorts])
        in_service = core.in_service(state.core)
        if not len(serving := np.flatnonzero(in_service)):
            return None
        state, duty = state if in_service.all() else state.take(serving), np.ones(len(serving))
        if off:
            duty = np.concatenate([recent_duty(cohort.window, learner.now, off.memory) for cohort in cohorts])[serving]
        self._predictor = ClassPredictor(learner.model, max(core.oldest(state.core), self._oldest), self._predictor)
        forecast = self._predictor.forecast(
            state, duty, info.advice, intervals=self._intervals, inspections=info.inspect_every is not None
        )
        chances = np.repeat(forecast.probabilities, len(learner.asset_class.horizons), axis=0)
        risks = forecast.causes.reshape(len(chances), -1)
        return _Part(
            self._table(cohorts, serving, duty, forecast), chances, risks, serving, core.found_down(state.core)
        )

    def _table(self, cohorts: Sequence[Cohort], serving: Array, duty: Array, forecast: Forecast) -> dict[str, Any]:
        learner, figures = self._learner, forecast.figures
        asset_class, evidence = learner.asset_class, learner.model.core.evidence
        up = forecast.probabilities @ ~asset_class.down > 0.5

        def date(wait: Array) -> Array:
            wait = np.where(up & (wait * asset_class.unit < _LONGEST_ADVICE_YEARS * UNITS["y"]), wait, np.nan)
            return learner.position.time + np.rint(wait * asset_class.unit / SECOND) * SECOND

        asset = np.repeat(np.arange(len(serving)), len(asset_class.horizons))
        names = np.array([name for cohort in cohorts for name in cohort.names], object)[serving]
        last_seen = np.concatenate([cohort.last_seen for cohort in cohorts])[serving]
        turns_stale = np.concatenate([cohort.turns_stale for cohort in cohorts])[serving]
        flags = forecast.flags.copy()
        for k in np.flatnonzero(flags.astype(bool)):
            flags[k] = tuple(FlagRow(f.signal, f.kind, round(f.since * asset_class.unit)) for f in flags[k])
        return {
            "time": learner.position.time,
            "asset": names[asset],
            "class": asset_class.name,
            "horizon": np.tile(asset_class.horizons, len(serving)),
            "state": np.array(asset_class.kernel.states, object)[forecast.probabilities.argmax(axis=1)][asset],
            "reliability": figures.reliability.ravel(),
            "reliability_low": forecast.reliability_low.ravel(),
            "reliability_high": forecast.reliability_high.ravel(),
            "availability": figures.availability.ravel(),
            "operational_time": figures.operational_time.ravel(),
            "expected_failures": figures.failures.ravel(),
            "life_mean": figures.life_mean[asset],
            **dict(zip(("life_p05", "life_p50", "life_p95"), figures.life_quantiles[asset].T, strict=True)),
            "last_seen": np.rint(last_seen * asset_class.unit).astype(np.int64)[asset],
            "stale": learner.now > turns_stale[asset],
            "unit": asset_class.unit_name,
            "failures_seen": evidence.failures_seen,
            "mostly_prior": (evidence.mostly_prior & ~forecast.rests_on_trend)[asset],
            "rests_on": np.where(forecast.rests_on_trend, ITS_TREND, evidence.rests_on).astype(object)[asset],
            "duty": duty[asset],
            "drivers": np.where(up, forecast.drivers, np.array(None))[asset],
            "replace_at": date(figures.until_replacement)[asset],
            "inspect_at": date(forecast.until_inspection)[asset],
            "flags": flags[asset],
        }
