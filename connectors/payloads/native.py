"""Wearline's own JSON messages."""

from __future__ import annotations

import json
import math
from typing import Any

from ..events import Reading, Rules, is_blank, measurement, name, sequence_number
from .formats import parse_json
from .message import TOPIC_PREFIX, Harvest, Message
from .topics import unescape

_SHAPE = 'send {"state": …} or {"values": {"name": number}}, or a list of these'


def read_native(message: Message, rules: Rules, harvest: Harvest) -> None:
    """Raises ValueError, after keeping what is good."""
    asset = name(unescape(message.topic[len(TOPIC_PREFIX) :]), "asset in the topic")
    try:
        content = parse_json(message.payload)
    except ValueError as error:
        raise ValueError(f"{error}: {_SHAPE}") from None
    if not isinstance(content, list):
        _item(message, asset, content, rules, harvest)
        return
    for number, item in enumerate(content, 1):
        try:
            _item(message, asset, item, rules, harvest)
        except ValueError as error:
            harvest.reject(message, f"item {number}: {error}", json.dumps(item, ensure_ascii=False))


def _item(message: Message, asset: str, item: object, rules: Rules, harvest: Harvest) -> None:
    if not isinstance(item, dict):
        raise ValueError(f"this is not a JSON object: {_SHAPE}")
    is_event = not (is_blank(item.get("state")) and is_blank(item.get("kind")))
    if not is_event and "values" not in item:
        raise ValueError(f'there is neither a "state" nor "values": {_SHAPE}')
    if item.get("time") is not None:
        time = rules.time(item["time"], message.received, live=True)
    elif message.retained:
        # It comes again with every subscription, and nobody can say how old it is.
        return harvest.leave("retained, without a time")
    else:
        time = message.received
    if "values" in item:
        rules.check_date(time, asset)
    problems = _values(time, asset, item, harvest.readings) if "values" in item else []
    if is_event:
        try:
            harvest.states.append(rules.state_event(time, asset, item))
        except ValueError as error:
            problems.append(str(error))
    if problems:
        raise ValueError("; ".join(problems))


def _values(time: int, asset: str, item: dict[str, Any], readings: list[Reading]) -> list[str]:
    """Keeps the good channels, and returns what is wrong with the others."""
    if not isinstance(item["values"], dict):
        return ['"values" must map each indicator to a number, as in {"vibration": 3.1}']
    seq, problems = sequence_number(item.get("seq")), []
    for key, value in item["values"].items():
        try:
            indicator = name(key, "indicator")
            if not math.isnan(number := measurement(value, indicator)):
                readings.append(Reading(time, asset, indicator, number, seq))
        except ValueError as error:
            problems.append(str(error))
    return problems
