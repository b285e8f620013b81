"""Trials against a known truth, from a simulator that shares no code with wearline."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from accuracy import learn, parameters
from common import verdict
from scipy import stats

from support import truth
from support.plant import Site, machine, move
from support.policy import READINGS, WORN_PUMP, best_age_cost, cost_of_limit

RUNS, COVER_RUNS = 100, 200
# The mean squared errors of the unsupervised row in table 6 of Moghaddass and Zuo, in the order of PAPER's moves.
UNSUPERVISED = np.array([(0.29, 1.75), (0.96, 1.97), (12.95, 1.66), (0.79, 15.56), (0.68, 0.47)])


@contextmanager
def plant_of(model: dict[str, Any]) -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as name:
        plant = Site(Path(name, "plant"), {"m": model}, "")
        try:
            yield plant
        finally:
            plant.close()


def papers_example() -> Iterator[bool]:
    """50 lives with readings and failure dates, and no inspection."""
    model, true = truth.unknown(truth.PAPER, indicators={"x": {"edges": truth.PAPER_EDGES}}), parameters(truth.PAPER)
    histories = (truth.history(truth.PAPER, 50, 45, s, reported=["failed"], matrix=truth.PAPER_B) for s in range(RUNS))
    squares = np.mean([(parameters(learn(model, events, 45)) - true) ** 2 for events in histories], axis=0)
    ours, theirs = (squares / true**2).sum(), (UNSUPERVISED / true**2).sum()
    yield verdict(f"the paper's example: a summed relative squared error under {theirs:.3f}: {ours:.3f}", ours < theirs)


def interval_cover() -> Iterator[bool]:
    """Assets go into service one by one, and the fleet is looked at between its n-th failure and the next."""
    for failures, assets in ((1, 10), (5, 20), (50, 100)):
        for shape, law in ((1.0, None), (2.0, None), (2.0, "weibull")):
            hits = [_covers(failures, assets, shape, law, seed) for seed in range(COVER_RUNS)]
            label = f"{failures} failures, shape {shape:g}, law {law or 'left open'}"
            yield verdict(
                f"the 90% interval covers 85–97% with {label}: {np.mean(hits):.1%}", 0.85 <= np.mean(hits) <= 0.97
            )


def _covers(failures: int, assets: int, shape: float, law: str | None, seed: int) -> bool:
    rng, life = np.random.default_rng(seed), stats.weibull_min(shape, scale=100)
    start = np.append(0, rng.uniform(0, 50, assets - 1))
    end = start + life.rvs(assets, rng)
    now = rng.uniform(*np.sort(end)[failures - 1 : failures + 1])
    running = np.flatnonzero((start < now) & (end > now))
    if not len(running):
        return _covers(failures, assets, shape, law, seed + COVER_RUNS)
    events = [(t, f"m{k}", "up", "new") for k, t in enumerate(start)] + [
        (t, f"m{k}", "down") for k, t in enumerate(end)
    ]
    with plant_of(machine(move("up", "down", law))) as plant:
        k = rng.choice(running)
        (row,) = (row for row in plant.add(events).status(now) if row["asset"] == f"m{k}")
    return row["reliability_low"] <= life.sf(now - start[k] + 10) / life.sf(now - start[k]) <= row["reliability_high"]


def costs() -> Iterator[bool]:
    """The rule that wearline advises, carried out on simulated pumps with a filter written for this trial."""
    prices = {"replacement": 1000, "failure": 8000, "downtime": 500}
    with plant_of(WORN_PUMP | {"learn": False, "indicators": READINGS, "costs": prices}) as plant:
        advice = plant.add([(0, "m", "good", "new")]).model()["advice"]
    simulated, by_age = cost_of_limit(advice["rate_limit"], prices, 60_000), best_age_cost(prices)
    error = advice["cost"] / simulated - 1
    yield verdict(
        f"the predicted cost is within 3% of the simulated: {advice['cost']:.2f} and {simulated:.2f}",
        abs(error) <= 0.03,
    )
    yield verdict(
        f"that is below the best fixed age's: {by_age:.2f} (predicted {advice['best_age_cost']:.2f})",
        simulated < by_age,
    )
