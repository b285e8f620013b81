"""Any measure in the time domain: the renewal equation on a grid that is refined until two grids agree."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ...kernel import Kernel, graph
from ...numerics.arrays import Array
from ..curves import Curves
from ..oscillation import Oscillations
from ..problem import Problem, rewired
from .equation import Renewal
from .grid import Refinement, time_grid

# The work grows with the square of the points, and with their cube under an age clock.
_MOST_POINTS = 4000
_MOST_POINTS_WITH_AGE = 700
_MOST_NUMBERS = 1 << 25
_FEW_CORNERS = 8
# The error is judged against the grid before, so each must be clearly finer than that.
_REFINEMENT = Refinement(least_growth=1.5, margin=1.2, least_room=1.3)


class Stepping:
    """A `Solver` for any law and either clock."""

    def __init__(self, problem: Problem, times: Array, tolerance: float) -> None:
        self._problem, self._times, self._tolerance = problem, times, tolerance
        self._entries: Curves | None = None

    def occupancy(self, moves: Array, columns: sparse.csr_array) -> Curves:
        return self._solve(self._problem.kernel, self._problem.initial, moves, columns.T.toarray())

    def entries(self) -> Curves:
        if self._entries is None:
            problem, net = self._problem, self._problem.net
            bonus = problem.to_given.T.toarray()[:, net.target]
            everything, nothing = np.ones(len(net.source), bool), np.zeros((problem.size, net.size))
            self._entries = self._solve(problem.kernel, problem.initial, everything, nothing, bonus)
        return self._entries

    def passage(self, targets: Sequence[int], count: int) -> Curves:
        return Curves.beside([self._passage(target, count) for target in targets])

    def _passage(self, target: int, count: int) -> Curves:
        problem, net = self._problem, self._problem.net
        entering = problem.entering(target)
        leading = net.spread(net.any_exit(entering), backwards=True)
        if not leading[net.target[entering]].any():
            once = self.entries()
            return Curves(*(part[:, :, [target]] * (count == 1) for part in (once.numbers, once.errors)))
        # One layer of the states for each entry so far, and one last state for the entry that is asked about.
        last = count * net.size
        moves = [
            (layer * net.size + i, last if enters and layer + 1 == count else (layer + enters) * net.size + j, move)
            for layer in range(count)
            for i, j, enters, move in zip(net.source, net.target, entering, problem.kernel.transitions, strict=True)
            if leading[i]
        ]
        kernel, initial = rewired(moves, np.zeros(last + 1, bool)), np.zeros((len(problem.initial), last + 1))
        initial[:, : net.size] = problem.initial
        return self._solve(kernel, initial, np.ones(len(moves), bool), 1.0 * (np.arange(last + 1) == last)[None])

    def _solve(self, kernel: Kernel, initial: Array, moves: Array, reward: Array, bonus: Array | None = None) -> Curves:
        net, times = graph(kernel), self._times
        moves = moves & net.spread(initial.sum(axis=0) > 0, moves)[net.source]
        aged = bool((moves & net.on_age).any())
        most = min(_MOST_POINTS_WITH_AGE, np.sqrt(_MOST_NUMBERS / reward.size)) if aged else _MOST_POINTS
        corners = np.unique([c for m in np.flatnonzero(moves).tolist() for c in kernel.transitions[m].law._corners])
        oscillations = Oscillations(kernel, moves)

        def grid_of(density: float) -> Array:
            return time_grid(kernel, moves, times[:1].tolist(), 1.05 * times[-1], density, oscillations=oscillations)

        def solve(density: float) -> Array:
            # Where corners are crowded, a curve is too rough to be interpolated. So the times get points as well.
            grid, joints = _snapped(_snapped(grid_of(density), times)[0], corners)
            return _interpolate(
                grid, initial @ Renewal(kernel, moves, reward, grid, len(grid), bonus).fresh, joints, times
            )

        limit = most / len(grid_of(1.0))
        density = min(1.0 if aged else 2.0, limit)
        rough, coarse = density / 2, solve(density / 2)
        # The method is of second order, or of first among many corners.
        order = 1 if len(corners) > _FEW_CORNERS else 2

        def attempt(density: float) -> tuple[Curves, float]:
            nonlocal rough, coarse
            fine = solve(density)
            # Half as much again is added for safety.
            curves = Curves(fine, 1.5 * np.abs(fine - coarse) / ((density / rough) ** order - 1))
            rough, coarse = density, fine
            return curves, curves.error

        curves, density = _REFINEMENT.run(attempt, density, limit, self._tolerance)
        # A grid that could not follow the laws at all gives no estimate of its own error.
        return curves if density > 0.2 else Curves(curves.numbers, np.full_like(curves.numbers, np.inf))


def _snapped(grid: Array, marks: Array) -> tuple[Array, Array]:
    """The grid with its nearest points moved onto some marks, and which those are. Crowded marks are left out."""
    marks = marks[marks < grid[-1]]
    nearest = np.rint(np.interp(marks, grid, np.arange(len(grid)))).astype(np.int64)
    alone = (np.diff(nearest, prepend=0) > 2) & (np.diff(nearest, append=len(grid) + 1) > 2)
    snapped = grid.copy()
    snapped[nearest[alone]] = marks[alone]
    return snapped, nearest[alone]


def _interpolate(grid: Array, values: Array, joints: Array, times: Array) -> Array:
    """From `[column, start, point]` to the numbers of `Curves`, by splines that may bend at the joints."""
    found, before = np.zeros((3, *values.shape[:-1], len(times))), 0.0
    for first, last in pairwise([0, *joints.tolist(), len(grid) - 1]):
        # Scaled, so that no unit of time is too large or too small for the cubes.
        spline = CubicSpline(grid[first : last + 1] / grid[-1], values[..., first : last + 1], axis=-1)
        area, within = spline.antiderivative(), (times > grid[first]) & (times <= grid[last])
        x = times[within] / grid[-1]
        found[..., within] = spline(x), spline(x, 1) / grid[-1], before + area(x) * grid[-1]
        before = before + area([grid[last] / grid[-1]]) * grid[-1]
    return found.swapaxes(1, 2)
