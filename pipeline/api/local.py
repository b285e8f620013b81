"""The backend of a store that is open in this process. The service answers with the same code."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from ...connectors.errors import UserError
from ...connectors.events import Batch, Reading, Selection, StateEvent, as_columns
from ...connectors.events import name as checked_name
from ...connectors.store import edits
from ...connectors.store.appending import append
from ...connectors.store.backup import back_up
from ...connectors.store.database import Store
from ...connectors.store.export import export_tables
from ...connectors.store.ledger import names_from
from ..alerts.replay import replay
from ..alerts.results import ReplayReport
from ..backtest.plan import Plan
from ..backtest.replay import backtest
from ..backtest.results import BacktestReport
from ..clock import wall_time
from ..ingest.files import import_files
from ..ingest.intake import Intake
from ..ingest.upload import ImportProgress, Upload
from ..learning.rebuild_runner import Rebuilds
from ..learning.summary import ModelSummary
from ..monitoring.answers import Answer, AssetForecast
from ..monitoring.monitor import Monitor
from ..settings.alerts import DRIFT, SILENT, named, read_rules
from ..settings.plant import Settings
from .alert_review import review_alerts
from .backend import Backend
from .results import AlertReview, Edit, FoundEvents, Retraction, Sequences, StoredEvent
from .sequences import sample_history

_EVENTS_SHOWN = 20


class LocalBackend(Backend):
    """The backend of an open store.

    It answers from the service's live `monitor`, or from one of its own. That is made anew for each question, unless
    it `keeps_monitor` until it is closed.
    """

    def __init__(
        self, settings: Settings, store: Store, monitor: Monitor | None = None, *, keeps_monitor: bool = False
    ) -> None:
        self._settings, self._store, self._monitor, self._keeps_monitor = settings, store, monitor, keeps_monitor
        self._rebuilds = Rebuilds()
        # After single events the live model answers, as in the service. To settle it each time would be too slow.
        self._streaming = False
        self.intake = Intake(settings, store)
        self.changed: Callable[[], None] = lambda: None
        """Called when a command has changed the log."""

    def status(self, at: int | None, asset: str | None = None) -> Answer[list[AssetForecast]]:
        with self._monitor_at(at) as monitor:
            return monitor.status(wall_time(), asset, settle=not self._streaming)

    def model(self, at: int | None) -> Answer[dict[str, ModelSummary]]:
        with self._monitor_at(at) as monitor:
            return monitor.model(wall_time())

    def review_alerts(self, states: str) -> AlertReview:
        with self._monitor_at(None) as monitor:
            tick = monitor.peek(wall_time(), settle=not self._streaming)
        return review_alerts(self._settings, tick, states)

    def add(self, uploads: Sequence[Upload]) -> Iterator[ImportProgress]:
        try:
            yield from import_files(self._settings, self._store, self.intake, uploads, wall_time())
        except UserError as error:
            raise UserError(f"{error} Nothing was imported.") from None
        self._streaming = False
        self.changed()

    def append(self, states: list[StateEvent], readings: list[Reading]) -> int:
        counts = append(self._store, Batch("python", as_columns(states), as_columns(readings)), self._settings.limits)
        self.intake.count(counts)
        self._streaming = self._keeps_monitor and self._monitor is not None
        return counts.rejected

    def names(self) -> tuple[list[str], list[str]]:
        with self._store.cursor() as cursor:
            return names_from(cursor, 0)

    def is_unset(self, time: int, asset: str, kind: str | None) -> bool:
        return self.intake.is_stray(StateEvent(time, asset, None, kind or "change", None, None))

    def find_events(self, selection: Selection) -> FoundEvents:
        total, events = edits.find_events(self._store, selection, _EVENTS_SHOWN)
        return FoundEvents(total, msgspec.convert(events, list[StoredEvent]))

    def retract(self, selection: Selection, reason: str) -> Retraction:
        done = edits.retract(self._store, selection, reason, wall_time())
        self.changed()
        return Retraction(**done)

    def undo(self, numbers: list[int]) -> list[Edit]:
        done = edits.undo(self._store, numbers, wall_time())
        self.changed()
        return msgspec.convert(done, list[Edit])

    def edits(self) -> list[Edit]:
        return msgspec.convert(edits.list_edits(self._store), list[Edit])

    def back_up(self, path: Path) -> None:
        back_up(self._store, path)

    def replay(self, tables: list[Any], name: str | None, every: int | None) -> Iterator[float | ReplayReport]:
        try:
            rules = named(read_rules(tables, self._settings.classes, has_broker=False), name)
        except ValueError as error:
            raise UserError(str(error)) from None
        own = {checked_name(table["name"], "name") for table in tables}
        if name is None:
            rules = [rule for rule in rules if rule.name in own and rule.measure != SILENT]
        if not (rules := [rule for rule in rules if rule.measure != DRIFT]):
            raise UserError("There is no rule to replay. Add one under [[alerts]].")
        yield from replay(self._settings, self._store, self._rebuilds, rules, every)

    def backtest(self, plan: Plan) -> Iterator[float | BacktestReport]:
        return backtest(self._settings, self._store, self._rebuilds, plan)

    def sample(self, name: str, step: int, at: int | None) -> Sequences:
        if name not in self._settings.classes:
            raise UserError(f"The running service has no class {name}. Restart it to use the new settings.")
        return sample_history(self._settings, self._store, name, step, at, wall_time())

    def export(self, folder: Path, as_csv: bool) -> list[Path]:
        return export_tables(self._store, folder, as_csv)

    def close(self) -> None:
        self._rebuilds.close()
        if self._keeps_monitor and self._monitor and not self._store.in_memory:
            self._monitor.save()

    @contextmanager
    def _monitor_at(self, at: int | None) -> Iterator[Monitor]:
        if at is None and self._monitor is None and self._keeps_monitor:
            self._monitor = Monitor(self._settings, self._store, self._rebuilds)
        if at is None and self._monitor:
            yield self._monitor
        else:
            yield (monitor := Monitor(self._settings, self._store, self._rebuilds, at))
            monitor.save()
