"""How good forecasts of remaining life were. The names of the metrics are progpy's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from .results import HorizonScores, LifeScores
from .scores import Outcomes, Weighed, brier_losses, weigh

ALPHA, LAMBDA = 0.2, 0.5
WARNING_RISK = 0.5


def ended_lives(run: Array, life: Array) -> list[Array]:
    """List the places of the forecasts of each run that ended in a failure, earliest first."""
    places = np.flatnonzero(np.isfinite(life) & (life > 0))
    places = places[np.lexsort((-life[places], run[places]))]
    return np.split(places, np.flatnonzero(np.diff(run[places])) + 1) if len(places) else []


def horizon_scores(
    risk: Array, median: Array, life: Array, lives: Sequence[Array], horizon: float, weighed: Weighed
) -> HorizonScores:
    """Score risks and median lives against the true `life`.

    Both lives are capped at the horizon, so an asset that is still running has a known error too.
    A warning is a risk of a half or more. It counts from when the risk last rose to that.
    """
    error = np.minimum(median, horizon) - np.minimum(life, horizon)
    square, raised = weighed.mean(error**2), risk >= WARNING_RISK
    leads = [_held_for(raised[places], life[places]) for places in lives if life[places[-1]] <= horizon]
    given = [lead for lead in leads if lead]
    return HorizonScores(
        brier=weighed.mean(brier_losses(risk, weighed.failed)),
        rmse=square and square**0.5,
        mae=weighed.mean(np.abs(error)),
        bias=weighed.mean(error),
        warned=len(given) / len(leads) if leads else None,
        warning_time=float(np.median(given)) if given else None,
        false_warnings=weighed._replace(weight=weighed.weight * raised).mean(1 - weighed.failed),
    )


def life_scores(quantiles: Array, outcomes: Outcomes, lives: Sequence[Array]) -> LifeScores:
    """Score the 5%, 50% and 95% points of remaining life, given as `[case, quantile]`.

    Each end of the interval is judged on the forecasts for which it lies within the record, however their lives
    ended. The median is judged on the `lives` that ended in a failure.
    """
    (low, median, high), life = quantiles.T, outcomes.life
    early, late = weigh(outcomes, low), weigh(outcomes, high)
    below, above = early.mean(early.failed), late.mean(1 - late.failed)
    hits, horizons, accuracies = [], [], []
    for places in lives:
        left, error = life[places], np.abs(median[places] - life[places])
        if len(past_half := np.flatnonzero(left <= (1 - LAMBDA) * left[0])):
            hits.append(error[past_half[0]] <= ALPHA * left[past_half[0]])
        horizons.append(_held_for(error <= ALPHA * left[0], left))
        accuracies.append(np.maximum(1 - error / left, 0).mean())
    return LifeScores(
        cover=None if below is None or above is None else max(1 - below - above, 0.0),
        below_p05=below,
        above_p95=above,
        judged_p05=int(np.count_nonzero(early.weight)),
        judged_p95=int(np.count_nonzero(late.weight)),
        alpha_lambda=float(np.mean(hits)) if hits else None,
        alpha_lambda_lives=len(hits),
        prognostic_horizon=float(np.median(horizons)) if lives else None,
        cumulative_relative_accuracy=float(np.mean(accuracies)) if lives else None,
    )


def _held_for(holds: Array, left: Array) -> float:
    """The life that was left when something became true for good.

    >>> _held_for(np.array([True, False, True, True]), np.array([40, 30, 20, 10]))
    20.0
    """
    since = np.flatnonzero(~holds).max(initial=-1) + 1
    return float(left[since]) if since < len(left) else 0.0
