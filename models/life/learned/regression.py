"""A smooth regression of the time that is left, with a life table for each level of its score."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from ...data.dataset import Dataset
from ...numerics.arrays import Array
from ...numerics.serialization import saved
from ..spec import ClassSpec
from .base import FeatureModel
from .life_table import LifeTable
from .training import TrainingTable

_WAVES = 150
_FOLDS = 5
_RIDGES = np.geomspace(1e-4, 10, 11)
_LEVELS = 24


@saved("Score")
@dataclass(frozen=True, eq=False)
class Score:
    """A ridge regression on the features, and on random Fourier features of the leading ones."""

    centre: Array
    scale: Array
    waves: Array
    weights: Array

    @classmethod
    def fit(cls, table: TrainingTable) -> tuple[Score, Array]:
        """Also return each landmark's score from a fit that has not seen its asset. Those choose the penalty."""
        features, rng = table.features, np.random.default_rng(0)
        waves = rng.standard_normal((table.leading, _WAVES)) * rng.uniform(0.5, 1.5, _WAVES) / np.sqrt(table.leading)
        if not len(features):
            blank = np.zeros(features.shape[1])
            return cls(blank, blank + 1, waves, np.zeros(1 + len(blank) + 2 * _WAVES)), np.zeros(0)
        scale = features.std(axis=0)
        score = cls(features.mean(axis=0), np.where(scale > 1e-9, scale, np.inf), waves, np.zeros(0))
        basis, target = score._basis(features), table.survived.mean(axis=1)
        fold = np.unique(table.landmarks.asset, return_inverse=True)[1] % _FOLDS
        folds = ((basis[fold == k], target[fold == k]) for k in range(_FOLDS))
        parts = [(rows.T @ rows, rows.T @ own) for rows, own in folds]
        moments, products = (np.sum(part, axis=0) for part in zip(*parts, strict=True))

        def solutions(moments: Array, products: Array) -> Array:
            values, vectors = np.linalg.eigh(moments)
            return vectors @ ((vectors.T @ products)[:, None] / (values[:, None] + _RIDGES * len(basis)))

        held_out = np.empty((len(basis), len(_RIDGES)))
        for k, (own_moments, own_products) in enumerate(parts):
            held_out[fold == k] = basis[fold == k] @ solutions(moments - own_moments, products - own_products)
        best = int(((held_out.clip(0, 1) - target[:, None]) ** 2).sum(axis=0).argmin())
        return replace(score, weights=solutions(moments, products)[:, best]), held_out[:, best]

    def __call__(self, features: Array) -> Array:
        return self._basis(features) @ self.weights

    def _basis(self, features: Array) -> Array:
        standard = np.clip((features - self.centre) / self.scale, -6, 6)
        angles = (standard[:, : len(self.waves)] @ self.waves).astype(np.float32)
        # The constant is large, so that the penalty leaves it alone.
        linear = standard * np.where(np.arange(standard.shape[1]) < len(self.waves), 0.3, 0.1)
        return np.hstack([np.full((len(features), 1), 100.0), linear, np.cos(angles) / 6, np.sin(angles) / 6])


@saved("RegressionModel")
@dataclass(frozen=True, eq=False)
class RegressionModel(FeatureModel):
    """The life tables are counted at held-out scores, so they are as wide as the regression really errs."""

    score: Score
    levels: Array
    # One score says how soon, but not of what.
    tells_causes: ClassVar[bool] = False

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> RegressionModel:
        training = TrainingTable.of(spec, data)
        score, held_out = Score.fit(training)
        count = int(np.clip(2 * np.sqrt(training.failures), 3, _LEVELS))
        levels = np.array([0.0, 1.0])
        if len(held_out) and np.ptp(held_out):
            # Half by rank and half by value, so that the few that are about to fail get levels of their own.
            ranked = np.quantile(held_out, np.linspace(0.002, 0.99, count))
            levels = (ranked + np.linspace(ranked[0], ranked[-1] + 1e-9, count)) / 2
        table = LifeTable.count(_between(levels, held_out), training.landmarks, spec.horizons, len(spec.down))
        return cls(spec, training.extractor, training.failures, training.spacing, table, score, levels)

    def groups(self, features: Array) -> sparse.csr_array:
        return _between(self.levels, self.score(features))


def _between(levels: Array, scores: Array) -> sparse.csr_array:
    """Share each score between the two levels beside it."""
    place = np.interp(scores, levels, np.arange(len(levels)))
    below = np.minimum(place.astype(np.int64), len(levels) - 2)
    shares, columns = np.column_stack([1 + below - place, place - below]), np.column_stack([below, below + 1])
    return sparse.csr_array(
        (shares.ravel(), columns.ravel(), 2 * np.arange(len(scores) + 1)), (len(scores), len(levels))
    )
