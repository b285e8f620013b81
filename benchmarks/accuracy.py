"""How close learning comes to a known truth, over many seeds. The data are simulated."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import verdict

from support import truth
from support.plant import Site

PAPER_SEEDS, COVER_SEEDS = 10, 100


def learn(model: dict[str, Any], events: list[Any], at: float) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        plant = Site(Path(name, "plant"), {"m": model}, "")
        try:
            return plant.add(events).model(at)
        finally:
            plant.close()


def parameters(model: dict[str, Any], suffix: str = "") -> np.ndarray:
    return np.array([[t["scale" + suffix], t["shape" + suffix]] for t in model["transitions"]])


def papers_example() -> bool:
    """500 lives, readings every 0.1 day, inspections every 4 days."""
    model, errors, band_errors = truth.unknown(truth.PAPER, indicators={"x": {"edges": truth.PAPER_EDGES}}), [], []
    for seed in range(PAPER_SEEDS):
        events = truth.history(truth.PAPER, 500, 45, seed, reported=["failed"], inspect_every=4, matrix=truth.PAPER_B)
        found = learn(model, events, 45)
        errors.append((parameters(found) - parameters(truth.PAPER)) / truth.PAPER_DEVIATIONS)
        matrix = found["indicators"]["x"]["matrix"]
        band_errors.append(max(np.abs(np.subtract(matrix[s], row)).max() for s, row in truth.PAPER_B.items()))
    worst = np.abs(errors).max(axis=(1, 2))
    print(f"The paper's example, in its standard deviations. Worst parameter by seed: {worst.round(1)}")
    print(f"Mean error by parameter: {np.mean(errors, axis=0).ravel().round(1)}")
    within = int((worst < 3).sum())
    return all(
        [
            verdict(
                f"all ten parameters within 3 on typical seeds: {within} of {PAPER_SEEDS}", within >= 0.8 * PAPER_SEEDS
            ),
            verdict(f"B within 0.02: {max(band_errors):.3f} at worst", max(band_errors) < 0.02),
        ]
    )


def interval_cover(label: str, **seen: Any) -> bool:
    """12 repairable pumps for 240 days, which is some 50 failures."""
    model = truth.unknown(truth.PUMP, indicators={"x": {"edges": truth.PUMP_EDGES}} if "matrix" in seen else {})
    true, hits = parameters(truth.PUMP), []
    for seed in range(COVER_SEEDS):
        found = learn(model, truth.history(truth.PUMP, 12, 240, seed, reported=["failed"], **seen), 240)
        bounds = parameters(found, "_interval")
        hits.append((bounds[..., 0] < true) & (true < bounds[..., 1]))
    # The last move is the repair, which is seen exactly.
    cover = float(np.mean(np.array(hits)[:, :2]))
    return verdict(f"95% intervals of hidden moves cover 92–98% with {label}: {cover:.1%}", 0.92 <= cover <= 0.98)


if __name__ == "__main__":
    results = [
        papers_example(),
        interval_cover("inspections every 20 days", inspect_every=20),
        interval_cover("daily readings and no inspection", matrix=truth.PUMP_B),
    ]
    sys.exit(not all(results))
