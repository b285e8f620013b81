"""`wearline import`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ....connectors.errors import UserError, printable
from ...ingest.upload import Upload
from ...settings.files import recipe_for
from ...settings.plant import load_settings
from ..output.terminal import command
from .status import open_backend, progress_bar


def import_files(plant: Path, files: list[Path], overrides: dict[str, Any], dry_run: bool) -> None:
    settings = load_settings(plant)
    if missing := next((path for path in files if not path.is_file()), None):
        raise UserError(f"There is no file {missing}." + " Name the files in that folder." * missing.is_dir())
    uploads = [Upload(path, str(path), recipe_for(str(path), settings.recipes, overrides)) for path in files]
    if dry_run:
        from .dry_run import show_reading

        for upload in uploads:
            show_reading(settings, upload.path, upload.recipe)
        return
    report: dict[str, Any] = {}
    with open_backend(settings, writes=True) as backend, progress_bar("Importing") as show_progress:
        for report in backend.add(uploads):
            show_progress(report["progress"])
    for path, result in zip(files, report["files"], strict=True):
        print("\n  ".join(map(printable, _summary(path, result))))
    if edits := [result["edit"] for result in report["files"] if result["edit"]]:
        print(f"To take it back: {command('undo', plant, *edits)}")


def _summary(path: Path, report: dict[str, Any]) -> list[str]:
    counts = report["counts"]
    lines = [
        f"{path}: {counts['states']:,} state events and {counts['readings']:,} readings added, "
        f"{counts['repeats']:,} already stored, {counts['rejected']:,} rows rejected.",
        *report["reasons"],
    ]
    if counts["rejected"] > len(report["reasons"]):
        lines.append("The table `rejected` has the others: see `wearline export`.")
    lines += report["notes"]
    if report["unclassed"]:
        lines.append(
            f"No class matches {', '.join(report['unclassed'])}. Stored, but not forecast: add them to assets."
        )
    return lines
