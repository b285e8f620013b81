"""`wearline discrete`."""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....connectors.errors import UserError, mistake_in
from ....connectors.times import format_duration, parse_duration, parse_time
from ....models.discrete import SemiMarkovChain, plot
from ....models.discrete.laws import FAMILIES
from ....models.discrete.model import SHARING
from ....models.discrete.parts import chosen
from ....models.kernel import graph, unknown_state
from ....models.library.plots import plain
from ...api.results import Sequences
from ...settings.asset_class import AssetClass
from ...settings.plant import load_settings
from ...text import counted
from ..output.figures import check_plot_file, drawing, figure, share, with_nulls
from ..output.tables import console, table
from .status import open_backend

_MOST_STEPS = 100_000_000
_MOST_STEPS_AHEAD = 20_000
_LEVEL = 0.95


@dataclass(frozen=True)
class Question:
    """The options of `wearline discrete`, as they were typed."""

    name: str | None
    step: str | None
    law: str
    depends_on: Any
    start: str | None
    ahead: int | None
    at: str | None


def show_chain(plant: Path, question: Question, as_json: bool, file: Path | None) -> None:
    settings = load_settings(plant)
    names = list(settings.classes)
    if question.name not in names and (question.name is not None or len(names) > 1):
        raise UserError(f"Name one of the classes of {plant} with --class: {', '.join(names)}.")
    asset_class = settings.classes[question.name or names[0]]
    step, ahead, start = _checked(question, asset_class)
    check_plot_file(file)
    with mistake_in("--at"):
        at = None if question.at is None else parse_time(question.at, settings.zone)
    with open_backend(settings) as backend:
        sampled = backend.sample(asset_class.name, step, at)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        chain, size = _fitted(asset_class, sampled.runs, question, start)
    up = [state for state in chain.states if state not in asset_class.kernel.down]
    curves = {
        name: getattr(chain, name)(ahead, up, level=_LEVEL)
        for name in ("reliability", "availability", "maintainability", "failure_rate")
    }
    result = {"class": asset_class.name, "step": step / asset_class.unit, "unit": asset_class.unit_name, "from": start}
    result |= {"sequences": len(sampled.runs), "steps": size} | _described(chain, up)
    result |= {name: band.to_dict("list") for name, band in curves.items()}
    heading = f"{asset_class.name}: {counted(size, 'step')} of {format_duration(step)}"
    heading += f" in {counted(result['sequences'], 'sequence')}"
    if file:
        _draw(chain, curves, start in up, f"{heading}, from {start}", file)
    if as_json:
        print(json.dumps(with_nulls(result), allow_nan=False))
    else:
        _print(
            with_nulls(result), heading, start in up, [round(h * asset_class.unit / step) for h in asset_class.horizons]
        )
    sys.stdout.flush()
    for note in [*_notes(sampled, asset_class, chain), *(str(doubt.message) for doubt in doubts or ())]:
        print(f"Note: {note}", file=sys.stderr)


def _checked(question: Question, asset_class: AssetClass) -> tuple[int, int, str]:
    kernel = asset_class.kernel
    with mistake_in("--step"):
        step = asset_class.step if question.step is None else parse_duration(question.step, asset_class.unit)
    if step is None:
        raise UserError("Give --step, such as 8h or 1d, since the class has no step.")
    with mistake_in("--law"):
        chosen("it", question.law, FAMILIES)
    with mistake_in("--depends-on"):
        chosen("it", question.depends_on, SHARING)
    start = kernel.states[graph(kernel).first_state] if question.start is None else question.start
    if start not in kernel.states:
        raise UserError(f"--from: {unknown_state(start, kernel.states)}")
    ahead = question.ahead or math.ceil(max(asset_class.horizons) * asset_class.unit / step - 1e-9)
    if ahead > _MOST_STEPS_AHEAD:
        raise UserError(
            f"{ahead:,} steps ahead are too many. Give a longer --step, or --ahead up to {_MOST_STEPS_AHEAD:,}."
        )
    return step, ahead, start


def _fitted(asset_class: AssetClass, runs: list[Any], question: Question, start: str) -> tuple[SemiMarkovChain, int]:
    if not runs:
        raise UserError(f"No stay of {asset_class.name} has been seen from its start. `wearline import` adds history.")
    if (size := sum(length for own in runs for _, length in own)) > _MOST_STEPS:
        raise UserError(f"The history has {size:,} such steps, which is over {_MOST_STEPS:,}. Give a longer --step.")
    names, seen = np.array(asset_class.kernel.states, object), sorted({state for own in runs for state, _ in own})
    states = names[seen].tolist()
    if (
        start not in states
        or set(states) <= set(asset_class.kernel.down)
        or not set(states) & set(asset_class.kernel.down)
    ):
        raise UserError(
            f"The steps show only {', '.join(states)}, but need {start}, an up state and a down one. "
            "A shorter --step may help."
        )
    sequences = [np.repeat(names[[state for state, _ in own]], [length for _, length in own]) for own in runs]
    try:
        chain = SemiMarkovChain.fit(
            sequences, states, question.law, question.depends_on.lower(), censored_end=True, initial={start: 1}
        )
    except ValueError as error:
        raise UserError(f"{asset_class.name}: {error}. `wearline model` can learn from such a history.") from None
    return chain, size


