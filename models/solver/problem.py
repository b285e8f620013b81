"""Any start as a fresh entry: a stay under way becomes a state of its own, whose laws are the times that are left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ..kernel import Graph, Kernel, Transition, graph
from ..laws import after
from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A kernel of the states that can be reached, and the chances `[start, state]` of beginning in each."""

    kernel: Kernel
    initial: Array
    origin: Array
    """For each state, the one of the given model that it stands for."""
    size: int
    """How many states the given model has."""

    @property
    def net(self) -> Graph:
        return graph(self.kernel)

    @property
    def aged(self) -> bool:
        return bool(self.net.on_age.any())

    @cached_property
    def rough(self) -> bool:
        return any(move.law._corners for move in self.kernel.transitions)

    @cached_property
    def to_given(self) -> sparse.csr_array:
        """The matrix that adds columns for these states up to columns for the given ones."""
        count = len(self.origin)
        return sparse.csr_array((np.ones(count), (np.arange(count), self.origin)), shape=(count, self.size))

    def entering(self, target: int) -> Array:
        """The moves into a given state."""
        return self.origin[self.net.target] == target


def pose(kernel: Kernel, initial: Array, elapsed: float, age: float) -> Problem:
    """Until the first renewal, an asset that is already old moves through copies of the states."""
    net = graph(kernel)
    aging = net.spread(net.any_exit(net.on_age), ~net.renews, backwards=True) & (age > 0)
    places = [(state, "fresh") for state in range(net.size)] + [(s, "old") for s in np.flatnonzero(aging).tolist()]
    begun = {
        state: (state, "under way" if elapsed and net.exits[state] else "old" if aging[state] else "fresh")
        for state in np.flatnonzero(initial.any(axis=0)).tolist()
    }
    number = {place: k for k, place in enumerate(dict.fromkeys([*places, *begun.values()]))}
    moves = []
    for (state, copy), source in number.items():
        exits = [kernel.transitions[m] for m in net.exits[state]]
        lasted, old = elapsed * (copy == "under way"), age * (copy != "fresh")
        for m, move, chance in zip(net.exits[state], exits, _chances_after(exits, lasted), strict=True):
            target = int(net.target[m])
            law = after(move.law, old if move.clock == "age" else lasted)
            still_old = old and aging[target] and not move.renews
            changed = replace(move, law=law, probability=chance) if law is not move.law else move
            if chance != 0:
                moves.append((source, number[target, "old" if still_old else "fresh"], changed))
    starts = np.zeros((len(initial), len(number)))
    starts[:, [number[place] for place in begun.values()]] = initial[:, list(begun)]
    origin = np.array([state for state, _ in number])
    whole = rewired(moves, net.down[origin])
    kept = graph(whole).spread(starts.sum(axis=0) > 0)
    if not kept.all():
        place: list[int] = (np.cumsum(kept) - 1).tolist()
        whole = rewired([(place[i], place[j], move) for i, j, move in moves if kept[i]], net.down[origin][kept])
    spare = len(whole.states) - kept.sum()
    initial = np.pad(starts[:, kept], ((0, 0), (0, spare)))
    return Problem(whole, initial, np.append(origin[kept], [np.argmin(net.down)] * spare).astype(np.int64), net.size)


def rewired(moves: Sequence[tuple[int, int, Transition]], down: Array) -> Kernel:
    """A kernel of numbered states. If all are down, it gets a last one that is up and never reached."""
    transitions = [replace(move, source=str(source), target=str(target)) for source, target, move in moves]
    return Kernel([*map(str, range(len(down) + bool(down.all())))], transitions, [*map(str, np.flatnonzero(down))])


def _chances_after(exits: Sequence[Transition], lasted: float) -> list[float | None]:
    """That a stay has lasted so long tells which exit was drawn."""
    if not (lasted and exits and exits[0].probability):
        return [move.probability for move in exits]
    levels = np.array([move.law.cumulative_hazard(lasted) for move in exits])
    return special.softmax(np.log([move.probability or 0.0 for move in exits]) - (levels - levels.min())).tolist()
