"""Simulated fleets whose lives change at a known time. Nothing here uses wearline."""

import numpy as np

from support.plant import machine, move

SCALE, REPAIR = 100.0, 0.5


def fleet_class(shape, *, learn):
    given = (None, None) if learn else (SCALE, shape)
    return machine(
        move("up", "down", "weibull", *given), move("down", "up", "exponential", REPAIR), horizons=[10], learn=learn
    )


def fleet_events(assets, days, shape, seed, factor=1.0, span=(np.inf, np.inf)):
    """Weibull lives. Within `span`, assets age 1 / `factor` times as fast, so lives are `factor` times as long."""
    random, events = np.random.default_rng(seed), []
    clock = np.array([0, *np.minimum(span, 1e5), 1e6])
    wear = np.append(0, np.cumsum(np.diff(clock) / [1, factor, 1]))
    for asset in (f"a{k}" for k in range(assets)):
        time = 0.0
        events.append((time, asset, "up", "new"))
        while True:
            time = float(np.interp(np.interp(time, clock, wear) + SCALE * random.weibull(shape), wear, clock))
            events.append((time, asset, "down"))
            time += random.exponential(REPAIR)
            events.append((time, asset, "up"))
            if time > days:
                break
    return [event for event in events if event[0] <= days]
