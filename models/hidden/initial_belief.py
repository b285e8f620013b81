"""The belief about an asset that is first seen in mid-life, at an unknown age.

It is that of a visit at a random moment of a life: a state in proportion to the time spent
in it, and a time in state in proportion to the survival function.
"""

from __future__ import annotations

import numpy as np

from ..kernel import graph, longest_stay, stay
from ..numerics.arrays import Array, Ragged
from .belief import CELL
from .model import HiddenModel

FAILED_FOR_GOOD = 1e-3
"""The weight of a down state that is never left, since a failed asset seldom goes on sending readings."""
_POINTS = 24
# A life with repairs but no renewal has no end, so each step of it counts a little less.
_DISCOUNT = 0.98
_DISCOUNT_AFTER_REPAIR = 0.6


def first_sight(model: HiddenModel) -> Ragged:
    """CELL rows, with times counted back from the sighting.

    Entry s is for an asset found in state s, and entry `states + s` for one that just entered it.
    """
    net, ages = graph(model.kernel), _entry_ages(model)
    times = model.layout.edges[:: 8 if len(ages) > 1 else 2]
    stays = [stay(model.kernel, state, np.zeros(1), ages, times) for state in range(net.size)]
    visits = _visits(model, ages, times, [masses for _, masses in stays])
    found, entered = [], []
    for state, (survival, _) in enumerate(stays):
        likely = np.flatnonzero(visits[state] >= 1e-3 * visits[state].max())
        entered.append(_cells(state, np.zeros(len(likely)), ages[likely], visits[state, likely]))
        if net.exits[state]:
            spreads = [_spread(times, survival[k]) for k in likely]
            elapsed = np.concatenate([points for points, _ in spreads])
            mass = np.repeat(visits[state, likely] * [mean for _, mean in spreads], _POINTS) / _POINTS
            found.append(_cells(state, elapsed, np.repeat(ages[likely], _POINTS), mass))
        else:
            found.append(entered[-1].copy())
    # A state that is never left has no mean stay.
    typical = max((cells["mass"].sum() for s, cells in enumerate(found) if net.exits[s]), default=1.0)
    for state in range(net.size):
        if not net.exits[state]:
            found[state]["mass"] *= typical * (FAILED_FOR_GOOD if net.down[state] else 1)
    return Ragged.of(np.array([len(cells) for cells in found + entered]), np.concatenate(found + entered))


def _entry_ages(model: HiddenModel) -> Array:
    net = graph(model.kernel)
    if not net.on_age.any():
        return np.zeros(1)
    life = sum(longest_stay(model.kernel, int(state), 0.5) for state in np.flatnonzero(~net.down))
    return np.concatenate([[0.0], max(life, model.origin) * np.exp2(np.arange(-20, 13) / 4)])


def _visits(model: HiddenModel, ages: Array, times: Array, masses: list[Array]) -> Array:
    """The expected number of entries in a life, as `[state, age at entry]`."""
    net, count = graph(model.kernel), len(ages)
    step = np.zeros((net.size, count, net.size, count))
    position = np.interp(ages[:, None] + (times[1:] + times[:-1]) / 2, ages, np.arange(count))
    lower = position.astype(np.int64)
    origins = np.arange(count)[:, None] * (count + 1)
    for state, exits in enumerate(net.exits):
        for move, mass in zip(exits, masses[state], strict=True):
            if net.renews[move]:
                continue
            discount = _DISCOUNT_AFTER_REPAIR if net.down[state] and count > 1 else _DISCOUNT
            for shift, share in enumerate((1 - (position - lower), position - lower)):
                landed = np.bincount((origins + lower + shift).ravel(), (mass * share).ravel(), count * (count + 1))
                step[state, :, net.target[move]] += discount * landed.reshape(count, -1)[:, :count]
    start = np.zeros((net.size, count))
    start[:, 0] = 1e-9
    start[net.first_state, 0] = 1
    flat = step.reshape(start.size, start.size)
    return np.linalg.solve(np.eye(start.size) - flat.T, start.ravel()).reshape(start.shape)


def _spread(times: Array, survival: Array) -> tuple[Array, float]:
    """Equally likely times in state, each the mean of its share, and the mean stay."""
    areas = np.diff(times) * (survival[1:] + survival[:-1]) / 2
    total = np.concatenate([[0.0], np.cumsum(areas)])
    moment = np.concatenate([[0.0], np.cumsum(areas * (times[1:] + times[:-1]) / 2)])
    cuts = np.interp(np.linspace(0, total[-1], _POINTS + 1), total, moment)
    return np.diff(cuts) * _POINTS / total[-1], float(total[-1])


def _cells(state: int, elapsed: Array, age_at_entry: Array, mass: Array) -> Array:
    cells = np.zeros(len(mass), CELL)
    cells["state"], cells["entry"], cells["birth"], cells["mass"] = (state, -elapsed, -elapsed - age_at_entry, mass)
    return cells
