"""A `[[sources]]` table for messages that no source reads yet. It is a guess, for a person to check."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from ....connectors.payloads.conversions import code
from ....connectors.payloads.formats import PARSERS
from ....connectors.payloads.message import Message
from ....connectors.payloads.topics import Pattern
from ...settings.sources import presets
from ...settings.toml_files import value

_KEYS = {
    "time": "time ts timestamp t datetime date timestampms sourcetimestamp eventtime",
    "asset": "asset assetid machine machineid machinename equipment equipmentid device deviceid devicename unit host",
    "indicator": "indicator tag tagname metric signal sensor variable name id",
    "value": "value v val",
    "values": "values fields data measurements readings metrics payload",
    "quality": "quality q",
    "state": "state status machinestate",
}
_NO_ASSET = re.compile(r"data|tele\w*|sensors?|values?|json|events?|up|stat(e|us)|metrics|me|v\d+", re.IGNORECASE)
_A_STATUS = re.compile(r"status|state|fault|mode$|running", re.IGNORECASE)
_GOOD = ("good", "ok", "192")


def content(message: Message) -> tuple[str, Any]:
    """The format that fits, and the payload in it."""
    try:
        found = PARSERS["json"](message.payload)
    except ValueError:
        return "bytes", None
    points = PARSERS["influx"](message.payload) if isinstance(found, str) and "=" in found else []
    return ("influx", points) if points and isinstance(points[0], dict) else ("json", found)


def family(message: Message) -> tuple[object, ...]:
    """Messages that one source could read have the same."""
    levels = message.topic.split("/")
    if levels[0] == "spBv1.0":
        return (levels[0],)
    kind, found = content(message)
    if isinstance(found, list | dict):
        roles = _roles(_items(found)[1])
        return levels[0], len(levels), kind, *roles.items(), levels[-1] * bool(_NO_ASSET.fullmatch(levels[-1]))
    return levels[0], len(levels), kind, levels[-1] * _is_a_status(levels[-1], found)


def guesses(messages: Sequence[Message], states: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The likeliest first. `states` are those of all classes."""
    topics = [message.topic.split("/") for message in messages]
    kind, found = content(messages[-1])
    each, item = _items(found)
    by_tag = {"asset": f"tags.{_path(tag)}"} if (tag := _roles(item.get("tags")).get("asset")) else {}
    items = [_items(content(message)[1])[1] for message in messages]
    codes = _state_table([each[key] for each in items if (key := _roles(each).get("state"))], states)
    for name, preset in presets().items():
        if "topic" in preset and Pattern(preset["topic"]).match(messages[-1].topic) is not None:
            yield {"preset": name} | by_tag | (codes if "state" in preset else {})
            yield {"preset": name, "asset": "'machine-1'"}
    if kind == "influx":
        yield {"preset": "influx", "topic": _pattern(topics, None if by_tag else _asset_level(topics))} | by_tag
    elif b"iolinkdevice/pdin" in messages[-1].payload:
        first_word = {"word": {"from": "port1", "type": "int16", "byte": 0}}
        yield {"preset": "ifm", "topic": _pattern(topics, _asset_level(topics)), "indicators": first_word}
    elif isinstance(found, list | dict):
        yield _of_a_table(topics, each, item, found, by_tag) | codes
        for name, preset in presets().items():
            if "each" in preset and "asset" in preset:
                yield {"preset": name, "topic": _pattern(topics, None)}
    elif kind == "json":
        last, named = topics[-1][-1], {} if len(topics[0]) > 1 else {"asset": "'machine-1'"}
        stem = _pattern([levels[:-1] for levels in topics], -1) + "/" if len(topics[0]) > 1 else ""
        if _is_a_status(last, found):
            seen = [content(message)[1] for message in messages]
            yield {"topic": stem + _literal(last), "state": "@"} | named | _state_table(seen, states)
        else:
            yield {"topic": stem + "{indicator}"} | named


def _of_a_table(
    topics: list[list[str]], each: str, item: dict[str, Any], whole: Any, by_tag: dict[str, str]
) -> dict[str, Any]:
    own = _roles(item)
    if not ("indicator" in own and "value" in own):
        own = {role: key for role, key in own.items() if role not in ("indicator", "value")}
    outer = {role: f"root().{_path(key)}" for role, key in _roles(whole).items() if role in ("time", "asset")}
    table: dict[str, Any] = outer | {role: _path(key) for role, key in own.items()} | by_tag
    if "indicator" not in table and "values" not in table:
        table["values"] = f"without(@, [{', '.join(map(repr, own.values()))}])" if own else "@"
    if "quality" in own and not isinstance(item[own["quality"]], bool):
        table["good"] = [found if code(found := item[own["quality"]]) in _GOOD else "good"]
    topic = _pattern(topics, None if "asset" in table else _asset_level(topics))
    return {"topic": topic} | ({"each": each} if each != "@" else {}) | table


def _items(found: Any) -> tuple[str, dict[str, Any]]:
    """The expression for `each`, and the first item."""
    for key, inner in [(None, found), *(found.items() if isinstance(found, dict) else ())]:
        if isinstance(inner, list) and inner and isinstance(inner[0], dict):
            return "@" if key is None else _path(key), inner[0]
    return "@", found if isinstance(found, dict) else {}


def _roles(item: Any) -> dict[str, str]:
    """For each role, the key that seems to have it."""
    keys = {re.sub(r"[\W_]", "", key.lower()): key for key in item} if isinstance(item, dict) else {}
    roles = {}
    for role, names in _KEYS.items():
        fitting = (keys[name] for name in names.split() if name in keys)
        if key := next((key for key in fitting if isinstance(item[key], dict) == (role == "values")), None):
            roles[role] = key
    return roles


def _is_a_status(level: str, found: Any) -> bool:
    return bool(_A_STATUS.search(level)) or (isinstance(found, str) and not re.match(r"[-+]?[.,]?\d", found))


def _state_table(seen: list[Any], states: Sequence[str]) -> dict[str, Any]:
    known = {state.casefold(): state for state in states}
    table = {code(status): known.get(code(status), "") for status in seen}
    return {} if all(table.values()) else {"states": table}


def _asset_level(topics: list[list[str]]) -> int:
    columns = [set(column) for column in zip(*topics, strict=False)]
    fit = [
        (not _NO_ASSET.fullmatch(min(c)), len(c) > 1, any(map(str.isdigit, min(c))), k) for k, c in enumerate(columns)
    ]
    return max(fit)[-1]


def _pattern(topics: list[list[str]], asset: int | None) -> str:
    levels = ["+" if len(set(column)) > 1 else _literal(column[0]) for column in zip(*topics, strict=False)]
    if asset is not None:
        levels[asset] = "{asset}"
    return "/".join(levels)


def _literal(level: str) -> str:
    return "+" if "{" in level or "}" in level else level


def _path(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else value(key)
