"""The one way in: decode, append to the log, commit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..connectors.events import Batch, Rules, as_columns, is_blank
from ..connectors.events import name as checked_name
from ..connectors.files.rows import Layout, to_batch
from ..connectors.files.tables import read_chunks
from ..connectors.payloads.native import Message, decode
from ..connectors.store.appending import Counts, append
from ..connectors.store.database import Store
from ..connectors.times import SECOND, format_time
from .settings import Settings

_REASONS_SHOWN = 5
_CLOCKS_MAY_DIFFER_BY = 60 * SECOND


@dataclass
class ImportReport:
    """How far the import of one file has come."""

    progress: float = 0.0
    counts: Counts = field(default_factory=Counts)
    reasons: list[str] = field(default_factory=list)
    """Why the first few rows were rejected."""
    ignored_columns: list[str] = field(default_factory=list)
    unclassed: list[str] = field(default_factory=list)
    """A few of the assets that no class matches."""


class Intake:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._store, self._class_of = store, settings.class_of
        self._rules = Rules(settings.zone, self._states_of)
        self.messages = 0
        """How many MQTT messages have been committed."""
        self.totals = Counts()
        self.can_write = True
        self.last_message: int | None = None
        self.lag_seconds: float | None = None
        """The median time from the events of the latest messages to their arrival."""
        self.ahead: tuple[str, int] | None = None
        """The asset and time of the latest event that was dated in the future."""

    def _states_of(self, asset: str) -> Sequence[str] | None:
        asset_class = self._class_of(asset)
        return asset_class and asset_class.kernel.states

    def take_messages(self, messages: Sequence[Message]) -> None:
        batch = decode(messages, self._rules)
        self._commit(batch, repeatable=False)
        self.messages += len(messages)
        if times := [events["time"] for events in (batch.states, batch.readings) if events]:
            received, times = messages[-1].received, np.concatenate(times)
            self.lag_seconds = float(received - np.median(times)) / SECOND
            if times.max() > received + _CLOCKS_MAY_DIFFER_BY:
                assets = np.concatenate([events["asset"] for events in (batch.states, batch.readings) if events])
                self.ahead = assets[times.argmax()], int(times.max())
        self.last_message = messages[-1].received if messages else self.last_message

    def take_event(self, fields: dict[str, Any], now: int, wall: int) -> tuple[int, bool]:
        """A state event from someone who waits for the answer: its time, and whether it is new. Raises ValueError."""
        asset = checked_name(fields["asset"], "asset")
        if self._class_of(asset) is None:
            raise ValueError(f"no class matches {asset}")
        time = now if is_blank(fields["time"]) else self._rules.time(fields["time"], wall)
        if time > wall + _CLOCKS_MAY_DIFFER_BY:
            raise ValueError(f"{format_time(time, self._rules.zone)} lies in the future")
        batch = Batch("api", as_columns([self._rules.state_event(time, asset, fields)]))
        return time, bool(self._commit(batch, repeatable=False).states)

    def take_file(self, path: Path, name: str, now: int, encoding: str | None = None) -> Iterator[ImportReport]:
        """Import a file a chunk at a time, reporting after each."""
        report, layout = ImportReport(), None
        for chunk in read_chunks(path, name, encoding):
            layout = layout or Layout(chunk.header, name)
            batch = to_batch(chunk, layout, Path(name).name, self._rules, now)
            report.counts.add(self._commit(batch, repeatable=True))
            report.progress, report.ignored_columns = chunk.progress, layout.ignored
            report.reasons += [row.reason for row in batch.rejected[: _REASONS_SHOWN - len(report.reasons)]]
            assets = {a for events in (batch.states, batch.readings) if events for a in pd.unique(events["asset"])}
            unclassed = {asset for asset in assets if self._class_of(asset) is None}
            report.unclassed = sorted(unclassed.union(report.unclassed))[:_REASONS_SHOWN]
            yield report

    def _commit(self, batch: Batch, repeatable: bool) -> Counts:
        try:
            counts = append(self._store, batch, repeatable=repeatable)
        except Exception:
            self.can_write = False
            raise
        self.can_write = True
        self.totals.add(counts)
        return counts
