"""plant.toml, apart from its classes. This much is quick to load, which a command to a running service needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property, lru_cache
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from ...connectors.errors import UserError
from ...connectors.exchange.location import Location
from ...connectors.limits import Limits
from ...connectors.mqtt.broker import Broker
from ...connectors.notify import Receiver, key
from ...connectors.payloads.share import Share
from ...connectors.store import IN_MEMORY, PUBLIC_TABLES
from ...connectors.times import parse_duration, parse_zone
from . import toml_files
from .files import read_recipes
from .fleet import Membership, read_membership, read_share
from .http import Http, read_http
from .mqtt import Mqtt, read_mqtt
from .retention import Retention, read_retention
from .toml_files import at, convert, mistake_in_file

if TYPE_CHECKING:
    from collections.abc import Callable

    from ...connectors.events import Rules
    from ...connectors.files.recipe import Recipe
    from ...connectors.payloads.sources import Source
    from .alerts import Rule
    from .asset_class import AssetClass


class _Metrics(msgspec.Struct):
    assets: int = 1000


class _Export(msgspec.Struct):
    folder: str | None = None
    log: str | None = None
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
    share: Any = None
    fleet: Any = None
    retention: Any = None
    limits: Any = {}
    alerts: list[Any] = []
    sources: list[Any] = []
    files: list[Any] = []


class Export(NamedTuple):
    """The table `[export]`."""

    folder: Path | None
    every: int
    tables: list[str]
    log: Location | None = None


@dataclass(frozen=True)
class Settings:
    """The settings of a plant. Durations are in microseconds."""

    path: Path
    store: Path
    zone: tzinfo
    mqtt: Mqtt | None
    limits: Limits
    recipes: list[tuple[str, Recipe]]
    http: Http
    every: int
    wall_clock: bool
    thinning: tuple[int, int] | None
    """How long all snapshots are kept, and how long hourly ones."""
    assets_in_metrics: int
    export: Export | None
    retention: Retention | None
    class_tables: dict[str, Any]
    alert_tables: list[Any] = field(repr=False)
    source_tables: list[Any]
    share: Share | None = None
    fleet: Membership | None = None

    @property
    def in_memory(self) -> bool:
        return self.store == IN_MEMORY

    @cached_property
    def broker(self) -> Broker | None:
        with mistake_in_file(self.path), at("mqtt"):
            return self.mqtt and self.mqtt.broker()

    @cached_property
    def sources(self) -> list[Source]:
        from .sources import read_sources

        with mistake_in_file(self.path):
            return read_sources(self.source_tables)

    @cached_property
    def event_rules(self) -> Rules:
        from ...connectors.events import Rules

        class_of = self.matching_class
        return Rules(self.zone, lambda asset: (asset_class := class_of(asset)) and asset_class.kernel.states)

    @cached_property
    def classes(self) -> dict[str, AssetClass]:
        from .classes import read_class

        classes = {}
        for name, table in self.class_tables.items():
            with mistake_in_file(self.path), at(f"classes.{name}"):
                classes[name] = read_class(name, table)
                if not classes[name].horizons:
                    raise ValueError("list the times ahead to forecast, as in horizons = [7, 30]")
        if self.share:
            # What was learned under another share is of other assets.
            classes = {name: replace(c, fingerprint=f"{c.fingerprint} {self.share}") for name, c in classes.items()}
        return classes

    @cached_property
    def rules(self) -> list[Rule]:
        from .alerts import read_rules

        with mistake_in_file(self.path):
            return read_rules(self.alert_tables, self.classes, self.mqtt is not None)

    @cached_property
    def receivers(self) -> dict[str, Receiver]:
        """By a label that tells them apart without giving their addresses away."""
        found: dict[str, Receiver] = {}
        for rule in self.rules:
            for number, address in enumerate(rule.notify, 1):
                if all(receiver.key != key(address) for receiver in found.values()):
                    with mistake_in_file(self.path), at(f"alert {rule.name!r}: notify {number}"):
                        receiver = Receiver(address)
                    found[f"{receiver.kind} (receiver {len(found) + 1}, of {rule.name!r})"] = receiver
        return found

    def token(self) -> str | None:
        with mistake_in_file(self.path), at("http"):
            return self.http.token()

    @cached_property
    def class_of(self) -> Callable[[str], AssetClass | None]:
        """The first class whose patterns match an asset. One of another share has none: its news go elsewhere."""
        matching, share = self.matching_class, self.share
        return matching if share is None else lambda asset: matching(asset) if share.owns(asset) else None

    def class_name(self, asset: str) -> str | None:
        """Whichever share the asset is of."""
        return (asset_class := self.matching_class(asset)) and asset_class.name

    @cached_property
    def matching_class(self) -> Callable[[str], AssetClass | None]:
        """Whichever share the asset is of."""
        classes = list(self.classes.values())
        return lru_cache(1 << 18)(lambda asset: next((c for c in classes if c.matches(asset)), None))


def load_model(path: Path) -> AssetClass:
    """A model.toml: the keys of one class, with all its parameters."""
    from .classes import read_class

    table = toml_files.read(path)
    if "classes" in table:
        raise UserError(f"{path} describes a plant. `wearline model {path} --class NAME --toml` writes a model.")
    with mistake_in_file(path):
        return read_class(path.stem, toml_files.composed(table), complete=True)


def load_settings(path: Path) -> Settings:
    return _read_settings(toml_files.read(path), path)


def settings_from(table: Mapping[str, Any]) -> Settings:
    """Read the keys of a plant.toml. Paths count from the current folder, and without `store` there is no file."""
    settings = _read_settings(_as_toml(table), Path("settings"))
    return settings if table.get("store") else replace(settings, store=IN_MEMORY)


def _as_toml(item: Any) -> Any:
    """Return Python's and numpy's values as those that a TOML file would give."""
    if isinstance(item, Mapping):
        return {str(key): _as_toml(value) for key, value in item.items() if value is not None}
    if isinstance(item, list | tuple | range):
        return [_as_toml(entry) for entry in item]
    if isinstance(item, PathLike):
        return fspath(item)
    return _as_toml(item.tolist()) if hasattr(item, "tolist") else item


def _read_settings(table: dict[str, Any], path: Path) -> Settings:
    with mistake_in_file(path):
        plant = convert(table, _Plant)
        if not plant.classes:
            raise ValueError("add a class of assets, such as [classes.pump]")
        with at("mqtt"):
            mqtt = None if plant.mqtt is None else read_mqtt(plant.mqtt, path.parent)
        if plant.sources and mqtt is None:
            raise ValueError('[[sources]] need a broker: add [mqtt], with url = "mqtt://127.0.0.1:1883"')
        with at("limits"):
            limits = convert(plant.limits, Limits)
            if min(msgspec.structs.astuple(limits)) < 1:
                raise ValueError("each must be 1 or more")
        with at("http"):
            http = read_http(plant.http, path.parent)
        with at("metrics"):
            if (assets_in_metrics := convert(plant.metrics, _Metrics).assets) < 0:
                raise ValueError("assets must be 0 or more")
        with at("export"):
            export = None if plant.export is None else _export(convert(plant.export, _Export), path.parent)
        with at("share"):
            share = None if plant.share is None else read_share(plant.share, bool(plant.sources))
        with at("fleet"):
            fleet = None if plant.fleet is None else read_membership(plant.fleet, path.parent)
        if export and export.log and fleet is None:
            raise ValueError('export: log needs the name of the plant: add [fleet], with plant = "north"')
        with at("retention"):
            retention = None if plant.retention is None else read_retention(plant.retention)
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
            zone=parse_zone(plant.timezone),
            mqtt=mqtt,
            limits=limits,
            recipes=read_recipes(plant.files),
            http=http,
            every=every,
            wall_clock=schedule.clock == "wall" or (schedule.clock is None and mqtt is not None),
            thinning=(keep_all, keep_hourly) if snapshots.thin else None,
            assets_in_metrics=assets_in_metrics,
            export=export,
            retention=retention,
            class_tables=toml_files.composed(plant.classes),
            alert_tables=toml_files.composed(plant.alerts),
            source_tables=toml_files.composed(plant.sources),
            share=share,
            fleet=fleet,
        )


def _export(given: _Export, folder: Path) -> Export:
    if unknown := set(given.tables) - set(PUBLIC_TABLES):
        raise ValueError(f"tables: {min(unknown)!r} is not one of {', '.join(PUBLIC_TABLES)}")
    if given.folder is None and given.log is None:
        raise ValueError("the key 'folder' is missing. Give it, or log, or both.")
    with at("log"):
        log = None if given.log is None else Location.of(given.log, folder)
    with at("every"):
        every = parse_duration(given.every)
    return Export(None if given.folder is None else folder / Path(given.folder).expanduser(), every, given.tables, log)
