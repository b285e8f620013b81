"""What happens in the end: chances of absorption, mean times and long-run shares, from the embedded chain."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..kernel import embedded_chain
from ..numerics.arrays import Array
from .problem import Problem, rewired
from .renewal.equation import Renewal
from .renewal.grid import integration_weights
from .renewal.refine import solve_reliability

_MOST_DENSE_STATES = 100


class Chain:
    """A problem seen only at the moments when its past stops mattering.

    That is at every move, or under an age clock at a renewal and on reaching states where age no longer counts.
    """

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._net, self._tolerance = problem, problem.net, tolerance

    def chance_of(self, stop: Array, among: Array | bool = True) -> Array:
        """For each start, the chance of beginning `among` some states and ever making one of the marked moves."""
        net, initial = self._net, self._problem.initial * among
        leading = net.spread(net.any_exit(stop), backwards=True)
        if not (net.spread(initial.sum(axis=0) > 0, ~stop) & ~leading).any():
            return initial.sum(axis=1)
        ends, _ = self._legs(stop, leading)
        return self._visits(initial, self._steps(ends, stop), leading) @ (ends @ (1.0 * stop))

    def time_until(self, stop: Array, within: Array) -> Array:
        """For each start, the mean time until a marked move. A start that is not `within` takes none."""
        net, initial = self._net, self._problem.initial
        leading = net.spread(net.any_exit(stop), backwards=True) & within
        ends, times = self._legs(stop, leading)
        means = times.sum(axis=1)
        endless = net.spread(within & (~leading | np.isinf(means)), ~stop & within[net.source], backwards=True)
        found = self._visits(initial, self._steps(ends, stop), leading) @ np.where(endless | ~leading, 0, means)
        return np.where(initial @ endless > 0, np.inf, found)

    def long_run(self) -> Array:
        """The share of time `[start, state]`. NaN where an asset can age for ever, so that nothing repeats."""
        net, never = self._net, np.zeros(len(self._net.source), bool)
        ends, times = self._legs(never, np.ones(net.size, bool))
        steps = self._steps(ends, never)
        count, part = connected_components(steps, connection="strong")
        source, target = steps.nonzero()
        passing = np.bincount(part[source], part[source] != part[target], count)[part] > 0
        arriving = self._problem.initial + self._visits(self._problem.initial, steps, passing) @ steps
        shares = np.zeros_like(arriving)
        for number in np.unique(part[~passing & arriving.any(axis=0)]):
            own = np.flatnonzero(part == number)
            spent = stationary_visits(steps[own][:, own]) @ times[own]
            # A state with an endless mean stay takes all the time. Between two of them, nothing is known.
            if np.isinf(spent).any():
                spent = np.isinf(spent) * (1.0 if np.isinf(spent).sum() == 1 else np.nan)
            weight = arriving[:, own].sum(axis=1, keepdims=True)
            shares += np.where(weight > 0, weight * spent / spent.sum(), 0)
        return shares

    def _steps(self, ends: sparse.csr_array, stop: Array) -> sparse.csr_array:
        net, going = self._net, np.flatnonzero(~stop)
        return ends @ sparse.csr_array((np.ones(len(going)), (going, net.target[going])), shape=(len(stop), net.size))

    def _visits(self, initial: Array, steps: sparse.csr_array, among: Array) -> Array:
        """The expected number of legs `[start, state]` begun in the marked states, before they are left."""
        visits, own = np.zeros_like(initial), np.flatnonzero(among)
        if len(among) <= _MOST_DENSE_STATES:
            visits[:, own] = np.linalg.solve(
                np.eye(len(own)) - steps.toarray()[np.ix_(own, own)].T, initial[:, own].T
            ).T
        elif len(own):
            system = (sparse.eye_array(len(own)) - steps[own][:, own]).T
            visits[:, own] = splu(sparse.csc_array(system)).solve(initial[:, own].T).T
        return visits

    @cached_property
    def _single_stays(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        net, (chances, means) = self._net, embedded_chain(self._problem.kernel)
        places = net.source, np.arange(len(chances))
        ends = sparse.csr_array((np.maximum(chances, 1e-300), places), shape=(net.size, len(chances)))
        return ends, sparse.csr_array(sparse.diags_array(means))

    def _legs(self, stop: Array, wanted: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """For a leg from each wanted state: the chance of ending by each move, and the mean time in each state."""
        net, (ends, times) = self._net, self._single_stays
        aging = net.spread(net.any_exit(net.on_age) & wanted, ~net.renews & ~stop & wanted[net.source], backwards=True)
        if not aging.any():
            return ends, times
        means = times.diagonal()
        ends, times, last = (
            ends.toarray(),
            times.toarray(),
            aging[net.source] & (stop | net.renews | ~aging[net.target]),
        )
        ending = net.spread(net.any_exit(last), ~last & aging[net.source], backwards=True)
        stuck = net.spread(aging & ~ending, ~last & aging[net.source], backwards=True)
        ends[aging], times[aging] = 0, 0
        if (sound := aging & ~stuck).any():
            ends[np.ix_(sound, last)], times[np.ix_(sound, sound)] = self._aged_legs(sound, last)
        times[(times > 0) & np.isinf(means)] = np.inf
        times[stuck] = np.nan
        return sparse.csr_array(ends), sparse.csr_array(times)

    def _aged_legs(self, aging: Array, last: Array) -> tuple[Array, Array]:
        """By the renewal equation, with a final state of its own behind each move that ends a leg."""
        net, count = self._net, int(aging.sum())
        place, behind = np.cumsum(aging) - 1, count + np.cumsum(last) - 1
        moves = [
            (
                int(place[net.source[m]]),
                int(behind[m] if last[m] else place[net.target[m]]),
                self._problem.kernel.transitions[m],
            )
            for m in np.flatnonzero(aging[net.source]).tolist()
        ]
        kernel = rewired(moves, np.arange(count + last.sum()) >= count)
        usual = min(float(move.law.quantile(0.5)) for *_, move in moves)
        like = solve_reliability(kernel, [usual], 0.0, tolerance=self._tolerance).renewal
        curves = Renewal(kernel, like.moves, np.eye(len(kernel.states)), like.grid, len(like.times)).fresh[:, :count]
        curves[np.abs(curves) < 1e-12] = 0
        chances = np.maximum(curves[count:, :, -1].T, 0)
        return chances / chances.sum(axis=1, keepdims=True), (curves[:count] @ integration_weights(like.times)).T


def stationary_visits(steps: sparse.csr_array) -> Array:
    """Up to a factor: the visits to each state between two visits to the first."""
    if (size := steps.shape[0]) == 1:  # pyright: ignore[reportOptionalSubscript]
        return np.ones(1)
    system = sparse.csc_array((sparse.eye_array(size - 1) - steps[1:, 1:]).T)
    return np.append(1.0, splu(system).solve(steps[[0], 1:].toarray()[0]))
