"""One class as it stood at a tick. Other threads can look into it while the learner moves on."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...connectors.store.database import Store
from ...connectors.store.log import BEGINNING, Log
from ...connectors.store.results import FlagRow, Forecasts
from ...models.checks.flags import SENSOR_KINDS
from ...models.data.history import INSPECTION, silence_until
from ...models.life.class_model import ClassState
from ...models.life.class_predictor import ClassPredictor
from ...models.life.description import Explanation, Trace
from ...models.numerics.arrays import Array, Ragged
from ..learning.cohort import COHORT_SIZE, Cohort
from ..learning.learner import Learner
from ..learning.loading import load_histories
from .answers import ITS_TREND

_CLEARLY_LESS = 0.01


class AssetPast(NamedTuple):
    """One asset's rows, and what today's model makes of them."""

    trace: Trace
    history: Ragged
    whole: bool
    """Whether it begins with the asset's first event."""


class ClassSnapshot:
    """A class's forecasts, with the model and the states that they came from."""

    def __init__(
        self, forecasts: Forecasts, serving: Array, found_down: Array, learner: Learner, predictor: ClassPredictor
    ) -> None:
        self.forecasts, self.predictor = forecasts, predictor
        self._serving, self._found_down = serving, found_down
        self.asset_class, self.now, self.position = learner.asset_class, learner.now, learner.position
        self.model, self.extent, self.rebuild = learner.model, learner.extent, learner.rebuild
        self.corrections = learner.corrections
        self._staleness = learner.context.staleness
        # A cohort replaces its arrays and never writes into them.
        self._cohorts = [copy(cohort) for cohort in learner.cohorts]

    @cached_property
    def assets(self) -> dict[str, int]:
        """The assets in service, numbered as in `forecasts`."""
        names = self.forecasts.table["asset"].to_numpy()[:: len(self.asset_class.horizons)]
        return {name: k for k, name in enumerate(names)}

    @cached_property
    def down(self) -> Array:
        """For each row of `forecasts`, whether the asset's last report left it down, and it probably still is."""
        known = np.repeat(self._found_down, len(self.asset_class.horizons))
        return known & (self.forecasts.probabilities @ self.asset_class.down > 0.5)

    def is_down(self, k: int) -> bool:
        """Say the same of the asset with that number."""
        return bool(self.down[k * len(self.asset_class.horizons)])

    @cached_property
    def on_trend(self) -> Array:
        """For each asset in service, whether its forecast rests on its own trend."""
        return self.forecasts.table["rests_on"].to_numpy()[:: len(self.asset_class.horizons)] == ITS_TREND

    @cached_property
    def groundless(self) -> Array:
        """For each asset in service, whether nothing tells how long it will last: no failure, scale or trend."""
        return ~self.on_trend & (not self.model.core.evidence.can_alert)

    @cached_property
    def flags(self) -> Sequence[tuple[FlagRow, ...]]:
        """The flags of each asset in service."""
        return self.forecasts.table["flags"].tolist()[:: len(self.asset_class.horizons)]

    def faulty_sensors(self, k: int) -> list[str]:
        """Name the signals whose sensors look faulty, for the asset with that number."""
        return list(dict.fromkeys(flag.signal for flag in self.flags[k] if flag.kind in SENSOR_KINDS))

    @cached_property
    def expects_data(self) -> Array:
        """For each asset in service, whether it can turn stale."""
        return np.isfinite(np.concatenate([cohort.turns_stale for cohort in self._cohorts])[self._serving])

    @cached_property
    def silence(self) -> tuple[Array, Array, Array]:
        """For each asset in service, as `Staleness.silence` gives it."""
        is_used = np.array([name in self.model.used_signals for name in self.model.signals], bool)
        parts = [self._staleness.silence(c.window, c.turns_stale, self.now, is_used) for c in self._cohorts]
        silent, heard, last = (np.concatenate(part)[self._serving] for part in zip(*parts, strict=True))
        return silent, heard, last

    @cached_property
    def last_reported(self) -> Array:
        """For each asset in service, the time of the latest state event among its recent rows."""
        reports = (cohort.window.where(cohort.window["kind"] >= INSPECTION) for cohort in self._cohorts)
        return np.concatenate([rows.from_end("time", 1, -np.inf) for rows in reports])[self._serving]

    def rows(self, asset: str) -> list[dict[str, Any]]:
        count = len(self.asset_class.horizons)
        return self.forecasts.rows(self.assets[asset] * count + np.arange(count))

    def history(self, asset: str) -> Ragged:
        """The recent rows."""
        cohort, place = self._find(asset)
        return cohort.window.take(place)

    def last_read(self, asset: str, signal: str) -> int | None:
        """Return the time in microseconds of the last of the recent rows that has a value of the signal."""
        if signal not in self.model.signals:
            return None
        rows = self.history(asset)
        times = rows["time"][np.isfinite(rows["values"][:, self.model.signals.index(signal)])]
        return round(times[-1] * self.asset_class.unit) if len(times) else None

    def state(self, asset: str) -> ClassState:
        """Return the state that an asset's forecast came from."""
        cohort, place = self._find(asset)
        return self.model.filter(cohort.latest.state.take(place), silence_until(cohort.window.take(place), self.now))[0]

    def risks_by_model(self, most: int) -> tuple[list[str], Array]:
        """Return some assets that are up and heard from, and their `ClassPredictor.risks`."""
        table = self.forecasts.table.iloc[:: len(self.asset_class.horizons)]
        chosen = np.flatnonzero(~table["stale"].to_numpy() & ~self.down[:: len(self.asset_class.horizons)])[:most]
        if not len(chosen):
            return [], np.zeros((0, 0))
        cohorts = self._cohorts[: self._serving[chosen[-1]] // COHORT_SIZE + 1]
        states = [self.model.filter(c.latest.state, silence_until(c.window, self.now))[0] for c in cohorts]
        state = ClassState.stack(states).take(self._serving[chosen])
        return table["asset"].to_numpy()[chosen].tolist(), self.predictor.risks(state, table["duty"].to_numpy()[chosen])

    def explain(self, asset: str) -> Explanation:
        return self.model.explain(self.state(asset))

    def shows_no_wear(self, asset: str) -> bool:
        """Say whether the asset has no flag, and no other model makes its risk clearly more than the core does."""
        if self.flags[self.assets[asset]]:
            return False
        row = self.rows(asset)[0]
        by_core = self.predictor.core.curves(self.state(asset).core, row["duty"], np.array([row["horizon"]]))[0][0]
        return row["reliability"] > by_core - _CLEARLY_LESS

    def past(self, asset: str, store: Store | None = None) -> AssetPast:
        """Trace an asset through its recent rows, or with a `store` through all of them."""
        cohort, place = self._find(asset)
        start, history = cohort.window_start.state.take(place), cohort.window.take(place)
        whole = bool(cohort.window_start.time[place[0]] == -np.inf)
        if store is not None and not whole:
            start, whole, log = self.model.initial_state(1), True, Log(store, self.position, self.corrections)
            history = load_histories(log, self.asset_class, self.rebuild.sampling, {asset: BEGINNING})[0]
            self.model.annotate(start, history)
        return AssetPast(self.model.trace(start, history, self.now), history, whole)

    def _find(self, asset: str) -> tuple[Cohort, Array]:
        cohort = next(cohort for cohort in self._cohorts if asset in cohort.names)
        return cohort, np.array([cohort.names.index(asset)])
