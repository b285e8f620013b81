"""The latest tick, and what has been worked out from it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TypeVar

from ...connectors.store.database import Store
from ...connectors.store.log import latest_time
from ..clock import wall_time
from ..monitoring.monitor import Tick
from ..settings.plant import Settings

_T = TypeVar("_T")
_ANSWERS_KEPT = 64


class TickCache:
    """The answers for one tick, each worked out once, so that many browsers cost little more than one."""

    def __init__(self, settings: Settings, store: Store, tick: Tick | None = None, number: int = 0) -> None:
        self.settings, self.store, self.tick, self.number = settings, store, tick, number
        self.snapshots = tick.snapshots if tick else {}
        self._slot = lru_cache(_ANSWERS_KEPT)(lambda _: (threading.Lock(), []))

    def following(self, tick: Tick) -> TickCache:
        return TickCache(self.settings, self.store, tick, self.number + 1)

    def now(self) -> int:
        """Read the plant's clock, which may have moved on since the tick."""
        latest = None if self.settings.wall_clock else latest_time(self.store, 0, self.store.last_arrival)
        return wall_time() if latest is None else latest

    def once(self, question: Hashable, work: Callable[[], _T]) -> _T:
        lock, answer = self._slot(question)
        with lock:
            if not answer:
                answer.append(work())
            return answer[0]
