"""Signs that messages may be lost."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    """Why messages may have been lost."""

    SESSION = "session"
    QUEUE = "queue"
    INBOX = "inbox"
    EXPIRY = "expiry"
    SUBSCRIPTION = "subscription"


class Loss(NamedTuple):
    """A possible loss of messages, with a sentence that explains it."""

    cause: Cause
    text: str
    """Whole sentences: what happened, and what to do."""
