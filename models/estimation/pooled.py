"""A fit that starts from another fleet's model, and counts that fleet's statistics beside its own histories."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..hidden.model import HiddenModel
from ..numerics.workers import Workers
from ..statistics import Statistics
from .em import EStep, Expectation, converge
from .fit import EmResult, Histories, scheduled, suitable_grid
from .intervals import missing_information_factor
from .m_step import band_evidence, moves_of, posteriors
from .priors import Priors
from .unsettled import unsettled_moves


@dataclass(frozen=True)
class _WithOthers(EStep):
    """An E-step that adds the statistics of other sites to its own."""

    others: Statistics
    priors: Priors

    def expect(self, model: HiddenModel) -> Expectation:
        theirs = Expectation(model, self.others, _log_likelihood(model, self.others, self.priors))
        return super().expect(model) + theirs


def fit_beside(start: EmResult, others: Statistics, priors: Priors, histories: Histories, workers: Workers) -> EmResult:
    """The families, the bands and the pace stay: expected statistics cannot judge the laws that made them."""
    grid = suitable_grid(start.model, histories, workers)
    evidence = _WithOthers(
        workers.keep(partial(scheduled, start.model, grid), histories), grid, workers, others, priors
    )
    current, converged = converge(evidence, evidence.expect(start.model), priors, tolerance=3e-3, rounds=150)
    # Here the others' hidden paths pass for seen. The fit that they came from knows how much wider the errors are.
    widened = max(
        start.missing_information_factor,
        missing_information_factor(evidence, current, priors),
        key=lambda matrix: np.linalg.slogdet(matrix)[1],
    )
    return EmResult(current.model, grid, widened, converged, unsettled_moves(evidence, current, priors, widened))


def _log_likelihood(model: HiddenModel, statistics: Statistics, priors: Priors) -> float:
    """Return the log-likelihood as if the expected counts had been seen."""
    moves = sum(p.log_likelihood(moves_of(model.kernel, p.group)) for p in posteriors(model, statistics, priors))
    bands = zip(model.indicators, band_evidence(model, statistics, priors), strict=True)
    tables = [(indicator.matrix, seen) for indicator, (seen, _) in bands]
    if model.misclassification is not None:
        tables.append((model.misclassification, statistics.grade_counts))
    return moves + sum(float((seen * np.log(matrix + 1e-300)).sum()) for matrix, seen in tables)
