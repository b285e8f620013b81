"""The march of `renewal` through time, compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.compiling import Records, compiled, entry_point

NARROW = 1e-6
"""Below this share of the time, a difference of integrals over a step has lost its digits."""
TERM = np.dtype([(name, "i8") for name in ("source", "target", "renews", "column", "by_age")])
"""A move, or the survival in a state. From `column` on it has one column, or one for each age of the grid."""


class Equation(NamedTuple):
    """A renewal equation on its grid, as the arrays that the compiled loops read."""

    times: Array
    ages: Array
    """The final age of each line."""
    reward: Array
    bonus: Array
    """`[set of rewards, move]`"""
    moves: Records
    masses: Array
    """`[density | Q | its integral | the integral of that, time, column]`, with the mass even within each step."""
    stays: Records
    survivals: Array


class Work(NamedTuple):
    """Room for one step."""

    weights: Array
    ends: Array
    points: Array
    shares: Array
    """With `points`, how each line's age at entry lies among the ages of the grid."""
    row: Array
    last: Array
    known: Array
    value: Array
    fresh: Array
    system: Array
    """A matrix, and its right sides."""
    shift: Array

    @classmethod
    def of(cls, equation: Equation) -> Work:
        (sets, states), lines, columns = equation.reward.shape, len(equation.ages), equation.masses.shape[2]
        return cls(
            weights=np.zeros((len(equation.times), columns)),
            ends=np.zeros((2, 2, columns)),
            points=np.zeros(lines, np.int64),
            shares=np.zeros((3, lines)),
            row=np.zeros(lines),
            last=np.zeros((len(equation.moves), lines)),
            known=np.zeros((sets, states, lines)),
            value=np.repeat(equation.reward[..., None], lines, axis=-1),
            fresh=equation.reward.copy(),
            system=np.zeros((states, states + sets)),
            shift=np.zeros((sets, states)),
        )


@compiled
def _weigh(times: Array, masses: Array, n: int, weights: Array, ends: Array) -> None:
    """The integral of V(t_n - s) dQ(s) as weights on V(0) and on the n rises of V."""
    columns, step = masses.shape[2], min(n, len(times) - 2)
    for k in range(columns):
        weights[0, k] = masses[1, n, k]
    for c in range(n + 1):
        while times[step] > times[n] - times[c]:
            step -= 1
        x = times[n] - times[c] - times[step]
        density, start, area = masses[0, step], masses[1, step], masses[2, step]
        q, once, q_before, once_before = ends[c % 2, 0], ends[c % 2, 1], ends[1 - c % 2, 0], ends[1 - c % 2, 1]
        for k in range(columns):
            q[k] = start[k] + x * density[k]
            once[k] = area[k] + x * (start[k] + x * density[k] / 2)
        if c == 0:
            continue
        width, own, before = times[c] - times[c - 1], weights[c], weights[c - 1]
        narrow = width < NARROW * times[n]
        for k in range(columns):
            own[k] = q_before[k] if narrow else (once_before[k] - once[k]) * (1 / width)
        if c == 1:
            continue
        # The curvature of V meets the mass in each step. Short stays crowd one end of the last.
        earlier = times[c - 1] - times[c - 2]
        for k in range(columns):
            q_before[k] = (q_before[k] - q[k]) * (width * width / 6)
        if c == n:
            at = 0
            while at < len(times) - 2 and times[at + 1] <= width:
                at += 1
            h = width - times[at]
            for k in range(columns):
                inner = masses[1, at, k] / 2 + h * masses[0, at, k] / 6
                q_before[k] = width * once_before[k] - 2 * (masses[3, at, k] + h * (masses[2, at, k] + h * inner))
        from_own, to_before = 1 / (width + earlier) / width, 1 / (width + earlier) / earlier
        for k in range(columns):
            own[k] -= q_before[k] * from_own
            before[k] += q_before[k] * to_before


@compiled
def _place_entries(ages: Array, time: float, first: int, points: Array, shares: Array) -> None:
    point = 0
    for line in range(first, len(ages)):
        x = ages[line] - time
        while point < len(ages) - 3 and ages[point + 1] <= x:
            point += 1
        a, b, c = ages[point], ages[point + 1], ages[point + 2]
        points[line] = point
        shares[0, line] = (x - b) / (a - b) * (x - c) / (a - c)
        shares[1, line] = (x - a) / (b - a) * (x - c) / (b - c)
        shares[2, line] = (x - a) / (c - a) * (x - b) / (c - b)


@compiled
def _at_entry(columns: Array, term: Records, first: int, points: Array, shares: Array, row: Array) -> None:
    """From a term's columns to one number for each line."""
    at = term["column"]
    if term["by_age"]:
        for line in range(first, len(row)):
            k = at + points[line]
            row[line] = (
                columns[k] * shares[0, line] + columns[k + 1] * shares[1, line] + columns[k + 2] * shares[2, line]
            )
    else:
        for line in range(first, len(row)):
            row[line] = columns[at]


