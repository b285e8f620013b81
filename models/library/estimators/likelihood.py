"""The peak of a log-likelihood, its curvature there, and draws from around it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...numerics.arrays import Array

_NUDGE = 1e-4
_IMPOSSIBLE = -1e100
_LEAPS = sorted(range(-20, 21), key=abs)
_SPREAD_OF_THE_PRIOR = 3.0


@dataclass(frozen=True)
class Likelihood:
    """A function of logarithms of parameters, which lie between `low` and `high`."""

    function: Callable[[Array], float]
    low: Array
    high: Array
    size: float
    """About how many observations there are."""
    with_gradient: Callable[[Array], tuple[float, Array]] | None = None

    def __call__(self, theta: Array) -> float:
        with np.errstate(all="ignore"):
            value = self.function(theta)
        return value if _IMPOSSIBLE < value < np.inf else _IMPOSSIBLE

    def peak(self, start: Array, *, roughly: bool = False) -> Array:
        """The one that is nearest to `start`, or `roughly` so: to a small part of a standard error."""
        if not len(start):
            return start

        def loss(theta: Array) -> tuple[float, Array]:
            value, gradient = self._slope(theta)
            # Far from the peak, the likelihood falls like an exponential. Its logarithm is easier to climb.
            gap = 1 + max(first - value, 0) / self.size
            return (first - value) / self.size if gap == 1 else np.log(gap), -gradient / self.size / gap

        theta = np.clip(start, self.low, self.high)
        first, slope = self(theta), 2e-3 / np.sqrt(self.size) if roughly else 1e-8
        options = {"ftol": 1e-14, "gtol": slope, "maxiter": 500, "maxcor": 30}
        return minimize(loss, theta, jac=True, method="L-BFGS-B", bounds=np.c_[self.low, self.high], options=options).x

    def search(self, start: Array) -> Array:
        """The peak, from a start that may be far off or beside values that are not allowed."""
        if not len(start):
            return start
        theta, axes = np.clip(start, self.low, self.high), np.eye(len(start))
        near = theta
        for axis in np.tile(axes, (2, 1)):
            theta = max(np.clip(theta + np.outer(_LEAPS, axis), self.low, self.high), key=self)
        ends = []
        for first in (near, theta):
            options = {"initial_simplex": np.vstack([first, first + 0.3 * axes]), "xatol": 1e-6, "fatol": 1e-6}
            ends.append(minimize(lambda x: -self(x), first, method="Nelder-Mead", options=options).x)
        best = max(np.clip(ends, self.low, self.high), key=self)
        if self(best) <= _IMPOSSIBLE:
            raise ValueError("no parameters were found under which the data are possible. Give a closer first guess")
        return max(best, self.peak(best), key=self)

    def at_limit(self, theta: Array) -> Array:
        return (theta < self.low + 3 * _NUDGE) | (theta > self.high - 3 * _NUDGE)

    def covariance(self, theta: Array) -> Array:
        """The inverse of the observed information. It is NaN for a parameter at its limit, or on a flat ridge."""
        free, found = np.flatnonzero(~self.at_limit(theta)), np.full((len(theta), len(theta)), np.nan)
        if not len(free):
            return found
        nudges = _NUDGE * np.eye(len(theta))[free]
        rows = np.array([self._slope(theta - h, _NUDGE)[1] - self._slope(theta + h, _NUDGE)[1] for h in nudges])[
            :, free
        ]
        values, vectors = np.linalg.eigh((rows + rows.T) / (4 * _NUDGE))
        flat = values < 1e-3
        found[np.ix_(free, free)] = (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T
        lost = free[np.abs(vectors[:, flat]).max(axis=1, initial=0) > 0.05]
        found[lost], found[:, lost] = np.nan, np.nan
        return found

    def posterior(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """By Metropolis's random walk from the peak, under a wide normal prior around it."""
        if not len(theta):
            return np.zeros((count, 0))

        def level(x: Array) -> float:
            within = (self.low <= x).all() and (x <= self.high).all()
            return self(x) - float((x - theta) @ (x - theta)) / (2 * _SPREAD_OF_THE_PRIOR**2) if within else -np.inf

        covariance = self.covariance(theta)
        for k in np.flatnonzero(np.isnan(np.diag(covariance))):
            # With no curvature to go by, take the longest step that costs little.
            steps = (
                h
                for h in 0.5 ** np.arange(40)
                if max(level(theta + s * h * np.eye(len(theta))[k]) for s in (1, -1)) > level(theta) - 1
            )
            covariance[k], covariance[:, k] = 0, 0
            covariance[k, k] = next(steps, 1e-12) ** 2
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.clip(values, 0, 2.0) * 2.4**2 / len(theta))
        here, height, kept, thin = theta, level(theta), [], 4 * len(theta)
        for step in range((count + 10) * thin):
            trial = here + root @ rng.standard_normal(len(theta))
            if (value := level(trial)) > height - rng.exponential():
                here, height = trial, value
            if step % thin == 0:
                kept.append(here)
        return np.array(kept[-count:])

    def _slope(self, theta: Array, nudge: float = 1e-6) -> tuple[float, Array]:
        if self.with_gradient:
            return self.with_gradient(theta)
        steps = nudge * np.eye(len(theta))
        ups, downs = np.minimum(theta + steps, self.high), np.maximum(theta - steps, self.low)
        rises = [self(up) - self(down) for up, down in zip(ups, downs, strict=True)]
        return self(theta), np.array(rises) / np.maximum(np.diag(ups - downs), 1e-300)
