"""Forecasts of each life model for assets that it has not learned from, beside what followed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.dataset import Dataset, Observations
from ..data.history import WAIT, rows_at, select_signals
from ..data.lives import cut_lives
from ..evaluation.scores import Outcomes, brier_losses, weigh
from ..numerics.arrays import Array, Ragged
from .base import LifeModel, StateModel
from .figures import reliability_at
from .landmarks import Landmarks
from .spec import ClassSpec

_FOLDS = 3
_LEAST_FAILURES = 3
_LANDMARKS = 2000
_LANDMARKS_FOR_A_FAILURE = 10
_MOST_WAVES = 40
# A model that is right about the whole way to a horizon is right about the time up as well.
_SHARES_OF_A_HORIZON = (0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A case is an asset at a past moment. Times ahead are the class's horizons, and some on the way to them."""

    risks: Array
    """As `[case, model, time]`."""
    relevance: Array
    failed: Array
    weight: Array
    """With `failed`, as `[case, time]`. It is 0 where the outcome is not known."""
    failures: int

    def brier(self, shares: Array) -> float:
        """Return the score of the models' forecasts when they are mixed in these shares `[case, model]`."""
        losses = brier_losses(np.einsum("cm,cmt->ct", shares, self.risks), self.failed)
        return float((losses * self.weight).sum() / self.weight.sum())


def cross_validate(models: Sequence[LifeModel[Any]], spec: ClassSpec, data: Dataset) -> HeldOut | None:
    """Fit each model again without a third of the assets, and forecast those. None if too few have failed."""
    whole = data.gathered()
    lives = cut_lives(spec.down, *whole, data.now, spec.half_life and spec.half_life / spec.unit)
    counts = np.bincount(lives.asset, lives.ends_by_failing, len(whole.history))
    if np.count_nonzero(counts) < _LEAST_FAILURES:
        return None
    wanted = max(_LANDMARKS, min(_LANDMARKS_FOR_A_FAILURE * counts.sum(), 3 * _LANDMARKS))
    watched = np.bincount(lives.asset, lives.length)
    landmarks = Landmarks.spaced(lives, max(watched.sum() / wanted, watched.max() / _MOST_WAVES, 1e-12))
    times = np.unique(np.outer(spec.horizons, _SHARES_OF_A_HORIZON))
    outcomes = Outcomes(landmarks.left, np.where(landmarks.failed, landmarks.left, np.inf), landmarks.room)
    _, failed, weight = (np.transpose(column) for column in zip(*(weigh(outcomes, t) for t in times), strict=True))
    weight = weight * landmarks.weight[:, None]
    if not (failed * weight).any():
        return None

    # Assets are dealt out in the order of their failures, so that each fold has some.
    fold = np.argsort(np.argsort(-counts, kind="stable")) % _FOLDS
    risks, relevance = np.zeros((len(landmarks), len(models), len(times))), np.ones((len(landmarks), len(models)))
    for k in range(_FOLDS):
        if not len(cases := np.flatnonzero(fold[landmarks.asset] == k)):
            continue
        others = Dataset.of(whole.take(np.flatnonzero(fold != k)), data.signals, data.now, data.here)
        for m, model in enumerate(models):
            own = model.refitted(others)
            state = _states_at(own, whole, data.signals, landmarks.take(cases))
            oldest = own.oldest(state) if isinstance(own, StateModel) else float(lives.length.max())
            prediction = own.predictor(oldest).predict(state)
            alive = reliability_at(prediction, np.tile(np.append(0, times), (len(cases), 1)))
            risks[cases, m] = 1 - alive[:, 1:] / np.maximum(alive[:, :1], 1e-12)
            relevance[cases, m] = (1 if prediction.relevance is None else prediction.relevance) * (own.standing > 0)
    seen = np.unique(landmarks.life[(failed * weight).any(axis=1)])
    return HeldOut(risks, relevance, failed, weight, len(seen))


def _states_at(model: LifeModel[Any], whole: Observations, signals: Sequence[str], landmarks: Landmarks) -> Any:
    """Filter up to each asset's first landmark, then on to each one's second, and so on."""
    assets, first, counts = np.unique(landmarks.asset, return_index=True, return_counts=True)
    rows = select_signals(whole.history.take(assets), signals, model.signals)
    state, states, places = model.initial_state(len(assets)), [], []
    if isinstance(model, StateModel):
        model.annotate(state, rows)
    for wave in range(counts.max()):
        going = np.flatnonzero(counts > wave)
        state, rows, first, counts = state.take(going), rows.take(going), first[going], counts[going]
        time = landmarks.time[first + wave]
        due = rows["time"] - rows["idle"] <= time[rows.owner]
        waits = Ragged.of(np.ones(len(time), np.int64), rows_at(time, WAIT, len(model.signals)))
        state, rows = model.filter(state, rows.where(due)), rows.where(~due)
        states.append(model.filter(state, waits))
        places.append(first + wave)
    return type(state).stack(states).take(np.argsort(np.concatenate(places)))
