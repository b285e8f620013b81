"""From the signals that a model reads to its indicators: some as they are, and a health index over the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.history import with_values
from ..kernel import Kernel
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .health_index import HealthIndex, baselines, births, blank_memory

INDEX = "health index"
_ROWS_THAT_SHOW_THE_DRIVERS = 8


@saved("Signal")
@dataclass(frozen=True, eq=False)
class Signal:
    """An indicator as the settings give it. What is None is learned."""

    name: str
    edges: Array | None = None
    matrix: Array | None = None
    """A row of NaN was not given."""


@saved("IndexState")
@dataclass(frozen=True, eq=False)
class IndexState(PerAsset):
    """What a health index remembers of each asset's present life."""

    baseline: Array
    latest: Array
    """What each input added to its last few values, as `[asset, row, input]`. Rows that are yet to come are NaN."""

    @property
    def drivers(self) -> Array:
        """What each input adds to the index at present."""
        return np.nansum(self.latest, axis=1) / np.maximum(np.isfinite(self.latest).sum(axis=1), 1)


@saved("SignalTransform")
@dataclass(frozen=True, eq=False)
class SignalTransform:
    """How a class's signals become the indicators that its model reads."""

    banded: tuple[Signal, ...] = ()
    inputs: tuple[str, ...] = ()
    index: HealthIndex | None = None

    @classmethod
    def with_index(cls, banded: tuple[Signal, ...], inputs: tuple[str, ...], index: HealthIndex) -> SignalTransform:
        """Leave out the inputs to which the index gives no weight."""
        used = np.flatnonzero(index.weights)
        return cls(banded, tuple(inputs[k] for k in used), index.only(used))

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the columns that go in."""
        return (*(signal.name for signal in self.banded), *self.inputs)

    @property
    def indicators(self) -> tuple[Signal, ...]:
        """The columns that come out."""
        return (*self.banded, Signal(INDEX)) if self.index else self.banded

    def initial_state(self, assets: int) -> IndexState:
        latest = np.full((assets, _ROWS_THAT_SHOW_THE_DRIVERS, len(self.inputs)), np.nan)
        return IndexState(blank_memory(assets, len(self.inputs)), latest)

    def apply(self, kernel: Kernel, history: Ragged, context: Array, state: IndexState) -> tuple[Ragged, IndexState]:
        """Return the history with the indicators as its columns, and the state after it."""
        if self.index is None or not len(history.rows):
            return (with_values(history, np.zeros((0, len(self.indicators)))) if self.index else history), state
        banded, inputs = np.split(history["values"], [len(self.banded)], axis=1)
        scaled, born = self.index.scaled(inputs), births(kernel, history, context)
        baseline, memory = baselines(scaled, history, born, self.index.settling or -1.0, state.baseline)
        parts = self.index.parts(scaled, baseline)
        values = np.column_stack([banded, parts.sum(axis=1)])
        return with_values(history, values), IndexState(memory, _latest(state.latest, history, parts, born != 0))


def _latest(before: Array, history: Ragged, parts: Array, restarts: Array) -> Array:
    """Shift the rows of `parts` that are of each asset's present life in behind those from before."""
    depth, assets = before.shape[1], np.arange(len(history))[:, None]
    restarted = np.bincount(history.owner[restarts], minlength=len(history)) > 0
    counted = np.isfinite(parts.sum(axis=1)) & (history.upcoming(restarts) < 0)
    new = Ragged(history.offsets, np.arange(len(parts))).where(counted)
    place = np.arange(depth) + new.lengths[:, None]
    latest = np.where(restarted[:, None, None], np.nan, before[assets, np.minimum(place, depth - 1)])
    latest[place >= depth] = parts[new.rows[(new.offsets[:-1, None] + place - depth)[place >= depth]]]
    return latest
