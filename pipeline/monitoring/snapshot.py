"""One class as it stood at a tick. Other threads can look into it while the learner moves on."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...connectors.store.database import Store
from ...connectors.store.log import BEGINNING, Log
from ...connectors.store.results import Forecasts
from ...models.data.history import INSPECTION, silence_until
from ...models.life.class_model import ClassState
from ...models.life.class_predictor import ClassPredictor
from ...models.life.description import Explanation, Trace
from ...models.numerics.arrays import Array, Ragged
from ..learning.cohort import Cohort
from ..learning.learner import Learner
from ..learning.loading import load_histories, staleness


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
        self.groundless = not learner.model.core.evidence.can_alert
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

    @cached_property
    def expects_data(self) -> Array:
        """For each asset in service, whether it can turn stale."""
        return np.isfinite(np.concatenate([cohort.turns_stale for cohort in self._cohorts])[self._serving])

    @cached_property
    def silence(self) -> tuple[Array, Array, Array]:
        """For each asset in service, as `Staleness.silence` gives it."""
        rule = staleness(self.asset_class)
        parts = [rule.silence(cohort.window, cohort.turns_stale, self.now) for cohort in self._cohorts]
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

    def state(self, asset: str) -> ClassState:
        """Return the state that an asset's forecast came from."""
        cohort, place = self._find(asset)
        return self.model.filter(cohort.latest.state.take(place), silence_until(cohort.window.take(place), self.now))[0]

    def explain(self, asset: str) -> Explanation:
        return self.model.explain(self.state(asset))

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
