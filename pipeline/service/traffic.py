"""What is coming in: how fast, and from which assets that no class matches."""

from __future__ import annotations

import threading
import time
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...connectors.store.database import Store
from ...connectors.store.history import census
from ..settings.plant import Settings

_SECONDS_A_SAMPLE = 5.0
_SAMPLES = 120
_SAMPLES_IN_THE_RATE = 12


class Unmatched(NamedTuple):
    """An asset that no class matches, with the count of its events and the time of the last."""

    asset: str
    events: int
    last_seen: int


class Traffic:
    """Keeps the rate of messages, and count of the assets that no class matches."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._class_of, self._store = settings.matching_class, store
        self._samples: deque[tuple[float, int]] = deque([(time.monotonic(), 0)], _SAMPLES + 1)
        self._lock = threading.Lock()
        self._counted, self._counted_at = 0, -np.inf
        self._unknown: dict[str, Unmatched] = {}

    def sample(self, messages: int) -> None:
        if (now := time.monotonic()) - self._samples[-1][0] >= _SECONDS_A_SAMPLE:
            self._samples.append((now, messages))

    def rate(self, messages: int) -> float:
        """Return the messages a second over the last minute, given how many there have been in all."""
        samples = list(self._samples)
        then, count = samples[max(len(samples) - _SAMPLES_IN_THE_RATE, 0)]
        return (messages - count) / max(time.monotonic() - then, 1.0)

    def recent_rates(self) -> list[float]:
        return [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(list(self._samples))]

    def unknown(self) -> list[Unmatched]:
        """List the assets that no class matches, the latest first. It reads only what came since the last call."""
        with self._lock:
            arrival = self._store.last_arrival
            if self._store.last_revision > self._counted:
                self._counted, self._counted_at, self._unknown = 0, -np.inf, {}
            if arrival > self._counted and time.monotonic() - self._counted_at >= _SECONDS_A_SAMPLE:
                for asset, count, last in census(self._store, self._counted, arrival):
                    if self._class_of(asset) is None:
                        before = self._unknown.get(asset, Unmatched(asset, 0, last))
                        self._unknown[asset] = Unmatched(asset, before.events + count, max(before.last_seen, last))
                self._counted, self._counted_at = arrival, time.monotonic()
            return sorted(self._unknown.values(), key=lambda found: -found.last_seen)
