"""A class's model from the parts in which format 1 of the pooled prior holds it."""

from __future__ import annotations

from dataclasses import dataclass

from ..estimation.fit import EmResult
from ..laws import Empirical
from ..numerics.serialization import saved
from ..signals.health_index import HealthIndex
from ..signals.transform import Signal, SignalTransform
from ..statistics import Statistics
from .class_model import ClassModel
from .declared.model import DeclaredModel
from .spec import ClassSpec
from .stages.model import StagedModel
from .stages.structure import Design


@saved("Staging")
@dataclass(frozen=True)
class StoredStages:
    """What format 1 holds of a model with stages, beside its fit."""

    design: Design
    declared: EmResult
    statistics: Statistics
    spread: float
    lives: float
    exposure: float
    whole_life: tuple[Empirical | None, ...]


def model_of(
    spec: ClassSpec,
    indicators: tuple[Signal, ...],
    inputs: tuple[str, ...],
    index: HealthIndex | None,
    result: EmResult,
    staging: StoredStages | None,
    scores: tuple[float, float] | None,
) -> ClassModel:
    transform = SignalTransform(indicators[:-1] if index else indicators, inputs, index)
    if staging is None:
        return ClassModel(DeclaredModel(spec, transform, result, result.model.layout.zeros(), scores))
    # The format does not name the signals of the fit without stages, and nothing reads them by name.
    unnamed = tuple(Signal(str(k)) for k in range(len(staging.declared.model.indicators)))
    unstaged = DeclaredModel(spec, SignalTransform(unnamed), staging.declared, staging.statistics, scores)
    stages = {name: getattr(staging, name) for name in ("design", "spread", "lives", "exposure", "whole_life")}
    return ClassModel(StagedModel(spec, transform, result, staging.statistics, scores, unstaged=unstaged, **stages))
