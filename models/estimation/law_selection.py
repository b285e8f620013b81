"""The choice of a law by BIC, for the moves whose law the user left open."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..hidden.model import HiddenModel
from ..kernel import Transition, graph
from ..laws import Empirical, Exponential, Gamma, Law, Lognormal, Power, Shaped, Weibull, sharpness
from .em import EStep, Expectation, converge
from .m_step import moves_of, posteriors, with_moves
from .posterior import Posterior
from .priors import Priors

_LEAST_FOR_A_SHAPE = 4.5
# A power law says that no stay can outlast its scale. That needs many stays, seen exactly, and a clear lead.
_LEAST_FOR_A_BOUND = 50
_PARAMETERS = {Exponential.name: 1, Weibull.name: 2, Lognormal.name: 2, Gamma.name: 2, Power.name: 3, Empirical.name: 2}
# Nodes to spend on refitting each candidate. With more data the differences are plain without it.
_REFIT_BUDGET = 400_000
_NEAR_THE_LIMIT = 1.1
_LEAST_FOR_A_SKIP = 30
_SKIP = 0.25
"""Of the usual time between two reports."""


def _candidates(count: float, exact: bool) -> list[str]:
    if count < _LEAST_FOR_A_SHAPE:
        return [Exponential.name]
    left_out = [Empirical.name]
    if not exact or count < _LEAST_FOR_A_BOUND:
        left_out.append(Power.name)
    return [family for family in _PARAMETERS if family not in left_out]


def _penalty(family: str, count: float) -> float:
    """Half the BIC's penalty. Under censoring, the sample size is the number of moves."""
    return _PARAMETERS[family] * math.log(max(count, 8.0)) / 2


def choose_laws(evidence: EStep, current: Expectation, priors: Priors) -> Expectation:
    """Go through the open moves in turn, keeping the best family for each."""
    net = graph(current.model.kernel)
    model = current.model
    hidden = []
    for index, posterior in enumerate(posteriors(model, current.statistics, priors)):
        for place, move in enumerate(posterior.group):
            if priors.moves[move].family is not None:
                continue
            if current.statistics.hidden[net.source[move]]:
                hidden.append((index, place))
            else:
                model = _choose_exact(model, posterior, place)
    if model is not current.model:
        current = evidence.expect(model)
    for index, place in hidden:
        current = _choose_hidden(evidence, current, priors, index, place)
    return current


def _refit(posterior: Posterior, moves: Sequence[Transition], place: int, family: str) -> list[Transition]:
    return posterior.maximise(posterior.start(moves, place, family))


def _choose_exact(model: HiddenModel, posterior: Posterior, place: int) -> HiddenModel:
    moves, count = moves_of(model.kernel, posterior.group), posterior.occurrences[place].sum()
    fits = {family: _refit(posterior, moves, place, family) for family in _candidates(count, exact=True)}
    best = max(fits, key=lambda family: posterior.log_likelihood(fits[family]) - _penalty(family, count))
    return with_moves(model, posterior.group, fits[best])


def _choose_hidden(evidence: EStep, current: Expectation, priors: Priors, index: int, place: int) -> Expectation:
    """Expected statistics favour the law that made them, so compare the likelihoods of the data themselves."""
    posterior = posteriors(current.model, current.statistics, priors)[index]
    moves, count = moves_of(current.model.kernel, posterior.group), posterior.occurrences[place].sum()
    fits = {}
    for family in _candidates(count, exact=False):
        if family == moves[place].law.name:
            fits[family] = current
            continue
        trial = evidence.expect(with_moves(current.model, posterior.group, _refit(posterior, moves, place, family)))
        rounds = min(6, _REFIT_BUDGET // max(evidence.nodes, 1))
        hopeless = trial.log_likelihood < current.log_likelihood - 30
        fits[family] = trial if hopeless else converge(evidence, trial, priors, 0.05, rounds)[0]
    net = graph(current.model.kernel)
    if net.down[net.source[posterior.group[place]]] and current.model.silent[posterior.group[place]]:
        # Each brief stay down that such a law invents would count as a failure, though nobody saw one.
        fits = {
            f: fit for f, fit in fits.items() if not _falls(fit.model.kernel.transitions[posterior.group[place]].law)
        }
    falling = [fit for fit in fits.values() if _falls(fit.model.kernel.transitions[posterior.group[place]].law)]
    if falling and len(moves) == 1 and count >= _LEAST_FOR_A_SKIP and not current.model.indicators:
        fits[Empirical.name] = _with_a_skip(evidence, max(falling, key=lambda fit: fit.log_likelihood), priors, index)
    sound = [family for family, fit in fits.items() if not _at_its_limit(posterior, fit.model, place)]
    return fits[max(sound, key=lambda family: fits[family].log_likelihood - _penalty(family, count))]


def _falls(law: Law) -> bool:
    return sharpness(law) < 0.99


def _with_a_skip(evidence: EStep, start: Expectation, priors: Priors, index: int) -> Expectation:
    """Some stays are over almost at once, so that inspections seem to skip the state. The rest end at a constant rate.

    A smooth falling rate can mimic that, but then goes on falling for assets that have stayed for long.
    """
    posterior, statistics = posteriors(start.model, start.statistics, priors)[index], start.statistics
    gap = statistics.waits.sum() / max(statistics.reports.sum(), 1)
    (move,) = moves_of(start.model.kernel, posterior.group)
    moves = posterior.maximise([replace(move, law=Empirical((0.0, float(gap) * _SKIP), (1.0, 1.0)))])
    return converge(evidence, evidence.expect(with_moves(start.model, posterior.group, moves)), priors, 0.05, 4)[0]


def _at_its_limit(posterior: Posterior, model: HiddenModel, place: int) -> bool:
    """A law that is as flat as it may be stands in for something that the model lacks, and invents brief stays."""
    number = posterior.group[place]
    law = model.kernel.transitions[number].law
    low, high = posterior.priors.shape_limits(number, law, bool(model.silent[number]))
    return isinstance(law, Shaped) and not low * _NEAR_THE_LIMIT < law.shape < high / _NEAR_THE_LIMIT
