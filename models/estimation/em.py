"""Expectation–maximisation over whole histories, sped up by Anderson mixing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..hidden.forward_backward import ForwardBackward
from ..hidden.model import HiddenModel
from ..hidden.schedule import FilterGrid, FilterSchedule
from ..kernel import graph
from ..laws import Empirical
from ..numerics.arrays import Array
from ..numerics.workers import Mapper, Workers
from ..statistics import Statistics
from .m_step import log_parameters, log_prior, m_step, with_grades, with_log_parameters, with_matrices
from .posterior import groups, pack
from .priors import Priors

_MEMORY = 10


@dataclass(frozen=True)
class Expectation:
    """The result of an E-step: the expected statistics under a model, and its likelihood."""

    model: HiddenModel
    statistics: Statistics
    log_likelihood: float

    def __add__(self, other: Expectation) -> Expectation:
        return Expectation(self.model, self.statistics + other.statistics, self.log_likelihood + other.log_likelihood)


@dataclass(frozen=True)
class EStep:
    """All the histories of a class, scheduled on one grid."""

    schedules: Sequence[FilterSchedule]
    grid: FilterGrid
    mapper: Mapper

    @cached_property
    def nodes(self) -> int:
        return Workers.of(self.mapper).total(_nodes, self.schedules)

    def expect(self, model: HiddenModel) -> Expectation:
        total = Workers.of(self.mapper).total(partial(expectation, ForwardBackward(model, self.grid)), self.schedules)
        return Expectation(model, total.statistics, total.log_likelihood)


def _nodes(schedule: FilterSchedule) -> int:
    return len(schedule.nodes.rows)


def expectation(passes: ForwardBackward, schedule: FilterSchedule) -> Expectation:
    smoothed = passes.smooth(schedule)
    return Expectation(passes.model, smoothed.sides[0] + smoothed.sides[1], smoothed.log_likelihood)


def converge(
    evidence: EStep, start: Expectation, priors: Priors, tolerance: float, rounds: int
) -> tuple[Expectation, bool]:
    """Iterate until a round moves the parameters by less than `tolerance` standard errors, roughly."""
    if not start.statistics.hidden.any():
        start = evidence.expect(m_step(start.model, start.statistics, priors))
        # The first guess may have ruled out paths that the fitted laws allow.
        if not start.statistics.hidden.any():
            return start, bool(np.isfinite(start.log_likelihood))
    past, stride = [_Round.after(start, priors)], 1.0
    for _ in range(rounds):
        last = past[-1]
        if last.distance < tolerance or _stalled(past, tolerance):
            return last.expectation, True
        leap = _anderson_leap(past[-_MEMORY:])
        # Where the posterior is not concave, mixing leads back to a saddle. Lengthen the plain step instead.
        if len(past) > 1 and (last.residual + leap) @ (last.residual * last.precision**2) <= 0:
            leap = (stride := 3 * stride) * last.residual
        leap /= max(1.0, 2 * np.abs(leap).max(initial=0))
        trial = _Round.after(evidence.expect(_restore(last.improved, last.point + last.residual + leap)), priors)
        # The start of an asset first seen in mid-life is not fitted, so the fixed point lies a little off the peak.
        if leap.any() and not trial.value > last.value - (1.0 if trial.distance < last.distance else 0.01):
            trial, stride = _Round.after(evidence.expect(last.improved), priors), 1.0
        past = [*past[-_MEMORY:], trial]
    return past[-1].expectation, False


@dataclass(frozen=True)
class _Round:
    """An E-step, and the M-step after it."""

    expectation: Expectation
    improved: HiddenModel
    value: float
    point: Array
    residual: Array
    precision: Array
    distance: float

    @classmethod
    def after(cls, current: Expectation, priors: Priors) -> _Round:
        model, statistics = current.model, current.statistics
        improved, point = m_step(model, statistics, priors, rounds=4), _flatten(model)
        residual, precision = _flatten(improved) - point, _precision(model, statistics)
        distance = max(np.abs(residual * precision).max(initial=0), _empirical_move(current, improved))
        value = current.log_likelihood + log_prior(model, statistics, priors)
        return cls(current, improved, value, point, residual, precision, distance)


def _anderson_leap(past: Sequence[_Round]) -> Array:
    """How far beyond the last M-step the fixed point lies, if the recent rounds are taken as linear."""
    residuals = np.array([r.residual for r in past]) * past[-1].precision
    mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-8)[0]
    return -mix @ np.diff([r.point + r.residual for r in past], axis=0)


def _stalled(past: Sequence[_Round], tolerance: float) -> bool:
    """On a flat ridge the parameters can wander for ever, with no gain that anyone could notice."""
    return len(past) > _MEMORY and np.ptp([r.value for r in past]) < 10 * tolerance and past[-1].distance < 0.1


def _flatten(model: HiddenModel) -> Array:
    matrices = [i.matrix for i in model.indicators]
    matrices += [] if model.misclassification is None else [model.misclassification]
    return np.concatenate([log_parameters(model.kernel), *(np.sqrt(matrix).ravel() for matrix in matrices)])


def _restore(model: HiddenModel, point: Array) -> HiddenModel:
    at, matrices = len(log_parameters(model.kernel)), []
    model = with_log_parameters(model, point[:at])
    for indicator in model.indicators:
        roots = point[at : (at := at + indicator.matrix.size)].reshape(indicator.matrix.shape)
        matrices.append(np.maximum(roots, np.sqrt(indicator.matrix) / 4) ** 2)
    # A matrix that is not learned comes back exactly as it was, and must not pick up rounding errors.
    if (old := model.misclassification) is not None and (point[at:] != np.sqrt(old).ravel()).any():
        model = with_grades(model, np.maximum(point[at:].reshape(old.shape), np.sqrt(old) / 4) ** 2 * (old > 0))
    return with_matrices(model, matrices)


def _precision(model: HiddenModel, statistics: Statistics) -> Array:
    """A rough inverse standard error for each entry of `_flatten`."""
    kernel, parts = model.kernel, [np.zeros(0)]
    for group in groups(kernel):
        size = len(pack([kernel.transitions[m] for m in group]))
        parts.append(np.full(size, np.sqrt(statistics.counts[group].sum() + 1)))
    for k, indicator in enumerate(model.indicators):
        rows = 2 * np.sqrt(statistics.band_counts[k].sum(axis=1) + 1)
        parts.append(np.repeat(rows, indicator.matrix.shape[1]))
    parts.append(np.repeat(2 * np.sqrt(statistics.grade_counts.sum(axis=1) + 1), model.layout.grades))
    return np.concatenate(parts)


def _empirical_move(current: Expectation, improved: HiddenModel) -> float:
    """How far the laws without parameters moved. Their pieces shift with the counts, so ask less of them."""
    edges, moved = improved.layout.edges, 0.0
    for m in range(len(graph(improved.kernel).source)):
        old, new = current.model.kernel.transitions[m].law, improved.kernel.transitions[m].law
        if isinstance(new, Empirical):
            gap = np.abs(old.survival(edges) - new.survival(edges)).max()
            moved = max(moved, 0.1 * gap * np.sqrt(current.statistics.counts[m] + 1))
    return moved
