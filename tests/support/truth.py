"""An independent simulator. It uses scipy's distributions and nothing of wearline."""

import numpy as np
from scipy import stats

from .plant import machine, move

SCIPY = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "gamma": stats.gamma, "power": stats.powerlaw}

# Moghaddass and Zuo, section 4.
PAPER = machine(
    move("normal", "slight", "weibull", 15, 8),
    move("slight", "medium", "weibull", 12, 6),
    move("normal", "failed", "weibull", 21, 3),
    move("slight", "failed", "weibull", 28, 12, clock="age"),
    move("medium", "failed", "weibull", 7, 4),
    step=0.1,
)
# The standard deviations of each scale and shape in the paper's table 1, at K = 500.
PAPER_DEVIATIONS = [(0.10, 0.32), (0.13, 0.27), (0.91, 0.22), (0.24, 0.87), (0.10, 0.20)]
PAPER_B = {
    "normal": [0.45, 0.35, 0.15, 0.05, 0, 0, 0, 0],
    "slight": [0.05, 0.1, 0.3, 0.35, 0.1, 0.05, 0.05, 0],
    "medium": [0, 0, 0.05, 0.05, 0.2, 0.25, 0.45, 0],
}
PAPER_EDGES = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5]

PUMP = machine(
    move("good", "worn", "weibull", 40, 2.5),
    move("worn", "failed", "weibull", 15, 2),
    move("failed", "good", "lognormal", 1.5, 0.5, renews=True),
    horizons=[5, 20],
    step=1,
)
PUMP_B = {"good": [0.6, 0.3, 0.1], "worn": [0.15, 0.35, 0.5]}
PUMP_EDGES = [0.5, 1.5]


def unknown(model, laws=True, **more):
    """The same class with its parameters left to be learned, and perhaps its laws."""
    hidden = {"scale": None, "shape": None} | ({} if laws else {"law": None})
    return model | {"transitions": [t | hidden for t in model["transitions"]]} | more


def distribution(t):
    return stats.expon(scale=t["scale"]) if t["law"] == "exponential" else SCIPY[t["law"]](t["shape"], scale=t["scale"])


def paths(model, count, until, rng, state=0, elapsed=0.0, age=0.0):
    """Times and states of entry, as [jump, path]. A path that has ended repeats its state at time infinity."""
    names = model["states"]
    state, time = np.broadcast_to(state, count).copy(), np.zeros(count)
    elapsed, age = (np.broadcast_to(x, count).astype(float) for x in (elapsed, age))
    times, states = [time], [state]
    while (time <= until).any():
        wait, target, renews = np.full(count, np.inf), state.copy(), np.zeros(count, bool)
        for number, name in enumerate(names):
            exits = [t for t in model["transitions"] if t["from"] == name]
            here = np.flatnonzero((state == number) & (time <= until))
            if not exits or not len(here):
                continue
            clocks = [(age if t.get("clock") == "age" else elapsed)[here] for t in exits]
            left = np.array([distribution(t).sf(c) for t, c in zip(exits, clocks, strict=True)])
            waits = np.array(
                [
                    distribution(t).isf(s * rng.random(len(here))) - c
                    for t, s, c in zip(exits, left, clocks, strict=True)
                ]
            )
            chosen = waits.argmin(axis=0)
            if "probability" in exits[0]:
                weights = np.cumsum(left * np.array([t["probability"] for t in exits])[:, None], axis=0)
                chosen = (rng.random(len(here)) * weights[-1] > weights).sum(axis=0)
            wait[here] = waits[chosen, np.arange(len(here))]
            target[here] = np.array([names.index(t["to"]) for t in exits])[chosen]
            renews[here] = np.array([t.get("renews", False) for t in exits])[chosen]
        time, state, elapsed, age = time + wait, target, np.zeros(count), np.where(renews, 0, age + wait)
        times.append(time)
        states.append(state)
    return np.array(times), np.array(states)


def state_at(path, time):
    times, states = path
    return states[(times <= time).sum(axis=0) - 1, np.arange(times.shape[1])]


def outcomes(model, path, start, horizon):
    """For each path: up throughout the horizon, up at its end, the time up, and the time to the next failure."""
    times, states = path
    up = ~np.isin(np.array(model["states"]), model["down"])
    failure = np.where((times > start) & ~up[states], times, np.inf).min(axis=0) - start
    life = np.where(up[state_at(path, start)], failure, 0)
    spent = np.diff(np.clip(times, start, start + horizon), axis=0)
    return life > horizon, up[state_at(path, start + horizon)], (spent * up[states[:-1]]).sum(axis=0), life


def events(model, path, until, rng, *, reported=None, inspect_every=None, matrix=None, since=0.0, prefix="m"):
    """What a plant would tell of the paths: changes into or out of `reported` states, inspections and readings."""
    names, (times, states) = model["states"], path
    reported = names if reported is None else reported
    found = [(0.0, f"{prefix}{k}", names[0], "new") for k in range(times.shape[1])] if since == 0 else []
    for jump, k in zip(*np.nonzero((times > since) & (times <= until)), strict=True):
        if names[states[jump, k]] in reported or names[states[jump - 1, k]] in reported:
            found.append((float(times[jump, k]), f"{prefix}{k}", names[states[jump, k]]))
    for time in np.arange(since or inspect_every, until + 1e-9, inspect_every).tolist() if inspect_every else ():
        seen = enumerate(names[state] for state in state_at(path, time))
        found += [(time, f"{prefix}{k}", name, "inspection") for k, name in seen if name not in reported]
    for time in np.arange(since + model["step"], until + 1e-9, model["step"]).tolist() if matrix else ():
        now = state_at(path, time)
        for name, row in matrix.items():
            here = np.flatnonzero(now == names.index(name))
            bands = rng.choice(len(row), len(here), p=row).tolist()
            found += [(time, f"{prefix}{k}", {"x": band}) for k, band in zip(here, bands, strict=True)]
    return sorted(found, key=lambda event: event[0])


def history(model, count, until, seed, **how):
    rng = np.random.default_rng(seed)
    return events(model, paths(model, count, until, rng), until, rng, **how)
