"""Fitting a class's declared states, with a band for each of a few signals or with an index over many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...data.dataset import Dataset, Observations
from ...data.history import blank_context, select_signals
from ...data.lives import Lives, cut_lives
from ...data.step import SECOND, clock_marks, clock_resolution
from ...estimation.em import expectation
from ...estimation.fit import EmResult, Histories, fit, scheduled, suitable_grid
from ...estimation.life_law import LifeLaw
from ...estimation.priors import Priors
from ...hidden.annotation import annotate
from ...hidden.model import HiddenModel, Indicator
from ...numerics.arrays import Array, Ragged
from ...numerics.workers import Workers
from ...signals.bands import edges_of_sample, sample_places
from ...signals.health_index import LEAST_FAILURES, IndexLearner
from ...signals.transform import Signal, SignalTransform
from ...statistics import Statistics
from ..spec import ClassSpec

# Signals that move together would make the filter sure of anything if each were taken alone.
MOST_SIGNALS_TAKEN_ALONE = 3
# The cells of time are the same in every unit, so a change of unit changes no result.
_FIRST_CELL = SECOND // 16


@dataclass(frozen=True)
class Survey:
    """What is read off a class's data before any model is fitted."""

    spec: ClassSpec
    data: Dataset
    bare: HiddenModel
    """The declared states, with no indicator."""
    banded: tuple[Signal, ...]
    """The signals whose edges are given."""
    inputs: tuple[str, ...]
    """All the other signals."""
    alone: tuple[Signal, ...]
    """The signals that the user listed, or else all that vary."""
    assets: int

    @classmethod
    def of(cls, spec: ClassSpec, data: Dataset) -> Survey:
        marks, ranges, assets = zip(*data.workers(partial(_survey, spec.unit), data.parts), strict=True)
        instant = clock_resolution(Ragged.stack(marks), spec.unit) // 2 / spec.unit
        fading = (spec.half_life / spec.unit, data.now) if spec.half_life else None
        announced, origin = np.isin(spec.kernel.states, spec.announced), _FIRST_CELL / spec.unit
        given = {"pace": spec.given_pace, "fading": fading, "misclassification": spec.given_grades}
        bare = HiddenModel(spec.kernel, announced, (), origin, instant, **given)
        banded = tuple(signal for signal in spec.signals if signal.edges is not None)
        offered = data.signals if spec.learn and not spec.signals else [signal.name for signal in spec.signals]
        inputs = tuple(name for name in offered if all(name != signal.name for signal in banded))
        varies = dict(zip(data.signals, np.min(ranges, axis=0)[0] < np.max(ranges, axis=0)[1], strict=True))
        alone = spec.signals or tuple(Signal(name) for name in inputs if varies[name])
        return cls(spec, data, bare, banded, inputs, alone, sum(assets))

    def lives(self) -> tuple[Ragged, Lives, float]:
        """Gather the histories, with the banded signals before the inputs, their lives and a typical life's length."""
        history, until = self.data.gathered()
        history = select_signals(history, self.data.signals, [*(s.name for s in self.banded), *self.inputs])
        lives = cut_lives(self.spec.down, history, until, self.data.now, self.bare.fading and self.bare.fading[0])
        least = self.bare.origin if lives.failed.any() else max(min(self.spec.horizons), self.bare.origin)
        crude = max(lives.length.sum() / max(lives.failed.sum(), 1), least)
        return history, lives, LifeLaw.fit(lives, lives.failed, *(self.spec.given_life or (crude, 0.3))).median


def _survey(unit: int, part: Observations) -> tuple[Ragged, Array, int]:
    """Return the marks of the clock, the least and greatest value of each signal, and the number of assets."""
    values = part.history["values"]
    ends = np.fmin.reduce(values, axis=0, initial=np.inf), np.fmax.reduce(values, axis=0, initial=-np.inf)
    return clock_marks(part.history, unit), np.array(ends), len(part.history)


