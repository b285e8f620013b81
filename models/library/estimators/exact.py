"""Maximum likelihood from stays that were seen exactly, or were still going on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...estimation.posterior import groups, pack, unpack
from ...kernel import Kernel, Transition, graph
from ...laws import Empirical, Gamma, Law, Pareto, Power, stretched
from ...numerics.arrays import Array
from ..own_laws import is_own
from ..reading.stays import Stays
from .estimate import Estimate, parameters_of
from .likelihood import Likelihood

_SHAPES = (0.5, 1.0, 2.5, 8.0)
_ROUNDS_WITH_EMPIRICAL_LAWS = 25


@dataclass(frozen=True)
class _Sample:
    """The stays of one state, on the clock of a group of its exits."""

    entry: Array
    exit: Array
    ending: Array
    """The move of the group that ended each stay, or -1."""
    weight: Array

    def log_likelihood(self, moves: Sequence[Transition]) -> float:
        total, going = 0.0, self.ending < 0
        for k, move in enumerate(moves):
            own = self.ending == k
            logs = move.law._log_hazard(self.exit[own]) - move.law.cumulative_hazard(self.exit[own])
            total += self.weight[own] @ (logs + math.log(move.probability or 1))
        total += self.weight[going] @ np.logaddexp.reduce(self._bound_for(moves), axis=0)
        return float(total + (self.weight @ moves[0].law.cumulative_hazard(self.entry) if self.entry.any() else 0))

    def _bound_for(self, moves: Sequence[Transition]) -> Array:
        """log p_ij S_ij for each move and open stay."""
        times = self.exit[self.ending < 0]
        return np.array([math.log(move.probability or 1) - move.law.cumulative_hazard(times) for move in moves])

    def likelihood(self, moves: Sequence[Transition]) -> Likelihood:
        limits, usual = [], math.log(self.exit.max())
        for k, move in enumerate(moves):
            own = self.exit[self.ending == k]
            scales = [usual - 60, usual + 30]
            if isinstance(move.law, Power):
                scales[0] = math.log(own.max() if len(moves) > 1 else self.exit.max()) + 1e-12
            if isinstance(move.law, Pareto):
                scales[1] = math.log(own.min()) - 1e-12
            shapes = np.log([0.01, 1e5 if isinstance(move.law, Gamma) else 500])
            limits += [{"scale": scales, "shape": shapes}.get(name, (-40, 40)) for name in move.law._parameters]
        low, high = np.reshape(limits + [(-30, 30)] * (len(moves) - 1), (-1, 2)).T

        def value(theta: Array) -> float:
            try:
                return self.log_likelihood(unpack(moves, theta))
            except (ValueError, ArithmeticError, AssertionError):
                # A user's own law may refuse some values of its parameters.
                if any(is_own(move.law) for move in moves):
                    return -math.inf
                raise

        return Likelihood(value, low, high, self.weight.sum())

    def fitted(self, moves: Sequence[Transition], *, nearby: bool = False) -> list[Transition]:
        """Return the moves with their likeliest parameters.

        With probabilities, there is a peak for each exit that the long open stays could be bound for.
        """
        if len(moves) == 1:
            return [replace(moves[0], law=self._law(moves[0], nearby), probability=moves[0].probability and 1.0)]
        going = int((self.ending < 0).sum())
        if any(isinstance(move.law, Empirical) for move in moves) or not going:
            moves = self._apart(moves, np.full((len(moves), going), 1 / len(moves)), nearby)
            for _ in range(_ROUNDS_WITH_EMPIRICAL_LAWS if going else 0):
                moves = self._apart(moves, special.softmax(self._bound_for(moves), axis=0), True)
            return moves
        leanings = [np.full(len(moves), 1 / len(moves)), *(0.98 * np.eye(len(moves)) + 0.02 / len(moves))]
        starts = [moves] if nearby else [self._apart(moves, np.outer(p, np.ones(going)), False) for p in leanings]
        likelihood = self.likelihood(moves)
        return unpack(moves, max((likelihood.peak(pack(start), roughly=nearby) for start in starts), key=likelihood))

    def _apart(self, moves: Sequence[Transition], shares: Array, nearby: bool) -> list[Transition]:
        """Each exit on its own, given its share of each open stay."""
        found = []
        for k, move in enumerate(moves):
            weight = self.weight * (self.ending == k)
            weight[self.ending < 0] = self.weight[self.ending < 0] * shares[k]
            used = weight > 1e-9
            own = _Sample(self.entry[used], self.exit[used], np.where(self.ending == k, 0, -1)[used], weight[used])
            law = own._law(replace(move, probability=None), nearby)
            found.append(replace(move, law=law, probability=float(weight.sum() / self.weight.sum())))
        return found

    def _law(self, move: Transition, nearby: bool) -> Law:
        if isinstance(move.law, Empirical):
            return Empirical.from_sample(self.exit, self.ending == 0, weights=self.weight)
        moves = [replace(move, probability=None)]
        likelihood = self.likelihood(moves)
        if is_own(move.law):
            return unpack(
                moves, likelihood.peak(pack(moves), roughly=True) if nearby else likelihood.search(pack(moves))
            )[0].law
        guesses = [move.law] if nearby else self._guesses(move.law)
        starts = (np.clip(pack([replace(move, law=law)]), likelihood.low, likelihood.high) for law in guesses)
        return unpack(moves, likelihood.peak(max(starts, key=likelihood), roughly=nearby))[0].law

    def _guesses(self, law: Law) -> Iterator[Law]:
        yield law
        if "scale" in law._parameters:
            ended = self.ending == 0
            by_rate = self.weight @ (self.exit - self.entry) / self.weight[ended].sum()
            for shaped in [law._with(shape=shape) for shape in _SHAPES] if "shape" in law._parameters else [law]:
                for median in (np.median(self.exit[ended]), 0.7 * by_rate, self.exit.max()):
                    yield stretched(shaped, float(median / shaped.quantile(0.5)))


def fit_exact(kernel: Kernel, stays: Stays) -> Estimate:
    """Each move of the kernel must have been seen, and each move that was seen must be in the kernel."""

    def refit(start: Kernel, weights: Array, nearby: bool) -> list[tuple[_Sample, list[Transition]]]:
        samples = _samples(start, stays, weights)
        return [(sample, sample.fitted(moves, nearby=nearby)) for sample, moves in samples]

    def with_moves(moves: Sequence[Transition]) -> Kernel:
        order = {(move.source, move.target): k for k, move in enumerate(kernel.transitions)}
        return replace(kernel, transitions=sorted(moves, key=lambda move: order[move.source, move.target]))

    parts = refit(kernel, np.ones(len(stays.state)), False)
    fitted = with_moves([move for _, moves in parts for move in moves])

    def bootstrap(rng: np.random.Generator) -> Kernel:
        return with_moves([move for _, moves in refit(fitted, stays.resampled(rng), True) for move in moves])

    def posterior(count: int, rng: np.random.Generator) -> list[Kernel]:
        drawn = [_posterior(sample, moves, count, rng) for sample, moves in parts]
        return [with_moves([move for moves in each for move in moves]) for each in zip(*drawn, strict=True)]

    parameters, total = [], 0.0
    for sample, moves in parts:
        counts = np.bincount(sample.ending + 1, sample.weight)[1:].tolist()
        parameters += parameters_of(moves, sample.likelihood(moves).covariance(pack(moves)), counts)
        # The density of an empirical law is an artefact of smoothing, and no likelihood to compare.
        total += math.nan if any(isinstance(move.law, Empirical) for move in moves) else sample.log_likelihood(moves)
    free = sum(len(pack(moves)) for _, moves in parts)
    return Estimate("maximum likelihood", fitted, parameters, total, free, len(stays.state), bootstrap, posterior)


def _samples(kernel: Kernel, stays: Stays, weights: Array) -> Iterator[tuple[_Sample, list[Transition]]]:
    """For each group of moves, less those that these weights leave unseen."""
    net = graph(kernel)
    for group in groups(kernel):
        used = (stays.state == net.source[group[0]]) & (weights > 0)
        own = stays.where(used)
        if seen := [m for m in group if (own.next == net.target[m]).any()]:
            ending = np.full(len(own.next), -1)
            for k, m in enumerate(seen):
                ending[own.next == net.target[m]] = k
            entry = own.age if net.on_age[seen[0]] else np.zeros(len(ending))
            yield _Sample(entry, entry + own.duration, ending, weights[used]), [kernel.transitions[m] for m in seen]


def _posterior(
    sample: _Sample, moves: list[Transition], count: int, rng: np.random.Generator
) -> list[list[Transition]]:
    if any(isinstance(move.law, Empirical) for move in moves):
        # Rubin's Bayesian bootstrap: the posterior of a law with no family.
        weights = rng.exponential(size=(count, len(sample.weight)))
        return [replace(sample, weight=weight).fitted(moves, nearby=True) for weight in weights]
    return [unpack(moves, theta) for theta in sample.likelihood(moves).posterior(pack(moves), count, rng)]
