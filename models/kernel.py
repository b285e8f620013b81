"""States and transitions: the one description of a semi-Markov model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Literal

import numpy as np

from .laws import Law, after, as_law, stretched
from .laws.quadrature import Finish, race_to_the_end
from .numerics.arrays import Array
from .numerics.serialization import saved


@saved("Transition")
@dataclass(frozen=True)
class Transition:
    """A move between two states.

    The law runs on the time in `source` (`clock="sojourn"`) or on the asset's age (`"age"`).
    It may also be a frozen distribution of scipy.stats. A move that `renews` sets the age to zero.
    If a state's exits have a `probability`, one is drawn on entry and its law gives the stay.
    Otherwise the laws compete, and the first wins.
    """

    source: str
    target: str
    law: Law
    _: KW_ONLY
    clock: Literal["sojourn", "age"] = "sojourn"
    renews: bool = False
    probability: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "law", as_law(self.law))

    def __str__(self) -> str:
        return f"{self.source} → {self.target}"


@saved("Kernel")
@dataclass(frozen=True)
class Kernel:
    """A semi-Markov model. An asset is up in every state that is not listed in `down`."""

    states: Sequence[str]
    transitions: Sequence[Transition]
    down: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.down, str) and self.down in tuple(self.states):
            object.__setattr__(self, "down", [self.down])
        for name in ("states", "transitions", "down"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        _check(self)

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self)


def graph(kernel: Kernel) -> Graph:
    return kernel._graph


def with_transitions(kernel: Kernel, changed: Iterable[tuple[int, Transition]]) -> Kernel:
    transitions = dict(enumerate(kernel.transitions)) | dict(changed)
    return replace(kernel, transitions=tuple(transitions.values()))


def slowed(kernel: Kernel, factor: float) -> Kernel:
    """Return the kernel with every stay in an up state `factor` times as long."""
    moves = enumerate(kernel.transitions)
    return with_transitions(
        kernel, ((k, replace(t, law=stretched(t.law, factor))) for k, t in moves if t.source not in kernel.down)
    )


def unknown_state(state: object, states: Sequence[object]) -> ValueError:
    listed = ", ".join(map(str, states[:20])) + ", …" * (len(states) > 20)
    return ValueError(f"{state!r} is not one of the states: {listed}")


def _check(kernel: Kernel) -> None:
    chances: dict[str, list[float | None]] = {state: [] for state in kernel.states}
    if len(chances) != len(kernel.states):
        raise ValueError("a state is listed twice in states")
    for state in (*kernel.down, *(s for t in kernel.transitions for s in (t.source, t.target))):
        if state not in chances:
            raise unknown_state(state, kernel.states)
    if set(kernel.states) <= set(kernel.down):
        raise ValueError("at least one state must be up, that is, not listed in down")
    seen = set()
    for move in kernel.transitions:
        if move.source == move.target:
            raise ValueError(f"{move} does not leave its state")
        if (move.source, move.target) in seen:
            raise ValueError(f"{move} is listed twice")
        seen.add((move.source, move.target))
        if move.clock not in ("sojourn", "age"):
            raise ValueError(f"the clock of {move} must be 'sojourn' or 'age'")
        if move.probability is not None and move.clock == "age":
            raise ValueError(f"{move} has a probability, which cannot go with an age clock")
        chances[move.source].append(move.probability)
    for state, exits in chances.items():
        given = [p for p in exits if p is not None]
        if given and len(given) != len(exits):
            raise ValueError(f"give a probability to all exits of {state!r}, or to none")
        if given and not (min(given) > 0 and abs(sum(given) - 1) < 2e-3):
            raise ValueError(f"the probabilities out of {state!r} must be positive and sum to 1, not {given}")


class Graph:
    """A kernel's structure as arrays, with states and moves by number."""

    def __init__(self, kernel: Kernel) -> None:
        number = {state: k for k, state in enumerate(kernel.states)}
        moves = kernel.transitions
        self.size = len(number)
        self.source = np.array([number[t.source] for t in moves], np.int64)
        self.target = np.array([number[t.target] for t in moves], np.int64)
        self.on_age = np.array([t.clock == "age" for t in moves], bool)
        self.renews = np.array([t.renews for t in moves], bool)
        self.down = np.array([state in kernel.down for state in kernel.states], bool)
        self.exits: list[list[int]] = [np.flatnonzero(self.source == s).tolist() for s in range(self.size)]
        self.failures = ~self.down[self.source] & self.down[self.target]

    def reach(self, moves: Array | None = None) -> Array:
        """Return a matrix whose `[i, j]` says that j is i, or that the marked moves lead from i to j."""
        # Not scipy.sparse.csgraph, here or in `spread`: on a few states it takes at least twice as long.
        used = slice(None) if moves is None else moves
        found = np.eye(self.size, dtype=bool)
        found[self.source[used], self.target[used]] = True
        for k in range(self.size):
            found |= found[:, [k]] & found[[k]]
        return found

    def spread(self, states: Array, moves: Array | None = None, *, backwards: bool = False) -> Array:
        """The marked states, and all that the marked moves lead to from them. Unlike `reach`, it suits many states."""
        used = slice(None) if moves is None else moves
        source, target = (self.source[used], self.target[used])[:: -1 if backwards else 1]
        found = states.copy()
        while len(new := target[found[source] & ~found[target]]):
            found[new] = True
        return found

    def any_exit(self, moves: Array) -> Array:
        """For each state, whether one of the marked moves leaves it."""
        return np.bincount(self.source[moves], minlength=self.size) > 0

    @cached_property
    def first_state(self) -> int:
        """Where a life begins: the up state that renewals lead to, or else the first one listed."""
        renewed = self.target[self.renews & ~self.down[self.target]]
        return int(renewed.min() if len(renewed) else np.argmin(self.down))

    @cached_property
    def only_renewed(self) -> Array:
        """For each state, whether every move into it renews."""
        into = np.bincount(self.target, minlength=self.size)
        return (into > 0) & (np.bincount(self.target[self.renews], minlength=self.size) == into)


