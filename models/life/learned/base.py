"""What the forest and the regression share: features go in, and a life table gives the curve."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from ...data.dataset import Dataset
from ...data.lives import cut_lives
from ...data.news import News
from ...features.extractor import FeatureExtractor, FeatureState
from ...numerics.arrays import Array, Ragged
from ...signals.health_index import name_drivers
from ..base import LifeModel, Prediction, times_ahead
from ..description import Description, Explanation
from ..spec import ClassSpec
from .life_table import LifeTable
from .training import LEAST_FAILURES, recent_landmarks

_HAZARD_THAT_ENDS_ALL_LIVES = 20.0
_GAPS_UNTIL_OUT_OF_DATE = 10
# An asset that was worn when first seen has an age and slopes that no landmark had.
_TRUST_WITHOUT_A_START = 0.03
_FAILURES_WITHOUT_SIGNALS = 20
_FAILURES_FOR_HALF_THE_STANDING = 15


@dataclass(frozen=True, eq=False)
class FeatureModel(LifeModel[FeatureState]):
    """A model that sorts assets into groups by their features, and forecasts each as its groups have fared."""

    spec: ClassSpec
    extractor: FeatureExtractor
    failures: int
    spacing: float
    table: LifeTable
    tells_causes: ClassVar[bool] = True

    @classmethod
    def suits(cls, spec: ClassSpec) -> bool:
        return spec.learns_from_signals or spec.learns_from_records

    @classmethod
    def has_enough(cls, spec: ClassSpec, data: Dataset) -> bool:
        lives = cut_lives(spec.down, *data.gathered(), data.now)
        if (lives.ends_by_failing & (lives.rows.lengths > 0)).sum() >= LEAST_FAILURES and data.signals:
            return True
        # A past takes repairs.
        repeats = np.bincount(lives.asset[lives.failed], minlength=1).max() > 1
        return spec.learns_from_records and repeats and lives.failed.sum() >= _FAILURES_WITHOUT_SIGNALS

    @abstractmethod
    def groups(self, features: Array) -> sparse.csr_array:
        """Return each asset's shares in the groups of the life table."""

    @property
    def signals(self) -> tuple[str, ...]:
        return self.extractor.signals

    @property
    def standing(self) -> float:
        """Without signals, it has to show on many failures that an asset's past tells more than its age."""
        if self.signals:
            return (
                0.5 / (1 + (_FAILURES_FOR_HALF_THE_STANDING / self.failures) ** 2)
                if self.failures >= LEAST_FAILURES
                else 0.0
            )
        return 0.01 if self.failures >= _FAILURES_WITHOUT_SIGNALS and self.spec.learns_from_records else 0.0

    def updated(self, state: FeatureState, news: News) -> Self:
        """The groups stay as they are, and their counts grow."""
        history, lives, entry = news.lives(self.spec.down, state.ages)
        landmarks, history, rows = recent_landmarks(history, lives, self.spacing)
        has_news = ((entry < lives.end) | lives.failed)[landmarks.life]
        if not has_news.any():
            return self
        landmarks = landmarks.take(np.flatnonzero(has_news))
        features = self.extractor.columns(*self.extractor.at_rows(history, rows[has_news], state))[0]
        table = self.table.plus(self.groups(features), landmarks, entry[landmarks.life] - landmarks.time)
        return replace(self, table=table, failures=self.failures + len(np.unique(landmarks.life[landmarks.failed])))

    def initial_state(self, assets: int) -> FeatureState:
        return self.extractor.initial_state(assets)

    def filter(self, state: FeatureState, history: Ragged) -> FeatureState:
        return self.extractor.filter(state, history)

    def predictor(self, oldest: float, previous: Any = None) -> Self:
        return self

    def predict(self, state: FeatureState) -> Prediction:
        """Forecast each asset as of its last reading, given that it has lasted since."""
        silence, relevance = self._freshness(state)
        features = self.extractor.columns(state.summary, self.extractor.past_of(state, silence))[0]
        rates = self.table.rates(groups := self.groups(features))
        rates[:, -1] = np.maximum(rates[:, -1], self.table.pooled[-1] / 4)
        longest = self.table.edges[-1] + 4 * _HAZARD_THAT_ENDS_ALL_LIVES / self.table.pooled[-1]
        times = times_ahead(self.spec.horizons, longest)
        survival = self.table.survival(rates, silence[:, None] + times) * state.ages.is_up[:, None]
        drivers = name_drivers(self.extractor.rises(state.summary), self.signals)
        causes = self.table.shares(groups)[:, self.spec.down] if self.tells_causes else None
        relevance = relevance * np.where(self.extractor.began_worn(state), _TRUST_WITHOUT_A_START, 1)
        return Prediction(times, survival, relevance=relevance, drivers=drivers, causes=causes)

    def _freshness(self, state: FeatureState) -> tuple[Array, Array]:
        """Return the time since each asset's last reading, and how much of the index was up to date then."""
        now = np.nan_to_num(state.ages.context["time"])
        if not self.signals:
            return 0 * now, 1 + 0 * now
        last = np.where(state.seen["count"] > 0, state.seen["last"], -np.inf)
        latest, shares = last.max(axis=1), np.abs(self.extractor.index[0]) + 1e-12
        is_fresh = last > latest[:, None] - _GAPS_UNTIL_OUT_OF_DATE * self.extractor.gap
        return np.where(np.isfinite(latest), now - latest, 0).clip(0), (is_fresh @ shares / shares.sum()) ** 2

    def describe(self) -> Description:
        read = f"{len(self.signals)} signals, " if len(self.signals) > 3 else "".join(f"{s}, " for s in self.signals)
        return Description(notes=[f"It learned from {self.failures} failures, and reads {read}age and past failures."])

    def explain(self, state: FeatureState) -> Explanation:
        return Explanation(
            drivers=dict(zip(self.signals, self.extractor.rises(state.summary)[0].tolist(), strict=True))
        )
