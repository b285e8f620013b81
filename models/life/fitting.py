"""Fitting all the life models of one class, and weighing them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..checks.fitting import fit_checks
from ..checks.signal_checks import SignalChecks
from ..data.dataset import Dataset, Observations
from ..data.history import NEW, select_signals
from ..data.lives import cut_lives
from ..features.levels import find_trends, spared_time
from ..numerics.arrays import Ragged
from ..statistics import Statistics
from .base import LifeModel, StateModel
from .blend import Blend
from .class_model import ClassModel, Scores
from .cross_validation import HeldOut, cross_validate
from .registry import LIFE_MODELS
from .spec import ClassSpec

# Of a larger class, an even share of the assets teaches the models beside the core, and a smaller one weighs them.
_ROWS_TO_LEARN_FROM = 1_000_000
_ROWS_TO_WEIGH_BY = 250_000
_ROWS_TO_CHECK_BY = 500_000


def fit_class(spec: ClassSpec, data: Dataset) -> ClassModel:
    """Fit a class's core and its other life models, and weigh them by their scores on assets that were held out."""
    checks, data = _checked(spec, data)
    suitable = {name: kind for name, kind in LIFE_MODELS.items() if kind.serves and kind.suits(spec)}
    core = next(kind for kind in suitable.values() if issubclass(kind, StateModel)).fit(spec, data)
    assert isinstance(core, StateModel)
    kinds = [
        kind for kind in suitable.values() if not (issubclass(kind, StateModel) or (kind.stands_in and core.signals))
    ]
    if not kinds:
        return ClassModel(core, checks=checks)
    sample = _with_spared_lives(spec, _sample(data, _ROWS_TO_LEARN_FROM))
    fitted = (kind.fit(spec, sample) for kind in kinds if kind.has_enough(spec, sample))
    models: list[LifeModel[Any]] = [core, *(model for model in fitted if model.standing)]
    blend, scores = Blend.by_standing(models), None
    if len(models) > 1 and spec.learn and (held := cross_validate(models, spec, _sample(sample, _ROWS_TO_WEIGH_BY))):
        blend = blend.fitted(held.risks, held.relevance, held.failed, held.weight, held.failures).pruned()
        scores = _scores(held, blend)
    awaits_failures = spec.learn and (bool(data.signals) or any(kind.stands_in for kind in kinds))
    return ClassModel(core, tuple(models[1:]), blend.pruned(), scores, awaits_failures, checks)


def refit_class(pooled: ClassModel, data: Dataset, others: Statistics) -> ClassModel:
    """Fit a pooled model's core to a plant's data beside the statistics of `others`. What is normal is its own."""
    checks, data = _checked(pooled.core.spec, data)
    return replace(
        pooled, core=pooled.core.refit(data, others), checks=checks.knowing(pooled.checks, pooled.used_signals)
    )


def _checked(spec: ClassSpec, data: Dataset) -> tuple[SignalChecks, Dataset]:
    """Learn the checks of all signals, and return with them what the life models may see of the data."""
    if not data.signals:
        return SignalChecks.none(), data
    history, until = _sample(data, _ROWS_TO_CHECK_BY).gathered()
    given = {signal.name for signal in spec.signals if signal.matrix is not None}
    checks = fit_checks(
        spec.down,
        history,
        data.signals,
        cut_lives(spec.down, history, until, data.now),
        limits=spec.fails_at,
        held=spec.held(data.signals),
        by_state=np.array([name in given for name in data.signals]),
    )
    offered = spec.offered(data.signals)
    return checks, data.mapped(partial(_cleaned, checks, offered), offered)


def _cleaned(checks: SignalChecks, offered: tuple[str, ...], history: Ragged) -> Ragged:
    return select_signals(checks.cleaned(history), checks.signals, offered)


def _scores(held: HeldOut, blend: Blend) -> Scores:
    """Score each model by itself. Where it cannot speak for an asset, the core does."""
    alone = []
    for m, relevance in enumerate(held.relevance.T):
        shares = np.zeros_like(held.relevance)
        shares[:, 0] = 1 - relevance
        shares[:, m] += relevance
        alone.append(held.brier(shares))
    return Scores(tuple(alone), held.brier(blend.shares(held.relevance)), held.failures)


def _sample(data: Dataset, most_rows: int) -> Dataset:
    whole = data.gathered()
    if (stride := math.ceil(len(whole.history.rows) / most_rows)) > 1:
        whole = whole.take(np.arange(0, len(whole.history), stride))
    return Dataset.of(whole, data.signals, data.now, data.here)


def _with_spared_lives(spec: ClassSpec, data: Dataset) -> Dataset:
    """Mark the lives that were ended by hand while worn. As plain censoring, they would teach that wear is harmless."""
    history, until = data.gathered()
    lives = cut_lives(spec.down, history, until, data.now)
    if not (data.signals and (lives.closing >= NEW).any()):
        return data
    banks, _ = find_trends(history, data.signals, lives, spec.fails_at, min(spec.horizons), spec.learns_from_signals)
    spared = spared_time(banks, history, data.signals, lives)
    marked, worn = Ragged(history.offsets, history.rows.copy()), np.isfinite(spared)
    marked["spared"][lives.closing_row[worn]] = spared[worn]
    return Dataset.of(Observations(marked, until), data.signals, data.now, data.here)
