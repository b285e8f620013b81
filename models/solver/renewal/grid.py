"""The time grid of the solver: geometric, and finer wherever a steep law acts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...kernel import Kernel, graph, longest_stay
from ...laws import sharpness
from ...numerics.arrays import Array
from ..likeliest import follow, likeliest_legs, total_time
from ..oscillation import Oscillations

_GROWTH = 0.08
_POINTS_PER_SPREAD = 10.0
_POINTS_PER_SWING = 3.0
_T = TypeVar("_T")


@dataclass(frozen=True)
class Refinement:
    """A rule for making the grid denser until a solution is accurate."""

    least_growth: float
    margin: float
    """The factor on the density that should just meet the tolerance."""
    least_room: float
    """It gives up once the limit is within this factor of the density."""

    def run(
        self, attempt: Callable[[float], tuple[_T, float]], density: float, limit: float, tolerance: float
    ) -> tuple[_T, float]:
        """Return the last solution and its density. `attempt` solves at a density, and estimates its error."""
        while True:
            solution, error = attempt(density)
            if error <= tolerance or self.least_room * density >= limit:
                return solution, density
            density = min(limit, density * max(self.least_growth, self.margin * np.sqrt(error / tolerance)))


def time_grid(
    kernel: Kernel,
    moves: Array,
    marks: Sequence[float],
    top: float,
    density: float,
    slowest: float = 1.0,
    oscillations: Oscillations | None = None,
) -> Array:
    """Points from 0 to at least `top` that suit the marked moves, also at the `slowest` speed, and include `marks`."""
    net = graph(kernel)
    first, early = min(marks) / 200, min(marks) / 10
    steep: list[tuple[float, float, float]] = []
    for m in np.flatnonzero(moves).tolist():
        law = kernel.transitions[m].law
        rare, soon, median, late = law.quantile([1e-3, 1e-2, 0.5, 0.999]).tolist()
        first, early = min(first, rare / 4, median * 1e-4), min(early, soon)
        late = min(late, longest_stay(kernel, net.source[m]))
        steep.append((median, sharpness(law) * _POINTS_PER_SPREAD, top if net.on_age[m] else 3 * late / slowest))
    steep += [
        (mean, mean / deviation * _POINTS_PER_SPREAD / 2, (mean + 3 * deviation) / slowest)
        for mean, deviation in _chains(kernel, moves)
    ]
    first = max(first, min(marks) * 1e-14)
    points = [0.0]
    while (t := points[-1]) < top:
        # The spacing changes gradually, which the solver's quadratic pieces need.
        spacing = _GROWTH * t * min(3.0, max(1.0, early / max(t, first)))
        for median, fineness, reach in steep:
            spacing = min(spacing, max(median, t) / fineness * max(1.0, t / reach))
        if oscillations and (swings := oscillations.swings(t)):
            spacing = min(spacing, t / swings / _POINTS_PER_SWING)
        points.append(t + max(spacing, first) / density)
    return _include(np.array(points), marks)


def _chains(kernel: Kernel, moves: Array) -> list[tuple[float, float]]:
    """Return the mean and deviation of each long row of stays, whose sum is steeper than any of them."""
    net = graph(kernel)
    legs = likeliest_legs(kernel, net.any_exit(moves) & ~net.down, by_probability=False)
    paths = (follow(legs, state)[0] for state in legs)
    return [total_time([legs[state] for state in path]) for path in paths if len(path) > 3]


def _include(points: Array, marks: Sequence[float]) -> Array:
    for mark in sorted(marks):
        nearest = int(np.abs(points - mark).argmin())
        if points[nearest] in marks:
            points = np.union1d(points, [mark])
        else:
            points[nearest] = mark
    return points


def locate(grid: Array, x: Array) -> tuple[Array, Array]:
    """The step of the grid that holds each x, and the distance from that step's start."""
    step = np.clip(np.searchsorted(grid, x, side="right") - 1, 0, len(grid) - 2)
    return step, x - grid[step]


def stencil(grid: Array, x: Array) -> tuple[Array, Array]:
    """Three points and their weights for quadratic interpolation, from the start of x's step on."""
    x = np.minimum(x, grid[-1])
    points = np.minimum(locate(grid, x)[0], len(grid) - 3) + np.arange(3)[:, None]
    a, b, c = grid[points]
    weights = [
        (x - b) / (a - b) * (x - c) / (a - c),
        (x - a) / (b - a) * (x - c) / (b - c),
        (x - a) / (c - a) * (x - b) / (c - b),
    ]
    return points, np.array(weights)


def integration_weights(grid: Array) -> Array:
    """Weights that integrate a curve on the grid: the trapezoid rule, corrected for curvature."""
    width = np.diff(grid)
    weights = np.zeros(len(grid))
    weights[:-1] += width / 2
    weights[1:] += width / 2
    # An inner step takes the mean of the curvatures at its two ends.
    cubes = width**3 / 12
    cubes[[0, -1]] *= 2
    bend = (cubes[:-1] + cubes[1:]) / (width[:-1] + width[1:])
    weights[:-2] -= bend / width[:-1]
    weights[1:-1] += bend / width[:-1] + bend / width[1:]
    weights[2:] -= bend / width[1:]
    return weights
