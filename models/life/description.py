"""What a life model tells of itself, and of one asset. The pages and the terminal show it without knowing the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from ..numerics.arrays import Array


class Stage(msgspec.Struct, frozen=True):
    """The Weibull law of the stay in one stage of wear."""

    scale: float
    shape: float


class Move(msgspec.Struct, frozen=True, omit_defaults=True, rename={"source": "from", "target": "to"}):
    """What was learned of one declared move."""

    source: str
    target: str
    law: str
    clock: str
    renews: bool
    scale: float | None
    shape: float | None
    scale_interval: list[float] | None
    shape_interval: list[float] | None
    count: float
    share: float | None
    probability: float
    empirical: dict[str, list[float]]
    times: list[float] | None = None
    rates: list[float] | None = None
    """With `times`, the move's rate piece by piece, where no scale and shape sum it up."""
    stages: list[Stage] | None = None
    sudden_scale: float | None = None


class Bands(msgspec.Struct, frozen=True, omit_defaults=True):
    """An indicator's edges, and the chance of each band in each state."""

    edges: list[float]
    matrix: dict[str, list[float]]
    stages: list[list[float]] | None = None


class IndexShares(msgspec.Struct, frozen=True):
    """How much each signal weighs in the health index."""

    signals: dict[str, float]
    baseline: bool


class Validation(msgspec.Struct, frozen=True):
    """The Brier scores of the best stages and of age alone, in cross-validation."""

    brier: float
    brier_by_age: float


class Member(msgspec.Struct, frozen=True):
    """One of the life models in a class's blend."""

    name: str
    weight: float
    weight_when_worn: float
    """Its weight for an asset whose trend shows wear."""
    brier: float | None
    """Its score on assets that it did not learn from, if enough have failed."""
    text: str
    running_brier: float | None = None
    """Its score at the shortest horizon on the service's own forecasts, as they have come true."""


class HeldOutScore(msgspec.Struct, frozen=True):
    """The Brier score of the blend of those held-out forecasts, and how many failures it rests on."""

    brier: float
    failures: int


class Description(msgspec.Struct, frozen=True, kw_only=True):
    """What a model has learned, under the keys of `model --json`. A model fills in those that it has."""

    transitions: list[Move] = []
    indicators: dict[str, Bands] = {}
    misclassification: dict[str, dict[str, float]] | None = None
    inspections: dict[str, float] | None = None
    stages: int = 1
    pace: float = 0.0
    health_index: IndexShares | None = None
    validation: Validation | None = None
    models: list[Member] = []
    held_out: HeldOutScore | None = None
    converged: bool = True
    """Whether the fit came to rest, at parameters that the data settle."""
    notes: list[str] = []


class Evidence(NamedTuple):
    """What a class's forecasts rest on."""

    failures_seen: float
    rests_on: str
    can_alert: bool
    """False while nothing tells how long a life is: neither a failure, nor a scale in the settings."""

    @property
    def mostly_prior(self) -> bool:
        return self.rests_on != "data"


class FitCurves(NamedTuple):
    """The share of stays that have ended by a move, as observed and as fitted."""

    times: Array
    observed: Array
    fitted: Array


class BandCounts(NamedTuple):
    """A signal's bands, and how many readings fell into each."""

    edges: Array
    counts: Array
    """The readings `[state, band]`."""


class Duration(NamedTuple):
    """A mean length of time, and whether it is exact."""

    mean: float
    is_exact: bool


class Trend(NamedTuple):
    """A signal on its way to a level, in the signal's own unit."""

    signal: str
    start: float
    present: float
    since: float
    """How long it has taken from `start`."""
    level: float
    is_given: bool
    soonest: float
    latest: float
    """With `soonest`, the 90% interval of the time until it gets there."""
    is_guessed: bool = False
    """Whether the level rests on replacements alone."""


@dataclass(frozen=True)
class Explanation:
    """Why one asset's forecast is what it is."""

    wear: str = ""
    """A clause that follows the asset's name, such as "is at about stage 5 of 8 of wear"."""
    drivers: Mapping[str, float] = field(default_factory=dict)
    """What each signal adds to that wear."""
    stays: Mapping[str, Duration] = field(default_factory=dict)
    """For each state that it may be in, how long it has been there if so."""
    age: Duration | None = None
    trend: Trend | None = None


@dataclass(frozen=True)
class Trace:
    """One asset's past as the filter saw it, each point from the rows before it."""

    times: Array
    probabilities: Array
    """As `[time, declared state]`, and NaN while it was out of service."""
    edges: Mapping[str, Array | None]
    """The signals that the model uses, with the edges of those that it cuts into bands."""
    derived: Mapping[str, Array]
    """What the model makes of the signals, such as a health index, for each row of the history."""
    stage: Array | None = None


class Unexplained(NamedTuple):
    """An event that the model rules out."""

    asset: int
    time: float
    what: str
