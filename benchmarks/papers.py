"""The simulation studies of Barbu, of Moghaddass and Zuo, and of Ouhbi, beside the figures that they print.

Name studies, such as `barbu ouhbi`, to run only those. All data are simulated, by code that is not wearline's.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from common import verdict

from support import truth
from support.papers import BARBU, OUHBI, OUHBI_TIME_UP, barbu_paths, frames, kernel_of, ouhbi_stays
from wearline.models import EmpiricalKernel, Power, fit, fit_closed

RUNS, LONG_RUNS = 100, 1000
PATHS = [5, 10, 100, 1000]
BARBU_PRINTED = {
    "2, no censoring": (
        0.0,
        [0.370943, 0.221032, 0.0131127, 0.00724058],
        [0.0424745, 0.0179203, 5.74847e-5, 8.24954e-6],
    ),
    "5, censored": (0.5, [2.423613, 0.298703, 0.065008, 0.0448959], [0.0267957, 0.019502, 0.0711892, 4.09628e-4]),
}

# Moghaddass and Zuo. The columns are the five scales and then the five shapes, and the rows are for 20 to 500 lives.
LIVES = [20, 50, 100, 200, 500]
MOVES = [("normal", "slight"), ("normal", "failed"), ("slight", "medium"), ("slight", "failed"), ("medium", "failed")]
NAMES = [f"{letter}{move}" for letter in "αβ" for move in (12, 14, 23, 24, 34)]
TRUE = np.array([15, 21, 12, 28, 7, 8, 3, 6, 12, 4])
PRINTED = {
    "1, mean": """14.92 21.62 12.06 28.01 6.93 8.78 3.67 6.52 15.54 4.43
        14.97 21.40 12.04 28.07 6.98 8.45 3.21 6.28 12.88 4.11
        14.99 21.65 12.02 28.09 6.98 7.97 3.02 5.97 12.57 4.02
        14.99 21.15 12.01 27.97 6.99 7.99 3.09 5.98 12.36 3.98
        15.01 21.02 12.01 27.98 7.01 7.91 3.01 5.87 12.12 3.98""",
    "1, deviation": """.49 4.64 .64 1.99 .63 2.09 1.73 1.92 8.82 1.25
        .31 3.38 .43 .76 .40 1.24 1.20 .95 3.16 .66
        .24 2.72 .26 .52 .26 .73 .54 .69 2.16 .49
        .17 1.48 .18 .35 .18 .51 .41 .48 1.32 .32
        .10 .91 .13 .24 .10 .32 .22 .27 .87 .20""",
    "1, mean squared error": """.24 21.72 .41 3.92 .39 4.96 3.42 3.91 89.64 1.73
        .10 11.45 .18 .58 .16 1.73 1.47 .96 10.65 .44
        .06 7.72 .07 .28 .07 .52 .29 .47 4.94 .24
        .03 2.19 .03 .12 .03 .26 .17 .23 1.85 .10
        .01 .82 .02 .06 .01 .11 .05 .09 .77 .04""",
    "2, width of the 95% interval": """1.86 24.80 2.54 5.37 2.26 7.17 6.48 6.73 25.88 4.77
        1.21 12.77 1.57 3.13 1.46 4.24 3.21 3.90 11.78 2.60
        .89 9.05 1.13 2.13 1.03 2.79 2.14 2.56 7.84 1.75
        .62 5.64 .80 1.45 .73 1.96 1.52 1.80 5.32 1.23
        .40 3.52 .51 .93 .46 1.23 .94 1.12 3.26 .78""",
    "2, cover in %": """96 92 94 85 90 94 93 93 85 93
        95 92 94 95 91 90 87 96 93 97
        93 94 98 97 97 98 95 95 92 92
        93 93 96 95 97 92 93 96 94 96
        95 94 95 96 98 93 97 95 93 95""",
}
EVERY_4_DAYS = {
    "mean": [15.12, 21.65, 12.37, 28.26, 7.03, 7.07, 3.14, 5.20, 12.41, 3.42],
    "mean squared error": [0.18, 11.81, 0.41, 0.87, 0.19, 2.00, 1.72, 1.68, 11.31, 0.65],
}


def show(title: str, rows: dict[object, object], columns: list, digits: str = "{:.2f}") -> None:
    print(f"\n{title}\n{pd.DataFrame(rows, columns).T.to_string(float_format=digits.format)}", flush=True)


def covers(what: str, cover: np.ndarray) -> bool:
    met = bool(((cover >= 0.92) & (cover <= 0.98)).all())
    return verdict(f"{what} cover 92–98%: {cover.min():.1%} to {cover.max():.1%}", met)


def barbu_errors(count: int, share: float, cut: str, seed: int) -> tuple[float, float]:
    paths = barbu_paths(count, np.random.default_rng([seed, count]), share)
    if cut == "taken as whole":
        paths, cut = paths.assign(cut=False), "censored"
    found = fit_closed(paths, Power(100, 1), "maxima", cut=cut)
    true = pd.Series(BARBU)
    a = found.parameters.xs("a", level="parameter").reindex(true.index, fill_value=0)
    p, true_p = (values / values.groupby(level=0).transform("sum") for values in (a, true))
    return ((a - true) ** 2).sum(), ((p - true_p) ** 2).sum()


def barbu(pool: ProcessPoolExecutor) -> bool:
    """The paper prints one run, so there is no target. Ours are the 5%, 50% and 95% points of many."""
    for title, (share, *printed) in BARBU_PRINTED.items():
        rows = [{("printed", ""): figures} for figures in printed]
        for cut in ("censored", "dropped", "taken as whole") if share else ("censored",):
            runs = np.array([list(pool.map(partial(barbu_errors, count, share, cut), range(RUNS))) for count in PATHS])
            for own, errors in zip(rows, np.moveaxis(runs, -1, 0), strict=True):
                name = f"cut first stay {cut}" if share else "ours"
                own |= {(name, f"{level}%"): np.percentile(errors, level, axis=1) for level in (5, 50, 95)}
        for name, own in zip("ap", rows, strict=True):
            show(f"Barbu's table {title}: summed squared error of {name}, by number of paths", own, PATHS, "{:.2g}")
    return True


def degradation(lives: int, every: float | None, midpoints: bool, readings: bool, seed: int) -> np.ndarray:
    """The estimate and its interval, for each of the ten parameters."""
    how = {"reported": ["failed"], "inspect_every": every} if every else {}
    rng = np.random.default_rng([seed, lives])
    events, seen = frames(truth.PAPER, lives, 60, rng, matrix=truth.PAPER_B if readings else None, **how)
    more = {"readings": seen, "edges": {"x": truth.PAPER_EDGES}} if readings else {}
    table = fit(events, kernel_of(truth.PAPER), midpoints=midpoints, **more).summary()
    return (
        table.reindex([(*move, name) for name in ("scale", "shape") for move in MOVES])[["estimate", "low", "high"]]
        .to_numpy()
        .T
    )


def scores(pool: ProcessPoolExecutor, *how: object, runs: int = RUNS) -> list[np.ndarray]:
    """In the order of `PRINTED`. A move that a small sample lacks has no estimate."""
    estimate, low, high = np.array(list(pool.map(partial(degradation, *how), range(runs)))).swapaxes(0, 1)
    cover = 100 * ((low <= TRUE) & (high >= TRUE)).mean(axis=0)
    errors = np.nanmean((estimate - TRUE) ** 2, axis=0)
    return [np.nanmean(estimate, axis=0), np.nanstd(estimate, axis=0), errors, np.nanmean(high - low, axis=0), cover]


def moghaddass(pool: ProcessPoolExecutor) -> bool:
    ours = [scores(pool, lives, 1, True, False) for lives in LIVES]
    for k, (title, text) in enumerate(PRINTED.items()):
        rows = {}
        for lives, line, own in zip(LIVES, text.splitlines(), ours, strict=True):
            rows |= {(lives, "printed"): np.array(line.split(), float), (lives, "ours"): own[k]}
        show(f"Moghaddass and Zuo's table {title}: daily inspections, by the midpoint rule", rows, NAMES)
    found = {"printed": list(EVERY_4_DAYS.values())}
    for name, how in {"midpoints": (True, False), "smoothed": (False, False), "with readings": (False, True)}.items():
        found[name] = scores(pool, 50, 4, *how)[:3:2]
    rows = {(measure, name): own[k] for k, measure in enumerate(EVERY_4_DAYS) for name, own in found.items()}
    show("Their table 4: 50 lives, an inspection every 4 days", rows, NAMES)
    summed = {name: float((own[1] / TRUE**2).sum()) for name, own in found.items()}
    print("Summed relative squared error:", ", ".join(f"{name} {value:.3f}" for name, value in summed.items()))
    return all(
        [
            verdict("below the paper's", max(summed["smoothed"], summed["with readings"]) < summed["printed"]),
            covers(
                "with 500 lives seen exactly, the intervals",
                scores(pool, 500, None, False, False, runs=LONG_RUNS)[4] / 100,
            ),
            covers("by the midpoint rule, daily, they", scores(pool, 500, 1, True, False, runs=LONG_RUNS)[4] / 100),
            covers("smoothed, every 4 days, they", scores(pool, 500, 4, False, False, runs=LONG_RUNS // 2)[4] / 100),
        ]
    )


def time_up(seed: int) -> np.ndarray:
    kernel = EmpiricalKernel(OUHBI["states"], down=OUHBI["down"]).update(ouhbi_stays(2000, np.random.default_rng(seed)))
    return kernel.operational_time(list(OUHBI_TIME_UP))[["estimate", "low", "high"]].to_numpy().T


def ouhbi(pool: ProcessPoolExecutor) -> bool:
    estimate, low, high = np.array(list(pool.map(time_up, range(LONG_RUNS), chunksize=20))).swapaxes(0, 1)
    true = np.array(list(OUHBI_TIME_UP.values()))
    cover = ((low <= true) & (high >= true)).mean(axis=0)
    rows = {"true": true, "mean estimate": estimate.mean(axis=0), "deviation": estimate.std(axis=0)}
    rows |= {"deviation by theorem 3": (high - low).mean(axis=0) / 3.92, "cover": cover}
    show("Ouhbi's operational time, from 2,000 stays in each state", rows, list(OUHBI_TIME_UP), "{:.4f}")
    return covers("Ouhbi's intervals", cover)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (barbu, moghaddass, ouhbi)}
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore", UserWarning)) as pool:
        sys.exit(not all([studies[name](pool) for name in sys.argv[1:] or studies]))  # noqa: C419
