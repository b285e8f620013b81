"""Importing files: all of them, or none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ...connectors.events import Rules
from ...connectors.files.bulk import Workspace
from ...connectors.files.reading import read_file
from ...connectors.store.database import Store
from ...connectors.store.imports import Staging, staging
from ...connectors.store.scratch import scratch
from ..settings.plant import Settings
from .file_screening import WARNING_OF_1970, Verdict, falls_in_1970
from .intake import Intake
from .upload import Upload

_REASONS_SHOWN = 10
_ASSETS_SHOWN = 5


def import_files(
    settings: Settings, store: Store, intake: Intake, uploads: Sequence[Upload], now: int
) -> Iterator[dict[str, Any]]:
    """Reports its `progress` as it reads. The last report also has the result of each of the `files`."""
    files, reports = [], []
    stricter: list[Rules | None] = [None] * len(uploads)
    for is_first_reading in (True, False):
        files, reports = [], []
        with staging(store, settings.limits) as staged, scratch(store.path) as folder:
            for number, (upload, rules) in enumerate(zip(uploads, stricter, strict=True)):
                files.append(staged.begin(Path(upload.name).name))
                reports.append(report := {})
                for done in _stage(settings, staged, folder, upload, rules or settings.event_rules, now, report):
                    yield {"progress": (number + done) / len(uploads)}
            if is_first_reading and (records := intake.screen.records_for(staged.reach())) is not None:
                days = [staged.days(file, settings.class_name) for file in files]
                verdict = Verdict.of(settings, records, days)
                stricter = [verdict.rules_for(own) for own in days]
                if any(stricter):
                    continue
            staged.commit(now)
            break
    for file, report in zip(files, reports, strict=True):
        intake.count(file.counts)
        report |= {"counts": asdict(file.counts), "edit": file.edit}
        if falls_in_1970(file.reach.first, file.reach.last):
            report["notes"].append(WARNING_OF_1970)
    for report in reports[-1:]:
        report["notes"] += intake.screen.notes()
    yield {"progress": 1.0, "files": reports}


def _stage(
    settings: Settings, staged: Staging, folder: Path, upload: Upload, rules: Rules, now: int, report: dict[str, Any]
) -> Iterator[float]:
    """Yields its progress, and then fills in the `report`."""
    reasons, notes, unclassed, workspace = [], [], set(), Workspace(staged.cursor, folder)
    for part in read_file(*upload, rules, now, settings.limits.file_bytes, workspace):
        staged.add(batch := part.batch)
        notes = part.notes
        reasons += [row.reason for row in batch.rejected[: _REASONS_SHOWN - len(reasons)]]
        assets = [pd.unique(events["asset"]) for events in (batch.states, batch.readings) if events]
        for loaded in part.loaded:
            staged.add_readings(*loaded)
            assets.append(loaded.names["asset"])
        unclassed.update(asset for asset in set().union(*assets) if not settings.matching_class(asset))
        yield part.progress
    report |= {"reasons": reasons, "notes": notes, "unclassed": sorted(unclassed)[:_ASSETS_SHOWN]}
