"""From a design and some lives to a model with stages."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...data.lives import Lives
from ...estimation.life_law import LifeLaw
from ...hidden.model import HiddenModel, Indicator
from ...numerics.arrays import Array, Ragged
from ...signals.health_index import HealthIndex, IndexLearner
from .structure import Design, chain, label, stage_laws, staged

BANDS = 32
_READINGS_IN_A_STAGE = 3
# A life whose index ends below this gave no warning.
_WORN = 0.3


@dataclass(frozen=True, eq=False)
class Trained:
    """A design, and the model that was trained to it."""

    design: Design
    model: HiddenModel
    index: HealthIndex | None
    observed: Array
    """The model's inputs for all rows of the history."""
    law: LifeLaw


def _exact_edges(values: Array) -> Array:
    return np.unique(np.quantile(values, np.arange(1, BANDS) / BANDS)) if len(values) else values


class Trainer:
    """The first columns of `history` have the given `edges`. The others go into a health index.

    `typical` is the mean life by age alone, and `prior` the user's guess of it with the lives that it is worth.
    """

    def __init__(
        self,
        declared: HiddenModel,
        history: Ragged,
        lives: Lives,
        edges: Sequence[Array],
        typical: float,
        prior: tuple[float, float] | None,
    ) -> None:
        self.declared, self.history, self.lives, self._edges = declared, history, lives, edges
        self.typical, self._prior = typical, prior or (typical, 1.0)
        self.clock = history["time"] - history["idle"]
        self._index = IndexLearner(declared.kernel, history, history["values"][:, len(edges) :], lives, typical)
        self.has_index = self._index.can_learn
        self._law = cache(lambda worn: LifeLaw.fit(lives, np.frombuffer(worn, bool), *self._prior))
        density = len(lives.rows.rows) / max(lives.length[lives.rows.lengths > 0].sum(), 1e-300)
        self.most_stages = int(density * typical / _READINGS_IN_A_STAGE)

    def reach(self, design: Design) -> float:
        return self.typical * min(2 * design.countdown or 1.0, 1.0)

    def observe(self, design: Design, lives: Lives) -> tuple[HealthIndex | None, Array]:
        """The index that these lives give, and the inputs of all rows under it."""
        own = self.history["values"][:, : len(self._edges)]
        if not self.has_index:
            return None, own
        index, values = self._index.learn(lives, self.reach(design), design.baseline)
        return index, np.column_stack([own, values])

    def train(self, design: Design, lives: Lives, edges_of: Callable[[Array], Array] = _exact_edges) -> Trained:
        """The index and B come from `lives`. The few numbers of the laws come from all, as those of age alone do."""
        index, observed = self.observe(design, lives)

        def worn(some: Lives) -> Array:
            return (
                some.failed & ~(_final(some, observed[:, -1], self.clock, self.reach(design)) < _WORN)
                if index
                else some.failed
            )

        law = self._law(worn(self.lives).tobytes())
        stays, pace = stage_laws(design, law)
        ended = lives.take(np.flatnonzero(worn(lives)))
        stage, weight, bands = label(design, law, ended, self.clock), ended.weight[ended.rows.owner], []
        for k, column in enumerate(observed[ended.rows.rows].T):
            seen = np.isfinite(column)
            # Each stage counts alike, so that a short one gets bands of its own.
            edges = self._edges[k] if k < len(self._edges) else edges_of(_balanced(column[seen], stage[seen]))
            counts = np.zeros((design.stages, len(edges) + 1))
            np.add.at(counts, (stage[seen], Indicator(edges, counts).bands(column[seen])), weight[seen])
            bands.append((edges, counts))
        model = staged(
            self.declared, chain(self.declared.kernel, stays, self.lives, law), pace, design.tempering, bands
        )
        return Trained(design, model, index, observed, law)


def _final(lives: Lives, index: Array, clock: Array, reach: float) -> Array:
    """Each life's mean index just before its end, or NaN."""
    rows, owner = lives.rows.rows, lives.rows.owner
    late = (lives.end[owner] - clock[rows] < 0.05 * reach) & np.isfinite(index[rows])
    counts = np.bincount(owner[late], minlength=len(lives))
    return np.bincount(owner[late], index[rows][late], len(lives)) / np.where(counts > 0, counts, np.nan)


def _balanced(values: Array, stage: Array) -> Array:
    picks = [values[stage == k] for k in np.unique(stage)]
    size = min(len(values), 8000) // max(len(picks), 1)
    return np.concatenate(
        [values[:0], *(np.quantile(own, (np.arange(size) + 0.5) / size, method="nearest") for own in picks)]
    )
