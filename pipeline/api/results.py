"""What a backend answers, besides forecasts, models and reports. This module is quick to load."""

from __future__ import annotations

from datetime import datetime
from typing import Literal

import msgspec

from ...connectors.errors import UserError
from ..ingest.upload import ImportReport


class EventError(UserError, ValueError):
    """An event, a row or a table that cannot be taken. The message says which, and why."""

    def __init__(self, message: str, report: ImportReport | None = None) -> None:
        super().__init__(message)
        self.report = report
        """What became of a table whose other rows were stored."""


class StoredEvent(msgspec.Struct, frozen=True):
    """A state event or a reading in the log. Its time is in microseconds."""

    time: int
    asset: str
    state: str | None
    kind: str | None
    indicator: str | None
    value: float | None
    source: str


class FoundEvents(msgspec.Struct, frozen=True):
    """How many events a selection holds, and the first of them."""

    total: int
    events: list[StoredEvent]


class Retraction(msgspec.Struct, frozen=True):
    """How many events were retracted, and the number under which that can be undone."""

    edit: int
    states: int
    readings: int


class Edit(msgspec.Struct, frozen=True):
    """An import, a retraction or the undoing of one, with the counts of the events that it moved."""

    edit: int
    time: int
    action: Literal["import", "retract", "undo"]
    subject: str
    states: int
    readings: int
    stands: bool
    """False once it has been undone."""


class Sequences(msgspec.Struct, frozen=True):
    """A class's history with one state for each step."""

    runs: list[list[list[int]]]
    """For each sequence its runs, as the number of a state and a count of steps."""
    missed: dict[str, int]
    """For each state, the stays that fell between two steps."""
    inspected: int
    """How many moves showed only at an inspection."""


class AlertChange(msgspec.Struct, frozen=True):
    """An alert that has fired or been resolved."""

    time: datetime
    name: str
    """The name of its rule."""
    asset: str | None
    asset_class: str | None
    status: Literal["firing", "resolved"]
    severity: str
    value: float | None
    threshold: float | None
    text: str


class AlertReview(msgspec.Struct, frozen=True):
    """The changes since an earlier review, and what the next one must be given."""

    changes: list[AlertChange]
    states: str
    """The alerts that are pending or firing, as JSON."""
