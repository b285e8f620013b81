"""The answers of `status` and `model`. This module is quick to load, which a command to a running service needs."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any, Generic, TypeVar

import msgspec

T = TypeVar("T")

ITS_TREND = "its trend"
"""What `rests_on` says of an asset whose forecast comes mostly from the trend of its own signals."""


class Answer(msgspec.Struct, Generic[T], frozen=True):
    """A result, with what the user should know of it."""

    result: T
    notes: list[str]
    complete: bool
    """False if a class's model has failed, as the notes then say."""
    reasons: dict[str, str] = {}
    """Why the forecasts are what they are, for the riskiest of the assets that are flagged or rest on a trend."""


class SignalFlag(msgspec.Struct, frozen=True):
    """What a check has found in one signal. It can also be read by key, as in `flag["kind"]`."""

    signal: str
    kind: str
    since: datetime

    def keys(self) -> tuple[str, ...]:
        return self.__struct_fields__

    def __getitem__(self, key: str) -> Any:
        return msgspec.structs.asdict(self)[key]


class AssetForecast(msgspec.Struct, frozen=True, forbid_unknown_fields=True, rename={"asset_class": "class"}):
    """One asset at one horizon: a row of `status --json`. It can also be read by column, as in `row["class"]`."""

    time: datetime
    asset: str
    asset_class: str
    horizon: float
    state: str
    state_probability: dict[str, float]
    reliability: float
    reliability_low: float
    reliability_high: float
    availability: float
    operational_time: float
    expected_failures: float
    life_mean: float | None
    life_p05: float | None
    life_p50: float | None
    life_p95: float | None
    last_seen: datetime
    stale: bool
    unit: str
    failures_seen: float
    mostly_prior: bool
    rests_on: str
    duty: float
    drivers: str | None
    replace_at: datetime | None
    inspect_at: datetime | None
    flags: list[SignalFlag]
    causes: dict[str, float]

    def keys(self) -> list[str]:
        return list(COLUMNS)

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __getitem__(self, column: str) -> Any:
        return getattr(self, COLUMNS[column].name)


COLUMNS = {field.encode_name: field for field in msgspec.structs.fields(AssetForecast)}
"""The columns of `status --json` in order, each with its field."""


def as_forecasts(rows: list[dict[str, Any]]) -> list[AssetForecast]:
    """Give the rows of a snapshot their type."""
    return msgspec.convert(rows, list[AssetForecast])
