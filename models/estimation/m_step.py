"""From statistics to parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..hidden.model import HiddenModel
from ..kernel import Kernel, Transition, with_transitions
from ..numerics.arrays import Array
from ..statistics import Statistics
from .posterior import Posterior, groups, pack, unpack
from .priors import Priors


def moves_of(kernel: Kernel, group: Sequence[int]) -> list[Transition]:
    return [kernel.transitions[m] for m in group]


def with_moves(model: HiddenModel, group: Sequence[int], moves: Sequence[Transition]) -> HiddenModel:
    return replace(model, kernel=with_transitions(model.kernel, zip(group, moves, strict=True)))


def log_parameters(kernel: Kernel) -> Array:
    return np.concatenate([np.zeros(0), *(pack(moves_of(kernel, group)) for group in groups(kernel))])


def with_log_parameters(model: HiddenModel, theta: Array) -> HiddenModel:
    changed, at = [], 0
    for group in groups(model.kernel):
        moves = moves_of(model.kernel, group)
        changed += zip(group, unpack(moves, theta[at : (at := at + len(pack(moves)))]), strict=True)
    return replace(model, kernel=with_transitions(model.kernel, changed))


def posteriors(model: HiddenModel, statistics: Statistics, priors: Priors) -> list[Posterior]:
    centres = priors.centres(model.kernel, statistics)
    return [Posterior(model, group, statistics, priors, centres) for group in groups(model.kernel)]


def band_evidence(model: HiddenModel, statistics: Statistics, priors: Priors) -> list[tuple[Array, Array]]:
    """Each indicator's counts and pseudo-counts, as `[state, band]`."""
    counts = [statistics.band_counts[k, :, : len(i.edges) + 1] for k, i in enumerate(model.indicators)]
    return [(seen, priors.pseudo_counts(k, seen)) for k, seen in enumerate(counts)]


def with_matrices(model: HiddenModel, weights: Sequence[Array]) -> HiddenModel:
    matrices = [rows / rows.sum(axis=1, keepdims=True) for rows in weights]
    indicators = (replace(old, matrix=matrix) for old, matrix in zip(model.indicators, matrices, strict=True))
    return replace(model, indicators=tuple(indicators))


def with_grades(model: HiddenModel, weights: Array) -> HiddenModel:
    return replace(model, misclassification=weights / weights.sum(axis=1, keepdims=True))


def m_step(model: HiddenModel, statistics: Statistics, priors: Priors, rounds: int = 100) -> HiddenModel:
    """The posterior mode of the laws, of B and of the misclassification matrix. Each law keeps its family."""
    for posterior in posteriors(model, statistics, priors):
        moves = posterior.maximise(moves_of(model.kernel, posterior.group), rounds)
        model = with_moves(model, posterior.group, moves)
    if (pseudo_grades := priors.pseudo_grades()) is not None:
        model = with_grades(model, statistics.grade_counts + pseudo_grades)
    return with_matrices(model, [seen + pseudo for seen, pseudo in band_evidence(model, statistics, priors)])


def log_prior(model: HiddenModel, statistics: Statistics, priors: Priors) -> float:
    rates = sum(p.prior(moves_of(model.kernel, p.group))[0] for p in posteriors(model, statistics, priors))
    evidence = zip(model.indicators, band_evidence(model, statistics, priors), strict=True)
    tables = [(i.matrix, pseudo) for i, (_, pseudo) in evidence]
    if model.misclassification is not None and (pseudo_grades := priors.pseudo_grades()) is not None:
        tables.append((model.misclassification, pseudo_grades))
    return rates + sum(float((pseudo * np.log(matrix + 1e-300)).sum()) for matrix, pseudo in tables)


def score(model: HiddenModel, statistics: Statistics, priors: Priors) -> tuple[Array, Array]:
    """The gradient of the log-posterior in `log_parameters`, and the information if nothing were hidden."""
    scores = [p.score(moves_of(model.kernel, p.group)) for p in posteriors(model, statistics, priors)]
    gradient = np.concatenate([np.zeros(0), *(gradient for gradient, _ in scores)])
    return gradient, np.asarray(block_diag(*(information for _, information in scores)))
