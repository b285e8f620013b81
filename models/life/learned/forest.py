"""A forest of extremely randomised trees, whose leaves hold life tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.dataset import Dataset
from ...numerics.arrays import Array
from ...numerics.serialization import saved
from ..spec import ClassSpec
from .base import FeatureModel
from .life_table import LifeTable
from .training import TrainingTable

_TREES = 40
_MOST_LEAVES = 300
_SHARE_OF_FEATURES = 0.8
_LANDMARKS_TO_GROW_ON = 4000
_FAILING_LANDMARKS_IN_A_LEAF = 3


@saved("Trees")
@dataclass(frozen=True, eq=False)
class Trees:
    """The nodes of all trees, as plain arrays. A leaf leads to itself."""

    roots: Array
    feature: Array
    threshold: Array
    children: Array
    """As `[node, at most the threshold | above it]`."""
    leaf: Array
    """Each leaf's number among the leaves."""

    @classmethod
    def grow(cls, table: TrainingTable) -> Trees:
        from sklearn.tree import ExtraTreeRegressor

        if not len(table.landmarks):
            return cls(*(np.zeros(shape, np.int64) for shape in (1, 1, 1, (1, 2), 1)))
        rng, count, risk = np.random.default_rng(0), len(table.landmarks), 1 - table.survived.mean()
        # Leaves must be larger where failures are rare. Without signals, one failure tells little of the next.
        least = _FAILING_LANDMARKS_IN_A_LEAF / max(risk, 0.01)
        if not table.extractor.signals:
            least = max(least, 25 * min(count, _LANDMARKS_TO_GROW_ON) / max(table.failures, 1))
        trees, features = [], table.features.astype(np.float32)
        for seed in range(_TREES):
            rows = rng.permutation(count)[:_LANDMARKS_TO_GROW_ON]
            tree = ExtraTreeRegressor(
                min_samples_leaf=max(round(least / 2), 1),
                max_leaf_nodes=_MOST_LEAVES,
                max_features=_SHARE_OF_FEATURES,
                random_state=seed,
            )
            trees.append(
                tree.fit(features[rows], table.survived[rows], table.landmarks.weight[rows], check_input=False).tree_
            )
        roots = np.cumsum([0, *(tree.node_count for tree in trees)])
        children = np.vstack([np.column_stack([t.children_left, t.children_right]) for t in trees])
        is_leaf, own = children[:, 0] < 0, np.arange(roots[-1])
        children = np.where(is_leaf[:, None], own[:, None], children + np.repeat(roots[:-1], np.diff(roots))[:, None])
        feature, threshold = (np.concatenate([getattr(t, name) for t in trees]) for name in ("feature", "threshold"))
        return cls(roots[:-1], np.maximum(feature, 0), threshold, children, np.cumsum(is_leaf) - 1)

    def leaves(self, features: Array) -> sparse.csr_array:
        """Return each row's shares `[row, leaf]`: one leaf of each tree."""
        count = len(self.roots)
        nodes, going = np.tile(self.roots, len(features)), np.arange(len(features) * count)
        while len(going):
            at = nodes[going]
            above = features[going // count, self.feature[at]] > self.threshold[at]
            nodes[going] = self.children[at, above.astype(np.int64)]
            going = going[nodes[going] != at]
        parts = np.full(len(nodes), 1 / count, np.float32), self.leaf[nodes], np.arange(len(features) + 1) * count
        return sparse.csr_array(parts, shape=(len(features), int(self.leaf[-1]) + 1))


@saved("ForestModel")
@dataclass(frozen=True, eq=False)
class ForestModel(FeatureModel):
    """Trees that are split on survival at a few times ahead."""

    trees: Trees

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> ForestModel:
        training = TrainingTable.of(spec, data)
        trees = Trees.grow(training)
        table = LifeTable.count(trees.leaves(training.features), training.landmarks, spec.horizons, len(spec.down))
        return cls(spec, training.extractor, training.failures, training.spacing, table, trees)

    def groups(self, features: Array) -> sparse.csr_array:
        return self.trees.leaves(features)
