"""The model of one class: a core that follows the declared states, and the life models that are blended with it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from ..checks.signal_checks import CheckState, SignalChecks
from ..data.history import NEW, rows_at, select_signals
from ..data.news import News
from ..kernel import graph
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from ..statistics import Statistics
from .base import LifeModel, StateModel
from .blend import Blend
from .description import Description, Explanation, HeldOutScore, Member, Trace, Unexplained
from .registry import LIFE_MODELS

_CORE_ALONE = Blend(np.ones(1), np.ones(1), np.zeros(1, bool))


@saved("Scores")
@dataclass(frozen=True)
class Scores:
    """Brier scores on assets that were held out: of each model, with the core's first, and of their blend."""

    models: tuple[float, ...]
    blend: float
    failures: int


@saved("ClassState")
@dataclass(frozen=True, eq=False)
class ClassState(PerAsset):
    """What each of a class's models knows of each asset."""

    core: Any
    others: tuple[Any, ...]
    checks: CheckState


@saved("ClassModel")
@dataclass(frozen=True, eq=False)
class ClassModel:
    """All that the pipeline knows of a class's models. It hands each of them its own state and its own signals."""

    core: StateModel[Any]
    others: tuple[LifeModel[Any], ...] = ()
    blend: Blend = _CORE_ALONE
    scores: Scores | None = None
    awaits_failures: bool = False
    """Whether a failure may teach it something that only a rebuild can learn."""
    checks: SignalChecks = field(default_factory=SignalChecks.none)
    """They see each row first, and the models get only what they let through."""

    @property
    def learns_online(self) -> bool:
        return self.core.learns_online and not self.awaits_failures

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that it checks or reads. The histories that it is given have these columns."""
        return self.checks.signals or self.used_signals

    @cached_property
    def used_signals(self) -> tuple[str, ...]:
        """The signals that any of the models reads."""
        return tuple(dict.fromkeys(name for model in (self.core, *self.others) for name in model.signals))

    @property
    def names(self) -> list[str]:
        """The models' names, with the core's first."""
        names = {kind: name for name, kind in LIFE_MODELS.items()}
        return [names[type(model)] for model in (self.core, *self.others)]

    def with_core(self, core: StateModel[Any]) -> ClassModel:
        return self if core is self.core else replace(self, core=core)

    def initial_state(self, assets: int) -> ClassState:
        others = tuple(model.initial_state(assets) for model in self.others)
        return ClassState(self.core.initial_state(assets), others, self.checks.initial_state(assets))

    def new_asset(self) -> ClassState:
        """Return the state of one asset at the start of its life."""
        rows = rows_at(np.zeros(1), NEW, len(self.signals))
        rows["state"] = graph(self.core.kernel).first_state
        return self.filter(self.initial_state(1), Ragged.of(np.ones(1, np.int64), rows))[0]

    def annotate(self, state: ClassState, history: Ragged) -> None:
        self.core.annotate(state.core, history)

    def filter(self, state: ClassState, history: Ragged) -> tuple[ClassState, list[Unexplained]]:
        checks, history, *_ = self.checks.filter(state.checks, history)
        core, unexplained = self.core.follow(state.core, self._rows_for(self.core, history))
        pairs = zip(self.others, state.others, strict=True)
        others = tuple(model.filter(own, self._rows_for(model, history)) for model, own in pairs)
        return ClassState(core, others, checks), unexplained

    def updated(self, state: ClassState, news: News) -> ClassModel:
        """Let the models beside the core learn from what has happened since their fit."""
        history = self._cleaned(state, news.history)
        pairs = zip(self.others, state.others, strict=True)
        others = (model.updated(own, replace(news, history=self._rows_for(model, history))) for model, own in pairs)
        return replace(self, others=tuple(others))

    def unaccounted(self, state: ClassState) -> tuple[Array, Array]:
        """As `SignalChecks.unaccounted` gives it."""
        return self.checks.unaccounted(state.checks, self.core.spec.offered(self.signals), self.used_signals)

    def e_step(
        self, state: ClassState, history: Ragged, until: Array | None, split: Array
    ) -> tuple[Statistics, Statistics]:
        return self.core.e_step(state.core, self._rows_for(self.core, self._cleaned(state, history)), until, split)

    def trace(self, state: ClassState, history: Ragged, now: float) -> Trace:
        trace = self.core.trace(state.core, self._rows_for(self.core, self._cleaned(state, history)), now)
        return replace(trace, edges=dict.fromkeys(self.signals) | dict(trace.edges))

    def describe(self) -> Description:
        """Describe the core, and list all the models with their weights."""
        briers = self.scores.models if self.scores else [None] * (1 + len(self.others))
        texts = ["", *(" ".join(model.describe().notes) for model in self.others)]
        columns = self.names, self.blend.sound.tolist(), self.blend.worn.tolist(), briers, texts
        models = [Member(*fields) for fields in zip(*columns, strict=True)]
        held_out = self.scores and HeldOutScore(self.scores.blend, self.scores.failures)
        return msgspec.structs.replace(self.core.describe(), models=models, held_out=held_out)

    def caveats(self, has_readings: bool, has_all_events: bool) -> list[str]:
        """Say what the user should know before trusting the class's numbers."""
        notes = self.core.caveats(has_readings, has_all_events)
        if has_readings and not self.core.reads_wear and not any(model.signals for model in self.others):
            notes.append(
                f"Its readings are stored and checked, but do not yet shape its forecasts. {_why_unread(self.core)}"
            )
        if has_readings and has_all_events:
            notes += [note for model in self.others for note in model.caveats(has_readings, has_all_events)]
        return notes

    def explain(self, state: ClassState) -> Explanation:
        """Explain one asset by the core, with what the other models have seen of it."""
        found = self.core.explain(state.core)
        for model, own in zip(self.others, state.others, strict=True):
            more = model.explain(own)
            found = replace(
                found,
                wear=found.wear or more.wear,
                drivers=found.drivers or more.drivers,
                trend=found.trend or more.trend,
            )
        return found

    def _cleaned(self, state: ClassState, history: Ragged) -> Ragged:
        return self.checks.filter(state.checks, history).history

    def _rows_for(self, model: LifeModel[Any], history: Ragged) -> Ragged:
        return select_signals(history, self.signals, model.signals)


def _why_unread(core: StateModel[Any]) -> str:
    if not core.spec.learn:
        return "List them under indicators, each with its matrix, or give fails_at."
    if core.evidence.failures_seen:
        return "None of them moved clearly before the failures so far. Give fails_at, if a signal has a known limit."
    return "Until a failure shows what they mean, that takes fails_at: the level of a signal at which an asset fails."