@compiled
def _add_past(equation: Equation, work: Work, n: int, first: int, rises: Array, fresh_rises: Array) -> None:
    """All of step n's equation that is known: the stays under way, and the moves that meet earlier rises."""
    known, row, points, shares, weights = work.known, work.row, work.points, work.shares, work.weights
    (sets, states), lines = equation.reward.shape, len(row)
    for r in range(sets):
        for state in range(states):
            for line in range(first, lines):
                known[r, state, line] = equation.reward[r, state] - work.value[r, state, line]
    for stay in equation.stays:
        _at_entry(equation.survivals[n], stay, first, points, shares, row)
        state = stay["source"]
        for r in range(sets):
            for line in range(first, lines):
                known[r, state, line] = equation.reward[r, state] * row[line] - work.value[r, state, line]
    for m in range(len(equation.moves)):
        move = equation.moves[m]
        i, j = move["source"], move["target"]
        _at_entry(weights[n], move, first, points, shares, work.last[m])
        _at_entry(weights[0], move, first, points, shares, row)
        for r in range(sets):
            for line in range(first, lines):
                known[r, i, line] += row[line] * (equation.reward[r, j] + equation.bonus[r, m])
        if lines == 1:
            for r in range(sets):
                total = 0.0
                for c in range(1, n):
                    total += weights[c, move["column"]] * rises[r, j, c - 1, 0]
                known[r, i, 0] += total
            continue
        for c in range(1, n):
            _at_entry(weights[c], move, first, points, shares, row)
            for r in range(sets):
                sums, past, own, fresh = (
                    known[r, i, first:],
                    rises[r, j, c - 1, first:],
                    row[first:],
                    fresh_rises[r, j, c - 1],
                )
                if move["renews"]:
                    for k in range(len(sums)):
                        sums[k] += own[k] * fresh
                else:
                    for k in range(len(sums)):
                        sums[k] += own[k] * past[k]


@compiled
def _solve_line(moves: Records, work: Work, line: int, with_renewals: bool | np.bool_) -> None:
    """Leaves the rises in the right sides of the system. A move that renews meets the `shift`."""
    system, (sets, states) = work.system, work.shift.shape
    for i in range(states):
        for j in range(states):
            system[i, j] = i == j
        for r in range(sets):
            system[i, states + r] = work.known[r, i, line]
    for m in range(len(moves)):
        i, j, weight = moves[m]["source"], moves[m]["target"], work.last[m, line]
        if with_renewals or not moves[m]["renews"]:
            system[i, j] -= weight
        if moves[m]["renews"]:
            for r in range(sets):
                system[i, states + r] += weight * work.shift[r, j]
    # Gauss and Jordan. The matrix is small, and mostly zeros.
    for j in range(states):
        pivot = j
        for i in range(j + 1, states):
            if abs(system[i, j]) > abs(system[pivot, j]):
                pivot = i
        scale = 1 / system[pivot, j]
        for k in range(j, states + sets):
            system[pivot, k], system[j, k] = system[j, k], system[pivot, k] * scale
        for i in range(states):
            factor = system[i, j]
            if i != j and factor != 0:
                for k in range(j, states + sets):
                    system[i, k] -= factor * system[j, k]


@entry_point
def march(equation: Equation, work: Work, rises: Array, fresh_rises: Array) -> None:
    """Fill in the rises of V `[set, state, step, line]`, and those `[set, state, step]` for an entry at age zero."""
    (sets, states), lines, renews = equation.reward.shape, len(equation.ages), False
    for move in equation.moves:
        renews |= move["renews"] != 0
    for n in range(1, len(equation.times)):
        # The first line is the one that starts at age zero.
        first = n if lines > 1 else 0
        _weigh(equation.times, equation.masses, n, work.weights, work.ends)
        if lines > 1:
            _place_entries(equation.ages, equation.times[n], first, work.points, work.shares)
        _add_past(equation, work, n, first, rises, fresh_rises)
        if renews:
            # The fresh value at this time lies on the first line, but its last value lay on the line before.
            for r in range(sets):
                for state in range(states):
                    work.shift[r, state] = 0.0
                    for c in range(n - 1):
                        work.shift[r, state] += rises[r, state, c, first] - fresh_rises[r, state, c]
            _solve_line(equation.moves, work, first, renews)
            for r in range(sets):
                for state in range(states):
                    work.shift[r, state] += work.system[state, states + r]
        for line in range(first, lines):
            _solve_line(equation.moves, work, line, np.bool_(False))
            for r in range(sets):
                for state in range(states):
                    rises[r, state, n - 1, line] = work.system[state, states + r]
                    work.value[r, state, line] += work.system[state, states + r]
        for r in range(sets):
            for state in range(states):
                fresh_rises[r, state, n - 1] = work.value[r, state, first] - work.fresh[r, state]
                work.fresh[r, state] = work.value[r, state, first]
