"""Workers on a Dask cluster. It knows how each part was made, so it makes again what a lost worker held."""

from __future__ import annotations

import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, is_dataclass
from functools import partial, reduce
from importlib.metadata import version
from itertools import cycle
from operator import add
from typing import Any

import dask.config
import numpy as np
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, wait

from ...connectors.errors import UserError, printable
from ...models.numerics.workers import Workers

_PATIENCE_SECONDS = 60.0
_CONNECT_SECONDS = 10
_ADDED_AT_ONCE = 16
_LOOPBACK = "127.0.0.1"
_LOCAL = {
    # Dask always opens these ports. Without routes they serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connected(address: str | None, processes: int | None) -> Iterator[Cluster]:
    """Connect to the cluster at an address, or else start one on this machine."""
    with ExitStack() as stack:
        # What goes wrong reaches the user as an error of the command.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        if address is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="wearline-", ignore_cleanup_errors=True))
            stack.enter_context(dask.config.set(_LOCAL | {"temporary-directory": folder}))
            client = Client(stack.enter_context(_local(processes or CPU_COUNT)))
        else:
            try:
                client = Client(address, timeout=_CONNECT_SECONDS)
            except (OSError, ValueError, TypeError, RuntimeError):
                raise UserError(
                    f"--cluster: no Dask scheduler answers at {printable(address)}. "
                    "Give the address that it printed when it started, such as tcp://10.0.0.5:8786. "
                    "For tls://, Dask's configuration must name the certificates."
                ) from None
        stack.enter_context(client)
        yield Cluster(client)


def _local(processes: int) -> LocalCluster:
    """Start a local cluster. Given a host, Dask need not find out which address leads to the internet."""
    return LocalCluster(
        host=_LOOPBACK,
        n_workers=processes,
        threads_per_worker=1,
        processes=True,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        # Ctrl-C reaches them too, but it is for the command to end them.
        preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
        silence_logs=logging.CRITICAL,
    )


class Cluster(Workers):
    """Workers that are those of a Dask cluster."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.threads = len(self._seats())
        self._check_versions()

    def __call__(self, function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
        return self.fetch(self.keep(function, parts))

    def keep(self, function: Callable[..., Any], *parts: Sequence[Any]) -> list[Any]:
        # As `_Held`, lists and texts among the arguments are not searched for the names of tasks.
        columns = [[item if isinstance(item, Future) else _Held(item) for item in some] for some in parts]
        task, name = partial(_run, function), _name(function)
        with _reachable():
            if all(isinstance(item, Future) for item in columns[0]):
                return self._client.map(task, *columns, key=name, pure=False)
            # Later work follows the data, so they are dealt out evenly from the start.
            return [
                self._client.map(task, *zip(row), key=name, pure=False, workers=[seat], allow_other_workers=True)[0]
                for seat, row in zip(cycle(self._seats()), zip(*columns, strict=True))
            ]

    def fetch(self, parts: Sequence[Any]) -> list[Any]:
        with _reachable():
            while not _done(parts):
                self._seats()
            return [held.value for held in self._client.gather(list(parts))]  # pyright: ignore[reportGeneralTypeIssues, reportOptionalIterable]

    def total(self, function: Callable[[Any], Any], parts: Sequence[Any]) -> Any:
        """Add up the results in a fixed order, so that it does not matter who finishes first."""
        terms = self.keep(function, parts)
        while len(terms) > _ADDED_AT_ONCE:
            runs = (terms[k : k + _ADDED_AT_ONCE] for k in range(0, len(terms), _ADDED_AT_ONCE))
            with _reachable():
                terms = [self._client.submit(_sum, *run, pure=False) for run in runs]
        return reduce(add, self.fetch(terms))

    def _seats(self) -> list[str]:
        """A worker's address for each of its threads. Dask itself would wait for ever for a worker."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with _reachable():
            while not (threads := self._client.nthreads()):
                if time.monotonic() > deadline:
                    raise UserError("The cluster has no workers. Start some with `dask worker ADDRESS`.")
                time.sleep(0.2)
        seats = sorted((k, worker) for worker, count in threads.items() for k in range(count))  # pyright: ignore[reportAttributeAccessIssue]
        return [worker for _, worker in seats]

    def _check_versions(self) -> None:
        """Refuse workers with other code, which would give other numbers without any error."""
        ours = version("wearline")
        with _reachable():
            found: Any = self._client.run(version, "wearline", on_error="return")
            try:
                found["the scheduler"] = self._client.run_on_scheduler(version, "wearline")
            except ImportError as error:
                found["the scheduler"] = error
        for where, theirs in found.items():
            if theirs != ours and not isinstance(theirs, OSError):
                has = f"wearline {theirs}" if isinstance(theirs, str) else "no wearline"
                raise UserError(f"--cluster: {where} has {has}. Install wearline {ours} there, with the extra fleet.")


def _done(futures: Sequence[Future]) -> bool:
    try:
        wait(futures, timeout=5)
    except TimeoutError:
        return False
    return True


@contextmanager
def _reachable() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise UserError(
            "Several workers died on the same task, perhaps for lack of memory. Give each more, or start fewer."
        ) from None
    except (CancelledError, OSError):
        raise UserError("The connection to the cluster's scheduler was lost. Run the command again.") from None


@dataclass(frozen=True, repr=False, eq=False)
class _Held:
    """A value that tells Dask its true size, by which Dask places work and spills memory."""

    value: Any

    def __sizeof__(self) -> int:
        return _bytes(self.value)


def _bytes(item: Any) -> int:
    if isinstance(item, np.ndarray):
        return item.nbytes
    if isinstance(item, list | tuple):
        return sum(map(_bytes, item))
    return (
        sum(map(_bytes, vars(item).values()))
        if is_dataclass(item) and hasattr(item, "__dict__")
        else sys.getsizeof(item)
    )


def _run(function: Callable[..., Any], *arguments: _Held) -> _Held:
    try:
        return _Held(function(*(argument.value for argument in arguments)))
    except OSError as error:
        raise UserError(f"A worker failed: {error.strerror}. Check its temporary folder.") from None


def _sum(*terms: _Held) -> _Held:
    return _Held(reduce(add, (term.value for term in terms)))


def _name(function: Callable[..., Any]) -> str:
    """Name a task. Dask learns how long tasks take by their names."""
    return _name(function.func) if isinstance(function, partial) else getattr(function, "__name__", "task").strip("_")
