"""What the commands can ask of an open store. The service answers with the same code."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...connectors.errors import UserError
from ...connectors.events import Selection
from ...connectors.store import edits
from ...connectors.store.backup import back_up
from ...connectors.store.database import Store
from ...connectors.store.export import export_tables
from ..alerts.replay import replay
from ..backtest.plan import Plan
from ..backtest.replay import backtest
from ..clock import wall_time
from ..ingest.files import import_files
from ..ingest.intake import Intake
from ..ingest.upload import Upload
from ..learning.rebuild_runner import Rebuilds
from ..monitoring.monitor import Monitor
from ..settings.alerts import DRIFT, SILENT, named, read_rules
from ..settings.plant import Settings
from .sequences import sample_history

_EVENTS_SHOWN = 20


class LocalBackend:
    """Given the service's `monitor`, it answers from the live models."""

    def __init__(self, settings: Settings, store: Store, monitor: Monitor | None = None) -> None:
        self._settings, self._store, self._monitor = settings, store, monitor
        self._rebuilds = Rebuilds()
        self.intake = Intake(settings, store)
        self.changed: Callable[[], None] = lambda: None
        """Called when a command has changed the log."""

    def ask(self, question: str, at: int | None) -> dict[str, Any]:
        """`question` is "status" or "model". The answer has `result`, `notes` and whether it is `complete`."""
        live = self._monitor if at is None else None
        monitor = live or Monitor(self._settings, self._store, self._rebuilds, at)
        answer = monitor.status(wall_time()) if question == "status" else monitor.model(wall_time())
        if live is None:
            monitor.save()
        return answer

    def add(self, uploads: Sequence[Upload]) -> Iterator[dict[str, Any]]:
        try:
            yield from import_files(self._settings, self._store, self.intake, uploads, wall_time())
        except UserError as error:
            raise UserError(f"{error} Nothing was imported.") from None
        self.changed()

    def find_events(self, selection: Selection) -> dict[str, Any]:
        total, events = edits.find_events(self._store, selection, _EVENTS_SHOWN)
        return {"total": total, "events": events}

    def retract(self, selection: Selection, reason: str) -> dict[str, int]:
        done = edits.retract(self._store, selection, reason, wall_time())
        self.changed()
        return done

    def undo(self, numbers: list[int]) -> list[dict[str, Any]]:
        done = edits.undo(self._store, numbers, wall_time())
        self.changed()
        return done

    def edits(self) -> list[dict[str, Any]]:
        return edits.list_edits(self._store)

    def back_up(self, path: Path) -> None:
        back_up(self._store, path)

    def replay(self, tables: list[Any], name: str | None, every: int | None) -> Iterator[dict[str, Any]]:
        """The rules come from the asker, so that one can be tried without a restart."""
        try:
            rules = named(read_rules(tables, self._settings.classes, has_broker=False), name)
        except ValueError as error:
            raise UserError(str(error)) from None
        if not (rules := [rule for rule in rules if rule.measure != DRIFT and (name or rule.measure != SILENT)]):
            raise UserError("There is no rule to replay. Add one under [[alerts]].")
        yield from replay(self._settings, self._store, self._rebuilds, rules, every)

    def backtest(self, plan: Plan) -> Iterator[dict[str, Any]]:
        return backtest(self._settings, self._store, self._rebuilds, plan)

    def sample(self, name: str, step: int, at: int | None) -> dict[str, Any]:
        if name not in self._settings.classes:
            raise UserError(f"The running service has no class {name}. Restart it to use the new settings.")
        return sample_history(self._settings, self._store, name, step, at, wall_time())

    def export(self, folder: Path, as_csv: bool) -> list[Path]:
        return export_tables(self._store, folder, as_csv)

    def close(self) -> None:
        self._rebuilds.close()
