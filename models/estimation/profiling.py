"""Evidence in which a learned misclassification matrix follows the laws, so that their intervals allow for it.

A wrong grade and a true move can look alike. With the matrix taken as known, the laws would seem too sure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.misclassification import errors_of
from ..hidden.model import HiddenModel
from ..numerics.arrays import Array
from .em import EStep, Expectation
from .m_step import with_grades
from .priors import Priors

_NUDGE = 0.01
# Where the data can hardly tell an error from a move, a step to the best matrix is not to be trusted far.
_LONGEST_STEP = 0.5


@dataclass(frozen=True)
class _Profiled(EStep):
    """Near the fit, one Newton step finds the best matrix for other laws."""

    pseudo: Array
    at_the_fit: Array
    newton: Array

    def expect(self, model: HiddenModel) -> Expectation:
        step = self.newton @ (_log_odds(super().expect(model), self.pseudo) - self.at_the_fit)
        return super().expect(_shifted(model, np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)))


def profiled(evidence: EStep, fit: Expectation, priors: Priors) -> EStep:
    """For models close to `fit` that have its matrix. The score of the laws is then that of the profile posterior."""
    pseudo = priors.pseudo_grades()
    if pseudo is None or not errors_of(pseudo).any():
        return evidence
    at_the_fit = _log_odds(fit, pseudo)
    unit = np.eye(len(at_the_fit))
    nudged = [_log_odds(evidence.expect(_shifted(fit.model, _NUDGE * row)), pseudo) for row in unit]
    newton = np.linalg.pinv(unit - (np.array(nudged) - at_the_fit).T / _NUDGE)
    return _Profiled(evidence.schedules, evidence.grid, evidence.mapper, pseudo, at_the_fit, newton)


def _log_odds(expectation: Expectation, pseudo: Array) -> Array:
    """Return the log-odds of each wrong grade against the right one, after an M-step."""
    counts = expectation.statistics.grade_counts + pseudo
    return np.log((counts / counts.diagonal()[:, None])[errors_of(pseudo)])


def _shifted(model: HiddenModel, log_odds: Array) -> HiddenModel:
    weights = np.array(model.misclassification)
    weights[errors_of(weights)] *= np.exp(log_odds)
    return with_grades(model, weights)
