"""The scores of one forecaster, as plain values. A score is None while no outcome tells it."""

from __future__ import annotations

from typing import Annotated

from msgspec import Meta, Struct


class HorizonScores(Struct, frozen=True):
    """The errors of risks and lives within one horizon, and how well they warned."""

    brier: float | None
    rmse: Annotated[float | None, Meta(description="Of life_p50. It and the true life are capped at the horizon.")]
    mae: float | None
    bias: Annotated[float | None, Meta(description="Positive if lives were shorter than forecast")]
    warned: Annotated[float | None, Meta(description="The share of failures before which the risk was 50% or more")]
    warning_time: Annotated[float | None, Meta(description="The median, over those failures")]
    false_warnings: Annotated[float | None, Meta(description="The share of such risks with no failure in time")]


class LifeScores(Struct, frozen=True):
    """How often the interval of remaining life held, and how its median closed in on each failure."""

    cover: Annotated[float | None, Meta(description="Of life_p05 to life_p95")]
    below_p05: float | None
    above_p95: float | None
    judged_p05: int
    judged_p95: int
    alpha_lambda: float | None
    alpha_lambda_lives: int
    prognostic_horizon: float | None
    cumulative_relative_accuracy: float | None


class CalibrationBand(Struct, frozen=True):
    """The forecasts with a risk from `low` to `high`: their mean, and the share that failed."""

    low: float
    high: float
    forecasts: int
    predicted: float
    observed: float
