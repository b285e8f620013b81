"""What is coming in: how fast, and from which assets that no class matches."""

from __future__ import annotations

import threading
import time
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from ...connectors.store.database import Store
from ...connectors.store.history import census
from ...connectors.times import SECOND, format_time
from ..settings.plant import Settings
from .tick_cache import TickCache

_SECONDS_A_SAMPLE = 5.0
_SAMPLES = 120
_SAMPLES_IN_THE_RATE = 12
_LISTED = 100


class Traffic:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._class_of, self._store = settings.matching_class, store
        self._samples: deque[tuple[float, int]] = deque([(time.monotonic(), 0)], _SAMPLES + 1)
        self._lock = threading.Lock()
        self._counted, self._counted_at = 0, -np.inf
        self._unknown: dict[str, tuple[int, int]] = {}

    def sample(self, messages: int) -> None:
        if (now := time.monotonic()) - self._samples[-1][0] >= _SECONDS_A_SAMPLE:
            self._samples.append((now, messages))

    def rates(self, messages: int) -> dict[str, Any]:
        samples = list(self._samples)
        then, count = samples[max(len(samples) - _SAMPLES_IN_THE_RATE, 0)]
        return {
            "messages_a_second": (messages - count) / max(time.monotonic() - then, 1.0),
            "recent_rates": [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(samples)],
        }

    def unknown(self) -> dict[str, Any]:
        """Only what has arrived since the last call is read."""
        with self._lock:
            arrival = self._store.last_arrival
            if self._store.last_revision > self._counted:
                self._counted, self._counted_at, self._unknown = 0, -np.inf, {}
            if arrival > self._counted and time.monotonic() - self._counted_at >= _SECONDS_A_SAMPLE:
                for asset, count, last in census(self._store, self._counted, arrival):
                    if self._class_of(asset) is None:
                        before = self._unknown.get(asset, (0, last))
                        self._unknown[asset] = before[0] + count, max(before[1], last)
                self._counted, self._counted_at = arrival, time.monotonic()
            latest = sorted(self._unknown.items(), key=lambda item: -item[1][1])
        items = [{"asset": a, "events": n, "last_seen": format_time(last)} for a, (n, last) in latest[:_LISTED]]
        return {"total": len(latest), "items": items}


def silent(tick_cache: TickCache) -> dict[str, Any]:
    """The assets that are up as far as is known, and whose data have stopped. The latest come first."""
    found = []
    for name, snapshot in tick_cache.snapshots.items():
        table = snapshot.forecasts.table
        own = table.loc[table["stale"] & ~snapshot.down & (table["horizon"] == snapshot.asset_class.horizons[0])]
        found += [
            (seen, asset, name, snapshot.position.time)
            for seen, asset in zip(own["last_seen"], own["asset"], strict=True)
        ]
    items = [
        {"asset": asset, "class": name, "last_seen": format_time(seen), "data_age_seconds": (now - seen) / SECOND}
        for seen, asset, name, now in sorted(found, reverse=True)[:_LISTED]
    ]
    return {"total": len(found), "items": items}
