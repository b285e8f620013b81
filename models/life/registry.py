"""The life models that wearline has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .base import LifeModel
from .baseline import ConstantRate, WeibullLife
from .declared.model import DeclaredModel
from .learned.forest import ForestModel
from .learned.regression import RegressionModel
from .predictive import PredictiveLife
from .stages.model import StagedModel
from .trend import TrendModel

LIFE_MODELS: dict[str, type[LifeModel[Any]]] = {
    "stages": StagedModel,
    "declared": DeclaredModel,
    "age": PredictiveLife,
    "trend": TrendModel,
    "forest": ForestModel,
    "regression": RegressionModel,
    "constant_rate": ConstantRate,
    "weibull": WeibullLife,
}
"""The first `StateModel` that suits a class is its core. The others that serve and suit it are blended with that."""


def baselines() -> Mapping[str, type[LifeModel[Any]]]:
    return {name: kind for name, kind in LIFE_MODELS.items() if not kind.serves}
