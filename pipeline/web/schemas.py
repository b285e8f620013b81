"""The answers of the API. The views return them, and OpenAPI describes them. Times are ISO 8601 text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Generic, Literal, TypeVar

from msgspec import Meta, Struct, field

from ...models.life.description import Bands, Move
from ..learning.summary import ModelSummary
from ..monitoring.answers import AssetForecast

_T = TypeVar("_T")


class Page(Struct, Generic[_T], frozen=True):
    """One page of a list."""

    total: Annotated[int, Meta(description="How many there are, on all pages")]
    items: list[_T]


class Forecast(AssetForecast, frozen=True):
    """A row of `snapshots`. Lengths of time are in `unit`."""


class Flag(Struct, frozen=True, kw_only=True):
    """An open alert, as the fleet's table marks it."""

    id: str
    name: str
    severity: str
    handled: Annotated[bool, Meta(description="Acknowledged or shelved")]


class FleetRow(AssetForecast, frozen=True):
    """An asset's forecast at one horizon, with its trend and its alerts."""

    down: bool
    data_age_seconds: float
    trend: Annotated[float | None, Meta(description="The change in reliability over the last `trend_seconds`")]
    trend_seconds: float | None
    alerts: list[Flag]


class Total(Struct, frozen=True, kw_only=True):
    """What is expected of all assets within one horizon. Lengths of time are in `unit`."""

    horizon: float
    unit: str
    seconds: Annotated[float, Meta(description="The length of the horizon, as `within` takes it")]
    classes: list[str]
    assets: int
    expected_failures: float
    expected_downtime: float
    downtime_of_assets_down: Annotated[float, Meta(description="The part from assets that are down already")]
    mostly_prior: bool


class Fleet(Page[FleetRow], frozen=True):
    """A page of the assets in service, with the totals for each horizon."""

    time: str | None
    totals: Annotated[list[Total], Meta(description="Over all assets that match `search` and `class`")]


class Alert(Struct, frozen=True, kw_only=True):
    """An alert, open or resolved."""

    id: Annotated[str | None, Meta(description="Null while it is pending")]
    name: str
    asset: str | None
    asset_class: str | None = field(name="class")
    status: Literal["pending", "firing", "resolved"]
    severity: str
    value: Annotated[float | None, Meta(description="The latest, or for a resolved alert the one at which it fired")]
    threshold: float | None
    text: str
    fired: str | None
    acknowledged: str | None
    pending_since: str | None = None
    shelved_until: str | None = None
    resolved: str | None = None
    resolution: str | None = None


class Curves(Struct, frozen=True, kw_only=True):
    """Reliability and availability at each time `ahead`."""

    ahead: list[float]
    reliability: list[float]
    availability: list[float]


class Asset(Struct, frozen=True, kw_only=True):
    """What lies ahead of one asset, and why."""

    asset: str
    asset_class: str = field(name="class")
    why: str
    forecasts: Annotated[list[Forecast], Meta(description="One for each horizon. Empty if it is not in service.")]
    curves: Curves | None
    drivers: Annotated[dict[str, float], Meta(description="What each signal adds to its health index")]


class Readings(Struct, frozen=True, kw_only=True):
    """One indicator's readings. Those that lie close together are one point."""

    indicator: str
    used: bool
    edges: list[float]
    times: list[str]
    median: list[float]
    lowest: list[float]
    highest: list[float]


class StoredEvent(Struct, frozen=True, kw_only=True):
    """A state event in the log."""

    time: str
    state: str | None
    kind: str
    source: str


class AlertChange(Struct, frozen=True, kw_only=True):
    """The firing or the resolution of an alert."""

    time: str
    name: str
    status: str
    text: str


class Timeline(Struct, frozen=True, kw_only=True):
    """What has happened to one asset, and what the model makes of it."""

    since: str | None
    until: str
    whole: bool
    times: list[str]
    state_probability: Annotated[
        dict[str, Sequence[float | None]], Meta(description="By today's model, from the past only")
    ]
    stage: Annotated[list[float | None] | None, Meta(description="The expected stage of wear, if its class has stages")]
    readings: list[Readings]
    events: list[StoredEvent]
    alerts: list[AlertChange]


class Extent(Struct, frozen=True, kw_only=True):
    """How much data a class has learned from."""

    assets: int
    state_events: int
    readings: int
    since: str | None


class FitCurves(Struct, frozen=True, kw_only=True):
    """The share of stays that have ended by a move, as observed and as fitted."""

    times: list[float]
    observed: list[float]
    fitted: list[float]


