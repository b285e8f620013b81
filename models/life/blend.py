"""How a class's life models share each asset's forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ..evaluation.scores import brier_losses
from ..numerics.arrays import Array
from ..numerics.serialization import saved
from .base import LifeModel

# Once a trend shows wear, a model that goes by age and state has little left to say.
_CORE_BESIDE_A_TREND = 0.1
# The core keeps a little, so that scores can still turn to it.
_MOST_TAKEN_OVER = 0.99
# How far scores may move a weight from its default, as the deviation of its logarithm.
_FREEDOM = 2.0
_FEW_FAILURES = 40
# A weight below this only lengthens the tail of the curve.
_LEAST_WEIGHT = 0.02


@saved("Blend")
@dataclass(frozen=True, eq=False)
class Blend:
    """The models' weights, with the core's first: for assets that look `sound`, and for those that show wear."""

    sound: Array
    worn: Array
    is_partial: Array

    @classmethod
    def by_standing(cls, models: Sequence[LifeModel[Any]]) -> Blend:
        """Return the weights that serve until there are failures to score by."""
        standing, is_partial = np.array([m.standing for m in models]), np.array([m.is_partial for m in models])
        stands_in = np.array([model.stands_in for model in models])
        taken = np.minimum(standing * stands_in, _MOST_TAKEN_OVER)
        standing = np.where(stands_in, taken * standing[0], standing)
        standing[0] *= 1 - taken.sum()
        worn = standing * np.where(stands_in | (np.arange(len(models)) == 0), _CORE_BESIDE_A_TREND, 1)
        return cls(_normalised(standing * ~is_partial), _normalised(worn), is_partial)

    def shares(self, relevance: Array) -> Array:
        """Return the shares `[asset, model]` of the curves, from how far each model can speak for each asset."""
        seen = (relevance * self.is_partial).max(axis=1, keepdims=True)
        relevance = np.where(self.is_partial, relevance / np.maximum(seen, 1e-9), relevance)
        # The core steps in where no other model can speak.
        fallback, worn = 1e-6 * (np.arange(len(self.sound)) == 0), np.clip((seen - 0.1) / 0.8, 0, 1)
        if_sound, if_worn = (_normalised(weights * relevance + fallback) for weights in (self.sound, self.worn))
        return (1 - worn) * if_sound + worn * if_worn

    def fitted(self, risks: Array, relevance: Array, failed: Array, weight: Array, failures: float) -> Blend:
        """Move the weights towards those with the least Brier score, as far as so many `failures` justify.

        `risks` are held-out forecasts `[case, model, time]`. What `failed` and its `weight` are `[case, time]`.
        """

        # The first lives to end are the short ones, so a few of them say less than their number.
        worth = failures**2 / (failures + _FEW_FAILURES)

        def moved(shifts: Array) -> Blend:
            sound, worn = np.exp(shifts.reshape(2, -1))
            return Blend(_normalised(self.sound * sound), _normalised(self.worn * worn), self.is_partial)

        def cost(shifts: Array) -> float:
            risk = np.einsum("cm,cmt->ct", moved(shifts).shares(relevance), risks)
            loss = (brier_losses(risk, failed) * weight).sum() / weight.sum()
            return worth * np.log(loss + 1e-9) + shifts @ shifts / (2 * _FREEDOM**2)

        return moved(optimize.minimize(cost, np.zeros(2 * len(self.sound)), method="L-BFGS-B").x)

    def pruned(self) -> Blend:
        sound, worn = (_normalised(np.where(own < _LEAST_WEIGHT, 0, own)) for own in (self.sound, self.worn))
        return Blend(sound, worn, self.is_partial)


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)
