"""The protocol of a life model.

All methods take a fleet as arrays, and only `annotate` changes what it is given. Times are in the class's unit, on
each asset's own clock, which stands still while the asset is switched off.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from ..data.dataset import Dataset
from ..data.news import News
from ..kernel import Kernel
from ..maintenance.replacement import Advice
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.workers import Mapper
from ..solver.tables.forecaster import Repairs
from ..statistics import Statistics
from .description import BandCounts, Description, Evidence, Explanation, FitCurves, Trace, Unexplained
from .spec import ClassSpec

S = TypeVar("S", bound=PerAsset)
_In = TypeVar("_In", bound=PerAsset, contravariant=True)

_POINTS_IN_A_DECADE = 30
_MOST_POINTS = 600


@dataclass(frozen=True)
class Prediction:
    """Each asset's chance of not having failed, as `[asset, time]`. The times run from 0 until all lives have ended."""

    times: Array
    survival: Array
    relevance: Array | None = field(default=None, kw_only=True)
    """How far the model can speak for each asset, from 0 to 1. None means fully, for all."""
    drivers: Array | None = field(default=None, kw_only=True)
    """For each asset, the names of the signals that drive its wear, or None."""
    causes: Array | None = field(default=None, kw_only=True)
    """The shares `[asset, down state]` of its next failure. None leaves them to the other models."""


class Predictor(Protocol[_In]):
    """Turns a filter's state into curves. It may hold tables, so it is worth keeping."""

    def predict(self, state: _In) -> Prediction: ...


class LifeModel(ABC, Generic[S]):
    """A fitted model that gives each asset a curve for the time to its next failure. `S` is what it knows of each."""

    spec: ClassSpec
    serves: ClassVar[bool] = True
    """False for a baseline, which is only there to be compared with."""

    is_partial: ClassVar[bool] = False
    """True for one that speaks only for the assets in which it sees wear. Those get a blend of their own."""
    stands_in: ClassVar[bool] = False
    """True for one that replaces a core which reads no signal. Its `standing` is the share that it takes over."""

    @property
    def standing(self) -> float:
        """Its weight in a blend, beside a trend's 1, until held-out scores say otherwise. With 0 it is left out."""
        return 0.5

    @classmethod
    def suits(cls, spec: ClassSpec) -> bool:
        """Say whether it can be fitted to a class."""
        return spec.learn

    @classmethod
    def has_enough(cls, spec: ClassSpec, data: Dataset) -> bool:
        """Say, more quickly than a fit would show it, whether the data may give it a standing."""
        return True

    @classmethod
    @abstractmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> LifeModel[Any]:
        """Learn from whole histories. It must cope with no readings and with no failures."""

    def refitted(self, data: Dataset) -> LifeModel[Any]:
        """Learn the same model from other data, for cross-validation. What a costly search has chosen may stay."""
        return self.fit(self.spec, data)

    def updated(self, state: S, news: News) -> Self:
        """Learn from what has happened since the fit. `state` is as of before the rows of the `news`."""
        return self

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals that it reads. The histories that it is given have these columns."""
        return ()

    @abstractmethod
    def initial_state(self, assets: int) -> S:
        """Return the state of assets of which nothing is known yet."""

    @abstractmethod
    def filter(self, state: S, history: Ragged) -> S:
        """Take in the rows that follow those which the state holds."""

    @abstractmethod
    def predictor(self, oldest: float, previous: Any = None) -> Predictor[S]:
        """Return what predicts for assets no older than `oldest`. It may take over the `previous` one's tables."""

    @abstractmethod
    def describe(self) -> Description:
        """Say what has been learned."""

    def caveats(self, has_readings: bool, has_all_events: bool) -> list[str]:
        """Say what the user should know before trusting its numbers."""
        return []

    def explain(self, state: S) -> Explanation:
        """Say why the forecast for a state of one asset is what it is."""
        return Explanation()


@dataclass(frozen=True)
class Formula(Generic[S]):
    """The predictor of a model that has a formula for `survival(state, times)`, and so needs no tables."""

    survival: Callable[[S, Array], Array]
    horizons: Sequence[float]
    longest: float
    """A time ahead by which all lives have ended."""

    def predict(self, state: S) -> Prediction:
        times = times_ahead(self.horizons, self.longest)
        return Prediction(times, self.survival(state, times))


