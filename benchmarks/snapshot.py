"""Snapshots of 10,000 and 100,000 assets with hidden states and an age clock, beside 1,000 simulated paths each.

Each figure comes from a process of its own. The large fleet joins the small one's model through live ticks.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import apart, best_of, peak_memory, verdict
from fleets import MODEL, Fleet, NoMoreRebuilds, settings_in

from support import truth
from support.plant import microseconds
from wearline.connectors.store.database import Store
from wearline.models.life.class_model import ClassState
from wearline.pipeline.learning.rebuild_runner import Rebuilds
from wearline.pipeline.learning.summary import ModelSummary
from wearline.pipeline.monitoring.monitor import Monitor
from wearline.pipeline.monitoring.snapshot import ClassSnapshot
from wearline.pipeline.settings.plant import load_settings

SMALL, LARGE, DAYS, TICKS = 10_000, 100_000, 41, 25
PATHS, SAMPLE, CHECKED, PATHS_FOR_THE_TRUTH = 1000, 500, 20, 500_000
# Half way between two of the daily readings.
NOW = DAYS + 0.5
FAILED = MODEL["states"].index("failed")


class Run(NamedTuple):
    first: float
    ticks: list[float]
    memory: float
    compared: dict[str, float]


def learn(path: Path) -> tuple[float, float]:
    with Store((settings := load_settings(path)).store) as store:
        Fleet(SMALL, DAYS + 1).report(store, 0, NOW)
        monitor = Monitor(settings, store, Rebuilds())
        seconds = best_of(lambda: monitor.tick(microseconds(NOW)), 1)
        monitor.save()
    return seconds, peak_memory()


def grow(path: Path) -> float:
    with Store((settings := load_settings(path)).store) as store:
        monitor = Monitor(settings, store, NoMoreRebuilds())
        for first in range(SMALL, LARGE, SMALL):
            Fleet(SMALL, DAYS + 1, first).report(store, 0, NOW)
            monitor.tick(microseconds(NOW))
        monitor.save()
    return peak_memory()


def run(path: Path, assets: int) -> Run:
    """A restart, a tick each minute with that minute's failures and replacements, and a save."""
    fleets = [Fleet(SMALL, DAYS + 1, first) for first in range(0, assets, SMALL)]
    with Store((settings := load_settings(path)).store) as store:
        began, seconds = time.process_time(), []
        monitor = Monitor(settings, store, NoMoreRebuilds())
        tick, first = monitor.tick(microseconds(NOW)), time.process_time() - began
        for now in NOW + np.arange(1, TICKS + 1) / 1440:
            for fleet in fleets:
                fleet.report(store, now - 1 / 1440, now)
            began, tick = time.process_time(), monitor.tick(microseconds(now))
            seconds.append(time.process_time() - began)
        assert tick and len(tick.snapshots["m"].assets) == assets
        monitor.save()
        memory = peak_memory()
    return Run(first, seconds, memory, compare(tick.snapshots["m"], tick.models["m"]) if assets == SMALL else {})


def starts(beliefs: list[np.ndarray], paths: int, rng: np.random.Generator) -> list[np.ndarray]:
    cells = np.concatenate([belief[rng.choice(len(belief), paths, p=belief["mass"])] for belief in beliefs])
    return [cells[name].copy() for name in ("state", "elapsed", "age")]


def general(model: dict, beliefs: list[np.ndarray], paths: int, rng: np.random.Generator) -> np.ndarray:
    """The tests' simulator, on scipy's laws. Gives `[reliability or availability, asset, horizon]`."""
    path = truth.paths(model, len(beliefs) * paths, 40, rng, *starts(beliefs, paths, rng))
    found = np.array([truth.outcomes(model, path, 0, horizon) for horizon in model["horizons"]])
    found = found.reshape(-1, 4, len(beliefs), paths)
    np.quantile(found[0, 3], [0.05, 0.5, 0.95], axis=1)
    return found[:, :2].mean(axis=3).transpose(1, 2, 0)


