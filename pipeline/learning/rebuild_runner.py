"""Where rebuilds run: in the background for the service, and on the spot for a command."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from ...models.life.warming import warm_up
from ...models.numerics.workers import Mapper
from .learner import Learner

Work = Callable[[Mapper], Learner]


@dataclass(frozen=True)
class Rebuilt:
    """A rebuilt learner, and how long the rebuild took."""

    learner: Learner
    seconds: float


class Rebuilds:
    """Runs each rebuild before `start` returns."""

    on_the_spot = True

    def __init__(self) -> None:
        self._cancelled = threading.Event()
        self._workers = ThreadPoolExecutor(min(os.cpu_count() or 1, 8), "smoother")

    def start(self, work: Work) -> Future[Rebuilt]:
        future: Future[Rebuilt] = Future()
        self._launch(lambda: self._run(work, future))
        return future

    def close(self) -> None:
        """A rebuild under way ends at its next pass."""
        self._cancelled.set()
        self._workers.shutdown(wait=False, cancel_futures=True)

    def _launch(self, task: Callable[[], None]) -> None:
        task()

    def _run(self, work: Work, future: Future[Rebuilt]) -> None:
        try:
            warm_up()  # Compiling is no part of what a rebuild costs.
            began = time.monotonic()
            future.set_result(Rebuilt(work(self._map), time.monotonic() - began))
        except Exception as error:
            future.set_exception(error)

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        if self._cancelled.is_set():
            raise CancelledError
        return map(function, items) if len(items) == 1 else self._workers.map(function, items)


class BackgroundRebuilds(Rebuilds):
    """Gives each rebuild a thread, so that a slow class holds up no other."""

    on_the_spot = False

    def _launch(self, task: Callable[[], None]) -> None:
        threading.Thread(target=task, name="rebuild", daemon=True).start()
