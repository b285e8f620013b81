"""The loops over every cell of every belief of a fleet, compiled."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.compiling import Records, compiled, entry_point

KEY = 1 << 20
"""More than the points on any axis."""
AXES = np.dtype([("knee", "f8", (2,)), ("spacing", "f8", (2,)), ("down", "i8")])
"""Of one state: the axis of the time in it, and that of the age. An axis with no spacing has one point."""

_NEGLIGIBLE = 1e-12


@compiled
def _stencil(axes: Records, axis: int, time: float) -> tuple[int, int, tuple[float, float, float]]:
    """The first of the points around a time, their number, and their weights for quadratic interpolation."""
    if not axes["spacing"][axis]:
        return 0, 1, (1.0, 0.0, 0.0)
    position = math.log(1 + max(time, 0.0) / axes["knee"][axis]) / axes["spacing"][axis]
    middle = max(int(position + 0.5), 1)
    x = position - middle
    return middle - 1, 3, (x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2)


@entry_point
def spread(
    offsets: Array, starts: Records, axes: Records, speeds: Array, slots: Array, rows: tuple[Array, Array, Array]
) -> bool:
    """Spread each asset's mass over the lattice, as the offsets, columns and weights of sparse `rows`.

    A column is a place in `slots`, a hash table of each key plus one, and of its latest entry plus one.
    False if that is too small.
    """
    ends, columns, weights = rows
    entries, room, mask = 0, len(slots) // 2, len(slots) - 1
    for asset in range(len(offsets) - 1):
        first = entries
        for k in range(offsets[asset], offsets[asset + 1]):
            start = starts[k]
            if start["mass"] <= _NEGLIGIBLE:
                continue
            own = axes[start["state"]]
            pace, speed = (0, 1.0) if own["down"] else (start["pace"], speeds[start["pace"]])
            stay, stays, stay_weights = _stencil(own, 0, start["elapsed"] * speed)
            age, ages, age_weights = _stencil(own, 1, start["age"] * speed)
            for a in range(ages):
                for s in range(stays):
                    key = ((start["state"] * KEY + age + a) * KEY + stay + s) * len(speeds) + pace + 1
                    slot = (key * 0x2545F4914F6CDD1D >> 40) & mask
                    while slots[slot, 0] != key and slots[slot, 0]:
                        slot = (slot + 1) & mask
                    if slots[slot, 1] <= first:
                        room -= slots[slot, 0] == 0
                        if room < 0:
                            return False
                        columns[entries], weights[entries] = slot, 0.0
                        entries += 1
                        slots[slot, 0], slots[slot, 1] = key, entries
                    weights[slots[slot, 1] - 1] += start["mass"] * age_weights[a] * stay_weights[s]
        ends[asset + 1] = entries
    return True


@entry_point
def multiply(rows: tuple[Array, Array, Array], places: Array, table: Array, product: Array) -> None:
    """Add to `product` the sparse `rows` times those rows of `table` that `places` gives for their columns."""
    ends, columns, weights = rows
    for asset in range(len(ends) - 1):
        total, k, end = product[asset], ends[asset], ends[asset + 1]
        # Four rows at a time, since writing the sum is what takes the time.
        while k + 4 <= end:
            a, b = table[places[columns[k]]], table[places[columns[k + 1]]]
            c, d = table[places[columns[k + 2]]], table[places[columns[k + 3]]]
            p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for n in range(len(total)):
                total[n] += p * a[n] + q * b[n] + r * c[n] + s * d[n]
            k += 4
        for last in range(k, end):
            a, p = table[places[columns[last]]], weights[last]
            for n in range(len(total)):
                total[n] += p * a[n]
