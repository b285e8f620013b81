"""Simulated machines whose raw signals rise as a life runs out. Nothing of wearline goes into them."""

import numpy as np

from .plant import machine, move

RAW = machine(move("running", "failed"), horizons=[10, 30])


def fleet(failed, running, seed, *, life=60, rise=1.0, offsets=1.0, extra=None):
    """Events up to day 0, and the days left to each running machine.

    `heat` and `noise` both have a level of their own in each machine, but only `heat` wears.
    `extra` may add to or change the readings of a day, given the share of the life that is gone.
    """
    rng, events, left = np.random.default_rng(seed), [], {}
    for k in range(failed + running):
        name, length = f"m{k}", life * rng.lognormal(0, 0.3)
        start = -np.ceil(length) - rng.integers(40, 200) if k < failed else -int(rng.uniform(0.3, 0.95) * length)
        events.append((float(start), name, "running", "new"))
        level = offsets * rng.standard_normal(2)
        for age in range(1, int(min(length, -start)) + 1):
            heat, noise = level + 0.1 * rng.standard_normal(2)
            values = {"heat": 50 + heat + 2 * rise * (age / length) ** 3, "noise": noise, "constant": 7.0}
            events.append((float(start + age), name, extra(values, age / length, rng) if extra else values))
        if k < failed:
            events.append((float(start + length), name, "failed"))
        else:
            left[name] = length + start
    return sorted(events, key=lambda event: event[0]), left


def life_errors(rows, left):
    return np.array([row["life_p50"] - left[row["asset"]] for row in rows[::2] if row["asset"] in left])
