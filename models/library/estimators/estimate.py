"""What every estimator hands to a `Fit`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from ...estimation.posterior import pack
from ...kernel import Kernel, Transition
from ...laws import BOUNDED, Exponential, Power
from ...numerics.arrays import Array
from ..frames import normal_quantile


@dataclass(frozen=True)
class Parameter:
    """One estimated parameter of a model."""

    source: Any
    target: Any
    name: str
    value: float
    error: float
    """Of the logarithm, or of the log-odds. For a bound, the mean of the logarithm's gap to the truth."""
    scale: Literal["log", "odds", "upper bound", "lower bound"] = "log"

    def interval(self, level: float) -> tuple[float, float, float]:
        """The standard error, and the two ends."""
        value, reach = self.value, min(normal_quantile(level) * self.error, 600.0) if self.error >= 0 else math.nan
        if self.scale == "odds":
            low, high = special.expit(special.logit(value) + np.array([-reach, reach])).tolist()
            return value * (1 - value) * self.error, low, high
        if self.scale == "log":
            return value * self.error, value * math.exp(-reach), value * math.exp(reach)
        factor = (1 - level) ** -min(self.error, 50.0)
        low, high = (value, value * factor) if self.scale == "upper bound" else (value / factor, value)
        return value * self.error, low, high


@dataclass(frozen=True)
class Estimate:
    """What every estimator returns."""

    method: str
    kernel: Kernel
    parameters: Sequence[Parameter]
    log_likelihood: float
    free: int
    """How many parameters were fitted."""
    size: int
    """How many observations the likelihood has."""
    bootstrap: Callable[[np.random.Generator], Kernel]
    posterior: Callable[[int, np.random.Generator], Sequence[Kernel]]
    misclassification: Array | None = None
    emissions: Sequence[Array] = ()


def parameters_of(moves: Sequence[Transition], covariance: Array, counts: Sequence[float]) -> list[Parameter]:
    """For a group of moves, from the covariance of its `pack`."""
    errors, found = iter(np.sqrt(np.diag(covariance)).tolist()), []
    own = len(pack(moves)) - (len(moves) - 1)
    chances = np.array([move.probability or 1.0 for move in moves])
    for k, (move, count) in enumerate(zip(moves, counts, strict=True)):
        ends = move.source, move.target
        if move.probability is not None and len(moves) > 1:
            error = odds_error(chances, k, covariance[own:, own:])
            found.append(Parameter(*ends, "probability", move.probability, error, "odds"))
        for name, value in move.law._parameters.items():
            error = next(errors)
            if name == "scale" and isinstance(move.law, BOUNDED) and math.isnan(error):
                side = "upper bound" if isinstance(move.law, Power) else "lower bound"
                found.append(Parameter(*ends, name, value, 1 / (count * move.law.shape), side))
            else:
                found.append(Parameter(*ends, name, value, error))
            if isinstance(move.law, Exponential):
                found.append(Parameter(*ends, "rate", 1 / value, error))
    return found


def odds_error(chances: Array, k: int, covariance: Array) -> float:
    """Return the error of chance k's log-odds, from the covariance of the chances' logarithms against the first."""
    slope = (np.eye(len(chances))[k] - chances)[1:] / max(1 - chances[k], 1e-300)
    return float(np.sqrt(np.maximum(slope @ covariance @ slope, 0)))
