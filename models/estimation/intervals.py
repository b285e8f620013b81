"""95% intervals for scales and shapes, from the observed information."""

from __future__ import annotations

import math

import numpy as np

from ..hidden.model import HiddenModel
from ..kernel import graph
from ..laws import BOUNDED, Power, parameters
from ..numerics.arrays import Array
from ..statistics import CELLS_PER_OCTAVE, Statistics
from .em import EStep, Expectation
from .m_step import log_parameters, moves_of, score, with_log_parameters
from .posterior import groups, pack
from .priors import Priors

_Z = 1.959964
# No interval is wider than the widest prior allows.
_WIDEST = 3.0


def missing_information_factor(evidence: EStep, fit: Expectation, priors: Priors) -> Array:
    """The matrix that turns errors of the log-parameters, as expected counts would suggest them, into the true ones.

    The observed information is the derivative of the score, which each E-step gives (Oakes, 1999).
    """
    kernel, theta = fit.model.kernel, log_parameters(fit.model.kernel)
    gradient, complete = score(fit.model, fit.statistics, priors)
    hidden = [
        fit.statistics.hidden[graph(kernel).source[group[0]]] and not _bounded(fit.model, group)
        for group in groups(kernel)
        for _ in pack(moves_of(kernel, group))
    ]
    observed, inner = complete.copy(), np.flatnonzero(np.array(hidden))
    for k in inner:
        nudge = 0.05 / math.sqrt(complete[k, k])
        moved = with_log_parameters(fit.model, theta + nudge * (np.arange(len(theta)) == k))
        observed[inner, k] = (gradient - score(moved, evidence.expect(moved).statistics, priors)[0])[inner] / nudge
    root = np.linalg.cholesky(_covariance(complete))
    # In units of those errors, the information can only have shrunk.
    kept, directions = np.linalg.eigh(root.T @ (observed + observed.T) @ root / 2)
    widest = _WIDEST / np.maximum(np.abs(root @ directions).max(axis=0, initial=0), 1e-300)
    factors = np.maximum(np.minimum(np.maximum(kept, 1e-12) ** -0.5, widest), 1)
    return root @ (directions * factors) @ directions.T @ np.linalg.inv(root)


def _bounded(model: HiddenModel, group: list[int]) -> bool:
    return any(isinstance(move.law, BOUNDED) for move in moves_of(model.kernel, group))


def _covariance(information: Array) -> Array:
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.clip(values, _WIDEST**-2, 1e12)) @ vectors.T


def covariance(model: HiddenModel, statistics: Statistics, priors: Priors, widened: Array) -> Array:
    """Return the covariance of `log_parameters`."""
    return widened @ _covariance(score(model, statistics, priors)[1]) @ widened.T


def intervals(
    model: HiddenModel, statistics: Statistics, priors: Priors, widened: Array
) -> list[list[tuple[float, float]]]:
    """For each move, an interval for each of its law's parameters."""
    kernel = model.kernel
    variances = np.diag(covariance(model, statistics, priors, widened))
    errors = iter(np.minimum(np.sqrt(variances), _WIDEST).tolist())
    found: list[list[tuple[float, float]]] = [[] for _ in kernel.transitions]
    for group in groups(kernel):
        for move in group:
            law = kernel.transitions[move].law
            for value in parameters(law):
                factor = math.exp(_Z * next(errors))
                found[move].append((value / factor, value * factor))
            if isinstance(law, BOUNDED):
                # The nearest stay sits just within the bound, somewhere in its cell. That is not a normal error.
                (low, high), count = found[move][0], max(statistics.counts[move], 1.0)
                outwards = math.exp(min(-math.log(0.025) / (count * law.shape), _Z * _WIDEST))
                below, above = (1 + 1.5 / CELLS_PER_OCTAVE, outwards)[:: 1 if isinstance(law, Power) else -1]
                found[move][0] = (min(low, law.scale / below), max(high, law.scale * above))
        for _ in group[1:]:
            next(errors)
    return found
