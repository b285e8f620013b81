"""The record of when messages may have been lost. It is kept in the store, so that a restart hides nothing."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress

import msgspec

from ...connectors.errors import UserError
from ...connectors.losses import Cause, Loss
from ...connectors.mqtt.subscriber import Witness
from ...connectors.store.database import Store
from ...connectors.store.memory import memos
from ...connectors.times import UNITS
from ..clock import wall_time

_MEMO = "losses"
_KEPT = 20
_STANDING = (Cause.EXPIRY, Cause.SUBSCRIPTION)
_RECENT = UNITS["d"]

log = logging.getLogger(__name__)


class NoticedLoss(msgspec.Struct):
    """A possible loss of messages, with when it was noticed."""

    time: int
    cause: Cause
    text: str
    announced: bool = False
    """Whether an alert has been raised."""


class _Record(msgspec.Struct):
    had_a_session: bool = False
    entries: list[NoticedLoss] = []


class Losses(Witness):
    """The record of possible losses of messages, which outlasts a restart."""

    def __init__(self, store: Store) -> None:
        record = msgspec.json.decode(memos(store).get(_MEMO, "{}"), type=_Record)
        self.had_a_session, self.entries = record.had_a_session, record.entries
        self._store, self._lock, self._is_saved = store, threading.RLock(), True

    def session_began(self) -> None:
        if not self.had_a_session:
            self.had_a_session = True
            self._save()

    def report(self, loss: Loss) -> None:
        log.warning("%s", loss.text)
        with self._lock:
            # A broker's terms are the same at every start, and are news only once.
            if loss.cause not in _STANDING or all(entry.text != loss.text for entry in self.entries):
                self.entries = [*self.entries, NoticedLoss(wall_time(), *loss)][-_KEPT:]
                self._save()

    def announce(self, alert: Callable[[list[str]], None]) -> None:
        """Pass on what is new. If `alert` raises, it is passed again."""
        fresh = [entry for entry in self.entries if not entry.announced]
        alert([entry.text for entry in fresh])
        for entry in fresh:
            entry.announced = True
        if fresh or not self._is_saved:
            self._save()

    def current(self, risks: Iterable[Loss]) -> list[NoticedLoss]:
        """The `risks` that stand now, and what has happened within a day. The latest come first."""
        now, since = wall_time(), {entry.text: entry.time for entry in self.entries}
        found = [entry for entry in self.entries if entry.cause not in _STANDING and now - entry.time < _RECENT]
        found += [NoticedLoss(since.get(risk.text, now), *risk) for risk in risks]
        return sorted(found, key=lambda entry: -entry.time)

    def _save(self) -> None:
        """Store the record. With a full disk that is tried again at the next `announce`."""
        with self._lock, suppress(UserError):
            self._is_saved = False
            text = msgspec.json.encode(_Record(self.had_a_session, self.entries)).decode()
            with self._store.transaction() as cursor:
                cursor.execute("INSERT OR REPLACE INTO memos VALUES (?, ?)", [_MEMO, text])
            self._is_saved = True
