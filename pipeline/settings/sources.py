"""The `[[sources]]` tables."""

from __future__ import annotations

import difflib
import math
import tomllib
from collections import defaultdict
from datetime import UTC
from functools import cache
from importlib.resources import files
from typing import Any

import msgspec

from ...connectors import payloads
from ...connectors.events import name
from ...connectors.payloads.conversions import Channel, Field, StateTable, code
from ...connectors.payloads.expressions import Expression
from ...connectors.payloads.formats import PARSERS
from ...connectors.payloads.message import TOPIC_PREFIX
from ...connectors.payloads.sources import Source
from ...connectors.payloads.topics import Pattern, split_shared
from ...connectors.times import parse_time, parse_zone
from .toml_files import at, convert

_EXPRESSIONS = ("when", "asset", "time", "quality", "values", "indicator", "value", "state", "kind", "seq", "names")
_FORMATS = (*PARSERS, "sparkplug")


class _Indicator(msgspec.Struct):
    arrives_as: str | None = msgspec.field(name="from", default=None)
    scale: float = 1.0
    offset: float = 0.0
    missing: list[float] = []
    type: str | None = None
    byte: int = 0
    order: str = "big"
    shift: int = 0
    bits: int | None = None


class _Source(msgspec.Struct):
    name: str | None = None
    preset: str | None = None
    topic: str | None = None
    format: str = "json"
    each: str | list[str] = "@"
    when: str | None = None
    asset: str | None = None
    assets: dict[str, str] = {}
    time: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    # Clocks that were never set start in 1970, 1980 or 2000.
    unset_before: str = "2001-01-01"
    quality: str | None = None
    good: list[Any] | None = None
    values: str | None = None
    indicator: str | None = None
    value: str | None = None
    indicators: dict[str, Any] = {}
    keep_others: bool | None = None
    state: str | None = None
    state_tag: str | None = None
    states: dict[str, str] | None = None
    kind: str | None = None
    seq: str | None = None
    names_topic: str | None = None
    names: str | None = None
    rebirth: bool = False


@cache
def presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files(payloads).joinpath("presets.toml").read_text("utf-8"))


def read_sources(tables: list[Any]) -> list[Source]:
    sources: list[Source] = []
    for number, table in enumerate(tables, 1):
        with at(f"source {number}"):
            sources.append(_source(_with_preset(table), f"source {number}"))
            if any(source.label == sources[-1].label for source in sources[:-1]):
                raise ValueError(f"another source has the name {sources[-1].label!r}")
    return sources


def _with_preset(table: Any) -> _Source:
    if (preset := convert(table, _Source).preset) is None:
        return convert(table, _Source)
    if preset not in presets():
        close = difflib.get_close_matches(preset.lower(), presets(), 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"They are {', '.join(presets())}."
        raise ValueError(f"there is no preset {preset!r}. {hint}")
    base = presets()[preset]
    if "{asset}" in table.get("topic", ""):
        base = {key: given for key, given in base.items() if key != "asset"}
    return convert(base | table, _Source)


def _source(given: _Source, label: str) -> Source:
    if given.format not in _FORMATS:
        raise ValueError(f"format must be one of {', '.join(_FORMATS)}")
    with at("topic"):
        topic = _topic(given)
    for key in ("asset", "indicator"):
        if key in topic.names and getattr(given, key) is None:
            setattr(given, key, f"topic('{key}')")
    _check_keys(given)
    given.value = given.indicator and (given.value or "@")
    steps = [given.each] if isinstance(given.each, str) else given.each
    with at("unset_before"):
        unset_before = parse_time(given.unset_before, UTC)
    channels = defaultdict(list)
    for indicator, table in given.indicators.items():
        with at(f"indicators.{indicator}"):
            wanted = convert(table, _Indicator)
            channels[wanted.arrives_as or indicator].append(_channel(name(indicator, "indicator"), wanted))
    return Source(
        label=given.name or label,
        topic=topic,
        format=given.format,
        each=[Expression("each", text, topic.names) for text in steps or ["@"]],
        expressions={key: Expression(key, text, topic.names) for key in _EXPRESSIONS if (text := getattr(given, key))},
        good=None if given.good is None else frozenset(map(code, given.good)),
        assets={key: name(asset, "asset") for key, asset in given.assets.items()},
        channels=dict(channels),
        keep_others=not channels if given.keep_others is None else given.keep_others,
        state_tag=given.state_tag or None,
        states=None if given.states is None else StateTable(given.states),
        zone=None if given.timezone is None else parse_zone(given.timezone),
        time_format=given.time_format,
        unset_before=unset_before,
        names_topic=Pattern(given.names_topic) if given.names_topic else None,
        rebirth=given.rebirth,
    )


def _topic(given: _Source) -> Pattern:
    if given.topic is None:
        raise ValueError('it is missing. Write one such as "plant/{asset}/{indicator}".')
    group, topic = split_shared(given.topic)
    if topic.startswith((TOPIC_PREFIX, "wearline/out/")):
        raise ValueError("wearline/in and wearline/out are for wearline's own messages")
    if group and given.format == "sparkplug":
        raise ValueError("a shared subscription would part a node's data from its births")
    if topic.startswith("spBv1.0/") != (given.format == "sparkplug"):
        raise ValueError('one that starts with spBv1.0/ goes with preset = "sparkplug", and no other does')
    if given.format == "sparkplug" and (topic.count("/") > 2 or not topic.endswith("/#")):
        # Births, deaths and the counter are the node's, so none of its messages may be missed.
        raise ValueError('it must be "spBv1.0/#" or "spBv1.0/GROUP/#". Choose nodes and devices with when.')
    return Pattern(given.topic)


def _check_keys(given: _Source) -> None:
    if not given.asset:
        raise ValueError("nothing names the asset. Put {asset} in the topic, or set asset, as in asset = \"'pump-7'\".")
    if not (given.values or given.indicator or given.state):
        raise ValueError("say what to read: set values, indicator or state, or put {indicator} in the topic")
    for key, present, needs in (
        ("value", given.indicator, "indicator"),
        ("good", given.quality, "quality"),
        ("states", given.state or given.state_tag, "state or state_tag"),
        ("names_topic", given.names, "names"),
        ("time_format", given.time, "time"),
        ("rebirth", given.format == "sparkplug", 'preset = "sparkplug"'),
    ):
        if getattr(given, key) and not present:
            raise ValueError(f"{key} needs {needs}")


def _channel(indicator: str, given: _Indicator) -> Channel:
    if not (given.scale and math.isfinite(given.scale) and math.isfinite(given.offset)):
        raise ValueError("scale and offset must be finite, and scale must not be 0")
    if given.type is None and (given.byte, given.order, given.shift, given.bits) != (0, "big", 0, None):
        raise ValueError('byte, order, shift and bits need a type, such as "int16"')
    field = None if given.type is None else Field(given.type, given.byte, given.order, given.shift, given.bits)
    return Channel(indicator, given.scale, given.offset, given.missing, field)