def choose_transform(survey: Survey) -> SignalTransform:
    """Take a few signals alone, and fold many into an index once there are failures to learn it from."""
    if not survey.spec.signals and len(survey.alone) > MOST_SIGNALS_TAKEN_ALONE:
        history, lives, typical = survey.lives()
        if (lives.failed & (lives.rows.lengths > 0)).sum() >= LEAST_FAILURES:
            learner = IndexLearner(survey.spec.kernel, history, history["values"], lives, typical)
            if not learner.can_learn:
                return SignalTransform()
            return SignalTransform.with_index((), survey.inputs, learner.learn(lives, typical, own_baseline=True)[0])
    return SignalTransform(survey.alone)


def fit_states(survey: Survey, transform: SignalTransform) -> tuple[EmResult, Statistics]:
    """Return the settled fit and its statistics. Given parameters need none, so theirs are left to the caller."""
    spec, workers = survey.spec, survey.data.workers
    parts = prepare(survey.data, transform, survey.bare)
    indicators = [
        _first_indicator(signal, _edges(workers, parts, k) if signal.edges is None else signal.edges, spec)
        for k, signal in enumerate(transform.indicators)
    ]
    model = replace(survey.bare, indicators=tuple(indicators))
    if not spec.learn:
        return EmResult(model, suitable_grid(model, parts, workers), np.zeros(0), True), model.layout.zeros()
    result = fit(model, priors_of(spec, transform.indicators), parts, workers, find_pace=spec.pace is True)
    return result, workers.total(partial(expected_statistics, result), parts)


def priors_of(spec: ClassSpec, indicators: Sequence[Signal]) -> Priors:
    return Priors(spec.guesses, tuple(s.matrix for s in indicators), min(spec.horizons), spec.misclassification)


def prepare(data: Dataset, transform: SignalTransform, model: HiddenModel) -> Histories:
    """Give each part the indicators as its columns, and annotate it."""
    return data.workers.keep(partial(_prepared, data.signals, transform, model), data.parts)


def _prepared(
    signals: Sequence[str], transform: SignalTransform, model: HiddenModel, part: Observations
) -> Observations:
    history, context = select_signals(part.history, signals, transform.signals), blank_context(len(part.history))
    history = transform.apply(model.kernel, history, context, transform.initial_state(len(history)))[0]
    if history is part.history:
        history = Ragged(history.offsets, history.rows.copy())
    annotate(model, history, context)
    return Observations(history, part.until)


def expected_statistics(result: EmResult, part: Observations) -> Statistics:
    return expectation(result.smoother, scheduled(result.model, result.grid, part)).statistics


def _first_indicator(signal: Signal, edges: Array, spec: ClassSpec) -> Indicator:
    """A row of B that was not given says nothing."""
    even = np.full((len(spec.kernel.states), len(edges) + 1), 1 / (len(edges) + 1))
    given = even if signal.matrix is None else signal.matrix
    return Indicator(edges, np.where(np.isnan(given), even, given))


def _edges(workers: Workers, parts: Histories, column: int) -> Array:
    """Return the edges that `learn_edges` would, though only the sample leaves the parts."""
    counts = workers(partial(_count, column), parts)
    places, starts = sample_places(sum(counts)), np.cumsum([0, *counts])
    owner = np.searchsorted(starts, places, side="right") - 1
    wanted = [places[owner == k] - start for k, start in enumerate(starts[:-1])]
    sample = np.empty(len(places))
    for k, values in enumerate(workers.fetch(workers.keep(partial(_picked, column), parts, wanted))):
        sample[owner == k] = values
    return edges_of_sample(sample)


def _picked(column: int, part: Observations, places: Array | slice) -> Array:
    values = part.history["values"][:, column]
    return values[~np.isnan(values)][places]


def _count(column: int, part: Observations) -> int:
    return len(_picked(column, part, slice(None)))
