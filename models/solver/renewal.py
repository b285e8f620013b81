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

from ..arrays import Array
from ..kernel import Kernel, graph, stay
from .grid import locate, stencil

# Below this share of the time, a difference of integrals over a step has lost its digits.
_NARROW = 1e-6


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
        net = graph(self.kernel)
        states = np.flatnonzero(self._moving).tolist()
        survivals, stays = {}, {}
        for state in states:
            ages = self.grid if self._own_age[state] else np.zeros(1)
            survival, masses = stay(self.kernel, state, np.zeros(1), ages, self.times)
            survivals[state] = survival.T.copy()
            # A move into a state that is never left and earns nothing adds nothing.
            for move, mass in zip(net.exits[state], masses, strict=True):
                target = net.target[move]
                if self._moving[target] or self.reward[..., target].any() or self._bonus[..., move].any():
                    stays[move] = mass.T
        plain = [move for move in stays if not self._own_age[net.source[move]]]
        together = _Masses(self.times, np.hstack([stays[m] for m in plain])) if plain else None
        by_age = {move: _Masses(self.times, mass) for move, mass in stays.items() if move not in plain}

        fresh = self.reward.astype(float)
        start = np.repeat(fresh[..., None], self._lines, axis=-1)
        value = start.copy()
        for n in range(1, len(self.times)):
            first = n if self._lines > 1 else 0
            lag = locate(self.times, self.times[n] - self.times[: n + 1])
            terms: dict[int, Array] = {}
            if together:
                weights = together.weights(n, *lag)
                terms = {move: weights[:, [k]] for k, move in enumerate(plain)}
            known = start[..., first:].copy()
            entry = stencil(self.grid, self.grid[first:] - self.times[n]) if self._lines > 1 else None
            for state in states:
                known[..., state, :] *= _at_entry(survivals[state][[n]], entry)[0]
            for move, masses in by_age.items():
                terms[move] = _at_entry(masses.weights(n, *lag), entry)
            rise = self._step(n, first, terms, known - value[..., first:])
            self._rises[..., n - 1, first:] = rise
            value[..., first:] += rise
            self._fresh_rises[..., n - 1] = value[..., first] - fresh
            fresh = value[..., first].copy()

    def _step(self, n: int, first: int, terms: dict[int, Array], known: Array) -> Array:
        """The rise of V `[state, line]` over step n. The first line is the one that starts at age zero."""
        net = graph(self.kernel)
        system = np.repeat(np.eye(net.size)[None], known.shape[-1], axis=0)
        renewing = np.zeros_like(system)
        for move, weights in terms.items():
            i, j = net.source[move], net.target[move]
            total, past, last = weights[0], weights[1:-1], weights[-1]
            known[..., i, :] += total * (self.reward[..., j, None] + self._bonus[..., move, None])
            if net.renews[move] and self._lines > 1:
                known[..., i, :] += self._fresh_rises[..., j, : n - 1] @ past
                renewing[:, i, j] += last
                continue
            rises = self._rises[..., j, : n - 1, first:]
            known[..., i, :] += past[:, 0] @ rises if past.shape[1] == 1 else np.einsum("mk,...mk->...k", past, rises)
            system[:, i, j] -= last
        # As [line, state, set of rewards].
        sides = known.reshape(-1, *known.shape[-2:]).T
        if renewing.any():
            # The fresh value at this time lies on the first line, but its last value lay on the line before.
            gaps = self._rises[..., : n - 1, first] - self._fresh_rises[..., : n - 1]
            shift = gaps.sum(axis=-1).reshape(-1, net.size).T
            rise = np.linalg.solve(system[0] - renewing[0], sides[0] + renewing[0] @ shift)
            sides = sides + renewing @ (rise + shift)
        return np.linalg.solve(system, sides).T.reshape(known.shape)

    @cached_property
    def _lags(self) -> tuple[Array, Array, Array]:
        """Where t_n - t_c falls for each `[c, n]`, and which steps c are narrow beside t_n."""
        step, offset = locate(self.times, np.maximum(self.times - self.times[:, None], 0))
        return step, offset, self._width[:, None] < _NARROW * self.times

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


def _at_entry(columns: Array, entry: tuple[Array, Array] | None) -> Array:
    """From one column for each age of the grid to one for each line's age at entry."""
    if entry is None or columns.shape[1] == 1:
        return columns
    return sum(columns.take(points, axis=1) * weights for points, weights in zip(*entry, strict=True))  # pyright: ignore[reportReturnType]


class _Masses:
    """Columns of Q with their first two integrals, taking the mass as even within each step."""

    def __init__(self, times: Array, masses: Array) -> None:
        self.width = np.diff(times)
        self.times, width = times, self.width[:, None]
        self.density = masses / width
        self.q = _accumulate(masses)
        self.once = _accumulate(width * (self.q[:-1] + masses / 2))
        self.twice = _accumulate(width * (self.once[:-1] + width * (self.q[:-1] / 2 + masses / 6)))

    def weights(self, n: int, step: Array, offset: Array) -> Array:
        """The integral of V(t_n - s) dQ(s) as weights on V(0) and on the n rises of V."""
        x, width = offset[:, None], self.width[:n, None]
        start, gain = self.q[step], x * self.density[step]
        q, once = start + gain, self.once[step] + x * (start + gain / 2)
        weights = np.empty((n + 1, q.shape[1]))
        weights[0] = self.q[n]
        weights[1:] = (once[:-1] - once[1:]) / width
        narrow = np.flatnonzero(self.width[:n] < _NARROW * self.times[n])
        weights[1 + narrow] = q[narrow]
        if n > 1:
            # The curvature of V meets the mass in each step. Short stays crowd one end of the last.
            bulge = (q[1:-1] - q[2:]) * (width[1:] ** 2 / 6)
            c, h = step[-2], offset[-2]
            twice = self.twice[c] + h * (self.once[c] + h * (start[-2] / 2 + gain[-2] / 6))
            bulge[-1] = width[-1] * once[-2] - 2 * twice
            bulge /= width[1:] + width[:-1]
            weights[2:] -= bulge / width[1:]
            weights[1:-1] += bulge / width[:-1]
        return weights


def _accumulate(steps: Array) -> Array:
    return np.concatenate([np.zeros((1, steps.shape[1])), np.cumsum(steps, axis=0)])
