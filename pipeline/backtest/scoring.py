"""One class's scores, in the form of the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...connectors.times import format_time
from ...models.evaluation import life_scores, scores
from ...models.life.registry import baselines
from ...models.numerics.arrays import Array
from ..learning.record import Record
from ..settings.asset_class import AssetClass
from . import verdicts
from .cases import Cases, Predictions, baseline_forecasts, gather

_LEAST_FOR_A_VERDICT = 5


def score_class(
    asset_class: AssetClass, record: Record, forecasts: pd.DataFrame, end: int
) -> tuple[dict[str, Any], Cases]:
    cases = gather(asset_class, record, forecasts, end)
    said = {"wearline": cases.said} | baseline_forecasts(asset_class, record, forecasts, cases)
    life = cases.outcomes.life
    lives, times = life_scores.ended_lives(cases.run, life), np.unique(cases.time)
    return {
        "class": asset_class.name,
        "unit": asset_class.unit_name,
        "from": format_time(times[0]) if len(times) else None,
        "to": format_time(times[-1]) if len(times) else None,
        "steps": len(times),
        "assets": len(np.unique(cases.asset)),
        "failures": len(lives),
        "inspected": not asset_class.failures_are_announced,
        "horizons": [_horizon(asset_class, k, cases, said, lives) for k in range(len(asset_class.horizons))],
        "life": {
            name: life_scores.cover(own.life[:, 0], own.life[:, 2], cases.outcomes)
            | life_scores.profile_scores(own.life[:, 1], life, lives)
            for name, own in said.items()
        },
    }, cases


def _horizon(
    asset_class: AssetClass, k: int, cases: Cases, said: dict[str, Predictions], lives: Sequence[Array]
) -> dict[str, Any]:
    horizon, outcomes, risk = asset_class.horizons[k], cases.outcomes, cases.said.risk[:, k]
    # A horizon that was added to the settings later has no earlier forecasts.
    given = np.isfinite(risk)
    weighed = scores.weigh(outcomes, np.where(given, horizon, np.inf))
    known = weighed.weight > 0
    lives = [places[given[places]] for places in lives if given[places].any()]
    losses = {name: scores.brier_losses(own.risk[:, k], weighed.failed) for name, own in said.items()}
    failures = len(np.unique(cases.run[known & (weighed.failed > 0)]))
    enough = min(failures, len(np.unique(cases.asset[known]))) >= _LEAST_FOR_A_VERDICT
    first_due = int(cases.time[given][0]) + round(horizon * asset_class.unit) if given.any() else None
    found = {
        "horizon": horizon,
        "forecasts": int(known.sum()),
        "censored": int((weighed.due & ~known).sum()),
        "failures": failures,
        "first_due": None if first_due is None else format_time(first_due),
        "scores": {
            name: {"brier": weighed.mean(losses[name])}
            | life_scores.life_errors(own.life[:, 1], outcomes, horizon, weighed)
            | life_scores.warnings(own.risk[:, k], outcomes.life, lives, horizon, weighed)
            for name, own in said.items()
        },
        "against": {name: _compare(losses["wearline"] - losses[name], weighed, cases, enough) for name in baselines()},
        "calibration": scores.calibration(risk, weighed),
        "by_time": [
            {"time": format_time(time), "predicted": then.mean(risk[places]), "observed": then.mean(then.failed)}
            for time, places in cases.by_time()
            if known[places].any() and (then := scores.weigh(outcomes.take(places), horizon)).weight.any()
        ],
    }
    return found | {"verdict": verdicts.verdict(found)}


def _compare(difference: Array, weighed: scores.Weighed, cases: Cases, enough: bool) -> dict[str, Any]:
    interval = scores.interval_of_mean(difference, weighed.weight, cases.asset) if enough else None
    if interval is None:
        result = "too_few"
    else:
        result = "better" if interval[1] < 0 else "worse" if interval[0] > 0 else "within_noise"
    return {"difference": weighed.mean(difference), "interval": interval and list(interval), "result": result}
