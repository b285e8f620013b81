"""Every measure of a given model, each worked out when it is first asked for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..kernel import Kernel, graph, races
from ..numerics.arrays import Array
from ..solver.auto import AutoSolver
from ..solver.curves import RATE, TOTAL, VALUE, Curves
from ..solver.embedded_chain import Chain
from ..solver.problem import pose
from .caution import caution_if_ageless, caution_if_never_down
from .frames import Start, checked_times, initial_law, labels, numbered
from .plots import plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AccuracyWarning(UserWarning):
    """A result may be further from the truth than was asked for."""


def solve(
    kernel: Kernel,
    times: ArrayLike,
    *,
    start: Start | list[Any] | None = None,
    elapsed: float = 0.0,
    age: float | None = None,
    method: Literal["auto", "laplace", "time"] = "auto",
    tolerance: float = 1e-4,
    targets: Sequence[Any] | None = None,
) -> Solution:
    """The future of an asset that has been in `start` for `elapsed`, and is `age` old.

    `start` is a state, a mapping from states to their chances, or a list of states, which gives results for each.
    By default it is where a life begins, and the age is the elapsed time. `tolerance` is the error allowed in a
    probability. `targets` limits the first passages and the laws of visits to some states.

    >>> from wearline.models import Exponential, Transition
    >>> pump = Kernel(["up", "down"], [Transition("up", "down", Exponential(10))], down=["down"])
    >>> solve(pump, [1, 10]).reliability.round(4).tolist()
    [0.9048, 0.3679]
    """
    return Solution(kernel, times, start, elapsed, age, method, tolerance, targets)


class Solution:
    """What `solve` returns. A rate that cannot be given to 1% is NaN, and a time that may never come is infinite."""

    def __init__(
        self,
        kernel: Kernel,
        times: ArrayLike,
        start: Start | list[Any] | None,
        elapsed: float,
        age: float | None,
        method: str,
        tolerance: float,
        targets: Sequence[Any] | None,
    ) -> None:
        net, age = graph(kernel), elapsed if age is None else age
        for name, value in (("elapsed", elapsed), ("age", age)):
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be a number that is not negative, not {value}")
        if age < elapsed and net.on_age.any():
            raise ValueError(f"an asset of age {age:g} cannot have been in its state for {elapsed:g}")
        if not 0 < tolerance < 1:
            raise ValueError(f"tolerance must lie between 0 and 1, not {tolerance}")
        if age != elapsed:
            caution_if_ageless(kernel, "age", "For the time that has been spent in the state, give elapsed.")
        self._kernel = kernel
        self._states, self._up, self._tolerance, self._error = kernel.states, ~net.down, tolerance, 0.0
        self._starts = labels(start, "start") if isinstance(start, list) else None
        each = start if isinstance(start, list) else [kernel.states[net.first_state] if start is None else start]
        self._initial = np.array([initial_law(one, kernel.states) for one in each])
        self._targets = list(range(net.size)) if targets is None else numbered(targets, kernel.states).tolist()
        self._asked = checked_times(times)
        self._times, self._places = np.unique(np.append(0.0, self._asked), return_inverse=True)
        self._problem = pose(kernel, self._initial, float(elapsed), float(age))
        self._choice = AutoSolver(
            self._problem, self._times[1:] if len(self._times) > 1 else np.ones(1), method, tolerance
        )
        self._chain = Chain(self._problem, tolerance)
        self._passages: dict[int, Curves] = {}

    def __repr__(self) -> str:
        return f"<Solution of {len(self._states)} states at {len(self._asked)} times>"

    @property
    def error(self) -> float:
        """The largest estimated error in the state probabilities, and in all else that has been asked for."""
        return max(self._occupancy.error, self._error)

    @property
    def method(self) -> str:
        """The method: `time` if anything asked for so far needed the time domain, and otherwise `laplace`."""
        return self._choice.used

    @property
    def state_probability(self) -> pd.DataFrame:
        """P_ij(t)."""
        return self._frame("state_probability", self._occupancy.numbers[VALUE].clip(0, 1))

    @property
    def time_in_state(self) -> pd.DataFrame:
        """The expected time spent in each state so far."""
        return self._frame("time_in_state", self._occupancy.numbers[TOTAL].clip(0, self._times))

    @property
    def availability(self) -> pd.Series:
        return self._series("availability", self._while_up(VALUE).clip(0, 1))

    @property
    def operational_time(self) -> pd.Series:
        """The expected time up so far."""
        return self._series("operational_time", self._while_up(TOTAL).clip(0, self._times))

    @property
    def average_availability(self) -> pd.Series:
        shares = np.divide(self._while_up(TOTAL), self._times, out=self._while_up(VALUE), where=self._times > 0)
        return self._series("average_availability", shares.clip(0, 1))

    @property
    def reliability(self) -> pd.Series:
        """The chance of having been up throughout."""
        return self._series(
            "reliability", np.minimum.accumulate(self._survival.numbers[VALUE, :, 0].clip(0, 1), axis=1)
        )

    @property
    def failure_rate(self) -> pd.Series:
        """−R′(t) / R(t)."""
        numbers, errors = self._survival.numbers, self._survival.errors
        return self._series(
            "failure_rate", self._rate(-numbers[RATE], errors[RATE], numbers[VALUE], errors[VALUE])[:, 0]
        )

    @property
    def maintainability(self) -> pd.Series:
        """The chance of having been up at some time. It is 1 for an asset that starts up."""
        return self._series("maintainability", 1 - self._outage.numbers[VALUE, :, 0].clip(0, 1))

    @property
    def expected_visits(self) -> pd.DataFrame:
        """M_ij(t): the moves into each state. The start does not count."""
        return self._frame("expected_visits", self._entries.numbers[VALUE].clip(0))

    @property
    def renewal_function(self) -> pd.DataFrame:
        """Ψ_ij(t): as `expected_visits`, but the start counts."""
        return self._frame("renewal_function", self._entries.numbers[VALUE].clip(0) + self._initial[..., None])

    @property
    def first_passage(self) -> pd.DataFrame:
        """G_ij(t): the chance of having moved into each state. For the start itself, that is a return."""
        return self._frame("first_passage", self._at_least(1), self._targets)

    @property
    def first_passage_density(self) -> pd.DataFrame:
        """g_ij(t)."""
        first = self._passage(1)
        rates = self._rate(first.numbers[RATE], first.errors[RATE], np.ones(1), np.zeros(1))
        return self._frame("first_passage_density", rates, self._targets)

    @property
    def first_passage_hazard(self) -> pd.DataFrame:
        """g_ij(t) / (G_ij(∞) − G_ij(t)): the rate of the first passage, given that it will happen."""
        first = self._passage(1)
        ever = np.column_stack([self._chain.chance_of(self._problem.entering(j)) for j in self._targets])[..., None]
        ever_error = first.errors[VALUE] + self._tolerance * self._problem.aged
        rates = self._rate(first.numbers[RATE], first.errors[RATE], ever - first.numbers[VALUE], ever_error)
        return self._frame("first_passage_hazard", rates, self._targets)

    def visit_probability(self, k: int) -> pd.DataFrame:
        """v_ij(k; t): the chance of exactly k moves into each state."""
        return self._frame("visit_probability", (self._at_least(k) - self._at_least(k + 1)).clip(0), self._targets)

    def at_most_visits(self, k: int) -> pd.DataFrame:
        """V_ij(k; t)."""
        return self._frame("at_most_visits", 1 - self._at_least(_count(k) + 1), self._targets)

    @property
    def mttf(self) -> Any:
        """The mean time until the asset is down: a number, or a Series over the starts."""
        return self._by_start("mttf", self._mean_life)

    @property
    def mttr(self) -> Any:
        """The mean time until the asset is up."""
        net = self._problem.net
        return self._by_start("mttr", self._chain.time_until(net.down[net.source] & ~net.down[net.target], net.down))

    def life_quantile(self, p: float) -> Any:
        """The time by which the asset has failed with chance p."""
        if not 0 < p < 1:
            raise ValueError(f"p must lie between 0 and 1, not {p}")
        problem, net = self._problem, self._problem.net
        down = problem.initial @ net.down
        ever, found = down + self._chain.chance_of(net.failures, ~net.down), np.where(down >= p, 0.0, np.inf)
        for k in np.flatnonzero((found > 0) & (ever > p)).tolist():
            usual = float(problem.kernel.transitions[int(net.failures.argmax())].law.quantile(0.5))
            found[k], error = self._choice.life_quantile(
                k, p, self._mean_life[k] if self._mean_life[k] < np.inf else usual
            )
            self._note("life_quantile", error)
        return self._by_start("life_quantile", found)

    @cached_property
    def long_run(self) -> Any:
        """π: each state's share of the time in the end. With absorbing states, the chances of ending in each.

        A Series, or a frame with a row for each start. It is NaN where an asset ages for ever without renewal.
        """
        shares = self._chain.long_run() @ self._problem.to_given
        if self._starts is None:
            return pd.Series(shares[0], labels(self._states), name="long_run")
        return pd.DataFrame(shares, self._starts, labels(self._states))

    @property
    def long_run_availability(self) -> Any:
        return self._by_start("long_run_availability", np.atleast_2d(self.long_run.to_numpy()) @ self._up)

    def plot(self, measure: str = "reliability", *, ax: Axes | None = None, **style: Any) -> Axes:
        return plot(getattr(self, measure), ax=ax, **style)

    @cached_property
    def _occupancy(self) -> Curves:
        everything = np.ones(len(self._problem.net.source), bool)
        found = self._choice.ask(lambda solver: solver.occupancy(everything, self._problem.to_given))
        return self._from_zero("state_probability", found, self._initial, np.nan)

    @cached_property
    def _survival(self) -> Curves:
        net, up = self._problem.net, self._initial @ self._up
        first_rate = self._first_rates[:, net.failures].sum(axis=1, keepdims=True)
        return self._from_zero("reliability", self._choice.staying(~net.down), up[:, None], -first_rate)

    @cached_property
    def _outage(self) -> Curves:
        down = self._initial @ ~self._up
        return self._from_zero("maintainability", self._choice.staying(self._problem.net.down), down[:, None], np.nan)

    @cached_property
    def _entries(self) -> Curves:
        return self._from_zero("expected_visits", self._choice.ask(lambda solver: solver.entries()), 0.0, np.nan)

    @cached_property
    def _mean_life(self) -> Array:
        return self._chain.time_until(self._problem.net.failures, ~self._problem.net.down)

    @cached_property
    def _first_rates(self) -> Array:
        """The rate `[start, move]` at time zero."""
        problem, net = self._problem, self._problem.net
        rates = np.zeros((len(problem.initial), len(net.source)))
        for start, state in zip(*np.nonzero(problem.initial), strict=True):
            if exits := [problem.kernel.transitions[m] for m in net.exits[state]]:
                own = [chance * law.hazard(0.0) for chance, laws in races(exits) for law in laws]
                rates[start, net.exits[state]] = problem.initial[start, state] * np.array(own)
        return rates

    def _passage(self, count: int) -> Curves:
        if count not in self._passages:
            found = self._choice.ask(lambda solver: solver.passage(self._targets, count))
            first = [self._first_rates[:, self._problem.entering(j)].sum(axis=1) for j in self._targets]
            self._passages[count] = self._from_zero("first_passage", found, 0.0, np.array(first).T)
        return self._passages[count]

    def _at_least(self, count: int) -> Array:
        if not _count(count):
            return np.ones((len(self._initial), len(self._targets), len(self._times)))
        return self._passage(count).numbers[VALUE].clip(0, 1)

    def _while_up(self, part: int) -> Array:
        return self._occupancy.numbers[part][:, self._up].sum(axis=1)

    def _from_zero(self, measure: str, curves: Curves, value: ArrayLike, rate: ArrayLike) -> Curves:
        self._note(measure, curves.error)
        padded = (
            np.pad(part, [(0, 0)] * 3 + [(1, 0)])[..., : len(self._times)] for part in (curves.numbers, curves.errors)
        )
        whole = Curves(*padded)
        whole.numbers[VALUE, ..., 0], whole.numbers[RATE, ..., 0] = value, rate
        return whole

    def _note(self, measure: str, error: float) -> None:
        self._error = max(self._error, error)
        if not error <= self._tolerance:
            size = f"may be off by {error:.1g}" if math.isfinite(error) else "has an error that cannot be estimated"
            text = f"{measure} {size}, and the tolerance is {self._tolerance:g}. Shorter times or smoother laws help."
            warnings.warn(text, AccuracyWarning, stacklevel=2)

    def _rate(self, density: Array, density_error: Array, left: Array, left_error: Array) -> Array:
        """A rate so small that it adds less than a tenth of the tolerance by then need not be right to 1%."""
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = np.maximum(density, 0) / left
            error = (density_error + np.where(left_error > 0, rate * left_error, 0)) / left
            return np.where((left > 0) & (error <= rate / 100 + self._tolerance / 10 / self._times), rate, np.nan)

    @cached_property
    def _index(self) -> pd.Index:
        times = pd.Index(self._asked, name="time")
        return times if self._starts is None else pd.MultiIndex.from_product([self._starts, times])

    def _series(self, measure: str, values: Array) -> pd.Series:
        caution_if_never_down(self._kernel)
        series = pd.Series(values[:, self._places[1:]].ravel(), self._index, name=measure)
        series.attrs["measure"] = measure
        return series

    def _frame(self, measure: str, values: Array, columns: Sequence[int] | None = None) -> pd.DataFrame:
        states = self._states if columns is None else [self._states[j] for j in columns]
        frame = pd.DataFrame(np.hstack(list(values[..., self._places[1:]])).T, self._index, labels(states))
        frame.attrs["measure"] = measure
        return frame

    def _by_start(self, measure: str, values: Array) -> Any:
        caution_if_never_down(self._kernel)
        return float(values[0]) if self._starts is None else pd.Series(values, self._starts, name=measure)


def _count(k: int) -> int:
    if not (isinstance(k, int | np.integer) and k >= 0):
        raise ValueError(f"k must be a whole number that is not negative, not {k!r}")
    return int(k)