class PastEstimate(Struct, frozen=True, kw_only=True):
    """A move's law, as it was estimated at an earlier time."""

    time: str
    law: str
    scale: float | None
    shape: float | None
    scale_interval: list[float] | None
    shape_interval: list[float] | None


class MoveInDetail(Move, frozen=True, kw_only=True):
    """What was learned of one move, beside the data and its earlier estimates."""

    fit: FitCurves | None
    history: list[PastEstimate]


class BandsInDetail(Bands, frozen=True):
    """An indicator's bands, and how many readings each state accounts for."""

    observations: dict[str, float] | None = None


class Model(ModelSummary, frozen=True, kw_only=True):
    """What a class has learned: `wearline model --json`, with what the Model page draws besides."""

    transitions: list[MoveInDetail]  # pyright: ignore[reportIncompatibleVariableOverride, reportGeneralTypeIssues]
    indicators: dict[str, BandsInDetail]  # pyright: ignore[reportIncompatibleVariableOverride, reportGeneralTypeIssues]
    asset_class: str = field(name="class")
    extent: Extent | None


class AssetClass(Struct, frozen=True, kw_only=True):
    """A class, as the settings declare it."""

    name: str
    assets: list[str]
    states: list[str]
    down: list[str]
    first_state: str
    learn: bool
    indicators: list[str]
    unit: str
    horizons: list[float]


class Rule(Struct, frozen=True, kw_only=True):
    """An alert rule in words, and the classes that it watches."""

    name: str
    classes: list[str]
    severity: str
    text: str


class Plant(Struct, frozen=True, kw_only=True):
    """The plant, as the settings declare it."""

    name: str
    timezone: str
    clock: Literal["wall", "events"]
    every_seconds: float
    classes: list[AssetClass]
    rules: list[Rule]


class Pulse(Struct, frozen=True, kw_only=True):
    """Whether anything has changed, and whether anything is wrong."""

    revision: Annotated[str, Meta(description="Changes when forecasts or alerts do")]
    started: str
    time: Annotated[str | None, Meta(description="Of the latest forecasts")]
    alerts_unhandled: int
    troubles: Annotated[list[str], Meta(description="Why the forecasts may be out of date")]


class Broker(Struct, frozen=True, kw_only=True):
    """The connection to the broker."""

    host: str
    port: int
    subscribed: bool
    problem: str


class Loss(Struct, frozen=True, kw_only=True):
    """A reason why messages may be lost."""

    time: Annotated[str, Meta(description="When it was noticed")]
    cause: Annotated[str, Meta(description="session, queue, inbox, expiry or subscription")]
    text: str


class SilentAsset(Struct, frozen=True, kw_only=True):
    """An asset that is up as far as is known, and whose data have stopped."""

    asset: str
    asset_class: str = field(name="class")
    last_seen: str
    data_age_seconds: float


class UnknownAsset(Struct, frozen=True, kw_only=True):
    """An asset that sends events, and that no class matches."""

    asset: str
    events: int
    last_seen: str


class Receiver(Struct, frozen=True, kw_only=True):
    """A receiver of notices, and how many wait for it."""

    label: str
    waiting: int
    problem: str


class Source(Struct, frozen=True, kw_only=True):
    """What a source has made of its messages."""

    name: str
    messages: int
    events: int
    rejected: int
    left_out: Annotated[dict[str, int], Meta(description="Values that were no mistake and yet no event, by reason")]


class Data(Struct, frozen=True, kw_only=True):
    """What is coming in and going out."""

    empty: Annotated[bool, Meta(description="Whether the store has no event yet")]
    broker: Broker | None
    losses: Annotated[list[Loss], Meta(description="Why messages may be lost, now or within the last day")]
    messages: Annotated[int, Meta(description="Since the service started")]
    messages_a_second: Annotated[float, Meta(description="Over the last minute")]
    recent_rates: Annotated[list[float], Meta(description="One for every five seconds, over ten minutes")]
    last_message: str | None
    lag_seconds: Annotated[float | None, Meta(description="From the events of the latest messages to their arrival")]
    tick_seconds: float
    sources: Annotated[list[Source], Meta(description="Since the service started")]
    silent: Page[SilentAsset]
    unknown: Page[UnknownAsset]
    receivers: list[Receiver]
    notes: list[str]


class Recorded(Struct, frozen=True, kw_only=True):
    """What became of a posted event."""

    time: str
    added: Annotated[bool, Meta(description="False if the log had this event already")]
