"""The live track record: how the stored forecasts have turned out."""

from __future__ import annotations

import threading
import time
from typing import NamedTuple

from msgspec.structs import asdict, replace

from ....connectors.store import outcomes
from ....connectors.store.database import Store
from ....connectors.times import format_time
from ...backtest.cases import baseline_forecasts, gather
from ...backtest.drift_watch import DriftWatch
from ...backtest.results import Track
from ...backtest.scoring import score_class
from ...backtest.stored import read_stored
from ...settings.plant import Settings

_SNAPSHOTS_READ = 60
# An answer serves for this many times as long as it took, so that open browsers cannot keep a core busy.
_REST = 10


class _Kept(NamedTuple):
    revision: int
    until: float
    answer: Track


class TrackRecord:
    """Scores the stored forecasts of each class when asked, and keeps the answer for a while."""

    def __init__(self, settings: Settings, store: Store, drift: DriftWatch) -> None:
        self._settings, self._store = settings, store
        self._drift, self._lock = drift, threading.Lock()
        self._kept: dict[str, _Kept] = {}

    def of(self, name: str, now: int, revision: int) -> Track:
        """Return a class's track record. The `revision` changes with each tick."""
        with self._lock:
            kept, began = self._kept.get(name), time.monotonic()
            if kept is None or (kept.revision != revision and began >= kept.until):
                answer = self._work_out(name, now)
                done = time.monotonic()
                kept = self._kept[name] = _Kept(revision, done + _REST * (done - began), answer)
            return kept.answer

    def _work_out(self, name: str, now: int) -> Track:
        store, asset_class = self._store, self._settings.classes[name]
        first = outcomes.first_tick_time(store)
        first = now if first is None else min(first, now)
        spaced = outcomes.spaced_ticks(store, first, now, (now - first) // _SNAPSHOTS_READ + 1)
        # The latest says whose data has stopped.
        ticks = [tick for tick, _ in spaced + outcomes.spaced_ticks(store, now, now, 1)]
        obstacle = asset_class.unscorable
        record, forecasts, sampled = read_stored(self._settings, store, asset_class, [] if obstacle else ticks, now)
        cases = gather(asset_class, record, forecasts, now)
        baselines = baseline_forecasts(asset_class, record, forecasts, cases)
        scores = score_class(asset_class, cases, baselines, self._drift.report(name, now))
        if obstacle:
            scores = replace(scores, horizons=[replace(horizon, verdict=obstacle) for horizon in scores.horizons])
        return Track(**asdict(scores), end=format_time(now), sampled=sampled, obstacle=obstacle)