def exit_hazards(exits: Sequence[Transition], elapsed: Array, age: Array) -> Array:
    """The hazard of each of a state's exits, summed over each step along the last axis of the clocks."""
    if exits[0].probability is None:
        steps = [np.diff(t.law.cumulative_hazard(age if t.clock == "age" else elapsed)) for t in exits]
        return np.maximum(np.stack(np.broadcast_arrays(*steps)), 0)
    levels = np.stack([t.law.cumulative_hazard(elapsed) for t in exits])
    steps = np.maximum(np.diff(levels), 0)
    chances = np.log([t.probability or 0.0 for t in exits]).reshape(-1, *[1] * elapsed.ndim)
    # The chance that each exit is the one drawn, given that the stay has lasted so long.
    weights = chances - (levels - levels.min(axis=0))[..., :-1]
    weights -= np.logaddexp.reduce(weights, axis=0)
    leaving = np.exp(weights) * -np.expm1(-steps)
    gone = leaving.sum(axis=0)
    total = np.where(gone < 0.5, -np.log1p(-np.minimum(gone, 0.5)), -np.logaddexp.reduce(weights - steps, axis=0))
    return leaving / np.maximum(gone, 1e-300) * total


def exit_masses(hazards: Array) -> tuple[Array, Array]:
    """From `exit_hazards`: the survival at each point, and the chance of each exit within each step."""
    total = hazards.sum(axis=0)
    survival = np.ones((*total.shape[:-1], total.shape[-1] + 1))
    np.exp(-np.cumsum(total, axis=-1), out=survival[..., 1:])
    return survival, hazards * (survival[..., :-1] * -np.expm1(-total) / np.maximum(total, 1e-300))


def stay(kernel: Kernel, state: int, elapsed: Array, age: Array, times: Array) -> tuple[Array, Array]:
    """Survival `[start, time]` and exit masses `[exit, start, step]` for stays already under way."""
    exits = [kernel.transitions[m] for m in graph(kernel).exits[state]]
    starts = max(len(elapsed), len(age))
    if not exits:
        return np.ones((starts, len(times))), np.zeros((0, starts, len(times) - 1))
    hazards = exit_hazards(exits, elapsed[:, None] + times, age[:, None] + times)
    return exit_masses(np.broadcast_to(hazards, (len(exits), starts, len(times) - 1)))


def longest_stay(kernel: Kernel, state: int, tail: float = 1e-10, lasted: float = 0.0) -> float:
    """A further time that a stay outlasts with a chance of at most `tail`. Zero if it never ends."""
    exits = [kernel.transitions[m] for m in graph(kernel).exits[state]]
    levels = [t.law.cumulative_hazard(lasted) - np.log(tail) for t in exits]
    ends = [float(t.law.inverse_cumulative_hazard(h)) - lasted for t, h in zip(exits, levels, strict=True)]
    if not ends:
        return 0.0
    return min(ends) if exits[0].probability is None else max(ends)


def mean_life(kernel: Kernel) -> float:
    """From new to the first failure. Where there is an age clock, each stay is taken to begin at age zero."""
    net, (chances, means) = graph(kernel), embedded_chain(kernel)
    up = np.flatnonzero(net.reach(~net.down[net.target])[net.first_state])
    if not (net.reach()[up] & net.down).any(axis=1).all() or np.isinf(means[up]).any():
        return np.inf
    step = np.eye(net.size) * (1 + 1e-12)
    step[net.source, net.target] -= chances
    return float(np.linalg.solve(step[np.ix_(up, up)], means[up])[np.searchsorted(up, net.first_state)])


def embedded_chain(kernel: Kernel) -> tuple[Array, Array]:
    """For stays begun at age zero: the chance of ending by each move, and each state's mean stay."""
    chances, means = np.zeros(len(kernel.transitions)), np.full(len(kernel.states), np.inf)
    known: dict[Hashable, Finish] = {}
    for state, exits in enumerate(graph(kernel).exits):
        if exits:
            finish = whole_stay([kernel.transitions[m] for m in exits], known=known)
            chances[exits], means[state] = finish.chances, finish.moments.sum()
    return chances, means


def races(exits: Sequence[Transition], age: float = 0.0) -> list[tuple[float, tuple[Law, ...]]]:
    """A state's exits in order, as races with their chances: one of them all, or one for each that can be drawn."""
    laws = tuple(after(move.law, age if move.clock == "age" else 0.0) for move in exits)
    if exits[0].probability is None:
        return [(1.0, laws)]
    chances = [move.probability or 0.0 for move in exits]
    return [(chance / sum(chances), (law,)) for chance, law in zip(chances, laws, strict=True)]


def key_of(laws: Sequence[Law]) -> Hashable:
    """Equal for equal laws. A user's own law may have no hash, and then equals none."""
    try:
        hash(tuple(laws))
    except TypeError:
        return object()
    return tuple(laws)


def whole_stay(
    exits: Sequence[Transition],
    age: float = 0.0,
    times: Array | None = None,
    known: dict[Hashable, Finish] | None = None,
) -> Finish:
    """How a stay ends that begins at this age, with a row for each exit. `known` keeps races for other states."""
    known, parts = {} if known is None else known, []
    for chance, laws in races(exits, age):
        if (key := key_of(laws)) not in known:
            known[key] = race_to_the_end(laws, times)
        parts.append((chance, known[key]))
    return Finish(*(np.concatenate([chance * getattr(part, f.name) for chance, part in parts]) for f in fields(Finish)))
