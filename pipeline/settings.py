"""plant.toml, apart from its classes. This much is quick to load, which a command to a running service needs."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import msgspec

from ..connectors.errors import UserError, mistake_in
from ..connectors.mqtt.broker import Broker
from ..connectors.notify import Receiver, key
from ..connectors.store import PUBLIC_TABLES
from ..connectors.times import parse_duration
from . import toml_files
from .http_settings import Http, read_http
from .toml_files import at, convert

if TYPE_CHECKING:
    from collections.abc import Callable

    from .alerts.rules import Rule
    from .asset_class import AssetClass


class _Mqtt(msgspec.Struct):
    url: str
    client_id: str | None = None
    version: str = "5"
    publish_health: bool = True


class _Metrics(msgspec.Struct):
    assets: int = 1000


class _Export(msgspec.Struct):
    folder: str
    every: str = "1h"
    tables: list[str] = msgspec.field(default_factory=lambda: ["snapshots", "estimates", "alerts", "states"])


class _Schedule(msgspec.Struct):
    every: str = "1m"
    clock: str | None = None


class _Snapshots(msgspec.Struct):
    thin: bool = True
    keep_all: str = "6h"
    keep_hourly: str = "14d"


class _Plant(msgspec.Struct):
    classes: dict[str, Any]
    store: str | None = None
    timezone: str = "UTC"
    mqtt: Any = None
    http: Any = {}
    schedule: Any = {}
    snapshots: Any = {}
    metrics: Any = {}
    export: Any = None
    alerts: list[Any] = []


class Export(NamedTuple):
    folder: Path
    every: int
    tables: list[str]


@dataclass(frozen=True)
class Settings:
    """Durations are in microseconds."""

    path: Path
    store: Path
    zone: tzinfo
    broker: Broker | None
    client_id: str | None
    publish_health: bool
    http: Http
    every: int
    wall_clock: bool
    thinning: tuple[int, int] | None
    """How long all snapshots are kept, and how long hourly ones."""
    assets_in_metrics: int
    export: Export | None
    class_tables: dict[str, Any]
    alert_tables: list[Any] = field(repr=False)

    @cached_property
    def classes(self) -> dict[str, AssetClass]:
        from .class_table import read_class

        classes = {}
        for name, table in self.class_tables.items():
            with mistake_in(self.path), at(f"classes.{name}"):
                classes[name] = read_class(name, table)
                if not classes[name].horizons:
                    raise ValueError("list the times ahead to forecast, as in horizons = [7, 30]")
        return classes

    @cached_property
    def rules(self) -> list[Rule]:
        from .alerts.rules import read_rules

        with mistake_in(self.path):
            return read_rules(self.alert_tables, self.classes, self.broker is not None)

    @cached_property
    def receivers(self) -> dict[str, Receiver]:
        """By a label that tells them apart without giving their addresses away."""
        found: dict[str, Receiver] = {}
        for rule in self.rules:
            for number, address in enumerate(rule.notify, 1):
                if all(receiver.key != key(address) for receiver in found.values()):
                    with mistake_in(self.path), at(f"alert {rule.name!r}: notify {number}"):
                        receiver = Receiver(address)
                    found[f"{receiver.kind} (receiver {len(found) + 1}, of {rule.name!r})"] = receiver
        return found

    def token(self) -> str | None:
        with mistake_in(self.path), at("http"):
            return self.http.token()

    @cached_property
    def class_of(self) -> Callable[[str], AssetClass | None]:
        """The first class whose patterns match an asset."""
        classes = list(self.classes.values())
        return lru_cache(1 << 18)(lambda asset: next((c for c in classes if c.matches(asset)), None))


def load_model(path: Path) -> AssetClass:
    """A model.toml: the keys of one class, with all its parameters."""
    from .class_table import read_class

    table = toml_files.read(path)
    if "classes" in table:
        raise UserError(f"{path} describes a plant. `wearline model {path} --class NAME --toml` writes a model.")
    with mistake_in(path):
        return read_class(path.stem, toml_files.composed(table), complete=True)


def load_settings(path: Path) -> Settings:
    table = toml_files.read(path)
    with mistake_in(path):
        plant = convert(table, _Plant)
        if not plant.classes:
            raise ValueError("add a class of assets, such as [classes.pump]")
        with at("mqtt"):
            mqtt = None if plant.mqtt is None else convert(plant.mqtt, _Mqtt)
            if mqtt and mqtt.version not in ("5", "3.1.1"):
                raise ValueError(f'version must be "5" or "3.1.1", not {mqtt.version!r}')
            broker = mqtt and Broker(*_broker(mqtt.url), mqtt.version == "5")
        with at("http"):
            http = read_http(plant.http, path.parent)
        with at("metrics"):
            if (assets_in_metrics := convert(plant.metrics, _Metrics).assets) < 0:
                raise ValueError("assets must be 0 or more")
        with at("export"):
            export = None if plant.export is None else _export(convert(plant.export, _Export), path.parent)
        with at("schedule"):
            schedule = convert(plant.schedule, _Schedule)
            if schedule.clock not in (None, "wall", "events"):
                raise ValueError(f'clock must be "wall" or "events", not {schedule.clock!r}')
            with at("every"):
                every = parse_duration(schedule.every)
        with at("snapshots"):
            snapshots = convert(plant.snapshots, _Snapshots)
            keep_all, keep_hourly = parse_duration(snapshots.keep_all), parse_duration(snapshots.keep_hourly)
        return Settings(
            path=path,
            store=(path.parent / Path(plant.store or f"{path.stem}.duckdb").expanduser()).resolve(),
            zone=_zone(plant.timezone),
            broker=broker,
            client_id=mqtt and mqtt.client_id,
            publish_health=mqtt is not None and mqtt.publish_health,
            http=http,
            every=every,
            wall_clock=schedule.clock == "wall" or (schedule.clock is None and mqtt is not None),
            thinning=(keep_all, keep_hourly) if snapshots.thin else None,
            assets_in_metrics=assets_in_metrics,
            export=export,
            class_tables=toml_files.composed(plant.classes),
            alert_tables=toml_files.composed(plant.alerts),
        )


def _export(given: _Export, folder: Path) -> Export:
    if unknown := set(given.tables) - set(PUBLIC_TABLES):
        raise ValueError(f"tables: {min(unknown)!r} is not one of {', '.join(PUBLIC_TABLES)}")
    with at("every"):
        return Export(folder / Path(given.folder).expanduser(), parse_duration(given.every), given.tables)


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'timezone: {name!r} is not known. Use a name such as "Europe/Berlin" or "UTC".') from None


def _broker(url: str) -> tuple[str, int]:
    # The address is never repeated in a message, since it may hold a password.
    try:
        parts = urlsplit(url)
        if parts.scheme == "mqtt" and parts.hostname and "@" not in parts.netloc and parts.port != 0:
            return parts.hostname, parts.port or 1883
    except ValueError:
        pass
    raise ValueError('url must look like "mqtt://127.0.0.1:1883". TLS and passwords are not supported.')
