"""How good forecasts of remaining life were. The names of the metrics are progpy's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from .scores import Outcomes, Weighed, weigh

ALPHA, LAMBDA = 0.2, 0.5
WARNING_RISK = 0.5

Figures = dict[str, float | None]


def life_errors(median: Array, outcomes: Outcomes, horizon: float, weighed: Weighed) -> Figures:
    """Both lives are capped at the horizon. Then an asset that is still running has a known error too."""
    error = np.minimum(median, horizon) - np.minimum(outcomes.life, horizon)
    square = weighed.mean(error**2)
    return {"rmse": square and square**0.5, "mae": weighed.mean(np.abs(error)), "bias": weighed.mean(error)}


def cover(low: Array, high: Array, outcomes: Outcomes) -> Figures:
    """Each end is judged on the forecasts for which it lies within the record, however their lives ended."""
    early, late = weigh(outcomes, low), weigh(outcomes, high)
    below, above = early.mean(early.failed), late.mean(1 - late.failed)
    return {
        "cover": None if below is None or above is None else max(1 - below - above, 0),
        "below_p05": below,
        "above_p95": above,
        "judged_p05": int(np.count_nonzero(early.weight)),
        "judged_p95": int(np.count_nonzero(late.weight)),
    }


def ended_lives(run: Array, life: Array) -> list[Array]:
    """For each run that ended in a failure, the places of its forecasts, earliest first."""
    places = np.flatnonzero(np.isfinite(life) & (life > 0))
    places = places[np.lexsort((-life[places], run[places]))]
    return np.split(places, np.flatnonzero(np.diff(run[places])) + 1) if len(places) else []


def profile_scores(median: Array, life: Array, lives: Sequence[Array]) -> Figures:
    """How the forecasts closed in on each failure."""
    hits, horizons, accuracies = [], [], []
    for places in lives:
        left, error = life[places], np.abs(median[places] - life[places])
        if len(late := np.flatnonzero(left <= (1 - LAMBDA) * left[0])):
            hits.append(error[late[0]] <= ALPHA * left[late[0]])
        horizons.append(_held_for(error <= ALPHA * left[0], left))
        accuracies.append(np.maximum(1 - error / left, 0).mean())
    return {
        "alpha_lambda": float(np.mean(hits)) if hits else None,
        "alpha_lambda_lives": len(hits),
        "prognostic_horizon": float(np.median(horizons)) if lives else None,
        "cumulative_relative_accuracy": float(np.mean(accuracies)) if lives else None,
    }


def warnings(risk: Array, life: Array, lives: Sequence[Array], horizon: float, weighed: Weighed) -> Figures:
    """A warning is a risk of a half or more. It counts from when it last rose to that."""
    raised = risk >= WARNING_RISK
    leads = [_held_for(raised[places], life[places]) for places in lives if life[places[-1]] <= horizon]
    given = [lead for lead in leads if lead]
    return {
        "warned": len(given) / len(leads) if leads else None,
        "warning_time": float(np.median(given)) if given else None,
        "false_warnings": weighed._replace(weight=weighed.weight * raised).mean(1 - weighed.failed),
    }


def _held_for(holds: Array, left: Array) -> float:
    """The life that was left when something became true for good.

    >>> _held_for(np.array([True, False, True, True]), np.array([40, 30, 20, 10]))
    20.0
    """
    since = np.flatnonzero(~holds).max(initial=-1) + 1
    return float(left[since]) if since < len(left) else 0.0
