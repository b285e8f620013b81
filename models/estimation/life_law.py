"""A lognormal law of whole lives, which sets the time scale of a health index and of stages."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..data.lives import Lives
from ..numerics.arrays import Array

# The prior of a life's law: worth one life for its centre, and two for a spread like this.
_USUAL_SPREAD = 0.35


@dataclass(frozen=True)
class LifeLaw:
    """What the lives say: a lognormal time to wear out, and a constant rate of failures without warning."""

    median: float
    spread: float
    worn: Array
    """For each life, whether it ended by wear."""
    lives: float
    """How many lives that rests on."""

    @classmethod
    def fit(cls, lives: Lives, worn: Array, typical: float, worth: float) -> LifeLaw:
        """Fit the law to the lives that ended `worn`.

        `typical` is the prior guess, and `worth` how many lives it is worth. Any other end is censoring.
        """
        x = np.log(np.maximum(lives.length, 1e-6 * typical) / typical)
        exact, weight = worn & lives.whole, lives.weight

        def cost(point: Array) -> float:
            z, spread = (x - point[0]) / math.exp(point[1]), math.exp(point[1])
            data = weight @ np.where(exact, z**2 / 2 + point[1], -special.log_ndtr(-z))
            return (
                data
                + worth * (point[0] / max(spread, _USUAL_SPREAD)) ** 2 / 2
                + 2 * point[1]
                + (_USUAL_SPREAD / spread) ** 2
            )

        centre, log_spread = optimize.minimize(cost, np.array([0, math.log(_USUAL_SPREAD)]), method="Nelder-Mead").x
        count = float(weight[worn].sum()) + worth
        return cls(typical * math.exp(centre), math.exp(log_spread) * math.sqrt(1 + 1 / count), worn, count)