def _described(chain: SemiMarkovChain, up: list[str]) -> dict[str, Any]:
    summary = chain.summary()
    moves = [
        {"from": source, "to": target, "probability": chance, "mean": mean, "law": law.name}
        | {"parameters": {field.name: getattr(law, field.name) for field in fields(law) if field.repr}}
        for (source, target), (chance, mean, law) in zip(chain.sojourns, summary.to_numpy(), strict=True)
    ]
    found: dict[str, Any] = {"states": chain.states, "transitions": moves, "log_likelihood": chain.max_log_likelihood}
    found |= {"aic": chain.aic(), "bic": chain.bic(), "mean_sojourn_times": chain.mean_sojourn_times().to_dict()}
    try:
        found |= {name: getattr(chain, name)().to_dict() for name in ("mean_recurrence_times", "stationary")}
    except ValueError:
        found |= {name: dict.fromkeys(chain.states) for name in ("mean_recurrence_times", "stationary")}
    return found | {name: getattr(chain, name)(up, level=_LEVEL).to_dict("index") for name in ("mttf", "mttr")}


def _notes(sampled: Sequences, asset_class: AssetClass, chain: SemiMarkovChain) -> list[str]:
    notes = []
    if missed := sampled.missed:
        note = f"{counted(sum(missed.values()), 'stay')} fell between two steps. A shorter --step would count them."
        failures = sum(missed.get(state, 0) for state in asset_class.kernel.down)
        notes.append(
            note + (f" {failures:,} were down, so the assets seem more reliable than they are." if failures else "")
        )
    if sampled.inspected:
        notes.append(
            f"{counted(sampled.inspected, 'move')} showed only at an inspection, and so seem later than they were."
        )
    if absent := [state for state in asset_class.kernel.states if state not in chain.states]:
        notes.append(f"Left out, as no step shows them: {', '.join(absent)}.")
    return notes


def _print(result: Mapping[str, Any], heading: str, starts_up: bool, horizons: list[int]) -> None:
    out = console()

    def band(estimate: float | None, low: float | None, high: float | None, shown: Any = figure) -> str:
        return "may never come" if estimate is None else f"{shown(estimate)} ({shown(low)}–{shown(high)})"

    def law(move: Mapping[str, Any]) -> str:
        named = [
            f"{name} 1 − {1 - value:.2g}" if 0.999 < value < 1 else f"{name} {value:.4g}"
            for name, value in move["parameters"].items()
            if name != "pmf"
        ]
        return ", ".join([move["law"], *named])

    rows = [(m["from"], m["to"], law(m), share(m["probability"]), figure(m["mean"])) for m in result["transitions"]]
    out.print(table(heading, ["from", "to", "law"], ["probability", "mean steps"], rows))
    out.print(f"Log-likelihood {result['log_likelihood']:,.1f}, AIC {result['aic']:,.1f}, BIC {result['bic']:,.1f}\n")
    waits, columns = (
        result["mttf"] | result["mttr"],
        ["share of steps", "mean stay", "recurs after", "until failure or repair"],
    )
    rows = [
        (
            s,
            share(result["stationary"][s]),
            figure(result["mean_sojourn_times"][s]),
            figure(result["mean_recurrence_times"][s]),
            band(*(waits[s][end] for end in ("estimate", "low", "high"))),
        )
        for s in result["states"]
    ]
    out.print(table("States, in steps, with 95% intervals", ["state"], columns, rows))
    names, last = (
        ["reliability" if starts_up else "maintainability", "availability"],
        len(result["reliability"]["low"]) - 1,
    )
    rows = [
        (
            f"{k:,}",
            *(band(*(result[name][end][k] for end in ("estimate", "low", "high")), shown=share) for name in names),
        )
        for k in sorted({min(k, last) for k in (1, *horizons, last)})
    ]
    out.print(table(f"After entering {result['from']}", [], ["step", *names], rows))


def _draw(chain: SemiMarkovChain, curves: Mapping[str, pd.DataFrame], starts_up: bool, title: str, file: Path) -> None:
    with drawing(file, plain(title)) as (stays, *panels):
        chain.plot(ax=stays)
        for panel, name in zip(
            panels, ("reliability" if starts_up else "maintainability", "availability", "failure_rate"), strict=True
        ):
            plot(curves[name], ax=panel)
