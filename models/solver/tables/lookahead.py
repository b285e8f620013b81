"""The curves ahead of a stay under way, with and without a pace."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...frailty import Frailty
from ...kernel import Kernel, Transition, graph
from ...laws import Empirical
from ...numerics.arrays import Array
from ..renewal.equation import Renewal
from ..renewal.refine import solve_availability, solve_ending, solve_failures, solve_reliability
from ..survival import resampled


class FutureCurves(NamedTuple):
    """Each is `[start, time]`: survival on `times`, and the other two on `near_times`."""

    survival: Array
    up: Array
    failures: Array


class Lookahead:
    """The curves that lie ahead of an asset, from any state, time in it and age."""

    def __init__(self, kernel: Kernel, horizons: Sequence[float], oldest: float) -> None:
        net = graph(kernel)
        reliability = solve_reliability(kernel, horizons, oldest)
        repairable = net.down[net.source].any()
        availability = solve_availability(kernel, horizons, oldest) if repairable else reliability
        self.error = max(reliability.error, availability.error)
        self._reliability, self._availability = reliability.renewal, availability.renewal
        self._failures = solve_failures(self._availability) if repairable else None
        self.times, self.near_times = self._reliability.times, self._availability.times

    def __call__(self, state: int, elapsed: Array, age: float, _speeds: Array) -> FutureCurves:
        survival = self._reliability.curves(state, elapsed, age)
        if self._failures is None:
            return FutureCurves(survival, survival, survival[:, :1] - survival)
        return FutureCurves(
            survival, *(each.curves(state, elapsed, age) for each in (self._availability, self._failures))
        )


class FrailtyLookahead:
    """Up to its next failure an asset runs through the same curves as any other, only faster or slower.

    What follows is solved on a small kernel in which each run, over all paces, is one stay.
    So every repair is taken to start a life at a fresh pace.
    """

    def __init__(self, kernel: Kernel, pace: Frailty, horizons: Sequence[float], oldest: float) -> None:
        net = graph(kernel)
        solution = solve_reliability(kernel, horizons, oldest, pace)
        self._down, self._reliability, self.error = net.down, solution.renewal, solution.error
        self.times = self.near_times = self._reliability.times
        self._after: tuple[Renewal, Renewal] | None = None
        if net.down[net.source].any():
            *others, self._last_mode = np.unique(net.target[net.failures]).tolist()
            self._endings = {mode: solve_ending(self._reliability, mode) for mode in others}
            availability = solve_availability(self._collapsed(kernel, pace), horizons, oldest)
            self._after = availability.renewal, solve_failures(availability.renewal)
            self.near_times, self.error = availability.renewal.times, max(self.error, availability.error)

    def __call__(self, state: int, elapsed: Array, age: float, speeds: Array) -> FutureCurves:
        own = self._reliability.curves(state, elapsed, age)
        survival = resampled(own, self.times, self.times, speeds)
        if self._after is None:
            return FutureCurves(survival, survival, survival[:, :1] - survival)
        if self._down[state]:
            return FutureCurves(survival, *(each.curves(state, elapsed, age) for each in self._after))
        up = resampled(own, self.times, self.near_times, speeds)
        failures = 1 - up
        for mode, ended in self._ended(own, state, elapsed, age).items():
            mass = np.diff(resampled(ended, self.times, self.near_times, speeds), axis=1)
            up, failures = up + self._after[0].entered(mode, mass), failures + self._after[1].entered(mode, mass)
        return FutureCurves(survival, up, failures)

    def _ended(self, survival: Array, state: int, elapsed: Array, age: float) -> dict[int, Array]:
        """For each down state, the chance that the run has ended in it."""
        ended = {mode: ending.curves(state, elapsed, age) for mode, ending in self._endings.items()}
        return ended | {self._last_mode: 1 - survival - sum(ended.values())}

    def _collapsed(self, kernel: Kernel, pace: Frailty) -> Kernel:
        net, fresh = graph(kernel), np.zeros(len(pace.speeds))
        moves = [move for move, source in zip(kernel.transitions, net.source, strict=True) if net.down[source]]
        for state in np.unique(net.target[net.down[net.source] & ~net.down[net.target]]).tolist():
            own = self._reliability.curves(state, fresh, 0.0)
            ended = {
                mode: pace.weights @ resampled(curves, self.times, self.times, pace.speeds)
                for mode, curves in self._ended(own, state, fresh, 0.0).items()
            }
            laws = competing_laws(self.times, ended)
            moves += [Transition(kernel.states[int(state)], kernel.states[mode], law) for mode, law in laws.items()]
        return Kernel(kernel.states, moves, kernel.down)


def competing_laws(times: Array, ended: dict[int, Array], pieces: int = 120) -> dict[int, Empirical]:
    """Rates under which a stay has ended in each of these ways by each time with the given chance."""
    gone = np.maximum.accumulate(np.clip(np.sum(list(ended.values()), axis=0), 0, 1 - 1e-7))
    # The pieces are shortest in both tails.
    levels = gone[-1] * (1 - np.cos(np.linspace(0, np.pi, pieces + 1)[1:])) / 2
    points = np.union1d(0, np.searchsorted(gone, levels * (1 - 1e-6)).clip(1))
    rate = np.diff(-np.log1p(-gone[points])) / np.diff(times[points])
    steps = {mode: np.maximum(np.diff(curve[points]), 1e-300) for mode, curve in ended.items()}
    starts = tuple(times[points[:-1]].tolist())
    return {
        mode: Empirical(starts, tuple(np.maximum(rate * step / sum(steps.values()), 1e-9 / times[-1]).tolist()))
        for mode, step in steps.items()
    }
