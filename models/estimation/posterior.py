"""The posterior mode of the laws, given occurrences and exposure in cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..hidden.model import HiddenModel
from ..kernel import Kernel, Transition, exit_hazards, graph
from ..laws import BOUNDED, Empirical, Pareto, Power, make_law, parameters
from ..numerics.arrays import Array
from ..statistics import AGE, SOJOURN, Statistics
from .empirical import empirical_law, empirical_stay, on_pieces
from .priors import WEIGHT_OF_PROBABILITIES, Priors

_NUDGE = 1e-5
_ANY = (1e-40, 1e40)


def groups(kernel: Kernel) -> list[list[int]]:
    """The moves that share a likelihood: each competing one alone, or all of a state's if they have probabilities."""
    found = []
    for exits in filter(None, graph(kernel).exits):
        found += [[m] for m in exits] if kernel.transitions[exits[0]].probability is None else [exits]
    return found


def pack(moves: Sequence[Transition]) -> Array:
    """The log-parameters of a group's laws, then the log-odds of its probabilities against the first."""
    odds = [(t.probability or 1) / (moves[0].probability or 1) for t in moves[1:]]
    return np.log([*(p for t in moves for p in parameters(t.law)), *odds])


def unpack(moves: Sequence[Transition], theta: Array) -> list[Transition]:
    values = iter(np.exp(np.clip(theta, -200, 200)).tolist())
    changed = []
    for move in moves:
        given = {name: next(values) for name in move.law._parameters}
        changed.append(replace(move, law=move.law._with(**given)) if given else move)
    if moves[0].probability is None:
        return changed
    odds = [1.0, *values]
    return [replace(move, probability=odd / sum(odds)) for move, odd in zip(changed, odds, strict=True)]


