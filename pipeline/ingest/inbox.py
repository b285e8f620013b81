"""From the inbox into the store."""

from __future__ import annotations

import logging
import math
import threading
import time
from contextlib import closing

from ...connectors.errors import UserError
from ...connectors.events import Batch
from ...connectors.mqtt.subscriber import Witness
from ...connectors.store.appending import append
from ...connectors.store.database import Store
from ...connectors.store.inbox import MEMO, Bundle, Inbox, inbox_of
from ...connectors.store.memory import memos
from ..settings.plant import Settings
from .intake import Decoded, Intake
from .losses import Losses

# A commit costs as much as a thousand messages do. A quiet spell saves up a few, so that lone messages show at once.
_BETWEEN_COMMITS_SECONDS = 1.0
_SAVED_UP_SECONDS = 4.0
_STEP_SECONDS = 0.1
_LARGE_BATCH = 5_000
_LONGEST_RETRY_SECONDS = 5.0

log = logging.getLogger(__name__)


class Drain:
    """Decodes each batch of the inbox once, since decoders remember, and commits it until that succeeds."""

    def __init__(self, store: Store, intake: Intake, witness: Witness) -> None:
        try:
            self.inbox = Inbox(store.path, memos(store).get(MEMO))
        except OSError as error:
            raise UserError(f"Cannot open {inbox_of(store.path)}: {error.strerror}. Check who owns it.") from None
        for loss in self.inbox.losses:
            witness.report(loss)
        self._target, self._intake = store, intake
        self._decoded: Decoded | None = None
        self._committed: str | None = None
        self.stuck = False

    def run(self, stop: threading.Event) -> None:
        due, credit, delay = 0.0, -math.inf, _STEP_SECONDS
        while not stop.is_set():
            now = time.monotonic()
            if now < due and self.inbox.waiting < _LARGE_BATCH and not self.inbox.is_full:
                stop.wait(min(due - now, _STEP_SECONDS))
            elif bundle := self.inbox.oldest(_STEP_SECONDS):
                now = time.monotonic()
                if self._store(bundle):
                    credit = max(min(credit, now), now - _SAVED_UP_SECONDS) + _BETWEEN_COMMITS_SECONDS
                    due, delay = max(credit, now + _STEP_SECONDS), _STEP_SECONDS
                else:
                    stop.wait(delay := min(2 * delay, _LONGEST_RETRY_SECONDS))

    def empty(self) -> None:
        """Store all that waits, as far as the store can be written. The rest stays safe in the inbox."""
        while (bundle := self.inbox.oldest()) and self._store(bundle):
            pass

    def close(self) -> None:
        self.inbox.close()

    def _store(self, bundle: Bundle) -> bool:
        try:
            if self._committed != bundle.id:
                self._commit(bundle)
            self.inbox.remove(bundle)
        except Exception as error:
            if not self.stuck:
                log.error("Cannot store the messages that wait in %s: %s", bundle.path.parent, error)
            self.stuck = True
            return False
        if self.stuck:
            log.info("Messages are being stored again")
        self.stuck = False
        return True

    def _commit(self, bundle: Bundle) -> None:
        if bundle.messages:
            self._decoded = self._decoded or self._intake.decode(bundle.messages)
            self._decoded.batch.memos[MEMO] = bundle.id
            self._intake.commit(self._decoded)
        else:
            append(self._target, Batch("mqtt", memos={MEMO: bundle.id}))
        self._decoded, self._committed = None, bundle.id


def store_leftovers(settings: Settings, store: Store) -> None:
    """Store what a killed service had acknowledged. Whoever opens a plant's store calls this before reading it."""
    folder = inbox_of(store.path)
    if not folder.exists():
        return
    if not store.read_only:
        with closing(Drain(store, Intake(settings, store), Losses(store))) as drain:
            drain.empty()
    elif any(not path.suffix for path in folder.iterdir()):
        log.warning("The latest messages wait in %s, and are left out while another program has the store.", folder)
