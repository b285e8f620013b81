"""The command `wearline solve`."""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....connectors.errors import UserError, mistake_in
from ....connectors.times import parse_duration
from ....models.kernel import graph, unknown_state
from ....models.library.plots import plain, plot
from ....models.library.solution import Solution, solve
from ....models.life.figures import LIFE_QUANTILES
from ...settings.plant import load_model
from ...text import length
from ..output.figures import check_plot_file, drawing, figure, share, with_nulls
from ..output.tables import console, table

_CURVES = ("reliability", "availability", "operational_time", "average_availability", "failure_rate", "maintainability")
_BY_STATE = {
    "state_probability": "Chance of being in each state",
    "time_in_state": "Expected time in each state so far",
    "first_passage": "Chance of having moved into each state",
    "expected_visits": "Expected moves into each state",
}
_ONLY_IN_JSON = ("first_passage_density", "first_passage_hazard")
_PLOT_POINTS = 200


def show_solution(
    path: Path, start: str | None, elapsed: str, age: str | None, times: str | None, as_json: bool, file: Path | None
) -> None:
    model = load_model(path)
    kernel = model.kernel
    if model.pace:
        raise UserError(f"{path}: solve cannot mix assets of different pace. Remove pace to solve for the median one.")
    check_plot_file(file)
    start = kernel.states[graph(kernel).first_state] if start is None else start
    if start not in kernel.states:
        raise UserError(f"--from: {unknown_state(start, kernel.states)}")
    at = model.horizons if times is None else [_time("--times", part, model.unit) for part in times.split(",")]
    if not at:
        raise UserError("Give --times, such as --times 1,10,50, since the model has no horizons.")
    lasted = _time("--elapsed", elapsed, model.unit)
    old = lasted if age is None else _time("--age", age, model.unit)
    solved = partial(solve, kernel, start=start, elapsed=lasted, age=old)
    heading = f"From {start}"
    if lasted:
        heading += f", after {length(lasted, model.unit_name)} there"
    if old and graph(kernel).on_age.any():
        heading += f", at an age of {length(old, model.unit_name)}"
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        with mistake_in("--age"):
            solution = solved(at)
        if file:
            _draw(solved, max(at), heading, model.unit_name, start in kernel.down, file)
        result = {"times": list(at), "unit": model.unit_name} | _measures(solution)
    for note in dict.fromkeys(str(warning.message) for warning in caught or ()):
        print(f"Note: {note}", file=sys.stderr)
    if as_json:
        print(json.dumps(result, allow_nan=False))
    else:
        _print(result, heading, start in kernel.down)


def _time(option: str, text: str, unit: int) -> float:
    """A bare number keeps all its digits."""
    try:
        if 0 <= (number := float(text)) <= 1e15:
            return number
    except ValueError:
        pass
    with mistake_in(option):
        return parse_duration(text.strip(), unit, least=0) / unit


def _measures(solution: Solution) -> dict[str, Any]:
    found: dict[str, Any] = {name: getattr(solution, name).tolist() for name in _CURVES}
    found |= {name: getattr(solution, name).to_dict("list") for name in (*_BY_STATE, *_ONLY_IN_JSON)}
    found |= {f"life_p{round(100 * p):02}": solution.life_quantile(p) for p in LIFE_QUANTILES}
    found |= {"life_mean": solution.mttf, "repair_mean": solution.mttr, "long_run": solution.long_run.to_dict()}
    return with_nulls(found | {"long_run_availability": solution.long_run_availability, "error": solution.error})


def _print(result: Mapping[str, Any], heading: str, down: bool) -> None:
    out, unit = console(), result["unit"]

    def over_time(title: str, columns: Mapping[str, Sequence[float | None]], shares: Sequence[str]) -> None:
        cells = [map(share if name in shares else figure, values) for name, values in columns.items()]
        rows = zip([f"{time:g}" for time in result["times"]], *cells, strict=True)
        out.print(table(title, [], [f"time ({unit})", *columns], rows))

    # From a down state, reliability is 0. From an up state, maintainability is 1.
    dull = ("reliability", "failure_rate") if down else ("maintainability",)
    curves = {name.replace("_", " "): result[name] for name in _CURVES if name not in dull}
    over_time(heading, curves, [name for name in curves if name.endswith("bility")])
    for name, title in _BY_STATE.items():
        over_time(title, result[name], list(result[name]) * title.startswith("Chance"))
    out.print(
        table(
            "Share of the time in the long run",
            [],
            list(result["long_run"]),
            [[*map(share, result["long_run"].values())]],
        )
    )
    names = (
        {"repair_mean": "mean"}
        if down
        else {"life_mean": "mean", "life_p05": "5%", "life_p50": "50%", "life_p95": "95%"}
    )
    row = ["may never come" if result[name] is None else figure(result[name]) for name in names]
    out.print(table(f"Time to the next {'repair' if down else 'failure'} ({unit})", [], list(names.values()), [row]))


def _draw(solved: Callable[..., Solution], last: float, heading: str, unit: str, down: bool, file: Path) -> None:
    if not last:
        raise UserError("--plot: give a time above 0 in --times.")
    solution = solved(np.linspace(0, last, _PLOT_POINTS + 1), tolerance=1e-3)
    with drawing(file, plain(heading)) as panels:
        chances, rate, states, visits = panels
        for name in ("maintainability" if down else "reliability", "availability", "average_availability"):
            plot(getattr(solution, name), ax=chances, label=name.replace("_", " "))
        chances.set(ylabel="probability", ylim=(-0.02, 1.02))
        chances.legend(fontsize="small")
        solution.plot("operational_time" if down else "failure_rate", ax=rate).set_ylim(bottom=0)
        solution.plot("state_probability", ax=states)
        solution.plot("expected_visits", ax=visits)
        for panel in panels:
            panel.set(xlabel=f"time ({unit})", xlim=(0, last))
