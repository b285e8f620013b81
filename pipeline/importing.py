"""Importing files: all of them, or none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ..connectors.files.bulk import Workspace
from ..connectors.files.reading import read_file
from ..connectors.store.database import Store
from ..connectors.store.imports import staging
from ..connectors.store.scratch import scratch
from .ingest import Intake
from .remote import Upload
from .settings import Settings

_REASONS_SHOWN = 10
_ASSETS_SHOWN = 5


def import_files(
    settings: Settings, store: Store, intake: Intake, uploads: Sequence[Upload], now: int
) -> Iterator[dict[str, Any]]:
    """Reports its `progress` as it reads. The last report also has the result of each of the `files`."""
    files, reports, rules = [], [], settings.event_rules
    with staging(store, settings.limits) as staged, scratch(store.path) as folder:
        workspace = Workspace(staged.cursor, folder)
        for number, (path, name, recipe) in enumerate(uploads):
            files.append(staged.begin(Path(name).name))
            reasons, notes, unclassed = [], [], set()
            for part in read_file(path, name, recipe, rules, now, settings.limits.file_bytes, workspace):
                staged.add(batch := part.batch)
                notes = part.notes
                reasons += [row.reason for row in batch.rejected[: _REASONS_SHOWN - len(reasons)]]
                assets = [pd.unique(events["asset"]) for events in (batch.states, batch.readings) if events]
                for loaded in part.loaded:
                    staged.add_readings(*loaded)
                    assets.append(loaded.names["asset"])
                unclassed.update(asset for asset in set().union(*assets) if not settings.matching_class(asset))
                yield {"progress": (number + part.progress) / len(uploads)}
            reports.append({"reasons": reasons, "notes": notes, "unclassed": sorted(unclassed)[:_ASSETS_SHOWN]})
        staged.commit(now)
    for file, report in zip(files, reports, strict=True):
        intake.count(file.counts)
        report |= {"counts": asdict(file.counts), "edit": file.edit}
    yield {"progress": 1.0, "files": reports}
