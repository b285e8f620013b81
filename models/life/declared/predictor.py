"""Predictions of a hidden semi-Markov model, from tables that are kept while the model moves only a little."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...hidden.model import HiddenModel
from ...kernel import Kernel
from ...maintenance.inspection import InspectionTimer
from ...numerics.arrays import Array
from ...signals.health_index import name_drivers
from ...solver.tables.duty_ladder import LEAST_DUTY, DutyLadder
from ...solver.tables.forecaster import Forecaster
from ..base import StateModel, StatePrediction
from ..spec import ClassSpec
from .causes import Causes
from .state import HiddenState
from .uncertainty import Uncertainty

# Tables are kept until some hazard has shifted by this share, which moves a probability by a third of it.
_NEGLIGIBLE = 5e-4
_NEGLIGIBLE_FOR_AN_INTERVAL = 0.05
_MORE_EVIDENCE = 1.05


class _Tables:
    """What has been solved for one hidden model, up to the `oldest` age."""

    def __init__(self, model: HiddenModel, spec: ClassSpec, oldest: float) -> None:
        self.model, self.oldest, horizons = model, oldest, spec.horizons
        self.causes = Causes(model, spec.causes, horizons, oldest)
        self.ladder = DutyLadder(model.kernel, lambda own, duty: Forecaster(own, horizons, oldest / duty, model.pace))

    @cached_property
    def timer(self) -> InspectionTimer:
        return InspectionTimer(self.model)


class HiddenPredictor:
    """The predictor of `model`, which solves `hidden`. `draw` gives kernels from the posterior of its parameters."""

    def __init__(
        self,
        model: StateModel[HiddenState],
        hidden: HiddenModel,
        inputs: tuple[str, ...],
        draw: Callable[[], list[Kernel]],
        oldest: float,
        previous: HiddenPredictor | None,
    ) -> None:
        self._model, self._hidden, self._inputs, self._draw, self._oldest = model, hidden, inputs, draw, oldest
        # Room to grow older, so that time alone seldom calls for new tables.
        self._room = 1.25 * oldest + min(model.spec.horizons)
        if previous and self._can_use(previous._tables, _NEGLIGIBLE):
            self._tables: _Tables = previous._tables
        else:
            self._tables = _Tables(hidden, model.spec, self._room)
        self._uncertainty: tuple[Uncertainty, Array] | None = previous and previous._uncertainty

    @property
    def error(self) -> float:
        return self._tables.ladder.error

    def predict(self, state: HiddenState, duty: Array | None = None) -> StatePrediction:
        starts, count = state.starts, len(self._hidden.kernel.states)
        times, survival, repairs = self._tables.ladder(starts, np.ones(len(starts)) if duty is None else duty)
        chances = np.bincount(starts.owner * count + starts["state"], starts["mass"], len(starts) * count)
        chances = self._hidden.declared(chances.reshape(-1, count))
        chances /= chances.sum(axis=1, keepdims=True)
        return StatePrediction(
            times, survival, chances, repairs, drivers=name_drivers(state.index.drivers, self._inputs)
        )

    def interval(self, state: HiddenState, duty: Array, reliability: Array, up: Array) -> tuple[Array, Array]:
        spec, counts = self._model.spec, self._model.statistics.counts
        if not spec.learn:
            return reliability, reliability
        known = self._uncertainty
        if (
            known is None
            or not self._can_use(known[0], _NEGLIGIBLE_FOR_AN_INTERVAL)
            or (np.abs(np.log((counts + 1) / (known[1] + 1))) > np.log(_MORE_EVIDENCE)).any()
        ):
            failures = self._model.evidence.failures_seen + (spec.prior[1] if spec.prior else 0)
            known = Uncertainty(self._hidden, self._draw(), failures, spec.horizons, self._room), counts
        self._uncertainty = known
        return known[0](state.starts, duty, reliability, up)

    def causes(self, state: HiddenState, duty: Array) -> Array:
        return self._tables.causes(state.starts, duty)

    def until_inspection(self, state: HiddenState, likeliest: Array, threshold: float) -> Array:
        # An inspection does not see stages.
        if self._hidden.stages > 1 or not self._hidden.silent.any():
            return np.full(len(likeliest), np.nan)
        return self._tables.timer(state.starts, likeliest, threshold)

    def curves(self, state: HiddenState, duty: float, times: Array) -> tuple[Array, Array]:
        reliability = self._tables.ladder.survival(state.starts, times * max(duty, LEAST_DUTY))
        return reliability, np.maximum(self._tables.ladder.availability(state.starts, duty, times), reliability)

    def _can_use(self, tables: _Tables | Uncertainty, share: float) -> bool:
        """Compare hazards where a stay may be: early enough to be likely, or no later than the oldest asset."""
        if self._oldest > tables.oldest or tables.model is self._hidden:
            return self._oldest <= tables.oldest
        before, after = (np.cumsum(model.cell_hazards, axis=1) for model in (tables.model, self._hidden))
        relevant = (before < 10) | (self._hidden.layout.edges[1:] < 2 * self._oldest)
        return not (np.abs(after - before) > share * (before + 1e-3))[relevant].any()
