"""Expectation–maximisation over whole histories, sped up by Anderson mixing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..arrays import Array
from ..hidden.course import Course, Grid
from ..hidden.model import HiddenModel
from ..hidden.passes import Passes
from ..kernel import graph
from ..laws import Empirical
from ..statistics import Statistics
from .m_step import log_parameters, log_prior, m_step, with_log_parameters, with_matrices
from .priors import Priors
from .rates import groups, pack

Mapper = Callable[[Callable[[Course], Any], Sequence[Course]], Iterable[Any]]
"""Like `map`. The caller may spread the work over threads or machines, or end it by raising."""

_MEMORY = 10


@dataclass(frozen=True)
class Expectation:
    model: HiddenModel
    statistics: Statistics
    log_likelihood: float


@dataclass(frozen=True)
class Evidence:
    """All the histories of a class, charted on one grid."""

    courses: Sequence[Course]
    grid: Grid
    mapper: Mapper

    @property
    def nodes(self) -> int:
        return sum(len(course.nodes.rows) for course in self.courses)

    def expect(self, model: HiddenModel) -> Expectation:
        shares = list(self.mapper(Passes(model, self.grid).smooth, self.courses))
        statistics = reduce(add, (side for share in shares for side in share.sides))
        return Expectation(model, statistics, sum(share.log_likelihood for share in shares))


def converge(
    evidence: Evidence, start: Expectation, priors: Priors, tolerance: float, rounds: int
) -> tuple[Expectation, bool]:
    """Iterate until a round moves the parameters by less than `tolerance` standard errors, roughly."""
    current, points, images = start, [], []
    value = current.log_likelihood + log_prior(current.model, current.statistics, priors)
    for _ in range(rounds):
        if not current.statistics.hidden.any():
            return evidence.expect(m_step(current.model, current.statistics, priors)), True
        improved = m_step(current.model, current.statistics, priors, rounds=4)
        points = [*points[-_MEMORY:], _flatten(current.model)]
        images = [*images[-_MEMORY:], _flatten(improved)]
        residuals = (np.array(images) - points) * _precision(improved, current.statistics)
        if max(np.abs(residuals[-1]).max(initial=0), _empirical_move(current, improved)) < tolerance:
            return current, True
        trial = improved
        if len(points) > 1:
            mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-8)[0]
            leap = -mix @ np.diff(images, axis=0)
            # Along a flat ridge the mixing may point absurdly far.
            trial = _restore(improved, images[-1] + leap / max(1.0, 2 * np.abs(leap).max()))
        current = evidence.expect(trial)
        reached = current.log_likelihood + log_prior(trial, current.statistics, priors)
        if trial is not improved and not reached > value - 0.05:
            current, points, images = evidence.expect(improved), points[-1:], images[-1:]
            reached = current.log_likelihood + log_prior(improved, current.statistics, priors)
        value = reached
    return current, False


def _flatten(model: HiddenModel) -> Array:
    return np.concatenate([log_parameters(model.kernel), *(np.sqrt(i.matrix).ravel() for i in model.indicators)])


def _restore(model: HiddenModel, point: Array) -> HiddenModel:
    at, matrices = len(log_parameters(model.kernel)), []
    model = with_log_parameters(model, point[:at])
    for indicator in model.indicators:
        roots = point[at : (at := at + indicator.matrix.size)].reshape(indicator.matrix.shape)
        matrices.append(np.maximum(roots, np.sqrt(indicator.matrix) / 4) ** 2)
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
