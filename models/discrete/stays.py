"""The likeliest law of one family, given counts of stay lengths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..library.estimators.likelihood import Likelihood
from ..numerics.arrays import Array
from .laws import Geometric, Poisson, Smooth, Sojourn, Table, Uniform
from .model import log_passing
from .sequences import Tally


@dataclass(frozen=True)
class StayEvidence:
    """The whole and the censored stays that one sojourn law is fitted to."""

    whole: Tally
    at_least: Tally
    passing: Tally
    cost: float
    """What each step of the mean costs the log-likelihood, under the exact term for a censored start."""

    @property
    def everything(self) -> Tally:
        return Tally.of([self.whole, self.at_least, self.passing])

    def value(self, law: Sojourn) -> float:
        with np.errstate(divide="ignore"):
            total = self.whole.counts @ law._log_probability(self.whole.lengths)
            if self.at_least.total:
                total += self.at_least.counts @ law._log_survival(self.at_least.lengths)
            total += self.passing.counts @ log_passing(law, self.passing.lengths)
        return float(total - (self.cost * law.expectation() if self.cost else 0))

    def likeliest(self, family: type[Sojourn], before: Sojourn | None) -> Sojourn:
        """Return the family's likeliest law. With a cost, a table only gains on the one `before`."""
        seen, plain = self.everything, not (self.cost or self.passing.total)
        if family is Table:
            return self._reweighed(before) if isinstance(before, Table) and not plain else self._product_limit()
        if not issubclass(family, Smooth):
            return self._uniform(seen.longest)
        mean = float(np.average(seen.lengths, weights=seen.counts))
        if family is Geometric and plain and self.whole.total:
            return Geometric(min(self.whole.total / (mean * seen.total - self.at_least.total), 1.0))
        start = family._guess(mean, float(np.average((seen.lengths - mean) ** 2, weights=seen.counts)))
        if family is Poisson and plain and not self.at_least.total:
            return start
        low, high = np.array(family._LIMITS, float).T
        likelihood = Likelihood(lambda theta: self.value(family._at(theta)), low, high, seen.total)
        # From the edge of the range, where all is flat, there would be no way back.
        warm = isinstance(before, Smooth) and not likelihood.at_limit(np.clip(before._theta, low, high)).any()
        peak = family._at(likelihood.peak((before if warm and isinstance(before, Smooth) else start)._theta))
        return peak if warm or before is None else max(peak, before, key=self.value)

    def _uniform(self, least: int) -> Uniform:
        """The likelihood has one peak. Without a whole stay it may rise for ever, so the search has an end."""
        low, high = least, 20 * least
        while low < high:
            middle = (low + high) // 2
            rising = self.value(Uniform(middle + 1)) > self.value(Uniform(middle))
            low, high = (middle + 1, high) if rising else (low, middle)
        return Uniform(low)

    def _product_limit(self) -> Table:
        """What outlasts the last whole stay is put at the longest run."""
        seen = self.everything
        ended, reached = _spread(self.whole, seen.longest), _spread(seen, seen.longest)
        # A censored run of x steps may have ended at x, so it tells nothing of the chance of that.
        at_risk = ended + np.append(np.cumsum(reached[::-1])[::-1][1:], 0)
        hazards = np.append(ended[:-1] / at_risk[:-1], 1)
        return Table((hazards * np.cumprod(np.append(1, 1 - hazards[:-1]))).tolist())

    def _reweighed(self, before: Table) -> Table:
        """One round of EM: each censored run is shared out over the lengths that its stay may have had."""
        masses, size = np.array(before.pmf), len(before.pmf)
        with np.errstate(divide="ignore"):
            windows = np.exp(log_passing(before, self.passing.lengths))
        shares = _spread(
            Tally(self.at_least.lengths, self.at_least.counts / before.survival(self.at_least.lengths)), size
        )
        shares += np.cumsum(_spread(Tally(self.passing.lengths, self.passing.counts / windows), size))
        expected = _spread(self.whole, size) + masses * np.cumsum(shares)
        return Table(shares_at_a_cost(expected, self.cost * np.arange(1, size + 1)).tolist())


def _spread(tally: Tally, size: int) -> Array:
    return np.bincount(tally.lengths.astype(np.int64) - 1, tally.counts, size).astype(float)


def shares_at_a_cost(counts: Array, costs: Array) -> Array:
    """The chances that maximise Σ counts × log(chances) − costs × chances."""
    used, total = counts > 0, counts.sum()
    above = np.where(used, costs - costs[used].min(), 1)
    if not above[used].any():
        return counts / total
    least = counts[used & (above == 0)].sum()
    root: Any = brentq(lambda x: (counts / (np.exp(x) + above)).sum() - 1, np.log(least) - 1e-9, np.log(total) + 1e-9)
    chances = counts / (np.exp(root) + above)
    return chances / chances.sum()
