"""Reliability and availability as renewal equations, each on a grid that is refined until it is accurate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...frailty import EVEN, Frailty
from ...kernel import Kernel, embedded_chain, graph, longest_stay
from ...numerics.arrays import Array
from .equation import Renewal
from .grid import Refinement, time_grid

TOLERANCE = 3e-4
# The work grows with the square of the points, and with their cube under an age clock.
_MOST_POINTS = 1600
_MOST_POINTS_WITH_AGE = 560
_MOST_COARSE_POINTS = 70
_REFINEMENT = Refinement(least_growth=1.3, margin=1.1, least_room=1.0)


@dataclass(frozen=True)
class RefinedRenewal:
    """A renewal equation, solved on a grid that was refined for it."""

    renewal: Renewal
    error: float
    """An estimate of the largest error in a probability."""


def solve_reliability(
    kernel: Kernel, horizons: Sequence[float], oldest: float, pace: Frailty = EVEN, tolerance: float = TOLERANCE
) -> RefinedRenewal:
    """The chance of not having been down, until every life that can end has ended."""
    net = graph(kernel)
    can_fail = (net.reach() & net.down).any(axis=1) & ~net.down
    moves = can_fail[net.source]
    slowest, fastest = pace.speeds[[0, -1]]
    top = max(max(horizons) * fastest, _longest_life(kernel, can_fail, oldest * fastest) / slowest)
    return _refine(kernel, moves, horizons, top, top + oldest * fastest, slowest, tolerance)


def coarse_reliability(
    kernels: Sequence[Kernel], like: Kernel, horizons: Sequence[float], oldest: float, pace: Frailty
) -> list[Renewal]:
    """Solve each kernel as far as the last horizon, on one coarse grid that suits the kernel `like`."""
    net, top = graph(like), max(horizons) * pace.speeds[-1]
    moves = ~net.down[net.source]
    last = 1.05 * (top + oldest * pace.speeds[-1] * (moves & net.on_age).any())
    fine = time_grid(like, moves, horizons, last, 1.0)
    grid = time_grid(like, moves, horizons, last, min(0.4, _MOST_COARSE_POINTS / len(fine)))
    count = min(int(np.searchsorted(grid, top)) + 2, len(grid))
    return [Renewal(kernel, moves, 1.0 * ~net.down, grid, count) for kernel in kernels]


def solve_ending(reliability: Renewal, mode: int) -> Renewal:
    """The chance that the first down state has been reached and is `mode`, on the grid that suited reliability."""
    reward = 1.0 * (np.arange(len(reliability.reward)) == mode)
    return Renewal(reliability.kernel, reliability.moves, reward, reliability.grid, len(reliability.times))


def solve_availability(kernel: Kernel, horizons: Sequence[float], oldest: float) -> RefinedRenewal:
    """The chance of being up, as far as the last horizon."""
    moves = np.ones(len(kernel.transitions), bool)
    return _refine(kernel, moves, horizons, max(horizons), max(horizons) + oldest)


def solve_failures(availability: Renewal) -> Renewal:
    """The expected number of moves from an up state to a down one, on the grid that suited availability."""
    net, kernel = graph(availability.kernel), availability.kernel
    moves = np.ones(len(kernel.transitions), bool)
    return Renewal(kernel, moves, np.zeros(net.size), availability.grid, len(availability.times), 1.0 * net.failures)


def _longest_life(kernel: Kernel, can_fail: Array, oldest: float) -> float:
    net = graph(kernel)
    inner = can_fail[net.source] & can_fail[net.target]
    # Under a falling hazard, a stay that has lasted long has still longer to go.
    stays = [[longest_stay(kernel, s, 1e-12, lasted) for lasted in (0, oldest)] for s in range(net.size)]
    top = float(np.max(stays, axis=1)[can_fail].sum())
    if net.reach(inner)[net.target[inner], net.source[inner]].any():
        # A life may go round between up states many times.
        chances, means = embedded_chain(kernel)
        step = np.eye(net.size) * (1 + 1e-9)
        step[net.source[inner], net.target[inner]] -= chances[inner]
        top += 30 * np.linalg.solve(step, np.where(can_fail, np.minimum(means, top), 0)).max()
    return top


def _refine(
    kernel: Kernel,
    moves: Array,
    horizons: Sequence[float],
    top: float,
    final_age: float,
    slowest: float = 1.0,
    tolerance: float = TOLERANCE,
) -> RefinedRenewal:
    net = graph(kernel)
    aged = bool((moves & net.on_age).any())
    most = _MOST_POINTS_WITH_AGE if aged else _MOST_POINTS
    reward = (~net.down).astype(float)

    def grid_of(density: float) -> Array:
        return time_grid(kernel, moves, horizons, 1.05 * (final_age if aged else top), density, slowest)

    def solve(grid: Array) -> Renewal:
        return Renewal(kernel, moves, reward, grid, min(int(np.searchsorted(grid, top)) + 1, len(grid)))

    def attempt(density: float) -> tuple[RefinedRenewal, float]:
        grid = grid_of(density)
        fine, coarse = solve(grid), solve(grid[::2])
        shared = min(len(coarse.times), (len(fine.times) + 1) // 2)
        # Halving the steps of a second-order method leaves a third of the difference.
        error = float(np.abs(fine.fresh[:, ::2][:, :shared] - coarse.fresh[:, :shared]).max() / 3)
        return RefinedRenewal(fine, error), error

    limit = most / len(grid_of(1.0))
    return _REFINEMENT.run(attempt, min(1.0 if aged else 1.5, limit), limit, tolerance)[0]
