"""A table on its way into the log, and what became of it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from ...connectors.files.recipe import Recipe

if TYPE_CHECKING:
    from ...connectors.files.frames import FrameCells


class Upload(NamedTuple):
    """A file or a DataFrame, and how to read it."""

    source: Path | FrameCells
    name: str
    """As the user gave it."""
    recipe: Recipe


class ImportReport(msgspec.Struct, frozen=True):
    """What the import of one table did."""

    states: int
    readings: int
    repeats: int
    """How many events were already stored."""
    rejected: int
    reasons: list[str]
    """Why the first of the rejected rows were."""
    notes: list[str]
    unclassed: list[str]
    """Some of the assets that no class matches."""
    edit: int | None
    """The number under which it can be undone. None if it changed nothing."""


class ImportProgress(msgspec.Struct, frozen=True):
    """The share of an import that is done. The last one has a report for each table."""

    progress: float
    reports: list[ImportReport] = []
