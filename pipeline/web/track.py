"""The route of the track record, and its body."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from ..service.service import Service
from .views.track import TrackRecord

Forecaster = Literal["wearline", "constant_rate", "weibull"]


class HorizonScores(BaseModel):
    brier: float | None
    rmse: float | None = Field(description="Of life_p50. It and the true life are capped at the horizon.")
    mae: float | None
    bias: float | None = Field(description="Positive if lives were shorter than forecast")
    warned: float | None = Field(description="The share of failures before which the risk stood at 50% or more")
    warning_time: float | None = Field(description="The median, over those failures")
    false_warnings: float | None = Field(description="The share of such risks that no failure followed in time")


class Comparison(BaseModel):
    difference: float | None = Field(description="Wearline's Brier score less the baseline's")
    interval: list[float] | None = Field(description="95%, by a bootstrap over assets")
    result: Literal["better", "worse", "within_noise", "too_few"]


class CalibrationBand(BaseModel):
    low: float
    high: float
    forecasts: int
    predicted: float
    observed: float


class ScoredStep(BaseModel):
    time: str
    predicted: float
    observed: float


class HorizonRecord(BaseModel):
    horizon: float
    forecasts: int = Field(description="Those whose horizon has passed, with a known outcome")
    censored: int
    failures: int
    first_due: str | None = Field(description="When the horizon of the first forecast ends")
    verdict: str
    scores: dict[Forecaster, HorizonScores]
    against: dict[Forecaster, Comparison]
    calibration: list[CalibrationBand]
    by_time: list[ScoredStep]


class LifeScores(BaseModel):
    cover: float | None = Field(description="Of life_p05 to life_p95")
    below_p05: float | None
    above_p95: float | None
    judged_p05: int
    judged_p95: int
    alpha_lambda: float | None
    alpha_lambda_lives: int
    prognostic_horizon: float | None
    cumulative_relative_accuracy: float | None


class DriftEpisode(BaseModel):
    direction: Literal["more", "fewer"]
    began: str
    found: str
    cleared: str | None
    failures: float
    expected: float
    text: str


class Drift(BaseModel):
    periods: int
    now: str | None = Field(description="A sentence, while the class is drifting")
    episodes: list[DriftEpisode]


class Track(BaseModel):
    """Lengths of time are in `unit`. A figure is null while nothing is known of it."""

    asset_class: str = Field(alias="class")
    unit: str
    first: str | None = Field(alias="from")
    to: str | None
    end: str = Field(description="Outcomes are known up to this time")
    steps: int = Field(description="How many snapshots were scored")
    assets: int
    sampled: bool = Field(description="Whether those are a sample of the class")
    failures: int
    inspected: bool = Field(description="Whether failures may go unreported until an inspection")
    obstacle: str | None = Field(description="Why this class is never scored, if it is not")
    horizons: list[HorizonRecord]
    life: dict[Forecaster, LifeScores]
    drift: Drift


def track_routes(service: "Service") -> APIRouter:
    router, record = APIRouter(prefix="/api/v1"), TrackRecord(service.settings, service.store)

    @router.get("/track", response_model=Track)
    def track(name: Annotated[str, Query(alias="class")]) -> Any:
        """How a class's stored forecasts have turned out, beside two baselines."""
        if name not in service.settings.classes:
            raise HTTPException(404, f"The classes are {', '.join(service.settings.classes)}.")
        tick_cache = service.tick_cache
        return record.of(name, tick_cache.tick.time if tick_cache.tick else tick_cache.now(), tick_cache.number)

    return router
