"""The bodies of the API, as OpenAPI describes them. Times are ISO 8601 text."""

from __future__ import annotations

from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

_T = TypeVar("_T")


class Page(BaseModel, Generic[_T]):
    total: int = Field(description="How many there are, on all pages")
    items: list[_T]


class _OfAClass(BaseModel):
    asset_class: str = Field(alias="class")


class Forecast(_OfAClass):
    """A row of `snapshots`. Lengths of time are in `unit`."""

    model_config = ConfigDict(extra="allow")
    time: str
    asset: str
    horizon: float
    unit: str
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
    last_seen: str
    stale: bool
    failures_seen: float
    mostly_prior: bool
    rests_on: str
    duty: float
    drivers: str | None
    replace_at: str | None
    inspect_at: str | None


class Flag(BaseModel):
    id: str
    name: str
    severity: str
    handled: bool = Field(description="Acknowledged or shelved")


class FleetRow(Forecast):
    down: bool
    data_age_seconds: float
    trend: float | None = Field(description="The change in reliability over the last `trend_seconds`")
    trend_seconds: float | None
    alerts: list[Flag]


class Total(BaseModel):
    horizon: float
    unit: str
    seconds: float = Field(description="The length of the horizon, as `within` takes it")
    classes: list[str]
    assets: int
    expected_failures: float
    expected_downtime: float
    downtime_of_assets_down: float = Field(description="The part that comes from assets which are down already")
    mostly_prior: bool


class Fleet(Page[FleetRow]):
    time: str | None
    totals: list[Total] = Field(description="Over all assets that match `search` and `class`")


class Alert(BaseModel):
    id: str | None = Field(description="Null while it is pending")
    name: str
    asset: str | None
    asset_class: str | None = Field(alias="class")
    status: Literal["pending", "firing", "resolved"]
    severity: str
    value: float | None = Field(description="The latest, or for a resolved alert the one at which it fired")
    threshold: float | None
    text: str
    fired: str | None
    acknowledged: str | None
    pending_since: str | None = None
    shelved_until: str | None = None
    resolved: str | None = None
    resolution: str | None = None


class Curves(BaseModel):
    ahead: list[float]
    reliability: list[float]
    availability: list[float]


class Asset(_OfAClass):
    asset: str
    why: str
    forecasts: list[Forecast] = Field(description="One for each horizon. Empty if it is not in service.")
    curves: Curves | None
    drivers: dict[str, float] = Field(description="What each signal adds to its health index")


class Readings(BaseModel):
    """Readings that lie close together are one point."""

    indicator: str
    used: bool
    edges: list[float]
    times: list[str]
    median: list[float]
    lowest: list[float]
    highest: list[float]


class StoredEvent(BaseModel):
    time: str
    state: str | None
    kind: str
    source: str


class AlertChange(BaseModel):
    time: str
    name: str
    status: str
    text: str


class Timeline(BaseModel):
    since: str | None
    until: str
    whole: bool
    times: list[str]
    state_probability: dict[str, list[float | None]] = Field(description="By today's model, from the past alone")
    stage: list[float | None] | None = Field(description="The expected stage of wear, if its class has stages")
    readings: list[Readings]
    events: list[StoredEvent]
    alerts: list[AlertChange]


class Extent(BaseModel):
    assets: int
    state_events: int
    readings: int
    since: str | None


class Model(_OfAClass):
    """As in `wearline model --json`. Each transition also has its `fit` beside the data, and its `history`."""

    model_config = ConfigDict(extra="allow")
    settled: bool
    converged: bool
    unit: str
    failures_seen: float
    mostly_prior: bool
    notes: list[str]
    extent: Extent | None
    transitions: list[dict[str, Any]]
    indicators: dict[str, dict[str, Any]]
    misclassification: dict[str, dict[str, float]] | None = Field(description="By true state, each grade's chance")


class AssetClass(BaseModel):
    name: str
    assets: list[str]
    states: list[str]
    down: list[str]
    first_state: str
    learn: bool
    indicators: list[str]
    unit: str
    horizons: list[float]


class Rule(BaseModel):
    name: str
    classes: list[str]
    severity: str
    text: str


class Plant(BaseModel):
    name: str
    timezone: str
    clock: Literal["wall", "events"]
    every_seconds: float
    classes: list[AssetClass]
    rules: list[Rule]


class Pulse(BaseModel):
    revision: str = Field(description="Changes when forecasts or alerts do")
    started: str
    time: str | None = Field(description="Of the latest forecasts")
    alerts_unhandled: int
    troubles: list[str] = Field(description="Why the forecasts may be out of date")


class Broker(BaseModel):
    host: str
    port: int
    subscribed: bool
    problem: str


class Loss(BaseModel):
    time: str = Field(description="When it was noticed")
    cause: str = Field(description="session, queue, inbox, expiry or subscription")
    text: str


class SilentAsset(_OfAClass):
    asset: str
    last_seen: str
    data_age_seconds: float


class UnknownAsset(BaseModel):
    asset: str
    events: int
    last_seen: str


class Receiver(BaseModel):
    label: str
    waiting: int
    problem: str


class Source(BaseModel):
    name: str
    messages: int
    events: int
    rejected: int
    left_out: dict[str, int] = Field(description="Values that were no mistake and yet no event, by reason")


class Data(BaseModel):
    empty: bool = Field(description="Whether the store has no event yet")
    broker: Broker | None
    losses: list[Loss] = Field(description="Why messages may be lost: what holds now, or happened within a day")
    messages: int = Field(description="Since the service started")
    messages_a_second: float = Field(description="Over the last minute")
    recent_rates: list[float] = Field(description="One for every five seconds, over ten minutes")
    last_message: str | None
    lag_seconds: float | None = Field(description="From the events of the latest messages to their arrival")
    tick_seconds: float
    sources: list[Source] = Field(description="Since the service started")
    silent: Page[SilentAsset]
    unknown: Page[UnknownAsset]
    receivers: list[Receiver]
    notes: list[str]


class Recorded(BaseModel):
    time: str
    added: bool = Field(description="False if the log had this event already")
