"""The examples of the papers, and the independent simulator's paths as frames."""

import json

import numpy as np
import pandas as pd

from wearline.models import Kernel, Transition
from wearline.models.laws import make_law

from . import truth
from .needs import ROOT, SHARED, need
from .plant import machine, move

# Ouhbi, Boudi and Tkiouat, section 5.
OUHBI = machine(
    move("working", "degraded", "exponential", 10),
    move("degraded", "working", "weibull", 0.3, 2),
    move("degraded", "failed", "weibull", 0.1, 2),
    move("failed", "working", "exponential", 5),
)
OUHBI_TIME_UP = {1: 0.96535202, 10: 7.9401949, 50: 35.6568}

# Barbu, Karagrigoriou and Makrides, table 1. The base law is uniform up to 100.
BARBU = {(1, 2): 0.5, (1, 3): 1.0, (2, 1): 1.2, (2, 3): 0.9, (3, 1): 1.4, (3, 2): 1.5}


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / name).read_text(encoding="utf-8"))


def data(name):
    need((SHARED / "data").is_dir(), "../shared")
    return pd.read_csv(SHARED / "data" / name)


def coronary():
    """The example of Warr and Collins, in hours."""
    return kernel_of(next(case["model"] for case in reference("continuous.json") if case["name"] == "coronary"))


def kernel_of(model):
    moves = [
        Transition(
            t["from"],
            t["to"],
            make_law(t["law"], t["scale"], t.get("shape") or 1),
            **{name: t[name] for name in ("clock", "renews", "probability") if name in t},
        )
        for t in model["transitions"]
    ]
    return Kernel(model["states"], moves, model["down"])


def frames(model, count, until, rng, **how):
    """Events and readings of simulated assets."""
    found = truth.events(model, truth.paths(model, count, until, rng), until, rng, **how)
    events = [(*event, "change")[:4] for event in found if isinstance(event[2], str)]
    readings = [(time, asset, values["x"]) for time, asset, values, *_ in found if isinstance(values, dict)]
    return pd.DataFrame(events, columns=["time", "asset", "state", "kind"]), pd.DataFrame(
        readings, columns=["time", "asset", "x"]
    )


def ouhbi_stays(count, rng):
    """So many stays in each state of Ouhbi's example."""
    back, failing = 0.3 * rng.weibull(2, count), 0.1 * rng.weibull(2, count)
    return pd.DataFrame(
        {
            "state": np.repeat(OUHBI["states"], count),
            "next": ["degraded"] * count + np.where(back < failing, "working", "failed").tolist() + ["working"] * count,
            "duration": np.concatenate(
                [rng.exponential(10, count), np.minimum(back, failing), rng.exponential(5, count)]
            ),
        }
    )


def barbu_paths(count, rng, cut=0.0, length=1000):
    """Each move draws its own time, and the longest wins. A share `cut` of the first and last stays is cut at random.

    As in the paper, a path that is not cut at its end stops at its last move.
    """
    a = np.zeros((4, 4))
    a[tuple(np.array(list(BARBU)).T)] = list(BARBU.values())
    state, time, parts = rng.integers(1, 4, count), np.zeros(count), []
    while (going := np.flatnonzero(time <= length)).size:
        times = 100 * rng.random((count, 4)) ** (1 / np.maximum(a[state], 1e-9))
        stays = {"asset": np.arange(count), "state": state, "next": times.argmax(axis=1), "duration": times.max(axis=1)}
        state, time = stays["next"], time + stays["duration"]
        parts.append(pd.DataFrame(stays).assign(first=not parts, last=time > length).iloc[going])
    paths = pd.concat(parts, ignore_index=True)
    chosen = (paths["first"] | paths["last"]) & (rng.random(len(paths)) < cut)
    paths.loc[chosen, "duration"] *= rng.random(chosen.sum())
    paths = paths.assign(cut=chosen & paths["first"], next=paths["next"].mask(paths["last"]))
    return paths[chosen | ~paths["last"]]
