"""The laws that the data do not settle. EM converges there too, but on the prior's word or on chance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..kernel import Graph, graph
from ..laws import parameters, stretched
from ..numerics.arrays import Array
from .em import EStep, Expectation
from .intervals import covariance
from .m_step import moves_of, posteriors, with_moves
from .priors import Priors

_SHARE_OF_THE_PRIOR = 1 / 3
_INFORMATION_LOST = 10.0
_PLENTY = 10.0
FASTER = 4.0


def unsettled_moves(evidence: EStep, fit: Expectation, priors: Priors, widened: Array) -> tuple[int, ...]:
    """Only moves that the model counts in plenty. One that is merely rare rests on its prior, as it should."""
    return tuple(sorted({*_left_to_the_prior(fit, priors, widened), *_as_likely_if_faster(evidence, fit)}))


def hidden_cycles(net: Graph, silent: Array) -> Array:
    """The moves on a round trip that can go unreported."""
    return np.flatnonzero(silent & net.reach(silent)[net.target, net.source])


def fits_as_well(loss: float, moves: int) -> bool:
    """Whether other rates for so many moves, with this loss of log-likelihood, lie in the 95% confidence region."""
    return bool(2 * loss < special.chdtri(moves, 0.05))


def _left_to_the_prior(fit: Expectation, priors: Priors, widened: Array) -> list[int]:
    """Find the moves with a parameter that keeps much of its prior's variance only because paths are hidden."""
    model, found, at = fit.model, [], 0
    variances, if_seen = (
        np.diag(covariance(model, fit.statistics, priors, matrix)) for matrix in (widened, np.eye(len(widened)))
    )
    for posterior in posteriors(model, fit.statistics, priors):
        moves = moves_of(model.kernel, posterior.group)
        before = np.diag(np.linalg.pinv(posterior.prior(moves)[2]))
        own = slice(at, at := at + len(before))
        vague = variances[own] > np.maximum(_SHARE_OF_THE_PRIOR * before, _INFORMATION_LOST * if_seen[own])
        owners = [number for number, move in zip(posterior.group, moves, strict=True) for _ in parameters(move.law)]
        found += np.array([*owners, *posterior.group[1:]], int)[vague].tolist()
    return found


def _as_likely_if_faster(evidence: EStep, fit: Expectation) -> list[int]:
    """Where one report tells nothing of the next, the rates have no upper limit. The curvature does not show that."""
    model = fit.model
    cycling = hidden_cycles(graph(model.kernel), model.silent).tolist()
    if fit.statistics.counts[cycling].sum() < _PLENTY:
        return []
    faster = [replace(move, law=stretched(move.law, 1 / FASTER)) for move in moves_of(model.kernel, cycling)]
    loss = fit.log_likelihood - evidence.expect(with_moves(model, cycling, faster)).log_likelihood
    return cycling if fits_as_well(loss, len(cycling)) else []