def lean(model: dict, beliefs: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Bare numpy for this one model. A path ends once it has failed and has passed the last horizon."""
    state, elapsed, age = starts(beliefs, PATHS, rng)
    horizons, now, life = np.array(model["horizons"], float)[:, None], 0 * age, np.where(state == FAILED, 0, np.inf)
    up, uptime = np.zeros((2, len(horizons), len(now)))
    while len(going := np.flatnonzero((now <= horizons[-1]) | np.isinf(life))):
        for number, name in enumerate(model["states"]):
            here = going[state[going] == number]
            wait, target = np.full(len(here), np.inf), np.zeros(len(here), int)
            for move in (move for move in model["transitions"] if move["from"] == name):
                spent, scale, shape = (
                    (age if move.get("clock") == "age" else elapsed)[here],
                    move["scale"],
                    move["shape"],
                )
                if move["law"] == "weibull":
                    ends = scale * ((spent / scale) ** shape + rng.standard_exponential(len(here))) ** (1 / shape)
                else:
                    ends = truth.distribution(move).isf(truth.distribution(move).sf(spent) * rng.random(len(here)))
                target[ends - spent < wait], wait = model["states"].index(move["to"]), np.minimum(wait, ends - spent)
            if number != FAILED:
                uptime[:, here] += np.clip(horizons - now[here], 0, wait)
                up[:, here] += (now[here] <= horizons) & (horizons < now[here] + wait)
            now[here] += wait
            state[here], elapsed[here], age[here] = target, 0, (age[here] + wait) * (number != FAILED)
            life[here] = np.where(target == FAILED, np.minimum(life[here], now[here]), life[here])
    np.quantile(life.reshape(-1, PATHS), [0.05, 0.5, 0.95], axis=1)
    return np.array([life > horizons, up]).reshape(2, len(horizons), -1, PATHS).mean(axis=3).swapaxes(1, 2)


def compare(snapshot: ClassSnapshot, learned: ModelSummary) -> dict[str, float]:
    """All start from the same beliefs and parameters."""
    moves = zip(MODEL["transitions"], learned.transitions, strict=True)
    model = MODEL | {"transitions": [move | {"scale": fit.scale, "shape": fit.shape} for move, fit in moves]}
    states, rng = [snapshot.state(asset) for asset in snapshot.assets], np.random.default_rng(0)
    beliefs, together = [state.core.starts.rows for state in states], ClassState.stack(states)
    true = np.hstack([general(model, [belief], PATHS_FOR_THE_TRUTH, rng) for belief in beliefs[:CHECKED]])
    ours = snapshot.forecasts.table[["reliability", "availability"]].to_numpy().T.reshape(2, SMALL, -1)[:, :CHECKED]
    forecast = snapshot.predictor.forecast
    return {
        "solver": best_of(lambda: forecast(together, np.ones(SMALL), None, intervals=False, inspections=False)),
        "general": best_of(lambda: general(model, beliefs[:SAMPLE], PATHS, rng)) * SMALL / SAMPLE,
        "lean": best_of(lambda: lean(model, beliefs[:SAMPLE], rng)) * SMALL / SAMPLE,
        "our error": np.abs(ours - true).max(),
        "its error": np.abs(lean(model, beliefs[:CHECKED], rng) - true).max(),
    }


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        path = settings_in(Path(name, "plant"))
        seconds, memory = apart(learn, path)
        print(f"learning {SMALL:,} assets from the log: {seconds:.0f} s, {memory / 1e6:,.0f} MB")
        saved = load_settings(path).store.read_bytes()
        small = apart(run, path, SMALL)
        load_settings(path).store.write_bytes(saved)
        growing = apart(grow, path)
        large = apart(run, path, LARGE)
    for assets, each in ((SMALL, small), (LARGE, large)):
        print(
            f"{assets:7,} assets: restart {each.first:.0f} s, median tick {np.median(each.ticks):.2f} s, "
            f"mean tick {np.mean(each.ticks):.2f} s, {each.memory / 1e6:,.0f} MB"
        )
    tick, found, memory = float(np.median(small.ticks)), small.compared, max(large.memory, growing)
    print(f"from beliefs {found['solver']:.2f} s; simulator {found['general']:.1f} s; lean {found['lean']:.1f} s")
    print(f"a whole tick is {found['lean'] / tick:.1f} times faster than the lean simulation")
    whole, alone, each = found["general"] / tick, found["lean"] / found["solver"], np.median(large.ticks) / tick / 10
    errors = found["our error"], found["its error"]
    met = [
        verdict(f"a whole tick 20 times faster than the simulator: {whole:.1f}", whole >= 20),
        verdict(f"forecasts from beliefs 20 times faster than the lean simulation: {alone:.1f}", alone >= 20),
        verdict("a smaller largest error: {:.4f} against {:.4f}".format(*errors), errors[0] < errors[1]),
        verdict(f"at most 1.3 times the cost an asset in the large fleet: {each:.2f}", each <= 1.3),
        verdict(f"the small fleet under 1 GB: {small.memory / 1e6:,.0f} MB", small.memory < 1e9),
        verdict(f"the large fleet under 2 GB: {memory / 1e6:,.0f} MB", memory < 2e9),
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
