"""A report as lines and tables of text, for the terminal and for the HTML page alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo
from itertools import zip_longest
from typing import Any, NamedTuple

from ....models.life.description import HeldOutScore, Member
from ...text import counted, length, moment, number
from ..results import WEARLINE, ClassScores, Drift, HorizonRecord

FORECASTERS = {WEARLINE: "Wearline", "constant_rate": "Constant rate", "weibull": "Weibull, age alone"}


class TextTable(NamedTuple):
    """A table of text. The first column holds labels, and the others figures."""

    title: str
    head: list[str]
    rows: list[list[str]]
    remark: str = ""


def share(p: float | None) -> str:
    return "–" if p is None else f"{p:.1%}"


def _score(x: float | None) -> str:
    return "–" if x is None else f"{x:#.3g}"


def overview(found: ClassScores, zone: tzinfo) -> str:
    if found.first is None or found.last is None:
        return "No asset was up, with fresh data, at any step."
    first, last = moment(found.first, zone), moment(found.last, zone)
    span = f"at {first}" if found.steps == 1 else f"from {first} to {last}"
    text = (
        f"{counted(found.steps, 'step')} {span} ({zone}), forecast from the past alone: "
        f"{counted(found.assets, 'asset')}, and {counted(found.failures, 'failure')} after a forecast."
    )
    if found.inspected:
        text += " A failure that an inspection found is spread over the time since the last report."
    return text


def heading(horizon: HorizonRecord, unit: str) -> str:
    return f"Failure within {length(horizon.horizon, unit)}"


def _rows(scores: Mapping[str, object], *lines: tuple[str, str, Callable[[Any], str]]) -> list[list[str]]:
    return [[label, *(shown(getattr(scores[name], key)) for name in FORECASTERS)] for label, key, shown in lines]


def horizon_tables(horizon: HorizonRecord, unit: str) -> list[TextTable]:
    if not horizon.forecasts:
        return []
    rows = _rows(
        horizon.scores,
        ("Brier score (lower is better)", "brier", _score),
        (f"Life: RMSE ({unit})", "rmse", number),
        (f"Life: MAE ({unit})", "mae", number),
        (f"Life: bias ({unit})", "bias", number),
        ("Failures warned of", "warned", share),
        (f"Median warning time ({unit})", "warning_time", number),
        ("False warnings", "false_warnings", share),
    )
    intervals = [horizon.against[name].interval for name in list(FORECASTERS)[1:]]
    rows.insert(
        1,
        [
            "Wearline minus baseline, 95% interval",
            "",
            *(f"{i[0]:+.2g} to {i[1]:+.2g}" if i else "–" for i in intervals),
        ],
    )
    remark = (
        f"{counted(horizon.forecasts, 'forecast')} scored, {horizon.censored:,} censored, "
        f"{counted(horizon.failures, 'failure')}. Lives are capped at the horizon. "
        "A warning is a risk of 50% or more."
    )
    bands = [
        [f"{b.low:.0%} to {b.high:.0%}", f"{b.forecasts:,}", share(b.predicted), share(b.observed)]
        for b in horizon.calibration
    ]
    return [
        TextTable("Scores", ["", *FORECASTERS.values()], rows, remark),
        TextTable("Calibration", ["Risk", "Forecasts", "Mean risk", "Failed"], bands),
    ]


def life_table(found: ClassScores) -> TextTable:
    rows = _rows(
        found.life,
        ("Cover of life_p05 to life_p95 (aim: 90%)", "cover", share),
        ("Failed before life_p05 (aim: 5%)", "below_p05", share),
        ("Outlived life_p95 (aim: 5%)", "above_p95", share),
        ("Forecasts whose life_p95 could be judged", "judged_p95", "{:,}".format),
        ("Alpha-lambda: within 20% at half way", "alpha_lambda", share),
        (f"Prognostic horizon ({found.unit})", "prognostic_horizon", number),
        ("Cumulative relative accuracy", "cumulative_relative_accuracy", share),
    )
    remark = (
        f"The last three rest on lives that have ended ({found.failures:,}; for alpha-lambda, "
        f"{found.life[WEARLINE].alpha_lambda_lives:,}), so they favour forecasts of short lives."
    )
    return TextTable("Remaining life", ["", *FORECASTERS.values()], rows, remark)


def life_models_table(models: Sequence[Member], held_out: HeldOutScore | None) -> TextTable | None:
    """Set the life models' weights beside their scores. A model that serves alone needs no table."""
    if len(models) < 2:
        return None
    rows = [[m.name, f"{m.weight:.0%}", f"{m.weight_when_worn:.0%}", _score(m.brier)] for m in models]
    if held_out:
        rows.append(["their blend", "", "", _score(held_out.brier)])
        remark = (
            "Each model was scored on assets that it had not learned from, "
            f"with {counted(held_out.failures, 'failure')}. Lower is better. "
            "The weights were fitted on those same forecasts, so the blend's score flatters it."
        )
    else:
        remark = (
            "There is no held-out score yet: that takes a class that learns, and failures of three assets. "
            "The weights are defaults."
        )
    texts = [f"{model.name}: {model.text}" for model in models if model.text]
    head = ["Model", "Weight", "Weight when worn", "Held-out Brier score"]
    if any(model.running_brier is not None for model in models):
        head.append("Live Brier score")
        rows = [[*row, _score(m.running_brier) if m else ""] for row, m in zip_longest(rows, models)]
    return TextTable("Life models", head, rows, "\n".join([remark, *texts]))


def last_life_models(found: ClassScores) -> TextTable | None:
    table = life_models_table(found.models, found.held_out)
    return table and table._replace(title="Life models at the last step")


def drift_lines(drift: Drift, zone: tzinfo) -> list[str]:
    if not drift.periods:
        return ["Not checked: no forecast of a learned model has a known outcome."]
    return [
        f"{episode.text} Found at {moment(episode.found, zone)}, and "
        + (f"cleared at {moment(episode.cleared, zone)}." if episode.cleared else "not cleared.")
        for episode in drift.episodes
    ] or [f"None found in {counted(drift.periods, 'period')}."]
