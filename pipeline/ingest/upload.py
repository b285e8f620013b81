"""A file on its way into the log."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from ...connectors.files.recipe import Recipe


class Upload(NamedTuple):
    path: Path
    name: str
    """As the user gave it."""
    recipe: Recipe
