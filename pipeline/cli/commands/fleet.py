"""`wearline fleet`."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ....connectors.errors import UserError, mistake_in
from ....connectors.exchange.location import Location
from ....connectors.exchange.reading import find_exports
from ...backtest.plan import Plan
from ...backtest.replay import replay
from ...backtest.results import BacktestReport
from ...fleet import answers
from ...fleet.inventory import Inventory
from ...fleet.past import FleetPast
from ...fleet.source import Fleet
from ...learning.pooled_prior import PooledPrior, write_prior
from ...monitoring.answers import Answer
from ...settings.plant import Settings, load_settings
from ..output import tables
from .backtest import Steps, present
from .status import finish, print_json, time_of

_GROUPS_FOR_A_THREAD = 2


class Request(NamedTuple):
    """The arguments that all commands of `wearline fleet` share."""

    path: Path
    exports: list[str]
    cluster: str | None
    workers: int | None

    def settings(self) -> Settings:
        """A plant's own prior and share do not concern the fleet."""
        if find_spec("distributed") is None:
            raise UserError("`wearline fleet` needs Dask. Install wearline with its extra: pip install '.[fleet]'.")
        if self.cluster is not None and self.workers is not None:
            raise UserError("--workers sizes the local cluster. Leave it out with --cluster.")
        settings = replace(load_settings(self.path), fleet=None, share=None)
        _ = settings.classes
        return settings

    @contextmanager
    def fleet(self, settings: Settings) -> Iterator[Fleet]:
        exports = find_exports([_location("EXPORT", text) for text in self.exports])
        from ...fleet.cluster import connected

        with ExitStack() as stack:
            # So that the workers are ended, and their files removed.
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
            cluster = stack.enter_context(connected(self.cluster, self.workers))
            inventory = Inventory.take(exports, settings.classes, cluster, _GROUPS_FOR_A_THREAD * cluster.threads)
            yield Fleet(inventory, cluster, stack.enter_context(ThreadPoolExecutor(os.cpu_count())).map)


def _location(option: str, text: str) -> Location:
    with mistake_in(option):
        return Location.of(text, Path())


def show_status(request: Request, at: str | None, as_json: bool) -> None:
    settings = request.settings()
    time = time_of(at, settings)
    with request.fleet(settings) as fleet:
        answer = answers.status(fleet, settings.classes, time)
    rows = answer.result
    if as_json:
        print_json(rows)
    elif not rows:
        print("No asset is in service at this time.")
    else:
        # A table's heading names one time.
        for _, some in groupby(sorted(rows, key=lambda row: row.time, reverse=True), lambda row: row.time):
            tables.print_status(list(some), settings)
    finish(answer)


def show_model(request: Request, at: str | None, as_json: bool, out: str | None) -> None:
    settings, target = request.settings(), None if out is None else _location("--out", out)
    time = time_of(at, settings)
    pooled: dict[str, PooledPrior] = {}
    if target:
        target.listing()  # A wrong address should show before the work.
    with request.fleet(settings) as fleet:
        answer = answers.model(fleet, settings.classes, time, pooled if target else None)
    if as_json:
        print_json(answer.result)
    else:
        tables.print_models(answer.result)
    if target and pooled and answer.complete:
        print(f"Wrote {write_prior(target, pooled, settings.class_tables)}", file=sys.stderr)
    elif target:
        note = f"Nothing was written to {target}, since {'a' if pooled else 'every'} class is missing."
        answer = Answer(answer.result, [*answer.notes, note], complete=False)
    finish(answer)


def show_backtest(request: Request, steps: Steps, as_json: bool, html: Path | None) -> None:
    settings = request.settings()

    def reports(plan: Plan) -> Generator[float | BacktestReport]:
        with request.fleet(settings) as fleet:
            yield from replay(settings, FleetPast(fleet), plan)

    present(settings, steps, reports, as_json, html)
