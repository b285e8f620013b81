"""The report of a backtest, under the keys of `backtest --json`. Times are ISO 8601 text."""

from __future__ import annotations

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from ...models.evaluation.results import CalibrationBand, HorizonScores, LifeScores
from ...models.life.description import HeldOutScore, Member

WEARLINE = "wearline"
"""The forecaster under test. The others are the baselines."""


class Comparison(Struct, frozen=True):
    """Wearline's Brier score against one baseline's."""

    difference: Annotated[float | None, Meta(description="Wearline's Brier score less the baseline's")]
    interval: Annotated[list[float] | None, Meta(description="95%, by a bootstrap over assets")]
    result: Literal["better", "worse", "within_noise", "too_few"]


class ScoredStep(Struct, frozen=True):
    """The mean risk that was forecast at one time, and the share that then failed."""

    time: str
    predicted: float
    observed: float


class HorizonRecord(Struct, frozen=True):
    """How the forecasts for one horizon turned out."""

    horizon: float
    forecasts: Annotated[int, Meta(description="Those whose horizon has passed, with a known outcome")]
    censored: int
    failures: int
    first_due: Annotated[str | None, Meta(description="When the horizon of the first forecast ends")]
    scores: Annotated[dict[str, HorizonScores], Meta(description="For wearline, constant_rate and weibull")]
    against: Annotated[dict[str, Comparison], Meta(description="For constant_rate and weibull")]
    calibration: list[CalibrationBand]
    by_time: list[ScoredStep]
    verdict: str


class DriftEpisode(Struct, frozen=True):
    """A span in which a class failed clearly more or less often than forecast."""

    direction: Literal["more", "fewer"]
    began: str
    found: str
    cleared: str | None
    failures: float
    expected: float
    text: str


class Drift(Struct, frozen=True):
    """What the check for drift found, in as many periods as it could score."""

    periods: int
    now: Annotated[str | None, Meta(description="A sentence, while the class is drifting")]
    episodes: list[DriftEpisode]


class ClassScores(Struct, frozen=True, kw_only=True):
    """How one class's forecasts turned out. Lengths of time are in `unit`."""

    asset_class: str = field(name="class")
    unit: str
    first: str | None = field(name="from")
    last: str | None = field(name="to")
    steps: Annotated[int, Meta(description="How many snapshots were scored")]
    assets: int
    failures: int
    inspected: Annotated[bool, Meta(description="Whether failures may go unreported until an inspection")]
    horizons: list[HorizonRecord]
    life: Annotated[dict[str, LifeScores], Meta(description="For wearline, constant_rate and weibull")]
    drift: Drift
    models: Annotated[list[Member], Meta(description="At a backtest's last step. Empty in the track record.")] = []
    held_out: HeldOutScore | None = None


class Track(ClassScores, frozen=True, kw_only=True):
    """How the stored forecasts turned out. Lengths of time are in `unit`. A figure is null while it is unknown."""

    end: Annotated[str, Meta(description="Outcomes are known up to this time")]
    sampled: Annotated[bool, Meta(description="Whether the assets are a sample of the class")]
    obstacle: Annotated[str | None, Meta(description="Why this class is never scored, if it is not")]


class BacktestReport(Struct, frozen=True):
    """The scores of each class, for a record up to `end`. It is `complete` unless a model failed at some step."""

    end: str
    classes: list[ClassScores]
    notes: list[str]
    complete: bool
