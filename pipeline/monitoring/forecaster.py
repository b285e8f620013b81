"""One class's forecasts, from its learner's beliefs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...connectors.store.results import Forecasts
from ...connectors.times import SECOND, UNITS
from ...models.data.history import Beliefs
from ...models.data.operating_time import recent_duty
from ...models.hidden.model import HiddenModel
from ...models.kernel import graph
from ...models.maintenance.replacement import InspectionTimer
from ...models.numerics.arrays import Array, Ragged
from ...models.solver.tables.duty_ladder import LEAST_DUTY, DutyLadder
from ...models.solver.tables.forecaster import Forecast, Forecaster
from ...models.solver.tables.lattice import starts_of
from ..learning.cohort import Cohort
from ..learning.learner import Learner
from ..learning.summary import evidence
from .snapshot import ClassSnapshot
from .uncertainty import Uncertainty

# Tables are kept until some hazard has shifted by this share, which moves a probability by a third of it.
_NEGLIGIBLE = 5e-4
_NEGLIGIBLE_FOR_AN_INTERVAL = 0.05
_WORRYING_ERROR = 2e-3
# Below this the index is mostly noise, and nothing drives it.
_INDEX_WITH_DRIVERS = 0.15
_DRIVERS_NAMED = 3
_DOUBT_WORTH_AN_INSPECTION = 0.2
_LONGEST_ADVICE_YEARS = 200
# The memory that a snapshot needs on the way does not grow beyond these.
_COHORTS_AT_ONCE = 16


class _Part(NamedTuple):
    table: dict[str, Any]
    chances: Array
    serving: Array
    down: Array


class ClassForecaster:
    """Without `intervals`, the two ends of each are NaN."""

    def __init__(self, learner: Learner, *, intervals: bool = True) -> None:
        self._learner, self._intervals = learner, intervals
        self._tables: tuple[HiddenModel, float, DutyLadder, InspectionTimer | None] | None = None
        self._uncertainty: Uncertainty | None = None

    @property
    def notes(self) -> list[str]:
        error = self._tables[2].error if self._tables else 0
        return [f"Its probabilities may be off by {error:.1g}: the model is hard to solve."] * (error > _WORRYING_ERROR)

    def __call__(self) -> ClassSnapshot | None:
        """None if no asset of the class is in service."""
        learner, parts, first = self._learner, [], 0
        for k in range(0, len(learner.cohorts), _COHORTS_AT_ONCE):
            cohorts = learner.cohorts[k : k + _COHORTS_AT_ONCE]
            if part := self._part(cohorts):
                parts.append(part._replace(serving=part.serving + first))
            first += sum(len(cohort.names) for cohort in cohorts)
        if not parts or self._tables is None:
            return None
        tables, chances, serving, down = zip(*parts, strict=True)
        columns = {
            name: np.concatenate([table[name] for table in tables]) if isinstance(column, np.ndarray) else column
            for name, column in tables[0].items()
        }
        table = pd.DataFrame(columns | {"drivers": pd.array(columns["drivers"], dtype="string")})
        forecasts = Forecasts(table, learner.asset_class.kernel.states, np.concatenate(chances))
        return ClassSnapshot(forecasts, np.concatenate(serving), np.concatenate(down), learner, self._tables[2])

    def _part(self, cohorts: list[Cohort]) -> _Part | None:
        learner = self._learner
        asset_class, now, model = learner.asset_class, learner.now, learner.fit.model
        parts = [cohort.beliefs(learner.tools, now) for cohort in cohorts]
        if not any(len(part.cells.rows) for part in parts):
            return None
        beliefs = Beliefs.stack(parts)
        serving, starts = np.flatnonzero(beliefs.cells.lengths), starts_of(beliefs)
        starts, duty = Ragged.of(starts.lengths[serving], starts.rows), np.ones(len(serving))
        if asset_class.off:
            duty = np.concatenate([recent_duty(c.window, now, asset_class.off.memory) for c in cohorts])[serving]
        oldest = float(starts["age" if graph(model.kernel).on_age.any() else "elapsed"].max())
        forecasters, doubt = self._solved(oldest)
        advice = learner.version.advice
        forecast = forecasters(starts, duty, (advice.limit, advice.span) if advice and advice.limit else None)
        low, high = self._interval(starts, duty, forecast, oldest)
        chances = model.declared(forecast.state_probability)
        chances /= chances.sum(axis=1, keepdims=True)
        up = chances @ ~graph(asset_class.kernel).down > 0.5
        until_inspection = np.full(len(serving), np.nan)
        if doubt:
            until_inspection = doubt(starts, chances.argmax(axis=1), self._doubt()) / duty.clip(LEAST_DUTY)

        def date(wait: Array) -> Array:
            wait = np.where(up & (wait * asset_class.unit < _LONGEST_ADVICE_YEARS * UNITS["y"]), wait, np.nan)
            return learner.position.time + np.rint(wait * asset_class.unit / SECOND) * SECOND

        asset = np.repeat(np.arange(len(serving)), len(asset_class.horizons))
        names = np.array([name for cohort in cohorts for name in cohort.names], object)[serving]
        last_seen = np.concatenate([cohort.last_seen for cohort in cohorts])[serving]
        turns_stale = np.concatenate([cohort.turns_stale for cohort in cohorts])[serving]
        drivers = np.concatenate([cohort.drivers for cohort in cohorts])[serving]
        states = asset_class.kernel.states
        table = {
            "time": learner.position.time,
            "asset": names[asset],
            "class": asset_class.name,
            "horizon": np.tile(asset_class.horizons, len(serving)),
            "state": np.array(states, object)[chances.argmax(axis=1)][asset],
            "reliability": forecast.reliability.ravel(),
            "reliability_low": low.ravel(),
            "reliability_high": high.ravel(),
            "availability": forecast.availability.ravel(),
            "operational_time": forecast.operational_time.ravel(),
            "expected_failures": forecast.failures.ravel(),
            "life_mean": forecast.life_mean[asset],
            **dict(zip(("life_p05", "life_p50", "life_p95"), forecast.life_quantiles[asset].T, strict=True)),
            "last_seen": np.rint(last_seen * asset_class.unit).astype(np.int64)[asset],
            "stale": now > turns_stale[asset],
            **evidence(learner, learner.statistics),
            "duty": duty[asset],
            "drivers": _named(drivers * up[:, None], asset_class.inputs)[asset],
            "replace_at": date(forecast.until_limit)[asset],
            "inspect_at": date(until_inspection)[asset],
        }
        return _Part(table, chances[asset], serving, beliefs.context["down"][serving])

    def _solved(self, oldest: float) -> tuple[DutyLadder, InspectionTimer | None]:
        model, horizons = self._learner.fit.model, self._learner.asset_class.horizons
        if self._tables is None or oldest > self._tables[1] or _differ(self._tables[0], model, oldest, _NEGLIGIBLE):
            # Room to grow older, so that time alone seldom calls for new tables.
            room = 1.25 * oldest + min(horizons)
            forecasters = DutyLadder(
                model.kernel, lambda kernel, duty: Forecaster(kernel, horizons, room / duty, model.pace)
            )
            inspected = self._learner.version.inspect_every and model.silent.any() and model.stages == 1
            self._tables = model, room, forecasters, InspectionTimer(model) if inspected else None
        return self._tables[2:]

    def _interval(self, starts: Ragged, duty: Array, forecast: Forecast, oldest: float) -> tuple[Array, Array]:
        learner, known = self._learner, self._uncertainty
        if not learner.asset_class.learn:
            return forecast.reliability, forecast.reliability
        if not self._intervals:
            return np.nan * forecast.reliability, np.nan * forecast.reliability
        moved = known is None or _differ(known.model, learner.fit.model, oldest, _NEGLIGIBLE_FOR_AN_INTERVAL)
        if known is None or moved or oldest > known.oldest or known.outgrown(learner):
            self._uncertainty = known = Uncertainty(learner, 1.25 * oldest + min(learner.asset_class.horizons))
        return known(starts, duty, forecast)

    def _doubt(self) -> float:
        """An inspection pays once the chance of finding a change, times what that may save, covers its cost."""
        costs, advice = self._learner.asset_class.costs, self._learner.version.advice
        if costs is None or costs.inspection is None or advice is None or advice.saving <= 0:
            return _DOUBT_WORTH_AN_INSPECTION
        return float(np.clip(costs.inspection / advice.saving, 0.01, 0.5))


def _named(drivers: Array, names: tuple[str, ...]) -> Array:
    """The signals that add most to each asset's index."""
    found = np.full(len(drivers), None, object)
    for k in np.flatnonzero(drivers.sum(axis=1) > _INDEX_WITH_DRIVERS).tolist():
        most = np.argsort(-drivers[k], kind="stable")[:_DRIVERS_NAMED].tolist()
        found[k] = ", ".join(names[s] for s in most if drivers[k, s] > 0.25 * drivers[k, most[0]])
    return found


def _differ(old: HiddenModel, new: HiddenModel, oldest: float, share: float) -> bool:
    """Compares hazards where a stay may be: early enough to be likely, or no later than the oldest asset."""
    if old is new:
        return False
    before, after = (np.cumsum(model.cell_hazards, axis=1) for model in (old, new))
    relevant = (before < 10) | (old.layout.edges[1:] < 2 * oldest)
    return bool((np.abs(after - before) > share * (before + 1e-3))[relevant].any())
