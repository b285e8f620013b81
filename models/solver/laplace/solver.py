"""The Markov renewal equation by Laplace transforms, as Warr and Collins solve it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...numerics.arrays import Array
from ..curves import Curves
from ..oscillation import Oscillations
from ..problem import Problem
from .transforms import FIRST_TERMS, LEAST_ERROR, NUMBERS_AT_ONCE, euler, points, transforms

_MOST_TERMS = 768
_MOST_DENSE_STATES = 30


@dataclass(frozen=True, eq=False)
class _Transformed:
    """q̃ `[move, point]` of a problem."""

    problem: Problem
    q: Array

    @cached_property
    def visits(self) -> Array:
        """α (I - q̃)⁻¹ as `[state, start, point]`."""
        return self.renewal(self.problem.initial)

    def renewal(self, rows: Array) -> Array:
        return (_eliminated if self.problem.net.size <= _MOST_DENSE_STATES else _factored)(self, rows)


class Laplace:
    """A `Solver` for sojourn clocks."""

    def __init__(self, problem: Problem, times: Array, tolerance: float) -> None:
        self._problem, self._net, self._times, self._tolerance = problem, problem.net, times, tolerance
        self._kept: dict[bytes, _Transformed] = {}

    def occupancy(self, moves: Array, columns: sparse.csr_array) -> Curves:
        net, initial = self._net, self._problem.initial
        leaving = sparse.csr_array((1.0 * moves, (net.source, np.arange(len(moves)))), shape=(net.size, len(moves)))

        def transform(at: _Transformed) -> Array:
            visits = (at if moves.all() else _Transformed(at.problem, at.q * moves[:, None])).visits
            return _summed(columns, visits * (1 - np.asarray(leaving @ at.q))[:, None] - initial.T[..., None])

        return self._invert(transform, initial @ columns, moves)

    def entries(self) -> Curves:
        problem = self._problem
        return self._invert(
            lambda at: _summed(problem.to_given, at.visits - problem.initial.T[..., None]),
            np.zeros((len(problem.initial), problem.size)),
        )

    def passage(self, targets: Sequence[int], count: int) -> Curves:
        net, initial = self._net, self._problem.initial
        # Without an age clock, only one copy of a state is ever entered.
        entered = np.full(self._problem.size, -1)
        entered[self._problem.origin[net.target]] = net.target
        states, links = entered[list(targets)], _matrix(net.source, net.target, np.ones(len(net.source)), net.size)
        parts = connected_components(links, connection="strong")[1]
        returning = np.flatnonzero((np.bincount(parts)[parts][states] > 1) & (states >= 0))
        units = 1.0 * (states[returning, None] == np.arange(net.size))

        def transform(at: _Transformed) -> Array:
            # The chance of no return is one over the number of visits to a state from itself.
            away = np.ones((len(states), 1, at.q.shape[1]), complex)
            if len(returning):
                away[returning, 0] = 1 / at.renewal(units)[states[returning], np.arange(len(returning))]
            first = (at.visits[states] - initial.T[states, :, None]) * away
            first[states < 0] = 0
            return first * (1 - away) ** (count - 1) if count > 1 else first

        return self._invert(transform, np.zeros((len(initial), len(states))), rows=len(units))

    def _invert(
        self, transform: Callable[[_Transformed], Array], at_zero: Array, moves: Array | None = None, rows: int = 0
    ) -> Curves:
        """Invert Laplace transforms into curves.

        `transform` gives the transforms `[column, start, point]` of the derivatives.
        """
        problem, times = self._problem, self._times
        oscillations = Oscillations(problem.kernel, np.ones(len(self._net.source), bool) if moves is None else moves)
        swings = np.array([oscillations.swings(t) for t in times.tolist()])
        numbers = np.zeros((3, *at_zero.shape, len(times)))
        errors, terms = np.full_like(numbers, np.inf), FIRST_TERMS
        each = self._net.size * max(rows, len(at_zero), min(self._net.size, _MOST_DENSE_STATES))

        def inverted(at: _Transformed, some: Array, terms: int) -> Array:
            values = transform(at).reshape(*at_zero.T.shape, len(some), len(points(terms)))
            return euler(values, times[some], terms).swapaxes(2, 3)

        while terms <= _MOST_TERMS:
            loose = (errors[0] / np.maximum(numbers[0], 1)).max(axis=(0, 1), initial=0) > self._tolerance / 4
            due = np.flatnonzero(loose & ((1.5 * swings <= terms) | (2 * terms > _MOST_TERMS)))
            at_once = max(NUMBERS_AT_ONCE // (each * len(points(terms))), 1)
            for some in np.split(due, range(at_once, len(due), at_once)) if len(due) else ():
                fine, coarse = inverted(self._transformed(some, terms), some, terms)
                numbers[..., some], errors[..., some] = fine, np.abs(fine - coarse)
                if problem.rough:
                    errors[..., some] += np.abs(fine - inverted(self._transformed(some, terms, True), some, terms)[0])
            terms *= 2
        scales = np.array([np.ones(len(times)), 1 / times, times])[:, None, None]
        errors += np.where(swings > _MOST_TERMS, np.inf, LEAST_ERROR) * scales
        numbers[0] += at_zero[..., None]
        numbers[2] += at_zero[..., None] * times
        return Curves(numbers, errors)

    def _transformed(self, some: Array, terms: int, coarse: bool = False) -> _Transformed:
        """Most measures ask for the same points, so these are kept while there is room."""
        if (key := np.append(some, [terms, coarse]).tobytes()) in self._kept:
            return self._kept[key]
        q = transforms(self._problem, self._times[some], terms, coarse=coarse)
        found = _Transformed(self._problem, q.reshape(len(q), len(some) * q.shape[2]))
        if sum(at.q.size for at in self._kept.values()) + q.size <= 4 * NUMBERS_AT_ONCE:
            self._kept[key] = found
        return found


def _summed(columns: sparse.csr_array, by_state: Array) -> Array:
    return (columns.T @ by_state.reshape(len(by_state), -1)).reshape(-1, *by_state.shape[1:])


def _eliminated(at: _Transformed, rows: Array) -> Array:
    """Return `rows` times (I - q̃)⁻¹, for all points at once and over the entries that are not zero.

    The diagonal dominates, so it needs no pivoting.
    """
    net, size = at.problem.net, at.problem.net.size
    inflows: list[dict[int, Array]] = [{} for _ in range(size)]
    for source, target, q in zip(net.source.tolist(), net.target.tolist(), at.q, strict=True):
        inflows[target][source] = q
    found = np.repeat(rows.T[..., None].astype(complex), at.q.shape[1], axis=2)
    for k in range(size):
        if k in inflows[k]:
            rounds = 1 / (1 - inflows[k].pop(k))
            inflows[k] = {i: q * rounds for i, q in inflows[k].items()}
            found[k] *= rounds
        for j in range(k + 1, size):
            if (onward := inflows[j].pop(k, None)) is not None:
                found[j] += found[k] * onward
                for i, q in inflows[k].items():
                    inflows[j][i] = q * onward + inflows[j].get(i, 0)
    for k in reversed(range(size)):
        for i, q in inflows[k].items():
            found[k] += found[i] * q
    return found


def _factored(at: _Transformed, rows: Array) -> Array:
    """The same by sparse LU, with one block for each point."""
    net, size, found = at.problem.net, at.problem.net.size, []
    at_once = max(NUMBERS_AT_ONCE // (8 * size * len(rows)), 1)
    for part in np.split(at.q.T, range(at_once, at.q.shape[1], at_once)):
        shift, whole = size * np.arange(len(part))[:, None], size * len(part)
        system = sparse.eye_array(whole) - _matrix(net.target + shift, net.source + shift, part, whole)
        factors = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        found.append(factors.solve(np.tile(rows.T, (len(part), 1)).astype(complex)).reshape(len(part), size, -1))
    return np.concatenate(found).transpose(1, 2, 0)


def _matrix(rows: Array, columns: Array, values: Array, size: int) -> sparse.csc_array:
    return sparse.csc_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
