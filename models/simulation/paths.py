"""Sample paths of a kernel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..frailty import EVEN, Frailty
from ..kernel import Kernel, graph
from ..numerics.arrays import Array, Ragged

VISIT = np.dtype([("time", "f8"), ("state", "i8")])


def simulate(
    kernel: Kernel,
    assets: int,
    duration: float,
    rng: np.random.Generator,
    pace: Frailty = EVEN,
    last: Array | None = None,
    first: Array | None = None,
    watch: Callable[[Array], None] | None = None,
) -> Ragged:
    """Each asset's visits in time order, from new at time zero. A path ends with any move that is marked `last`.

    `watch` is shown the times of each round of visits, and may raise to give up.
    """
    net = graph(kernel)
    asset, time, birth = np.arange(assets), np.zeros(assets), np.zeros(assets)
    state = np.full(assets, net.first_state) if first is None else first
    visits: list[tuple[Array, Array, Array]] = []
    speed, ended = _speeds(pace, assets, rng), np.zeros(assets, bool)
    while len(asset):
        if watch:
            watch(time)
        visits.append((asset, time, state))
        rate = np.where(net.down[state], 1.0, speed)
        wait, move = np.full(len(asset), np.inf), np.zeros(len(asset), np.int64)
        for source in np.unique(state):
            here = (state == source) & ~ended
            if net.exits[source]:
                wait[here], move[here] = _next_moves(kernel, net.exits[source], ((time - birth) * rate)[here], rng)
        wait /= rate
        going = time + wait <= duration
        asset, time, move = asset[going], (time + wait)[going], move[going]
        state, birth = net.target[move], np.where(net.renews[move], time, birth[going])
        speed = np.where(net.renews[move], _speeds(pace, len(move), rng), speed[going])
        ended = np.zeros(len(move), bool) if last is None else last[move]
    owners, times, states = (np.concatenate(column) for column in zip(*visits, strict=True))
    order = np.argsort(owners, kind="stable")
    rows = np.zeros(len(order), VISIT)
    rows["time"], rows["state"] = times[order], states[order]
    return Ragged.of(np.bincount(owners, minlength=assets), rows)


def _speeds(pace: Frailty, count: int, rng: np.random.Generator) -> Array:
    return rng.choice(pace.speeds, count, p=pace.weights) if pace.spread else np.ones(count)


def _next_moves(kernel: Kernel, exits: list[int], age: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    moves = [kernel.transitions[m] for m in exits]
    waits = np.empty((len(moves), len(age)))
    for k, move in enumerate(moves):
        start = age if move.clock == "age" else 0.0
        level = move.law.cumulative_hazard(start) + rng.exponential(size=len(age))
        waits[k] = np.maximum(move.law.inverse_cumulative_hazard(level) - start, 0)
    if moves[0].probability is None:
        chosen = waits.argmin(axis=0)
    else:
        chances = np.array([move.probability for move in moves])
        chosen = rng.choice(len(moves), len(age), p=chances / chances.sum())
    return waits[chosen, np.arange(len(age))], np.array(exits)[chosen]


def states_at(visits: Ragged, times: Array) -> Array:
    """The state of each asset (rows) at each of the rising `times` (columns)."""
    entered = np.zeros((len(visits), len(times) + 1), np.int64)
    np.add.at(entered, (visits.owner, np.searchsorted(times, visits["time"])), 1)
    return visits["state"][visits.offsets[:-1, None] + np.cumsum(entered[:, :-1], axis=1) - 1]
