"""`wearline import --dry-run`: how a file is read."""

from __future__ import annotations

from pathlib import Path

from ...connectors.events import Rules
from ...connectors.files.reading import read_file
from ...connectors.files.recipe import Recipe
from ..scheduler import wall_time
from ..settings import Settings


def show_reading(settings: Settings, path: Path, recipe: Recipe) -> None:
    rules = Rules(settings.zone, lambda asset: (found := settings.class_of(asset)) and found.kernel.states)
    states = readings = 0
    for part in read_file(path, str(path), recipe, rules, wall_time(), 16 << 30):
        states += len(part.batch.states.get("time", ()))
        readings += len(part.batch.readings.get("time", ()))
    print(f"{path}: {states:,} state events and {readings:,} readings. Nothing was stored.")
