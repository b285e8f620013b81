"""Importing files: all of them, or none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from ...connectors.events import Rules
from ...connectors.files.bulk import Workspace
from ...connectors.files.reading import Part, read_file
from ...connectors.store.database import Store
from ...connectors.store.imports import Staging, staging
from ...connectors.store.scratch import scratch
from ..settings.plant import Settings
from .file_screening import WARNING_OF_1970, Verdict, falls_in_1970
from .intake import Intake
from .upload import ImportProgress, ImportReport, Upload

_REASONS_SHOWN = 10
_ASSETS_SHOWN = 5


@dataclass
class _Findings:
    """What the reading of one table has shown."""

    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unclassed: set[str] = field(default_factory=set)


def import_files(
    settings: Settings, store: Store, intake: Intake, uploads: Sequence[Upload], now: int
) -> Iterator[ImportProgress]:
    """Import tables, and yield the progress on the way."""
    files, findings = [], []
    stricter: list[Rules | None] = [None] * len(uploads)
    for is_first_reading in (True, False):
        files, findings = [], []
        with staging(store, settings.limits) as staged, scratch(store.path) as folder:
            # The short cut for large files needs a disk.
            workspace = None if store.in_memory else Workspace(staged.cursor, folder)
            for number, (upload, rules) in enumerate(zip(uploads, stricter, strict=True)):
                files.append(staged.begin(Path(upload.name).name))
                findings.append(found := _Findings())
                parts = read_file(*upload, rules or settings.event_rules, now, settings.limits.file_bytes, workspace)
                for part in parts:
                    _stage(settings, staged, part, found)
                    yield ImportProgress((number + part.progress) / len(uploads))
            if is_first_reading and (records := intake.screen.records_for(staged.reach())) is not None:
                days = [staged.days(file, settings.class_name) for file in files]
                verdict = Verdict.of(settings, records, days)
                stricter = [verdict.rules_for(own) for own in days]
                if any(stricter):
                    continue
            staged.commit(now)
            break
    reports = []
    for file, found in zip(files, findings, strict=True):
        intake.count(file.counts)
        notes, unclassed = list(found.notes), sorted(found.unclassed)[:_ASSETS_SHOWN]
        if falls_in_1970(file.reach.first, file.reach.last):
            notes.append(WARNING_OF_1970)
        if file is files[-1]:
            notes += intake.screen.notes()
        counts = asdict(file.counts)
        reports.append(ImportReport(**counts, reasons=found.reasons, notes=notes, unclassed=unclassed, edit=file.edit))
    yield ImportProgress(1.0, reports)


def _stage(settings: Settings, staged: Staging, part: Part, found: _Findings) -> None:
    staged.add(batch := part.batch)
    found.notes = part.notes
    found.reasons += [row.reason for row in batch.rejected[: _REASONS_SHOWN - len(found.reasons)]]
    assets = [pd.unique(events["asset"]) for events in (batch.states, batch.readings) if events]
    for loaded in part.loaded:
        staged.add_readings(*loaded)
        assets.append(loaded.names["asset"])
    found.unclassed.update(asset for asset in set().union(*assets) if not settings.matching_class(asset))
