"""The two things that come in, a state event and a reading, and the rules that each field must meet."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from .alike import state_meant
from .limits import LONGEST_NAME
from .strays import refusal
from .times import DAY, format_time, parse_time

KINDS = ("change", "inspection", "new", "removed")
_LONGEST_PAYLOAD = 65_536

Columns = dict[str, Any]


class StateEvent(NamedTuple):
    """A report of an asset's state. Times are in microseconds."""

    time: int
    asset: str
    state: str | None
    kind: str
    installed: int | None
    seq: int | None


class Reading(NamedTuple):
    """One value of one of an asset's signals."""

    time: int
    asset: str
    indicator: str
    value: float
    seq: int | None


class Contact(NamedTuple):
    """The link to an asset's device was lost, or is back. That says nothing of the asset's state."""

    time: int
    asset: str
    online: bool


class Selection(NamedTuple):
    """An asset's events in a span of time, both ends included. "*" stands for any state, or any indicator."""

    asset: str
    since: int
    until: int
    state: str | None = None
    indicator: str | None = None


class Rejection(NamedTuple):
    """Input that was refused, with where it came from and why."""

    time: int
    source: str
    reason: str
    payload: str

    @classmethod
    def of(cls, time: int, source: str, reason: str, payload: str) -> Rejection:
        return cls(time, *(_storable(text) for text in (source, reason, payload)))


def _storable(text: str) -> str:
    return text[:_LONGEST_PAYLOAD].encode(errors="backslashreplace").decode().replace("\0", "\\x00")


@dataclass
class Batch:
    """What is committed together. Events are columns, because files bring millions."""

    source: str
    states: Columns = field(default_factory=dict)
    readings: Columns = field(default_factory=dict)
    rejected: list[Rejection] = field(default_factory=list)
    contacts: list[Contact] = field(default_factory=list)
    memos: dict[str, str] = field(default_factory=dict)
    """What a decoder must still know after a restart."""


def as_columns(events: Sequence[StateEvent] | Sequence[Reading]) -> Columns:
    if not events:
        return {}
    columns = zip(events[0]._fields, zip(*events, strict=True), strict=True)
    types = {"time": np.int64, "value": np.float64}
    return {name: np.array(values, types.get(name, object)) for name, values in columns}


@dataclass(frozen=True)
class Rules:
    """Checks on events. Each raises ValueError with a reason that says what to send instead."""

    zone: tzinfo
    states_of: Callable[[str], Sequence[str] | None]
    """The states of an asset's class, or None if it is in no class."""
    is_stray: Callable[[int, str, str | None], bool] | None = None
    """Given a time, an asset and the kind of a state event: whether that lies far before its class's record."""

    def time(self, value: object, now: int, *, live: bool = False) -> int:
        """A `live` event has just been sent, which settles the hour that comes twice in autumn."""
        if is_blank(value):
            raise ValueError("the time is empty")
        time = parse_time(value, self.zone, now if live else None)
        if time > now + DAY:
            raise ValueError(f"the time {format_time(time)} is more than a day ahead: check the sender's clock")
        return time

    def check_date(self, time: int, asset: str, kind: str | None = None) -> None:
        if self.is_stray and self.is_stray(time, asset, kind):
            raise ValueError(refusal(time))

    def state_event(self, time: int, asset: str, fields: dict[str, Any]) -> StateEvent:
        kind = "change" if is_blank(fields.get("kind")) else str(fields["kind"]).strip().lower()
        if kind not in KINDS:
            raise ValueError(f"the kind {kind[:60]!r} is not one of {', '.join(KINDS)}")
        if kind == "removed" and is_blank(fields.get("state")):
            state = None
        else:
            state = self._state(asset, name(fields.get("state"), "state"))
        installed = None
        if not is_blank(fields.get("installed")):
            try:
                installed = parse_time(fields["installed"], self.zone)
            except ValueError as error:
                raise ValueError(f"installed: {error}") from None
            if installed > time:
                raise ValueError("installed lies after the event: it must be the time when the asset was new")
        self.check_date(time, asset, kind)
        return StateEvent(time, asset, state, kind, installed, sequence_number(fields.get("seq")))

    def _state(self, asset: str, state: str) -> str:
        states = self.states_of(asset)
        if states is None or state in states:
            return state
        if (known := state_meant(state, states)) is None:
            raise ValueError(
                f"{state!r} is not a state of {asset}: use one of {', '.join(states)}, or add it to its class"
            )
        return known


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def name(value: object, what: str) -> str:
    if is_blank(value):
        raise ValueError(f"the {what} is missing")
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"the {what} must be text, not {str(value)[:60]}")
    # Systems differ in how they spell an accent or a space. It must not make two assets of one.
    text = unicodedata.normalize("NFC", str(value).strip())
    if not text.isascii():
        text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text)
    if len(text) > LONGEST_NAME:
        raise ValueError(f"the {what} is longer than {LONGEST_NAME} characters")
    if not (text.isprintable() or "".join(c for c in text if unicodedata.category(c) != "Cf").isprintable()):
        raise ValueError(f"the {what} {text!r} holds a character that cannot be printed")
    return text


_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none"}


def has_no_value(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NO_VALUE)


def measurement(value: object, indicator: str) -> float:
    """NaN where the channel has no value. That is no reading, and no mistake."""
    if has_no_value(value):
        return math.nan
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)  # pyright: ignore[reportArgumentType]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"the value of {indicator}, {str(value)[:60]!r}, is not a number") from None
    if math.isinf(number):
        raise ValueError(f"the value of {indicator} is infinite: leave it out if the sensor has none")
    return number


def sequence_number(value: object) -> int | None:
    if is_blank(value):
        return None
    digits = str(value).strip().removesuffix(".0")
    if not (digits.isascii() and digits.removeprefix("-").isdigit() and len(digits) < 21 and abs(int(digits)) < 2**63):
        raise ValueError(f"seq must be a whole number of at most 63 bits, not {str(value)[:60]!r}")
    return int(digits)
