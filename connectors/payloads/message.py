"""A message, and what is made of a batch of them."""

from __future__ import annotations

from typing import NamedTuple

from ..events import Batch, Contact, Reading, Rejection, StateEvent, as_columns

TOPIC_PREFIX = "wearline/in/"
# One message with a million bad items must not cost a million rows.
_REJECTIONS_A_MESSAGE = 20


class Message(NamedTuple):
    """An MQTT message as it was received."""

    topic: str
    payload: bytes
    retained: bool
    received: int
    dropped: int = 0
    """How many bytes of a payload beyond the limit were not even read."""


class Harvest:
    """Events, mistakes, and what was left out without being one."""

    def __init__(self) -> None:
        self.states: list[StateEvent] = []
        self.readings: list[Reading] = []
        self.contacts: list[Contact] = []
        self.memos: dict[str, str] = {}
        self.rejected: list[Rejection] = []
        self.left_out: list[tuple[str, str]] = []
        """Why and what, of the latest message."""
        self._of, self._count = None, 0

    def leave(self, why: str, what: object = "") -> None:
        self.left_out.append((why, str(what)[:60]))

    def reject(self, message: Message, reason: str, payload: str | None = None) -> None:
        self._of, self._count = message, self._count + 1 if message is self._of else 1
        if self._count == _REJECTIONS_A_MESSAGE:
            reason += ". Further mistakes in this message are not listed"
        if self._count <= _REJECTIONS_A_MESSAGE:
            text = message.payload[: 1 << 18].decode(errors="backslashreplace") if payload is None else payload
            self.rejected.append(Rejection.of(message.received, message.topic, reason, text))

    def batch(self) -> Batch:
        states, readings = as_columns(self.states), as_columns(self.readings)
        return Batch("mqtt", states, readings, self.rejected, self.contacts, self.memos)
