"""The declared states as a life model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ...data.dataset import Dataset
from ...data.history import CHANGE, WAIT
from ...estimation.draws import draw_kernels
from ...estimation.empirical import fit_beside_the_data
from ...estimation.fit import EmResult
from ...estimation.m_step import m_step
from ...estimation.pooled import fit_beside
from ...estimation.priors import Priors
from ...hidden.annotation import annotate
from ...hidden.belief import Beliefs
from ...hidden.model import HiddenModel
from ...hidden.recursions import FORBIDDEN
from ...hidden.schedule import BEFORE_RECORD, FilterGrid, FilterSchedule, make_schedule
from ...kernel import Kernel, graph
from ...maintenance.replacement import Advice, advise
from ...numerics.arrays import Array, Ragged
from ...numerics.serialization import saved
from ...numerics.workers import Mapper
from ...signals.transform import INDEX, SignalTransform
from ...statistics import Statistics
from ..base import StateModel
from ..description import BandCounts, Description, Duration, Evidence, Explanation, FitCurves, Trace, Unexplained
from ..spec import ClassSpec
from . import reporting
from .fitting import Survey, choose_transform, expected_statistics, fit_states, prepare, priors_of
from .predictor import HiddenPredictor
from .state import HiddenState

_UNEXPLAINED_KEPT = 5
_POINTS_IN_A_TRACE = 1500


@saved("DeclaredModel")
@dataclass(frozen=True, eq=False)
class DeclaredModel(StateModel[HiddenState]):
    """A hidden semi-Markov model of the declared states, whose readings show the state through bands."""

    spec: ClassSpec
    transform: SignalTransform
    result: EmResult
    statistics: Statistics
    scores: tuple[float, float] | None = None
    """The Brier scores of the best stages and of age alone, if stages were tried."""
    learns_online: ClassVar[bool] = True

    @classmethod
    def suits(cls, spec: ClassSpec) -> bool:
        return True

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> DeclaredModel:
        survey = Survey.of(spec, data)
        transform = choose_transform(survey)
        return DeclaredModel(spec, transform, *fit_states(survey, transform))

    @property
    def signals(self) -> tuple[str, ...]:
        return self.transform.signals

    @property
    def standing(self) -> float:
        return 0.1

    @property
    def hidden(self) -> HiddenModel:
        """The model that is filtered and solved."""
        return self.result.model

    @property
    def declared(self) -> EmResult:
        """The fit of the declared states, which `statistics` are of."""
        return self.result

    @property
    def kernel(self) -> Kernel:
        return self.declared.model.kernel

    @property
    def reads_wear(self) -> bool:
        return bool(self.transform.indicators) and not self.spec.may_have_stages

    @property
    def evidence(self) -> Evidence:
        return reporting.evidence(self.spec, self.statistics)

    @property
    def priors(self) -> Priors:
        return priors_of(self.spec, self.transform.indicators)

    # Filtering

    def initial_state(self, assets: int) -> HiddenState:
        return HiddenState(Beliefs.blank(assets), self.transform.initial_state(assets))

    def annotate(self, state: HiddenState, history: Ragged) -> None:
        annotate(self.hidden, history, state.beliefs.context)

    def follow(self, state: HiddenState, history: Ragged) -> tuple[HiddenState, list[Unexplained]]:
        context = state.beliefs.context
        if (waits := history["kind"] == WAIT).any():
            # Rounding must not move a clock that stands still.
            passed = history["time"] - history["idle"] - context["time"][history.owner]
            history = history.where(~(waits & (passed <= 1e-14 * np.abs(history["time"]))))
        if not len(history.rows):
            return state, []
        indicators, index = self.transform.apply(self.spec.kernel, history, context, state.index)
        schedule = make_schedule(self.hidden, self.result.fine_filter.grid, state.beliefs, indicators)
        filtered = self.result.fine_filter.filter(schedule)
        return HiddenState(filtered.beliefs, index), self._unexplained(schedule, filtered.flags)

    def in_service(self, state: HiddenState) -> Array:
        return state.beliefs.cells.lengths > 0

    def found_down(self, state: HiddenState) -> Array:
        return state.beliefs.context["down"]

    def oldest(self, state: HiddenState) -> float:
        return float(state.starts["age" if graph(self.hidden.kernel).on_age.any() else "elapsed"].max(initial=0))

    def trace(self, state: HiddenState, history: Ragged, now: float) -> Trace:
        indicators = self._indicators(state, history)
        schedule = make_schedule(self.hidden, self.result.fine_filter.grid, state.beliefs, indicators, np.array([now]))
        nodes, rows = schedule.nodes, schedule.history
        last = np.append(np.diff(nodes["row"]) > 0, True)
        times = np.where(last, rows["time"][nodes["row"]], nodes["time"] + rows["idle"][nodes["row"]])
        recorded = (times >= history["time"][0]) & ((nodes["mode"] != BEFORE_RECORD) | last)
        # A short stay between two reported changes must not be thinned away.
        slot = np.floor((times - times[recorded][0]) / max(now - times[recorded][0], 1e-9) * _POINTS_IN_A_TRACE)
        reported = nodes["kind"] >= CHANGE
        keep = recorded & (np.append(np.diff(slot) > 0, True) | reported | np.roll(reported, -1))
        keep[np.argmax(recorded)] = True
        chances = self.result.fine_filter.trace(schedule)[keep, :-1]
        edges = {s.name: i.edges for s, i in zip(self.transform.banded, self.hidden.indicators, strict=False)}
        derived = {INDEX: indicators["values"][:, -1]} if self.transform.index else {}
        return Trace(times[keep], self.hidden.declared(chances), edges, derived, self._stage(chances))

    def _stage(self, chances: Array) -> Array | None:
        """Return the mean stage of wear under each row of probabilities, if the model has stages."""
        return None

    def _indicators(self, state: HiddenState, history: Ragged) -> Ragged:
        return self.transform.apply(self.spec.kernel, history, state.beliefs.context, state.index)[0]

    def _unexplained(self, schedule: FilterSchedule, flags: Array) -> list[Unexplained]:
        nodes, rows, flagged, found = schedule.nodes, schedule.history, np.flatnonzero(flags), []
        for n in flagged[np.argsort(rows["time"][nodes["row"][flagged]], kind="stable")[-_UNEXPLAINED_KEPT:]]:
            row = nodes["row"][n]
            if flags[n] == FORBIDDEN:
                what = f"was reported {self.spec.kernel.states[int(nodes['state'][n])]}, where no declared move leads"
            else:
                name, value = self.transform.indicators[flags[n] - 1].name, rows["values"][row, flags[n] - 1]
                what = f"read {name} = {value:g}, which its matrix rules out"
            asset = int(np.searchsorted(nodes.offsets, n, side="right")) - 1
            found.append(Unexplained(asset, float(rows["time"][row]), what))
        return found

    # Learning

    def e_step(
        self, state: HiddenState, history: Ragged, until: Array | None, split: Array
    ) -> tuple[Statistics, Statistics]:
        indicators = self._indicators(state, history)
        schedule = make_schedule(self.hidden, self.result.grid, state.beliefs, indicators, until, split)
        return self.result.smoother.smooth(schedule).sides

    def refitted(self, data: Dataset) -> DeclaredModel:
        """Take one round of EM, and keep the families of the laws. That is the whole fit where nothing is hidden."""
        parts = prepare(data, self.transform, self.hidden)
        return self.with_statistics(data.workers.total(partial(expected_statistics, self.result), parts)).m_step()

    def with_statistics(self, statistics: Statistics) -> Self:
        return replace(self, statistics=statistics) if self.learns_online else self

    def m_step(self) -> Self:
        if not (self.learns_online and self.spec.learn):
            return self
        return replace(self, result=replace(self.result, model=m_step(self.hidden, self.statistics, self.priors)))

    def refit(self, data: Dataset, others: Statistics) -> Self:
        if not self.learns_online:
            return self
        model = replace(self.hidden, fading=self.hidden.fading and (self.hidden.fading[0], data.now))
        parts = prepare(data, self.transform, model)
        return replace(
            self, result=fit_beside(replace(self.result, model=model), others, self.priors, parts, data.workers)
        )

    # Predicting

    def predictor(self, oldest: float, previous: Any = None) -> HiddenPredictor:
        return HiddenPredictor(self, self.hidden, self.transform.inputs, self._draw_kernels, oldest, previous)

    def _draw_kernels(self) -> list[Kernel]:
        return draw_kernels(self.hidden, self.statistics, self.priors, self.result.missing_information_factor)

    def advise(self, read_every: float | None, inspect_every: float | None, mapper: Mapper) -> Advice | None:
        costs = self.spec.costs
        return costs and advise(self.hidden, self._grid_for_advice, costs, read_every, inspect_every, mapper)

    @property
    def _grid_for_advice(self) -> FilterGrid:
        return self.result.grid

    # Telling

    def describe(self) -> Description:
        return reporting.describe(self.spec, self.transform, self.result, self.statistics, self.scores)

    def caveats(self, has_readings: bool, has_all_events: bool) -> list[str]:
        notes = reporting.on_the_fit(self.declared) + reporting.on_the_data(self.spec, self.hidden, self.statistics)
        unread = [name for name, bands in self.band_counts().items() if not bands.counts.any()]
        if unread and has_readings and has_all_events:
            notes.append(f"No readings of {', '.join(unread)} have arrived, though others have. Check the name.")
        return notes

    def explain(self, state: HiddenState) -> Explanation:
        starts = state.starts.rows
        shown = self.hidden.shown[starts["state"]]
        return Explanation(
            drivers=dict(zip(self.transform.inputs, state.index.drivers[0].tolist(), strict=True)),
            stays={
                str(self.spec.kernel.states[k]): _duration(starts[shown == k], "elapsed")
                for k in np.unique(shown[starts["mass"] > 0]).tolist()
            },
            age=_duration(starts, "age") if graph(self.hidden.kernel).on_age.any() else None,
        )

    def fit_curves(self) -> list[FitCurves]:
        moves = range(len(self.kernel.transitions))
        return [FitCurves(*fit_beside_the_data(self.declared.model, self.statistics, k)) for k in moves]

    def band_counts(self) -> Mapping[str, BandCounts]:
        triples = zip(self.transform.indicators, self.hidden.indicators, self.statistics.band_counts, strict=True)
        return {s.name: BandCounts(i.edges, counts[:, : len(i.edges) + 1]) for s, i, counts in triples}


def _duration(starts: Array, clock: str) -> Duration:
    mean = float(np.average(starts[clock], weights=starts["mass"]))
    return Duration(mean, not np.ptp(starts[clock]) > 0.02 * mean)
