"""The choice of a law by BIC, for the moves whose law the user left open."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..hidden.model import HiddenModel
from ..kernel import Transition, graph
from ..laws import Exponential, Gamma, Lognormal, Power, Shaped, Weibull
from .em import Evidence, Expectation, converge
from .m_step import moves_of, posteriors, with_moves
from .priors import Priors
from .rates import Posterior

_LEAST_FOR_A_SHAPE = 4.5
# A power law says that no stay can outlast its scale. That needs many stays, seen exactly, and a clear lead.
_LEAST_FOR_A_BOUND = 50
_PARAMETERS = {Exponential.name: 1, Weibull.name: 2, Lognormal.name: 2, Gamma.name: 2, Power.name: 3}
# Nodes to spend on refitting each candidate. With more data the differences are plain without it.
_REFIT_BUDGET = 400_000
_NEAR_THE_LIMIT = 1.1


def _candidates(count: float, exact: bool) -> list[str]:
    if count < _LEAST_FOR_A_SHAPE:
        return [Exponential.name]
    return [family for family in _PARAMETERS if family != Power.name or (exact and count >= _LEAST_FOR_A_BOUND)]


def _penalty(family: str, count: float) -> float:
    """Half the BIC's penalty. Under censoring, the sample size is the number of moves."""
    return _PARAMETERS[family] * math.log(max(count, 8.0)) / 2


def choose_laws(evidence: Evidence, current: Expectation, priors: Priors) -> Expectation:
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


def _choose_hidden(evidence: Evidence, current: Expectation, priors: Priors, index: int, place: int) -> Expectation:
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
    sound = [family for family, fit in fits.items() if not _at_its_limit(posterior, fit.model, place)]
    return fits[max(sound, key=lambda family: fits[family].log_likelihood - _penalty(family, count))]


def _at_its_limit(posterior: Posterior, model: HiddenModel, place: int) -> bool:
    """A law that is as flat as it may be stands in for something that the model lacks, and invents brief stays."""
    number = posterior.group[place]
    law = model.kernel.transitions[number].law
    low, high = posterior.priors.shape_limits(number, law, bool(model.silent[number]))
    return isinstance(law, Shaped) and not low * _NEAR_THE_LIMIT < law.shape < high / _NEAR_THE_LIMIT
