"""The sufficient statistics that every estimator reads. They add and subtract."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .numerics.arrays import Array
from .numerics.serialization import saved

CELL_BITS = 6
CELLS_PER_OCTAVE = 1 << CELL_BITS
CELLS = 39 * CELLS_PER_OCTAVE + 1
SOJOURN, AGE = 0, 1


def cell_edges(origin: float) -> Array:
    """The first cell ends at `origin`. Each doubling from there is cut into equal cells."""
    octave, part = np.divmod(np.arange(CELLS), CELLS_PER_OCTAVE)
    return origin * np.concatenate([[0.0], np.ldexp(1 + part / CELLS_PER_OCTAVE, octave)])


@saved("Layout")
@dataclass(frozen=True)
class StatisticsLayout:
    """What the statistics of one model count. Only those with the same layout can be merged."""

    states: int
    moves: int
    indicators: int
    bands: int
    origin: float
    grades: int = 0
    """The number of states, where inspections can be wrong."""

    @cached_property
    def edges(self) -> Array:
        return cell_edges(self.origin)

    @cached_property
    def parts(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        shapes = {
            "occurrences": (2, self.moves, CELLS),
            "exposure": (2, self.states, CELLS),
            "at_risk": (self.states, CELLS),
            "band_counts": (self.indicators, self.states, self.bands),
            "grade_counts": (self.grades, self.grades),
            "hidden_mass": (self.states,),
            "reports": (self.states + 1, self.states + 1),
            "waits": (self.states + 1, self.states + 1),
            "unexplained": (2,),
        }
        parts, start = {}, 0
        for name, shape in shapes.items():
            parts[name] = (slice(start, start + math.prod(shape)), shape)
            start += math.prod(shape)
        return parts

    def zeros(self) -> Statistics:
        return Statistics(self, np.zeros(self.parts["unexplained"][0].stop))


@saved("Packed")
@dataclass(frozen=True)
class Packed:
    """Statistics without their zeros, which are most of them."""

    places: Array
    numbers: Array


@saved("Statistics")
@dataclass(frozen=True)
class Statistics:
    """Expected counts, given the data, where the path is hidden. Plain counts where it is not."""

    layout: StatisticsLayout
    numbers: Array

    def _part(self, name: str) -> Array:
        where, shape = self.layout.parts[name]
        return self.numbers[where].reshape(shape)

    def __add__(self, other: Statistics) -> Statistics:
        return replace(self, numbers=self.numbers + other.numbers)

    def packed(self) -> Packed:
        places = np.flatnonzero(self.numbers)
        return Packed(places.astype(np.int32), self.numbers[places])

    def plus(self, parts: Iterable[Packed]) -> Statistics:
        numbers = self.numbers.copy()
        for part in parts:
            numbers[part.places] += part.numbers
        return replace(self, numbers=numbers)

    def faded(self, factor: float) -> Statistics:
        faded = replace(self, numbers=self.numbers * factor)
        faded.unexplained[:], faded.hidden_mass[:] = self.unexplained, self.hidden_mass
        return faded

    def __sub__(self, other: Statistics) -> Statistics:
        """A hidden move that is smoothed again lands in slightly other cells. Its count still comes off whole."""
        left = replace(self, numbers=np.maximum(self.numbers - other.numbers, 0))
        wanted = np.maximum((self.occurrences - other.occurrences).sum(axis=2, keepdims=True), 0)
        left.occurrences[:] *= wanted / np.maximum(left.occurrences.sum(axis=2, keepdims=True), 1e-300)
        return left

    @property
    def occurrences(self) -> Array:
        """Moves `[clock, move, cell]`. The age clock is filled only for the moves that run on it."""
        return self._part("occurrences")

    @property
    def exposure(self) -> Array:
        """Time spent `[clock, state, cell]`, in widths of that cell."""
        return self._part("exposure")

    @property
    def at_risk(self) -> Array:
        """Stays `[state, cell]` that were watched as they passed the cell's upper edge."""
        return self._part("at_risk")

    @property
    def band_counts(self) -> Array:
        """Observations `[indicator, state, band]`."""
        return self._part("band_counts")

    @property
    def grade_counts(self) -> Array:
        """Inspections `[true state, grade]`, without those from which a belief starts. Empty if none can be wrong."""
        return self._part("grade_counts")

    @property
    def hidden_mass(self) -> Array:
        """For each state, a measure that is zero when all its stays were seen exactly."""
        return self._part("hidden_mass")

    @property
    def reports(self) -> Array:
        """How often a report of state j followed one of state i. The last row stands for no report yet."""
        return self._part("reports")

    @property
    def waits(self) -> Array:
        """The time between those reports. A wait that is still open lies on the diagonal."""
        return self._part("waits")

    @property
    def unexplained(self) -> Array:
        """How many events the model forbade, and how many readings it found impossible."""
        return self._part("unexplained")

    @property
    def counts(self) -> Array:
        """N_ij, for each move."""
        return self.occurrences[SOJOURN].sum(axis=1)

    @property
    def hidden(self) -> Array:
        """For each state, whether its statistics depend on the model that they were smoothed with."""
        return self.hidden_mass > 1e-9