def times_ahead(horizons: Sequence[float], longest: float) -> Array:
    """Return times from 0 to `longest` that grow by a steady factor, and include the horizons."""
    marks = np.log10(np.unique([min(horizons) / 100, *horizons, max(longest, 2 * max(horizons))]))
    density = min(_POINTS_IN_A_DECADE, _MOST_POINTS / (marks[-1] - marks[0]))
    places = np.cumsum([0, *(math.ceil(density * span) for span in np.diff(marks))])
    times = 10 ** np.interp(np.arange(places[-1] + 1), places, marks)
    times[places[1:-1]] = np.unique(horizons)
    return np.append(0, times)


@dataclass(frozen=True)
class StatePrediction(Prediction):
    """A prediction that also covers the declared states, and what follows a failure."""

    probabilities: Array
    """As `[asset, declared state]`."""
    repairs: Repairs


class StatePredictor(Protocol[_In]):
    """The predictor of a `StateModel`. A `duty` is the share of the time for which each asset runs."""

    @property
    def error(self) -> float:
        """The largest error to expect in a probability."""
        ...

    def predict(self, state: _In, duty: Array | None = None) -> StatePrediction: ...

    def interval(self, state: _In, duty: Array, reliability: Array, up: Array) -> tuple[Array, Array]:
        """Return the 90% interval around a reliability `[asset, horizon]`. `up` is the chance of being up now."""
        ...

    def causes(self, state: _In, duty: Array) -> Array:
        """Return the shares `[asset, horizon, down state]` of the next failure, if it comes within the horizon."""
        ...

    def until_inspection(self, state: _In, likeliest: Array, threshold: float) -> Array:
        """Return the time until each asset has left its likeliest state unseen with that chance, or NaN."""
        ...

    def curves(self, state: _In, duty: float, times: Array) -> tuple[Array, Array]:
        """Return one asset's reliability and availability up to the last horizon. Any thread may call it."""
        ...


class StateModel(LifeModel[S]):
    """A life model that also follows the declared states. Each class has one, as its core."""

    statistics: Statistics
    """The counts and exposures of the declared moves."""
    learns_online: ClassVar[bool]
    """Whether its parameters move between rebuilds. If not, `e_step` is never called."""

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """The declared states, with the laws that were learned for their moves."""

    @property
    @abstractmethod
    def reads_wear(self) -> bool:
        """Whether readings move its forecasts."""

    @property
    @abstractmethod
    def evidence(self) -> Evidence: ...

    @abstractmethod
    def annotate(self, state: S, history: Ragged) -> None:
        """Write into each row what later state events say about it, so that the history can be cut anywhere."""

    @abstractmethod
    def follow(self, state: S, history: Ragged) -> tuple[S, list[Unexplained]]:
        """Filter annotated rows, and also return the latest of those that the model rules out."""

    def filter(self, state: S, history: Ragged) -> S:
        return self.follow(state, history)[0]

    @abstractmethod
    def in_service(self, state: S) -> Array: ...

    @abstractmethod
    def found_down(self, state: S) -> Array:
        """Mark the assets that their last report left down."""

    @abstractmethod
    def oldest(self, state: S) -> float:
        """Return the greatest time that any asset may have on a clock."""

    @abstractmethod
    def predictor(self, oldest: float, previous: Any = None) -> StatePredictor[S]: ...

    @abstractmethod
    def trace(self, state: S, history: Ragged, now: float) -> Trace:
        """Follow one asset through annotated rows, and on to `now`."""

    @abstractmethod
    def e_step(self, state: S, history: Ragged, until: Array | None, split: Array) -> tuple[Statistics, Statistics]:
        """Return the expected statistics of annotated rows before each asset's `split`, and from it to `until`."""

    @abstractmethod
    def with_statistics(self, statistics: Statistics) -> Self: ...

    @abstractmethod
    def m_step(self) -> Self:
        """Return the model whose parameters suit its statistics best."""

    @abstractmethod
    def refit(self, data: Dataset, others: Statistics) -> Self:
        """Learn from a plant's own data beside the statistics of `others`, starting from this pooled model."""

    @abstractmethod
    def advise(self, read_every: float | None, inspect_every: float | None, mapper: Mapper) -> Advice | None:
        """Find the cheapest rule of replacement under the class's costs."""

    @abstractmethod
    def fit_curves(self) -> list[FitCurves]:
        """Set each declared move's law beside the data."""

    @abstractmethod
    def band_counts(self) -> Mapping[str, BandCounts]:
        """Return the readings that were counted by declared state, for each indicator that has such counts."""
