"""plant.toml, apart from its classes. This much is quick to load, which a command to a running service needs."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import msgspec

from ..connectors.errors import UserError
from ..connectors.times import parse_duration
from . import toml_files
from .toml_files import at, convert

if TYPE_CHECKING:
    from collections.abc import Callable

    from .asset_class import AssetClass


class _Mqtt(msgspec.Struct):
    url: str
    client_id: str | None = None
    version: str = "5"


class _Http(msgspec.Struct):
    listen: str | None = None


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


@dataclass(frozen=True)
class Settings:
    """Durations are in microseconds."""

    path: Path
    store: Path
    zone: tzinfo
    broker: tuple[str, int, bool] | None
    """The host, the port, and whether to try MQTT 5."""
    client_id: str | None
    listen: tuple[str, int] | None
    every: int
    wall_clock: bool
    thinning: tuple[int, int] | None
    """How long all snapshots are kept, and how long hourly ones."""
    class_tables: dict[str, Any]

    @cached_property
    def classes(self) -> dict[str, AssetClass]:
        from .asset_class import read_class

        classes = {}
        for name, table in self.class_tables.items():
            with _in_file(self.path), at(f"classes.{name}"):
                classes[name] = read_class(name, table)
                if not classes[name].horizons:
                    raise ValueError("list the times ahead to forecast, as in horizons = [7, 30]")
        return classes

    @cached_property
    def class_of(self) -> Callable[[str], AssetClass | None]:
        """The first class whose patterns match an asset."""
        classes = list(self.classes.values())
        return lru_cache(1 << 18)(lambda asset: next((c for c in classes if c.matches(asset)), None))


@contextmanager
def _in_file(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None


def load_model(path: Path) -> AssetClass:
    """A model.toml: the keys of one class, with all its parameters."""
    from .asset_class import read_class

    table = toml_files.read(path)
    if "classes" in table:
        raise UserError(f"{path} describes a plant. `wearline model {path} --class NAME --toml` writes a model.")
    with _in_file(path):
        return read_class(path.stem, toml_files.composed(table), complete=True)


def load_settings(path: Path) -> Settings:
    table = toml_files.read(path)
    with _in_file(path):
        plant = convert(table, _Plant)
        if not plant.classes:
            raise ValueError("add a class of assets, such as [classes.pump]")
        with at("mqtt"):
            mqtt = None if plant.mqtt is None else convert(plant.mqtt, _Mqtt)
            if mqtt and mqtt.version not in ("5", "3.1.1"):
                raise ValueError(f'version must be "5" or "3.1.1", not {mqtt.version!r}')
            broker = mqtt and (*_broker(mqtt.url), mqtt.version == "5")
        with at("http"):
            listen = convert(plant.http, _Http).listen
            address = None if listen is None else _loopback(listen)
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
            listen=address,
            every=every,
            wall_clock=schedule.clock == "wall" or (schedule.clock is None and mqtt is not None),
            thinning=(keep_all, keep_hourly) if snapshots.thin else None,
            class_tables=toml_files.composed(plant.classes),
        )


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


def _loopback(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        address = None
    if address is None or not (port.isdecimal() and int(port) < 1 << 16):
        raise ValueError(f'listen must look like "127.0.0.1:8470", not {listen!r}')
    if not address.is_loopback:
        raise ValueError("listen must be a loopback address, since the API has no login. Put a proxy in front of it.")
    return str(address), int(port)
