"""Which solver answers, and the life figures that need a whole curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from ..numerics.arrays import Array
from .curves import VALUE, Curves, Solver
from .laplace.solver import Laplace
from .problem import Problem
from .renewal.refine import solve_reliability
from .renewal.solver import Stepping
from .survival import quantile_of

METHODS = ("auto", "laplace", "time")
_MOST_STATES_TO_STEP = 60


class AutoSolver:
    """Laplace inversion is quicker and more exact, but rings on corners and cannot follow an age clock."""

    def __init__(self, problem: Problem, times: Array, method: str, tolerance: float) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if method == "laplace" and problem.aged:
            raise ValueError('Laplace transforms cannot follow an age clock. Use method="time".')
        self._problem, self._method, self._tolerance = problem, method, tolerance
        rough, small = problem.rough, problem.net.size <= _MOST_STATES_TO_STEP
        self._solvers: dict[str, Solver] = {}
        if method == "laplace" or (method == "auto" and not (problem.aged or (rough and small))):
            self._solvers["laplace"] = Laplace(problem, times, tolerance)
        if method == "time" or (method == "auto" and (problem.aged or small)):
            self._solvers["time"] = Stepping(problem, times, tolerance)
        self.used = next(iter(self._solvers))

    def ask(self, question: Callable[[Solver], Curves]) -> Curves:
        answers = {}
        for name, solver in self._solvers.items():
            answers[name] = question(solver)
            if answers[name].error <= self._tolerance:
                break
        best = min(answers, key=lambda name: answers[name].error)
        self.used = "time" if best == "time" else self.used
        return answers[best]

    def staying(self, within: Array) -> Curves:
        """The chance of having been in the marked states throughout."""
        moves, column = within[self._problem.net.source], sparse.csr_array(1.0 * within[:, None])
        return self.ask(lambda solver: solver.occupancy(moves, column))

    def life_quantile(self, start: int, p: float, guess: float) -> tuple[float, float]:
        """The time by which a failure has come with chance p, which must be reached, and the error of that chance."""
        if "laplace" not in self._solvers:
            times, survival, error = self._whole_life
            return float(quantile_of(times, survival[[start]], p)[0]), error

        @cache
        def reliability(log_time: float) -> Curves:
            return AutoSolver(self._problem, np.exp([log_time]), self._method, self._tolerance).staying(
                ~self._problem.net.down
            )

        def excess(log_time: float) -> float:
            return reliability(log_time).numbers[VALUE, start, 0, 0] - (1 - p)

        near, stride = math.log(guess), math.copysign(0.5, excess(math.log(guess)))
        while excess(near + stride) * stride > 0:
            near, stride = near + stride, 1.5 * stride
            if abs(stride) > 60:
                return math.nan, math.inf
        root = float(brentq(excess, near, near + stride, xtol=1e-8))  # pyright: ignore[reportArgumentType]
        return math.exp(root), reliability(root).error

    @cached_property
    def _whole_life(self) -> tuple[Array, Array, float]:
        problem = self._problem
        usual = min(float(move.law.quantile(0.5)) for move in problem.kernel.transitions)
        found = solve_reliability(problem.kernel, [usual], 0.0, tolerance=self._tolerance)
        survival = np.minimum.accumulate(np.clip(problem.initial @ found.renewal.fresh, 0, 1), axis=1)
        return found.renewal.times, survival, found.error
