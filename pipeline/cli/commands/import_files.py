"""`wearline import`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ....connectors.errors import UserError, printable
from ...ingest.upload import ImportReport, Upload
from ...settings.files import recipe_for
from ...settings.plant import load_settings
from ..output.terminal import command
from .status import open_backend, progress_bar


def import_files(plant: Path, files: list[Path], overrides: dict[str, Any], dry_run: bool) -> None:
    settings = load_settings(plant)
    if missing := next((path for path in files if not path.is_file()), None):
        hint = " Name the files in that folder." if missing.is_dir() else ""
        raise UserError(f"There is no file {missing}.{hint}")
    uploads = [Upload(path, str(path), recipe_for(str(path), settings.recipes, overrides)) for path in files]
    if dry_run:
        from .dry_run import show_reading

        for path, upload in zip(files, uploads, strict=True):
            show_reading(settings, path, upload.recipe)
        return
    reports: list[ImportReport] = []
    with open_backend(settings, writes=True) as backend, progress_bar("Importing") as show_progress:
        for step in backend.add(uploads):
            show_progress(step.progress)
            reports = step.reports
    for path, report in zip(files, reports, strict=True):
        print("\n  ".join(map(printable, _summary(path, report))))
    if edits := [report.edit for report in reports if report.edit]:
        print(f"To take it back: {command('undo', plant, *edits)}")


def _summary(path: Path, report: ImportReport) -> list[str]:
    lines = [
        f"{path}: {report.states:,} state events and {report.readings:,} readings added, "
        f"{report.repeats:,} already stored, {report.rejected:,} rows rejected.",
        *report.reasons,
    ]
    if report.rejected > len(report.reasons):
        lines.append("The table `rejected` has the others: see `wearline export`.")
    lines += report.notes
    if report.unclassed:
        lines.append(f"No class matches {', '.join(report.unclassed)}. Stored, but not forecast: add them to assets.")
    return lines
