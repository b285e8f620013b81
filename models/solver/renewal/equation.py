"""The Markov renewal equation in the time domain.

V_i(t) is the expected reward at time t after entering state i:

    V_i(t) = reward_i S_i(t) + sum_j integral (bonus_ij + V_j(t - s)) dQ_ij(s)

V is quadratic between grid points and is integrated against the mass of Q in each step,
so a stay far shorter than a step still takes its right mean time. With an age clock V also
depends on the age at entry. Age plus time to go stays the same along a life, so the equation is
solved once for each such final age, and the lines meet only where a move renews.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...kernel import Kernel, graph, stay
from ...numerics.arrays import Array
from .grid import locate, stencil
from .marching import NARROW, TERM, Equation, Work, march


class Renewal:
    """A solution at the first `count` points of `grid`. The points beyond serve as final ages.

    Only the marked `moves` are followed. A state with none of them keeps its reward for ever.
    A move's `bonus` is earned each time that it is made, and is kept.
    Several sets of rewards may be stacked along a first axis. They are solved together, for `fresh` alone.
    """

    def __init__(
        self, kernel: Kernel, moves: Array, reward: Array, grid: Array, count: int, bonus: Array | None = None
    ) -> None:
        net = graph(kernel)
        self._bonus = np.zeros((*reward.shape[:-1], len(moves))) if bonus is None else bonus
        self.kernel, self.reward, self.grid, self.times = kernel, reward, grid, grid[:count]
        self._width = np.diff(self.times)
        self.moves, self._moving = moves, net.any_exit(moves)
        self._own_age = net.any_exit(moves & net.on_age)
        self.depends_on_age = net.reach(moves & ~net.renews) @ self._own_age
        self._lines = len(grid) if self._own_age.any() else 1
        self._rises = np.zeros((*reward.shape, count - 1, self._lines))
        self._fresh_rises = np.zeros((*reward.shape, count - 1))
        self._averages: dict[int, Array] = {}
        self._solve()

    @property
    def fresh(self) -> Array:
        """V `[state, time]` for an entry at age zero."""
        return np.cumsum(np.concatenate([self.reward[..., None], self._fresh_rises], axis=-1), axis=-1)

    def curves(self, state: int, elapsed: Array, age: float) -> Array:
        """The expected reward `[start, time]` for stays that have lasted `elapsed`, at one age."""
        if not self._moving[state]:
            return np.full((len(elapsed), len(self.times)), self.reward[state])
        net = graph(self.kernel)
        survival, masses = stay(self.kernel, state, elapsed, np.array([age]), self.times)
        curves = self.reward[state] * survival
        for move, mass in zip(net.exits[state], masses, strict=True):
            target = int(net.target[move])
            if self._bonus[move]:
                curves[:, 1:] += self._bonus[move] * np.cumsum(mass, axis=1)
            if self.depends_on_age[target] and not net.renews[move]:
                lines, weights = stencil(self.grid, age + self.times)
                rises = np.einsum("kn,knm->nm", weights, self._rises[target].T[lines])
                curves += mass @ self._step_averages(target, rises)
            else:
                curves += self.entered(target, mass)
        return curves

    def entered(self, state: int, mass: Array) -> Array:
        """The reward `[start, time]` from entering a state at age zero, with the chances `[start, step]`."""
        if not self._moving[state]:
            return self.reward[state] * np.pad(np.cumsum(mass, axis=1), ((0, 0), (1, 0)))
        if state not in self._averages:
            self._averages[state] = self._step_averages(state, self._fresh_rises[[state]])
        return mass @ self._averages[state]

    def _solve(self) -> None:
        net, count = graph(self.kernel), len(self.times)
        survivals, masses, stays, moves, numbers = [np.zeros((0, count))], [np.zeros((0, count - 1))], [], [], []
        for state in np.flatnonzero(self._moving).tolist():
            by_age = self._own_age[state]
            survival, exits = stay(self.kernel, state, np.zeros(1), self.grid if by_age else np.zeros(1), self.times)
            stays.append((state, state, False, sum(map(len, survivals)), by_age))
            survivals.append(survival)
            # A move into a state that is never left and earns nothing adds nothing.
            for move, mass in zip(net.exits[state], exits, strict=True):
                target = net.target[move]
                if self._moving[target] or self.reward[..., target].any() or self._bonus[..., move].any():
                    moves.append((state, target, net.renews[move] and self._lines > 1, sum(map(len, masses)), by_age))
                    masses.append(mass)
                    numbers.append(move)
        reward = np.array(self.reward, np.float64, order="C").reshape(-1, net.size)
        bonus = np.broadcast_to(self._bonus, (*self.reward.shape[:-1], len(self.moves))).reshape(len(reward), -1)
        equation = Equation(
            times=np.array(self.times, np.float64),
            ages=np.array(self.grid[: self._lines], np.float64),
            reward=reward,
            bonus=np.array(bonus[:, numbers], np.float64, order="C"),
            moves=np.array(moves, TERM),
            masses=_integrated(self._width, np.vstack(masses).T),
            stays=np.array(stays, TERM),
            survivals=np.ascontiguousarray(np.vstack(survivals).T),
        )
        shape = *reward.shape, count - 1
        march(equation, Work.of(equation), self._rises.reshape(*shape, self._lines), self._fresh_rises.reshape(shape))

    @cached_property
    def _lags(self) -> tuple[Array, Array, Array]:
        """Where t_n - t_c falls for each `[c, n]`, and which steps c are narrow beside t_n."""
        step, offset = locate(self.times, np.maximum(self.times - self.times[:, None], 0))
        return step, offset, self._width[:, None] < NARROW * self.times

    def _step_averages(self, state: int, rises: Array) -> Array:
        """The mean of V(t_n - s) over each step c of s, as `[c, n]`. `rises` has one row, or one for each n."""
        width = self._width
        slope = rises / width
        bend = np.zeros_like(slope)
        bend[:, 1:] = np.diff(slope, axis=1) / (width[1:] + width[:-1])
        level = self.reward[state] + np.cumsum(rises, axis=1) - rises
        areas = width * (level + rises / 2 - bend * width**2 / 6)
        before = np.cumsum(areas, axis=1) - areas
        step, x, narrow = self._lags
        at = step if len(rises) == 1 else step + len(width) * np.arange(len(self.times))
        level, slope, bend = level.take(at), (slope - bend * width).take(at), bend.take(at)
        integral = before.take(at) + x * (level + x * (slope / 2 + x * bend / 3))
        averages = (integral[:-1] - integral[1:]) / width[:, None]
        return np.where(narrow, (level + x * (slope + x * bend))[:-1], averages)


def _integrated(width: Array, masses: Array) -> Array:
    """Return the integrals over the steps, laid out as `Equation.masses`."""
    density, q, once, twice = found = np.zeros((4, len(masses) + 1, masses.shape[1]))
    width = width[:, None]
    density[:-1] = masses / width
    np.cumsum(masses, axis=0, out=q[1:])
    np.cumsum(width * (q[:-1] + masses / 2), axis=0, out=once[1:])
    np.cumsum(width * (once[:-1] + width * (q[:-1] / 2 + masses / 6)), axis=0, out=twice[1:])
    return found
