"""The model of one class: a core that follows the declared states, and the life models that are blended with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from ..data.history import NEW, rows_at, select_signals
from ..kernel import graph
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from ..statistics import Statistics
from .base import LifeModel, StateModel
from .description import Description, Explanation, Trace, Unexplained


@saved("ClassState")
@dataclass(frozen=True, eq=False)
class ClassState(PerAsset):
    """What each of a class's models knows of each asset."""

    core: Any
    others: tuple[Any, ...]


@saved("ClassModel")
@dataclass(frozen=True, eq=False)
class ClassModel:
    """All that the pipeline knows of a class's models. It hands each of them its own state and its own signals."""

    core: StateModel[Any]
    others: tuple[LifeModel[Any], ...] = ()
    weights: tuple[float, ...] = ()
    """The share of each of the others in the blended curve. The core has the rest."""

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that any of the models reads. The histories that it is given have these columns."""
        return tuple(dict.fromkeys(name for model in (self.core, *self.others) for name in model.signals))

    def with_core(self, core: StateModel[Any]) -> ClassModel:
        return self if core is self.core else replace(self, core=core)

    def initial_state(self, assets: int) -> ClassState:
        return ClassState(self.core.initial_state(assets), tuple(model.initial_state(assets) for model in self.others))

    def new_asset(self) -> ClassState:
        """Return the state of one asset at the start of its life."""
        rows = rows_at(np.zeros(1), NEW, len(self.signals))
        rows["state"] = graph(self.core.kernel).first_state
        return self.filter(self.initial_state(1), Ragged.of(np.ones(1, np.int64), rows))[0]

    def annotate(self, state: ClassState, history: Ragged) -> None:
        self.core.annotate(state.core, history)

    def filter(self, state: ClassState, history: Ragged) -> tuple[ClassState, list[Unexplained]]:
        core, unexplained = self.core.follow(state.core, self._rows_for(self.core, history))
        pairs = zip(self.others, state.others, strict=True)
        return ClassState(core, tuple(m.filter(own, self._rows_for(m, history)) for m, own in pairs)), unexplained

    def e_step(
        self, state: ClassState, history: Ragged, until: Array | None, split: Array
    ) -> tuple[Statistics, Statistics]:
        return self.core.e_step(state.core, self._rows_for(self.core, history), until, split)

    def trace(self, state: ClassState, history: Ragged, now: float) -> Trace:
        trace = self.core.trace(state.core, self._rows_for(self.core, history), now)
        return replace(trace, edges=dict.fromkeys(self.signals) | dict(trace.edges))

    def describe(self) -> Description:
        own = self.core.describe()
        notes = [note for model in self.others for note in model.describe().notes]
        return msgspec.structs.replace(own, notes=own.notes + notes)

    def explain(self, state: ClassState) -> Explanation:
        """Explain one asset by the core, with the wear that the weightiest model which sees any has seen."""
        core = self.core.explain(state.core)
        others = [model.explain(own) for model, own in zip(self.others, state.others, strict=True)]
        weighed = zip((1 - sum(self.weights), *self.weights), (core, *others), strict=True)
        leading = max(weighed, key=lambda pair: (bool(pair[1].wear), pair[0]))[1]
        return replace(core, wear=leading.wear, drivers=leading.drivers or core.drivers)

    def _rows_for(self, model: LifeModel[Any], history: Ragged) -> Ragged:
        return select_signals(history, self.signals, model.signals)
