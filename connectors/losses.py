"""Signs that messages may be lost."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    SESSION = "session"
    QUEUE = "queue"
    INBOX = "inbox"
    EXPIRY = "expiry"
    SUBSCRIPTION = "subscription"


class Loss(NamedTuple):
    cause: Cause
    text: str
    """Whole sentences: what happened, and what to do."""
