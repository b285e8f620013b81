"""The life models that wearline has, and how those of one class are put together."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ..data.dataset import Dataset, Observations
from ..data.history import NEW, rows_at
from ..kernel import Kernel, Transition
from ..laws import Exponential
from ..numerics.arrays import Ragged
from .base import LifeModel, StateModel
from .baseline import ConstantRate, WeibullLife
from .class_model import ClassModel
from .declared.model import DeclaredModel
from .spec import ClassSpec, Guess
from .stages.model import StagedModel

LIFE_MODELS: dict[str, type[LifeModel[Any]]] = {
    "stages": StagedModel,
    "declared": DeclaredModel,
    "constant_rate": ConstantRate,
    "weibull": WeibullLife,
}
"""The first `StateModel` that suits a class is its core. The others that serve and suit it are blended with that."""


def baselines() -> Mapping[str, type[LifeModel[Any]]]:
    return {name: kind for name, kind in LIFE_MODELS.items() if not kind.serves}


def fit_class(spec: ClassSpec, data: Dataset) -> ClassModel:
    """Fit a class's core and its other life models, which all get the same weight."""
    suitable = [kind for kind in LIFE_MODELS.values() if kind.serves and kind.suits(spec)]
    core = next(kind for kind in suitable if issubclass(kind, StateModel)).fit(spec, data)
    assert isinstance(core, StateModel)
    others = tuple(kind.fit(spec, data) for kind in suitable if not issubclass(kind, StateModel))
    return ClassModel(core, others, (1 / (1 + len(others)),) * len(others))


@cache
def warm_up() -> None:
    """Compile every compiled loop, or load it from the cache, before anyone has to wait for it."""
    kernel = Kernel(["up", "down"], [Transition("up", "down", Exponential(1.0))], ["down"])
    spec = ClassSpec(kernel=kernel, guesses=(Guess(),), announced=("down",), horizons=(1.0,), unit=10**6, learn=False)
    history = Ragged.of(np.ones(1, np.int64), rows_at(np.zeros(1), NEW, 0))
    model = fit_class(spec, Dataset.of(Observations(history, np.zeros(1)), (), 0.0))
    model.core.predictor(1.0).predict(model.new_asset().core)
