"""Reaching a plant: through its service if that is running, or else by opening its store."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TypeVar

from ..settings.plant import Settings
from .backend import Backend
from .remote import RemoteBackend, ServiceStopped

T = TypeVar("T")

_WAIT_FOR_THE_STORE_SECONDS = 15.0


class Connection:
    """A plant's backend, which is found anew when its service has stopped or restarted."""

    def __init__(self, settings: Settings, writes: bool) -> None:
        self._settings, self._writes, self._stack = settings, writes, ExitStack()
        self.backend = self._stack.enter_context(_open_backend(settings, writes))

    def call(self, action: Callable[[Backend], T]) -> T:
        """Carry out an action that may safely be repeated."""
        try:
            return action(self.backend)
        except ServiceStopped:
            self.backend = self._stack.enter_context(_open_backend(self._settings, self._writes))
            return action(self.backend)

    def close(self) -> None:
        self._stack.close()


@contextmanager
def _open_backend(settings: Settings, writes: bool) -> Iterator[Backend]:
    """Wait a little for the store: a service may be starting or stopping, or a command may have it for a moment."""
    deadline = time.monotonic() + _WAIT_FOR_THE_STORE_SECONDS
    while settings.in_memory or not (remote := RemoteBackend.find(settings.store)):
        from ...connectors.store.database import Store, StoreInUse
        from ..ingest.inbox import store_leftovers
        from .local import LocalBackend

        _ = settings.classes  # A mistake in them should not leave an empty store behind.
        for read_only in (False,) if writes else (False, True):
            try:
                store = Store(settings.store, read_only=read_only)
            except StoreInUse:
                continue
            with store:
                store_leftovers(settings, store)
                with closing(LocalBackend(settings, store, keeps_monitor=True)) as backend:
                    yield backend
            return
        if time.monotonic() > deadline:
            raise StoreInUse(settings.store)
        time.sleep(0.2)
    yield remote