class Posterior:
    """The log-posterior of one group of moves. In each cell, the count is Poisson."""

    def __init__(
        self, model: HiddenModel, group: Sequence[int], statistics: Statistics, priors: Priors, centres: Array
    ) -> None:
        net = graph(model.kernel)
        clock, state = AGE if net.on_age[group[0]] else SOJOURN, net.source[group[0]]
        occurrences, exposure = statistics.occurrences[clock, group], statistics.exposure[clock, state]
        used = np.flatnonzero((exposure > 1e-10) | (occurrences.sum(axis=0) > 1e-10))
        end = used[-1] + 1 if len(used) else 1
        # A run of cells with no move and the same exposure is as good as one wide cell.
        busy = occurrences[:, :end].sum(axis=0) > 1e-10
        steady = np.abs(np.diff(exposure[:end])) <= 1e-9 * exposure[1:end]
        starts = np.flatnonzero(np.concatenate([[True], busy[1:] | busy[:-1] | ~steady]))
        self.edges = statistics.layout.edges[np.append(starts, end)]
        self.occurrences, self.exposure = (np.add.reduceat(occurrences[:, :end], starts, axis=1), exposure[starts])
        self.group, self.priors, self.centres = group, priors, centres[group]
        self._silent = (model.silent & statistics.hidden[net.source])[group]

    def log_likelihood(self, moves: Sequence[Transition]) -> float:
        hazards = self._hazards(moves)
        rates = np.log(hazards / np.diff(self.edges))
        return float((self.occurrences * rates).sum() - (hazards @ self.exposure).sum())

    def prior(self, moves: Sequence[Transition]) -> tuple[float, Array, Array]:
        """The log-density up to a constant, its gradient, and minus its Hessian."""
        theta = pack(moves)
        density, gradient, precision = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        at = 0
        for number, move, centre in zip(self.group, moves, self.centres, strict=True):
            mean, block = self.priors.normal(number, move.law, centre)
            own = slice(at, at := at + len(mean))
            gradient[own], precision[own, own] = block @ (mean - theta[own]), block
            density += float(gradient[own] @ (theta[own] - mean)) / 2
        if len(moves) > 1:
            chances = np.array([move.probability for move in moves])
            given = [self.priors.moves[number].probability or 1 / len(moves) for number in self.group]
            weights = WEIGHT_OF_PROBABILITIES * np.array(given)
            density += float(weights @ np.log(chances))
            gradient[at:] = (weights - weights.sum() * chances)[1:]
            precision[at:, at:] = weights.sum() * (np.diag(chances) - np.outer(chances, chances))[1:, 1:]
        return density, gradient, precision

    def score(self, moves: Sequence[Transition]) -> tuple[Array, Array]:
        """The gradient of the log-posterior, and the Fisher information plus the prior's."""
        theta = pack(moves)
        _, gradient, precision = self.prior(moves)
        if not len(theta):
            return gradient, precision
        logs = [
            np.log(self._hazards(unpack(moves, theta + sign * nudge)))
            for sign in (1, -1)
            for nudge in _NUDGE * np.eye(len(theta))
        ]
        slopes = (np.array(logs[: len(theta)]) - logs[len(theta) :]).reshape(len(theta), -1) / (2 * _NUDGE)
        expected = (self._hazards(moves) * self.exposure).ravel()
        return gradient + slopes @ (self.occurrences.ravel() - expected), precision + (slopes * expected) @ slopes.T

    def maximise(self, moves: Sequence[Transition], rounds: int = 100) -> list[Transition]:
        """Fisher scoring from `moves`, with steps cut back until they gain."""
        low, high = self.limits(moves)
        moves = self._within_the_bounds(self._with_empirical_laws(unpack(moves, np.clip(pack(moves), low, high))))
        best = self.value(moves)
        for _ in range(rounds if len(pack(moves)) else 0):
            theta, (gradient, information) = pack(moves), self.score(moves)
            free = np.where(gradient < 0, theta > low + 1e-9, theta < high - 1e-9)
            step = np.zeros(len(theta))
            step[free] = np.linalg.lstsq(information[np.ix_(free, free)], gradient[free], rcond=1e-14)[0]
            if not step @ gradient > 1e-10:
                break
            step /= max(1.0, np.abs(step).max())
            for _ in range(25):
                trial = unpack(moves, np.clip(theta + step, low, high))
                if (value := self.value(trial)) > best:
                    break
                step /= 2
            else:
                break
            moves, gain, best = trial, value - best, value
            if gain < 1e-8:
                break
        return self._past_the_bounds(moves)

    def limits(self, moves: Sequence[Transition]) -> tuple[Array, Array]:
        """The least and the greatest value of each entry of `pack`."""
        limits = []
        for number, move, silent in zip(self.group, moves, self._silent, strict=True):
            limits += [_ANY, self.priors.shape_limits(number, move.law, silent)][: len(parameters(move.law))]
        low, high = np.log(limits + [_ANY] * (len(moves) - 1)).reshape(-1, 2).T
        return low, high

    def start(self, moves: Sequence[Transition], place: int, family: str) -> list[Transition]:
        """The moves, with a first guess of that family for one of them."""
        time = self.exposure @ np.diff(self.edges)
        count = self.occurrences[place].sum() if len(moves) == 1 else self.occurrences.sum()
        scale = (time + self.centres[place]) / (count + 1)
        law = make_law(family, max(scale, 1.5 * self.edges[-1]) if family == Power.name else scale)
        return [replace(move, law=law) if k == place else move for k, move in enumerate(moves)]

    def _within_the_bounds(self, moves: list[Transition]) -> list[Transition]:
        """A Pareto law that begins after the shortest stay has no gradient to lead it back."""
        shortest = self.edges[np.maximum((np.cumsum(self.occurrences, axis=1) > 1e-3).argmax(axis=1), 1)]
        return [
            replace(move, law=replace(move.law, scale=float(first)))
            if isinstance(move.law, Pareto) and seen.sum() > 1e-3
            else move
            for move, first, seen in zip(moves, shortest, self.occurrences, strict=True)
        ]

    def _past_the_bounds(self, moves: list[Transition]) -> list[Transition]:
        """A bounded law's likelihood has a corner at its scale, where scoring stalls. Finish without gradients."""
        if not any(isinstance(move.law, BOUNDED) for move in moves):
            return moves
        from scipy.optimize import minimize

        theta = pack(moves)
        options = {"initial_simplex": theta + 0.02 * np.eye(len(theta) + 1, len(theta), -1), "xatol": 1e-5}
        found = minimize(lambda x: -self.value(unpack(moves, x)), theta, method="Nelder-Mead", options=options)
        return unpack(moves, found.x)

    def _with_empirical_laws(self, moves: Sequence[Transition]) -> list[Transition]:
        changed = list(moves)
        for k, move in enumerate(moves):
            if isinstance(move.law, Empirical):
                own, rest = self.occurrences[k], (self.exposure, self.edges, self.centres[k])
                if self.priors.moves[self.group[k]].family is None:
                    law = on_pieces(move.law.times, own, *rest)
                elif len(moves) > 1:
                    law = empirical_stay(own, self.occurrences.sum(0), *rest)
                else:
                    law = empirical_law(own, *rest)
                changed[k] = replace(move, law=law)
        return changed

    def _hazards(self, moves: Sequence[Transition]) -> Array:
        return np.clip(exit_hazards(moves, self.edges, self.edges), 1e-300, 1e100)

    def value(self, moves: Sequence[Transition]) -> float:
        return self.log_likelihood(moves) + self.prior(moves)[0]
