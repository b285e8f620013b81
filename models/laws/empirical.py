"""The law with no family: a piecewise constant rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from .base import Law, floats, require_positive


@dataclass(frozen=True)
class Empirical(Law):
    """A rate that is `rates[k]` from `times[k]` on. The first time is 0, and the last rate never ends."""

    name = "empirical"
    _PARAMETERS = ()
    times: tuple[float, ...]
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("times", "rates"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if not self.times or len(self.times) != len(self.rates):
            raise ValueError("times and rates must be lists of the same length")
        if self.times[0] != 0 or not all(a < b < math.inf for a, b in pairwise(self.times)):
            raise ValueError("times must start at 0 and rise")
        for rate in self.rates:
            require_positive(rate=rate)

    @classmethod
    def from_sample(cls, durations: ArrayLike, observed: ArrayLike = True, *, weights: ArrayLike = 1.0) -> Empirical:
        """The Kaplan–Meier estimate, made continuous: its survival passes through the middle of each drop.

        Where `observed` is false, the stay was still going on. Past the data, the last rate is the mean rate of
        the last few stays.

        >>> Empirical.from_sample([1, 2, 3, 4]).survival([1, 2, 3, 4]).round(3).tolist()
        [0.875, 0.625, 0.375, 0.125]
        """
        lengths, ended, weight = np.broadcast_arrays(floats(durations), np.asarray(observed, bool), floats(weights))
        if not (np.isfinite(lengths) & (lengths >= 0)).all() or (lengths[ended] == 0).any():
            raise ValueError("durations must be positive numbers")
        if not (weight[ended] > 0).any():
            raise ValueError("an empirical law needs at least one stay that ended")
        times, place = np.unique(lengths[weight > 0], return_inverse=True)
        moves, leaving = (np.bincount(place, amounts[weight > 0]) for amounts in (weight * ended, weight))
        at_risk = np.cumsum(leaving[::-1])[::-1]
        spent = np.cumsum(at_risk * np.diff(times, prepend=0))
        busy = moves > 0
        after = np.cumprod(np.maximum(1 - moves[busy] / at_risk[busy], 0))
        levels = -np.log((np.append(1, after[:-1]) + after) / 2)
        knots, last = np.append(0, times[busy]), math.ceil(math.sqrt(busy.sum()))
        final = moves[busy][-last:].sum() / (spent[-1] - np.append(0, spent[busy])[-last - 1])
        rates = np.append(np.diff(levels, prepend=0) / np.diff(knots), final)
        return cls(tuple(knots.tolist()), tuple(np.maximum(rates, 1e-300).tolist()))

    @property
    def _corners(self) -> tuple[float, ...]:
        return self.times[1:]

    def _log_hazard(self, t: Array) -> Array:
        return np.log(self.rates)[np.searchsorted(self.times, t, side="right") - 1]

    def _levels(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.times) * self.rates[:-1])])

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        beyond = np.maximum(floats(t) - self.times[-1], 0)
        return np.interp(floats(t), self.times, self._levels()) + beyond * self.rates[-1]

    def inverse_cumulative_hazard(self, hazard: ArrayLike) -> Array:
        levels = self._levels()
        beyond = np.maximum(floats(hazard) - levels[-1], 0)
        return np.interp(floats(hazard), levels, self.times) + beyond / self.rates[-1]
