"""Weak, proper priors: normal on log-parameters, and pseudo-counts in B and in the misclassification matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..data.misclassification import errors_of, guessed_grades
from ..kernel import Graph, Kernel, graph
from ..laws import Gamma, Law, Lognormal, parameters
from ..numerics.arrays import Array
from ..statistics import Statistics

_SPREAD_OF_A_GIVEN_SCALE = 1.0
_SPREAD_OF_A_GUESSED_SCALE = 2.0
_SPREAD_OF_A_SHAPE = 1.0
_WEIGHT_OF_A_GIVEN_ROW = 20.0
_WEIGHT_OF_THE_POOLED_ROW = 4.0
_WEIGHT_OF_A_VAGUE_ROW_OF_GRADES = 4.0
WEIGHT_OF_PROBABILITIES = 2.0


@dataclass(frozen=True)
class Guess:
    """What the user said of one move. None leaves it to the data."""

    family: str | None = None
    scale: float | None = None
    shape: float | None = None
    probability: float | None = None
    worth: float | None = None
    """How many moves the scale is worth."""


@dataclass(frozen=True, eq=False)
class Priors:
    """What is assumed of a model's parameters before any data."""

    moves: tuple[Guess, ...]
    matrices: tuple[Array | None, ...]
    """A given B for each indicator. A row of NaN was not given."""
    least_scale: float
    """A move that was never seen is not taken to be quicker than this."""
    misclassification: Array | None = None
    """For each wrong grade `[true state, reported state]`: 0 if it is never given, a guess of its chance, or NaN
    if there is no guess. The diagonal is not read. With None, a model keeps whatever matrix it has.
    """

    def centres(self, kernel: Kernel, statistics: Statistics) -> Array:
        """For each move, the given scale, or else its state's exposure over its count plus one.

        Both come from the reports alone. A centre taken from expected counts would follow the estimate about.
        """
        exposure, counts = _reported_exposure(graph(kernel), statistics)
        guessed = np.where(counts > 0, exposure / (counts + 1), np.maximum(exposure, self.least_scale))
        guessed = np.maximum(guessed, statistics.layout.origin)
        return np.array([guess.scale or scale for guess, scale in zip(self.moves, guessed, strict=True)])

    def normal(self, move: int, law: Law, centre: float) -> tuple[Array, Array]:
        """The mean and the precision matrix of the law's log-parameters."""
        guess, size = self.moves[move], len(parameters(law))
        spread = _SPREAD_OF_A_GIVEN_SCALE if guess.scale else _SPREAD_OF_A_GUESSED_SCALE
        if guess.worth:
            spread = guess.worth**-0.5
        mean = np.log([centre, guess.shape or 1.0])
        root = np.diag([1 / spread, 1 / _SPREAD_OF_A_SHAPE])
        if isinstance(law, Gamma):
            # A gamma's typical time is scale times shape, and its shape goes as a Weibull's squared.
            root = np.array([[1 / spread, 1 / spread], [0, 0.5 / _SPREAD_OF_A_SHAPE]])
            mean[0] -= 0 if guess.scale else mean[1]
        return mean[:size], (root.T @ root)[:size, :size]

    def shape_limits(self, move: int, law: Law, silent: bool) -> tuple[float, float]:
        """A silent move is seen only between observations. Its law must not crowd the stays into no time at all,
        which would merely stand in for a jump that the model lacks.
        """
        flattest = 0.02 if not silent else 0.25 if self.moves[move].family else 0.5
        if isinstance(law, Lognormal):
            return 0.01, 1.17 / flattest
        return (0.6 * flattest, 1e4) if isinstance(law, Gamma) else (flattest, 100.0)

    def pseudo_counts(self, indicator: int, counts: Array) -> Array:
        """A state without evidence gets the pooled row, so that a reading says nothing about it."""
        pooled = (counts.sum(axis=0) + 0.5) / (counts.sum() + 0.5 * counts.shape[1])
        vague = np.broadcast_to(_WEIGHT_OF_THE_POOLED_ROW * pooled + 0.01, counts.shape)
        given = self.matrices[indicator]
        return vague if given is None else np.where(np.isnan(given), vague, _WEIGHT_OF_A_GIVEN_ROW * given + 0.01)

    def pseudo_grades(self) -> Array | None:
        if (given := self.misclassification) is None:
            return None
        vague = (errors_of(given) & np.isnan(given)).any(axis=1, keepdims=True)
        return np.where(vague, _WEIGHT_OF_A_VAGUE_ROW_OF_GRADES, _WEIGHT_OF_A_GIVEN_ROW) * guessed_grades(given)


def _reported_exposure(net: Graph, statistics: Statistics) -> tuple[Array, Array]:
    """For each move, the time at risk and the count, if each pair of reports was joined by the shortest path."""
    number = np.full((net.size, net.size), -1)
    number[net.source, net.target] = np.arange(len(net.source))
    previous = shortest_path(number >= 0, unweighted=True, return_predecessors=True)[1]
    time, counts = np.zeros(net.size), np.zeros(len(net.source))
    for before, after in zip(*np.nonzero(statistics.waits + statistics.reports), strict=True):
        source = net.first_state if before == net.size else before
        path, state = [], source if after == net.size else after
        while previous[source, state] >= 0:
            path.append(number[previous[source, state], state])
            state = previous[source, state]
        counts[path] += statistics.reports[before, after] if before < net.size else 0
        visited = net.source[path] if path else [source]
        time[visited] += statistics.waits[before, after] / len(visited)
    # An up state that no report points to may have been passed through on the way to any failure.
    unseen = ~net.down & (time == 0) & (np.bincount(net.target, counts, net.size) == 0)
    passing = unseen[net.source] | (unseen[net.target] & ~net.down[net.source])
    exposure = np.where(passing, time[~net.down].sum(), time[net.source])
    return exposure, np.where(passing, counts[net.failures].sum(), counts)
