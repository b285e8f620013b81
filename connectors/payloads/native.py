"""Wearline's own JSON messages."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

from ..events import (
    Batch,
    Reading,
    Rejection,
    Rules,
    StateEvent,
    as_columns,
    is_blank,
    measurement,
    name,
    sequence_number,
)

TOPIC_PREFIX = "wearline/in/"
_SHAPE = 'send {"state": …} or {"values": {"name": number}}, or a list of these'

log = logging.getLogger(__name__)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    received: int


def decode(messages: Iterable[Message], rules: Rules) -> Batch:
    """Every message becomes events, rejections or both. None can stop the others."""
    decoder = _Decoder(rules)
    for message in messages:
        try:
            decoder.message(message)
        except ValueError as error:
            decoder.reject(message, str(error))
        except Exception as error:
            log.exception("Could not decode a message on %r", message.topic)
            decoder.reject(message, f"wearline failed on this message, please report it: {error!r}")
    return Batch("mqtt", as_columns(decoder.states), as_columns(decoder.readings), decoder.rejected)


class _Decoder:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.states: list[StateEvent] = []
        self.readings: list[Reading] = []
        self.rejected: list[Rejection] = []

    def reject(self, message: Message, reason: str, payload: str | None = None) -> None:
        text = message.payload.decode(errors="backslashreplace") if payload is None else payload
        self.rejected.append(Rejection.of(message.received, message.topic, reason, text))

    def message(self, message: Message) -> None:
        if not message.topic.startswith(TOPIC_PREFIX):
            raise ValueError(f"the topic must be {TOPIC_PREFIX}ASSET")
        asset = name(message.topic[len(TOPIC_PREFIX) :], "asset in the topic")
        content = _parse(message.payload)
        if not isinstance(content, list):
            self._item(message, asset, content)
            return
        for number, item in enumerate(content, 1):
            try:
                self._item(message, asset, item)
            except ValueError as error:
                self.reject(message, f"item {number}: {error}", json.dumps(item, ensure_ascii=False))

    def _item(self, message: Message, asset: str, item: object) -> None:
        if not isinstance(item, dict):
            raise ValueError(f"this is not a JSON object: {_SHAPE}")
        is_event = not (is_blank(item.get("state")) and is_blank(item.get("kind")))
        if not is_event and "values" not in item:
            raise ValueError(f'there is neither a "state" nor "values": {_SHAPE}')
        if item.get("time") is not None:
            time = self.rules.time(item["time"], message.received)
        elif message.retained:
            return  # It comes again with every subscription, and nobody can say how old it is.
        else:
            time = message.received
        problems = self._values(time, asset, item) if "values" in item else []
        if is_event:
            try:
                self.states.append(self.rules.state_event(time, asset, item))
            except ValueError as error:
                problems.append(str(error))
        if problems:
            raise ValueError("; ".join(problems))

    def _values(self, time: int, asset: str, item: dict[str, Any]) -> list[str]:
        """Keeps the good channels, and returns what is wrong with the others."""
        if not isinstance(item["values"], dict):
            return ['"values" must map each indicator to a number, as in {"vibration": 3.1}']
        seq, problems = sequence_number(item.get("seq")), []
        for key, value in item["values"].items():
            try:
                indicator = name(key, "indicator")
                if not math.isnan(number := measurement(value, indicator)):
                    self.readings.append(Reading(time, asset, indicator, number, seq))
            except ValueError as error:
                problems.append(str(error))
        return problems


def _parse(payload: bytes) -> object:
    try:
        try:
            return msgspec.json.decode(payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # The slower parser also takes NaN and byte-order marks, which many senders write.
            return json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the payload is not JSON ({error}): {_SHAPE}") from None
