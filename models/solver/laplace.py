"""The Markov renewal equation by Laplace transforms (Warr and Collins), with Abate and Whitt's Euler inversion.

With u = x / t, the transforms that time t needs are integrals of the same waves for every t. So all times share one
set of Gauss nodes in u, and one matrix product transforms a law. What follows 2t cannot matter, and is cut off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..kernel import races
from ..laws import Exponential, Law, sharpness
from ..quadrature import nodes_of, race, rough_race
from .curves import Curves
from .rhythm import Rhythm
from .starts import Problem

# Aliasing adds exp(-A) of the function, and rounding grows by exp(A / 2).
_A = 22.0
_AVERAGED = 15
_FIRST_TERMS, _MOST_TERMS = 48, 768
_ORDER = 16
_MOST_DENSE_STATES = 40
_NUMBERS_AT_ONCE = 1 << 21


class Laplace:
    """A `Solver` for sojourn clocks."""

    def __init__(self, problem: Problem, times: Array, tolerance: float) -> None:
        self._problem, self._net, self._times, self._tolerance = problem, problem.net, times, tolerance
        self._kernels: dict[int, Array] = {}

    def occupancy(self, moves: Array, columns: sparse.csr_array) -> Curves:
        net, initial = self._net, self._problem.initial
        leaving = sparse.csr_array((1.0 * moves, (np.arange(len(moves)), net.source)), shape=(len(moves), net.size))

        def transform(q: Array) -> Array:
            inside = self._renewal(q * moves, initial) * (1 - q @ leaving)[:, None] - initial
            return (inside.reshape(-1, net.size) @ columns).reshape(len(q), len(initial), -1)

        return self._invert(transform, initial @ columns, moves)

    def entries(self) -> Curves:
        problem = self._problem

        def transform(q: Array) -> Array:
            entered = self._renewal(q, problem.initial) - problem.initial
            return (entered.reshape(-1, self._net.size) @ problem.to_given).reshape(len(q), -1, problem.size)

        return self._invert(transform, np.zeros((len(problem.initial), problem.size)))

    def passage(self, targets: Sequence[int], count: int) -> Curves:
        net, initial = self._net, self._problem.initial
        # Without an age clock, only one copy of a state is ever entered.
        entered = np.full(self._problem.size, -1)
        entered[self._problem.origin[net.target]] = net.target
        states = entered[list(targets)]
        parts = connected_components(
            _matrix(net.source, net.target, np.ones(len(net.source)), net.size), connection="strong"
        )[1]
        returning = np.flatnonzero((np.bincount(parts)[parts][states] > 1) & (states >= 0))
        units = np.zeros((len(returning), net.size))
        units[np.arange(len(returning)), states[returning]] = 1

        def transform(q: Array) -> Array:
            rows = self._renewal(q, np.vstack([initial, units]))
            own = np.ones((len(q), 1, len(states)), complex)
            own[:, 0, returning] = rows[:, len(initial) + np.arange(len(returning)), states[returning]]
            first = (rows[:, : len(initial)] - initial)[..., states] * (states >= 0) / own
            return first * (1 - 1 / own) ** (count - 1) if count > 1 else first

        return self._invert(transform, np.zeros((len(initial), len(states))), rows=len(initial) + len(units))

    def _invert(
        self, transform: Callable[[Array], Array], at_zero: Array, moves: Array | None = None, rows: int = 0
    ) -> Curves:
        """`transform` takes q̃ `[point, move]` to the transforms `[point, start, column]` of the derivatives."""
        moves = np.ones(len(self._net.source), bool) if moves is None else moves
        rhythm, times = Rhythm(self._problem.kernel, moves), self._times
        swings = np.array([rhythm.swings(t) for t in times.tolist()])
        numbers = np.zeros((3, *at_zero.shape, len(times)))
        errors, terms = np.full_like(numbers, np.inf), _FIRST_TERMS
        each = self._net.size * max(rows, len(at_zero), min(self._net.size, _MOST_DENSE_STATES))

        def inverted(q: Array, some: Array, terms: int) -> Array:
            values = transform(q.reshape(len(some) * q.shape[1], q.shape[2])).reshape(len(some), q.shape[1], -1)
            return _euler(values, times[some], terms).reshape(2, 3, *at_zero.shape, len(some))

        while terms <= _MOST_TERMS:
            loose = (errors[0] / np.maximum(numbers[0], 1)).max(axis=(0, 1), initial=0) > self._tolerance / 4
            due = np.flatnonzero(loose & ((1.5 * swings <= terms) | (2 * terms > _MOST_TERMS)))
            at_once = max(_NUMBERS_AT_ONCE // (each * (terms + _AVERAGED)), 1)
            for some in np.split(due, range(at_once, len(due), at_once)) if len(due) else ():
                fine, coarse = inverted(self._kernel(terms, some), some, terms)
                numbers[..., some], errors[..., some] = fine, np.abs(fine - coarse)
                if self._problem.rough:
                    other = inverted(_transforms(self._problem, times[some], terms, coarse=True), some, terms)[0]
                    errors[..., some] += np.abs(fine - other)
            terms *= 2
        scales = np.array([np.ones(len(times)), 1 / times, times])[:, None, None]
        errors += np.where(swings > _MOST_TERMS, np.inf, 10 * math.exp(-_A)) * scales
        numbers[0] += at_zero[..., None]
        numbers[2] += at_zero[..., None] * times
        return Curves(numbers, errors)

    def _kernel(self, terms: int, some: Array) -> Array:
        """q̃ `[time, term, move]` at some of the times. The first round is the same for every measure, and is kept."""
        if terms > _FIRST_TERMS or len(self._times) * len(self._net.source) * terms > 8 * _NUMBERS_AT_ONCE:
            return _transforms(self._problem, self._times[some], terms)
        if terms not in self._kernels:
            self._kernels[terms] = _transforms(self._problem, self._times, terms)
        return self._kernels[terms][some]

    def _renewal(self, q: Array, rows: Array) -> Array:
        """`rows` times (I - q̃)⁻¹, as `[point, row, state]`."""
        net, size = self._net, self._net.size
        if size <= _MOST_DENSE_STATES:
            system = np.zeros((len(q), size, size), complex)
            system[:, net.target, net.source] = -q
            system[:, np.arange(size), np.arange(size)] = 1
            return np.linalg.solve(system, rows.T[None]).swapaxes(1, 2)
        found, at_once = [], max(_NUMBERS_AT_ONCE // (8 * size * len(rows)), 1)
        for part in np.split(q, range(at_once, len(q), at_once)):
            # One block for each point. The diagonal dominates, so it needs no pivoting.
            shift, whole = size * np.arange(len(part))[:, None], size * len(part)
            system = sparse.eye_array(whole) - _matrix(net.target + shift, net.source + shift, part, whole)
            factors = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
            found.append(factors.solve(np.tile(rows.T, (len(part), 1)).astype(complex)).reshape(len(part), size, -1))
        return np.concatenate(found).swapaxes(1, 2)


def _matrix(rows: Array, columns: Array, values: Array, size: int) -> sparse.csc_array:
    return sparse.csc_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def _points(terms: int) -> Array:
    """s t for each term."""
    return _A / 2 + 1j * np.pi * np.arange(terms + _AVERAGED + 1)


def _euler(values: Array, times: Array, terms: int) -> Array:
    """From the transforms `[time, term, column]` of derivatives, by all terms and by two thirds of them."""
    k, s = np.arange(values.shape[1]), _points(terms)
    signs = math.exp(_A / 2) * np.where(k % 2, -1.0, 1.0) * np.where(k, 1, 0.5)
    kept = [
        np.where(k <= n, 1.0, special.bdtrc(np.clip(k - n - 1, 0, _AVERAGED), _AVERAGED, 0.5))
        for n in (terms, 2 * terms // 3)
    ]
    weights = np.array([signs * share / s**power for share in kept for power in (1, 0, 2)])
    sums = (weights @ values).real.reshape(len(times), 2, 3, -1)
    return np.moveaxis(sums * (times[:, None] ** [0, -1, 1])[:, None, :, None], 0, -1)


def _transforms(problem: Problem, times: Array, terms: int, *, coarse: bool = False) -> Array:
    kernel, known = problem.kernel, {}
    q = np.empty((len(kernel.transitions), len(times), terms + _AVERAGED + 1), complex)
    for exits in filter(None, problem.net.exits):
        moves = iter(exits)
        for chance, laws in races([kernel.transitions[m] for m in exits]):
            key = tuple(law if isinstance(law, Hashable) else id(law) for law in laws)
            if key not in known:
                known[key] = _race_transform(laws, times, terms, coarse)
            for transform in known[key]:
                q[next(moves)] = chance * transform
    return np.moveaxis(q, 0, -1)


def _race_transform(laws: Sequence[Law], times: Array, terms: int, coarse: bool) -> Array:
    """As `[law, time, term]`. With corners the quadrature is not exact, and a `coarse` one shows by how much."""
    if len(scales := [law.scale for law in laws if isinstance(law, Exponential)]) == len(laws):
        rates = times[:, None] / np.array(scales)[:, None, None]
        return rates / (rates.sum(axis=0) + _points(terms))
    # The panels shrink towards zero until hardly any mass is left, or none that the waves could tell from zero.
    rare, usual = np.min([law.quantile([1e-13, 0.5]) for law in laws], axis=0) / times[-1]
    depth = -math.log2(max(min(rare, 1 / terms), 1e-7 * min(usual, 1), 1e-30))
    steepness = math.log2(min(max(2.0, *map(sharpness, laws)), 256))
    rough = any(law._corners for law in laws)
    if rough:
        steepness += 1 + math.log2(terms / _FIRST_TERMS) / 2 - coarse
    edges, waves = _panels(terms, math.ceil(steepness), 4 * math.ceil(depth / 4), 1 + (rough and not coarse))
    found, at_once = [], max(_NUMBERS_AT_ONCE // (len(waves) * len(laws)), 1)
    for some in np.split(times, range(at_once, len(times), at_once)):
        masses = (rough_race if rough else race)(laws, some[:, None] * edges, _ORDER)
        found.append(masses.reshape(len(laws), len(some), -1) @ waves)
    return np.concatenate(found, axis=1).view(complex)


@lru_cache(maxsize=6)
def _panels(terms: int, steepness: int, depth: int, fineness: int) -> tuple[Array, Array]:
    """Their edges in u, and the waves `[node, term]` with real and imaginary parts side by side."""
    s, edges = _points(terms), [2.0]
    while edges[-1] > 2.0**-depth:
        # Gauss's rule follows three periods of a wave, and a few spreads of a law.
        edges.append(max(edges[-1] - 6 / len(s) / fineness, edges[-1] * math.exp(-3 / 2**steepness)))
    rising = np.array([0.0, *edges[::-1]])
    return rising, np.exp(-np.outer(nodes_of(rising, _ORDER), s)).view(float)
