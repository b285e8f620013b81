"""A kernel together with the way it is observed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.misclassification import check_misclassification, confuses_up_and_down
from ..frailty import EVEN, Frailty
from ..kernel import Kernel, exit_hazards, graph
from ..numerics.arrays import Array
from ..numerics.serialization import saved
from ..statistics import CELLS, StatisticsLayout


@saved("Indicator")
@dataclass(frozen=True, eq=False)
class Indicator:
    """A signal cut into bands at `edges`, with the emission matrix B as `[state, band]`."""

    edges: Array
    matrix: Array

    def bands(self, values: Array) -> Array:
        """A value on an edge belongs to the band above. A missing one has band -1."""
        return np.where(np.isnan(values), -1, np.searchsorted(self.edges, values, side="right"))


@saved("HiddenModel", tempering="trust")
@dataclass(frozen=True, eq=False)
class HiddenModel:
    """A hidden semi-Markov model: a kernel, and how its states show in reports and readings."""

    kernel: Kernel
    announced: Array
    """For each state, whether its entry and exit are always reported."""
    indicators: tuple[Indicator, ...]
    origin: float
    """The end of the first cell of time."""
    instant: float
    """How long a stay of length zero is taken to be."""
    stages: int = 1
    """With more than one, the declared up state is the first stage. The others follow the declared states."""
    pace: Frailty = EVEN
    tempering: float = 1.0
    """The power to which B is raised. Under 1, it allows for readings that are not independent."""
    fading: tuple[float, float] | None = None
    """The half-life of evidence, and the time at which it has weight 1."""
    misclassification: Array | None = None
    """The chance of each grade at an inspection, as `[true state, reported state]`. None if it is always right."""

    def __post_init__(self) -> None:
        if self.misclassification is not None:
            if self.stages > 1:
                raise ValueError("wrong grades cannot go with stages")
            check_misclassification(self.misclassification, self.kernel, self.announced)

    @cached_property
    def failures_are_uncertain(self) -> bool:
        """Whether an inspection can take an up state for a down one, or the reverse."""
        return confuses_up_and_down(self.misclassification, self.kernel)

    @cached_property
    def shown(self) -> Array:
        """For each state, the declared state that a report of it names."""
        declared = np.arange(len(self.kernel.states) - self.stages + 1)
        return np.append(declared, np.full(self.stages - 1, np.argmin(graph(self.kernel).down)))

    def declared(self, probabilities: Array) -> Array:
        """From columns for all states to columns for the declared ones."""
        return probabilities @ np.eye(self.shown.max() + 1)[self.shown]

    @cached_property
    def layout(self) -> StatisticsLayout:
        bands = max((len(indicator.edges) + 1 for indicator in self.indicators), default=0)
        states, moves = len(self.kernel.states), len(self.kernel.transitions)
        grades = 0 if self.misclassification is None else states
        return StatisticsLayout(states, moves, len(self.indicators), bands, self.origin, grades)

    @cached_property
    def silent(self) -> Array:
        """For each move, whether it can happen without a report."""
        net = graph(self.kernel)
        inner = self.shown[net.source] == self.shown[net.target]
        return inner | ~(self.announced[net.source] | self.announced[net.target])

    @cached_property
    def unreported(self) -> Array:
        """The states that an asset may be in when none has been reported."""
        up = ~graph(self.kernel).down
        return ~self.announced if (up & ~self.announced).any() else up

    @cached_property
    def cell_hazards(self) -> Array:
        """Each move's hazard summed over each cell of its clock. Within a cell the rate is constant."""
        hazards, edges = np.zeros((len(self.kernel.transitions), CELLS)), self.layout.edges
        for exits in filter(None, graph(self.kernel).exits):
            hazards[exits] = exit_hazards([self.kernel.transitions[m] for m in exits], edges, edges)
        return np.clip(hazards, 1e-60, 1e8)

    @cached_property
    def emissions(self) -> Array:
        """B of all indicators, as `[indicator, state, band]`."""
        emissions = np.zeros((len(self.indicators), len(self.kernel.states), self.layout.bands))
        for k, indicator in enumerate(self.indicators):
            emissions[k, :, : indicator.matrix.shape[1]] = indicator.matrix**self.tempering
        return emissions
