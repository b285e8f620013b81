"""One class's scores, in the form of the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...connectors.times import format_time
from ...models.evaluation import scores
from ...models.evaluation.life_scores import ended_lives, horizon_scores, life_scores
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass
from .cases import Cases, Predictions
from .results import WEARLINE, ClassScores, Comparison, Drift, HorizonRecord, ScoredStep
from .verdicts import unscored, verdict

_LEAST_FOR_A_VERDICT = 5


def score_class(asset_class: AssetClass, cases: Cases, baselines: dict[str, Predictions], drift: Drift) -> ClassScores:
    predictions = {WEARLINE: cases.predictions} | baselines
    lives, times = ended_lives(cases.run, cases.outcomes.life), np.unique(cases.time)
    return ClassScores(
        asset_class=asset_class.name,
        unit=asset_class.unit_name,
        first=format_time(times[0]) if len(times) else None,
        last=format_time(times[-1]) if len(times) else None,
        steps=len(times),
        assets=len(np.unique(cases.asset)),
        failures=len(lives),
        inspected=not asset_class.failures_are_announced,
        horizons=[_horizon(asset_class, k, cases, predictions, lives) for k in range(len(asset_class.horizons))],
        life={name: life_scores(own.life, cases.outcomes, lives) for name, own in predictions.items()},
        drift=drift,
    )


def _horizon(
    asset_class: AssetClass, k: int, cases: Cases, predictions: dict[str, Predictions], lives: Sequence[Array]
) -> HorizonRecord:
    horizon, outcomes, risk = asset_class.horizons[k], cases.outcomes, cases.predictions.risk[:, k]
    # A horizon that was added to the settings later has no earlier forecasts.
    given = np.isfinite(risk)
    weighed = scores.weigh(outcomes, np.where(given, horizon, np.inf))
    known = weighed.weight > 0
    lives = [places[given[places]] for places in lives if given[places].any()]
    failures, censored = len(np.unique(cases.run[known & (weighed.failed > 0)])), int((weighed.due & ~known).sum())
    enough = min(failures, len(np.unique(cases.asset[known]))) >= _LEAST_FOR_A_VERDICT
    first_due = int(cases.time[given][0]) + round(horizon * asset_class.unit) if given.any() else None
    scored = {
        name: horizon_scores(own.risk[:, k], own.life[:, 1], outcomes.life, lives, horizon, weighed)
        for name, own in predictions.items()
    }
    losses = {name: scores.brier_losses(own.risk[:, k], weighed.failed) for name, own in predictions.items()}
    ours = losses.pop(WEARLINE)
    against = {name: _compare(ours - theirs, weighed, cases, enough) for name, theirs in losses.items()}
    by_time = []
    for time, places in cases.by_time():
        if known[places].any():
            then = scores.weigh(outcomes.take(places), horizon)
            predicted, observed = then.mean(risk[places]), then.mean(then.failed)
            if predicted is not None and observed is not None:
                by_time.append(ScoredStep(format_time(time), predicted, observed))
    return HorizonRecord(
        horizon=horizon,
        forecasts=int(known.sum()),
        censored=censored,
        failures=failures,
        first_due=None if first_due is None else format_time(first_due),
        scores=scored,
        against=against,
        calibration=scores.calibration(risk, weighed),
        by_time=by_time,
        verdict=verdict(scored, against, failures) if known.any() else unscored(censored),
    )


def _compare(difference: Array, weighed: scores.Weighed, cases: Cases, enough: bool) -> Comparison:
    interval = scores.interval_of_mean(difference, weighed.weight, cases.asset) if enough else None
    if interval is None:
        return Comparison(weighed.mean(difference), None, "too_few")
    result = "better" if interval[1] < 0 else "worse" if interval[0] > 0 else "within_noise"
    return Comparison(weighed.mean(difference), list(interval), result)
