"""The `[[files]]` tables of plant.toml."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any

import msgspec

from ...connectors.errors import mistake_in
from ...connectors.files.recipe import Recipe
from .toml_files import at, composed, convert


class _FilesTable(Recipe, frozen=True):
    match: str | None = None


def read_recipes(tables: list[Any]) -> list[tuple[str, Recipe]]:
    """Each table's pattern and recipe. Raises ValueError."""
    recipes = []
    for number, table in enumerate(tables, 1):
        with at(f"files {number}"):
            options = msgspec.structs.asdict(convert(composed(table), _FilesTable))
            if not (pattern := options.pop("match")):
                raise ValueError('say which files it is for, as in match = "stops_*.csv"')
            recipes.append((pattern, Recipe(**options)))
    return recipes


def recipe_for(name: str, recipes: Sequence[tuple[str, Recipe]], overrides: dict[str, Any]) -> Recipe:
    """The first recipe whose pattern matches the file's name, with the options of the command line in place."""
    file = composed(PurePath(name).name).casefold()
    found = next((recipe for pattern, recipe in recipes if fnmatchcase(file, pattern.casefold())), Recipe())
    with mistake_in(f"The options for {name}"):
        return convert(msgspec.structs.asdict(found) | composed(overrides), Recipe)
