"""A fitted model: its parameters, its scores, and the uncertainty of any measure."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..kernel import Kernel, Transition, graph
from ..laws import Exponential
from ..numerics.arrays import Array, Seed
from .estimators.estimate import Estimate
from .frames import checked_level, labels, matrix
from .plots import plot
from .reading.stays import Stays
from .solution import Solution, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A band's own sampling error is far larger than this.
_TOLERANCE_OF_A_DRAW = 1e-3


class Fit:
    """What `fit` and `fit_closed` return."""

    def __init__(
        self, estimate: Estimate, first: Array, stays: Stays | None, bands: Mapping[str, Array] | None = None
    ) -> None:
        self._estimate, self._first, self._stays, self._bands = estimate, first, stays, bands or {}
        if vague := [f"{p.name} of {p.source} → {p.target}" for p in estimate.parameters if math.isnan(p.error)]:
            warnings.warn(f"The data do not settle the {', the '.join(vague)}. Try a simpler model.", stacklevel=3)

    def __repr__(self) -> str:
        scores = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        heading = f"{self._estimate.size:,} observations, by {self._estimate.method}"
        return f"{heading}: {scores}\n{self.summary().to_string(float_format='{:.4g}'.format)}"

    @property
    def kernel(self) -> Kernel:
        return self._estimate.kernel

    @property
    def initial(self) -> pd.Series:
        """The share of the assets that were first seen in each state."""
        counts = np.bincount(self._first, minlength=len(self.kernel.states))
        return pd.Series(counts / counts.sum(), labels(self.kernel.states), name="initial")

    @property
    def parameters(self) -> pd.Series:
        return self.summary().loc[:, "estimate"]

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, without a term for the first state. It is NaN with an empirical law."""
        return self._estimate.log_likelihood

    @property
    def aic(self) -> float:
        return 2 * self._estimate.free - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self._estimate.size) * self._estimate.free - 2 * self.log_likelihood

    @property
    def misclassification(self) -> pd.DataFrame:
        """The chance of each reported state, given the true one."""
        states, found = self.kernel.states, self._estimate.misclassification
        return matrix(np.eye(len(states)) if found is None else found, states).rename_axis(
            index="true", columns="reported"
        )

    @property
    def emissions(self) -> dict[str, pd.DataFrame]:
        """B for each indicator: the chance of each band, given the state."""
        return {
            name: pd.DataFrame(
                rows,
                labels(self.kernel.states),
                pd.IntervalIndex.from_breaks([-np.inf, *edges, np.inf], "left", "band"),
            )
            for (name, edges), rows in zip(self._bands.items(), self._estimate.emissions, strict=True)
        }

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter with its standard error and interval, from the observed information."""
        laws = {(move.source, move.target): move.law.name for move in self.kernel.transitions}
        found, states = self._estimate.parameters, self.kernel.states
        rows = [
            ("" if p.name == "misclassification" else laws[p.source, p.target], p.value, *p.interval(level))
            for p in found
        ]
        names = list(dict.fromkeys(["probability", "a", "scale", "shape", *(p.name for p in found)]))
        codes = (
            np.array([(states.index(p.source), states.index(p.target), names.index(p.name)) for p in found], int)
            .reshape(-1, 3)
            .T
        )
        # In the order of their codes, since pandas warns of a look-up in any other.
        index = pd.MultiIndex([labels(states), labels(states), names], codes, names=["from", "to", "parameter"])
        table = pd.DataFrame(rows, index, pd.Index(["law", "estimate", "error", "low", "high"]))
        return table.iloc[np.lexsort(codes[::-1])]

    def solve(self, times: ArrayLike, **options: Any) -> Solution:
        """Solve the fitted kernel as `solve` does, by default from the initial law."""
        return solve(self.kernel, times, start=options.pop("start", self.initial), **options)

    def mttf(self, *, empirical: bool = False) -> pd.Series:
        """From each up state. The `empirical` one takes plain means and shares of the whole stays, not the laws."""
        up = [state for state in self.kernel.states if state not in self.kernel.down]
        return solve(self._plain() if empirical else self.kernel, 0, start=up).mttf

    def mttr(self, *, empirical: bool = False) -> pd.Series:
        """From each down state."""
        if not self.kernel.down:
            raise ValueError("no state is down. Name them with down=")
        return solve(self._plain() if empirical else self.kernel, 0, start=list(self.kernel.down)).mttr

    def bands(
        self,
        measure: str | Callable[[Solution], Any],
        times: ArrayLike = 0,
        *,
        method: Literal["bootstrap", "posterior"] = "bootstrap",
        draws: int = 200,
        level: float = 0.95,
        rng: Seed = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The estimate of any measure, with pointwise limits `low` and `high`. `options` go to `solve`.

        `measure` names one of a Solution, or is a function of it. The start is held fixed.
        """
        if method not in ("bootstrap", "posterior"):
            raise ValueError(f"method must be 'bootstrap' or 'posterior', not {method!r}")
        if (tail := math.floor((draws + 1) * (1 - checked_level(level)) / 2 + 1e-9)) < 1:
            raise ValueError(f"a level of {level} needs at least {math.ceil(2 / (1 - level) - 1 - 1e-9)} draws")
        if isinstance(measure, str) and (
            measure.startswith("_") or not hasattr(Solution, measure) or callable(getattr(Solution, measure))
        ):
            raise ValueError(
                f"{measure!r} is not a measure of a Solution. For one that takes an argument, give a function"
            )
        options, generator = {"start": self.initial} | options, np.random.default_rng(rng)

        def value(kernel: Kernel, **defaults: Any) -> pd.Series:
            solution = solve(kernel, times, **defaults | options)
            return _as_series(getattr(solution, measure) if isinstance(measure, str) else measure(solution))

        estimate = value(self.kernel)
        if method == "posterior":
            kernels = self._estimate.posterior(draws, generator)
        else:
            kernels = (self._estimate.bootstrap(generator) for _ in range(draws))
        drawn = np.sort([value(kernel, tolerance=_TOLERANCE_OF_A_DRAW).to_numpy() for kernel in kernels], axis=0)
        low, high = np.where(np.isnan(drawn[-1]), np.nan, drawn[[tail - 1, -tail]])
        found = pd.DataFrame({"estimate": estimate.to_numpy(), "low": low, "high": high}, estimate.index)
        found.attrs["measure"] = measure if isinstance(measure, str) else estimate.attrs.get("measure")
        return found

    def plot(
        self, measure: str | Callable[[Solution], Any], times: ArrayLike, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """A measure with its band. `options` go to `bands`."""
        return plot(self.bands(measure, times, **options), ax=ax)

    def _plain(self) -> Kernel:
        if self._stays is None:
            raise ValueError("empirical means need stays that were seen exactly")
        whole = self._stays.where((self._stays.next >= 0) & ~self._stays.cut)
        states: Any = self.kernel.states
        counts = whole.counts(graph(self.kernel).size)
        means = np.bincount(whole.state, whole.duration, len(states)) / np.maximum(counts.sum(axis=1), 1)
        moves = [
            Transition(states[i], states[j], Exponential(means[i]), probability=counts[i, j] / counts[i].sum())
            for i, j in np.argwhere(counts)
        ]
        return replace(self.kernel, transitions=moves)


def _as_series(result: Any) -> pd.Series:
    if isinstance(result, pd.DataFrame):
        series = pd.concat(dict(result.items()), names=[result.columns.name])
        series.attrs = result.attrs
        return series
    return result if isinstance(result, pd.Series) else pd.Series(np.atleast_1d(result))
