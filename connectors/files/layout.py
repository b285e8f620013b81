"""Which table a file holds: state events, readings, a downtime log, or a column for each year."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from pathlib import PurePath
from typing import NoReturn

from ..errors import UserError
from .grid import key, listed, text
from .header import COLUMNS_HELP, Header, is_number
from .recipe import Recipe
from .roles import Roles

# An export carries these, so that it can be imported as it is.
_BOOKKEEPING = ("arrival", "source")
_STATE_ROLES = ("state", "kind", "installed", "end", "end_date")


class Layout:
    """What each column of a table holds."""

    def __init__(self, header: Header, recipe: Recipe, file: str) -> None:
        self.header, self.grid, self.recipe, self.file = header, header.grid, recipe, file
        self._roles = roles = Roles(header, recipe, file)
        self.place = place = roles.place
        self.has_trailing_delimiters = 2 * sum(len(row) > len(header.names) for row in header.sample) > len(
            header.sample
        )
        self.filters = [
            (roles.find(column, option), values if isinstance(values, list) else [values], option == "--where")
            for option, table in (("--where", recipe.where), ("--unless", recipe.unless))
            for column, values in table.items()
        ]
        prefix, self.dated = ("", {}) if "time" in place else header.dated
        self.indicator = recipe.indicator
        self.has_states = "state" in place or bool(recipe.state)
        if self.dated:
            self._read_dated_as(prefix)
        self.is_long = "value" in place and ("indicator" in place or bool(self.indicator)) and not self.dated
        self.asset = None if "asset" in place else recipe.asset or self._asset_in_name()
        self._check()
        unused = _STATE_ROLES * (not self.has_states) + ("indicator", "value") * (not self.is_long)
        for role in unused:
            place.pop(role, None)
        spare = [k for k in roles.free() if key(header.names[k]) not in _BOOKKEEPING and k not in self.dated]
        is_wide = not (self.has_states or self.is_long or self.dated or roles.signals)
        self.signals = self._signal_names([k for k in spare if header.names[k]] if is_wide else roles.signals)
        self.ignored = [k for k in spare if k not in self.signals and (header.names[k] or roles.sample(k))]
        if is_wide:
            self._check_wide()

    def label(self, place: int) -> str:
        return self.header.names[place] or f"column {place + 1}"

    def notes(self) -> list[str]:
        notes = []
        if roles := [role for role in self._roles.inferred if role in self.place]:
            found = ", ".join(f"{self.label(self.place[role])[:60]!r} as the {role}" for role in roles)
            notes.append(f"Took {found}. --column names others.")
        if self.dated and any(len(self.header.names[k].rpartition("-")[2]) != 2 for k in self.dated):
            notes.append("What stands under a year is dated 1 July of that year.")
        if renamed := [name for k, name in self.signals.items() if key(name) != key(self.header.names[k])]:
            notes.append(f"Some names occur twice, so the later columns are called {listed(renamed)}.")
        for role in ("asset", "indicator", "state", "kind"):
            if role in self.place and (getattr(self.recipe, role) or (role == "asset" and self.recipe.asset_from_name)):
                notes.append(f"The {role} is taken from its column, not from the options.")
        return notes

    def _refuse(self, lack: str) -> NoReturn:
        raise UserError(f"{self.file} has the columns {listed(filter(None, self.header.names), 40)}. {lack}")

    def _read_dated_as(self, prefix: str) -> None:
        recipe = self.recipe
        scores = sum(self._roles.mostly(k, is_number) for k in self.dated) * 2 >= len(self.dated)
        self.has_states = bool(recipe.edges or recipe.codes or recipe.kind) or not (scores or recipe.indicator)
        self.indicator = recipe.indicator or (None if self.has_states else prefix)
        if not self.has_states and not self.indicator:
            self._refuse(
                "Its years hold numbers. Read them as readings with --indicator NAME, or as inspections "
                "with --edges and --grades, with --code, or with --kind inspection if they are the names of states."
            )

    def _asset_in_name(self) -> str | None:
        if not (pattern := self.recipe.asset_from_name):
            return None
        name = unicodedata.normalize("NFC", PurePath(self.file).name)
        before, after = (".*?".join(map(re.escape, part.split("*"))) for part in pattern.split("{asset}"))
        if not (match := re.fullmatch(rf"{before}(.+?){after}(?:\.[a-z]+)?(?:\.gz)?", name, re.IGNORECASE)):
            raise UserError(f"The name of {self.file} does not fit --asset-from-name {pattern!r}.")
        return match[1]

    def _check(self) -> None:
        place, recipe = self.place, self.recipe
        if "time" not in place and not self.dated:
            self._refuse(
                f"It needs a header with {COLUMNS_HELP}. Name the time with --column time=NAME, "
                "or see --header-line and --delimiter."
            )
        if "asset" not in place and not self.asset:
            self._refuse("Name the asset with --column asset=NAME, --asset NAME or --asset-from-name PATTERN.")
        if "end" in place and not (self.has_states and recipe.state_after):
            during = "" if self.has_states else "during a stop with --state and the one "
            self._refuse(
                f"For a downtime log, name the state {during}after it with --state-after. "
                "For readings, name their columns with --signal."
            )
        if recipe.state_after and "end" not in place:
            self._refuse("--state-after is for a downtime log. Name the end of a stop with --column end=NAME.")
        if "value" not in place and not self.dated and ("indicator" in place or recipe.indicator):
            self._refuse("Name the one that holds the values with --column value=NAME.")
        if not self.has_states and ("kind" in place or recipe.kind or recipe.codes or recipe.edges):
            self._refuse("Name the state with --column state=NAME or --state STATE.")

    def _signal_names(self, places: list[int]) -> dict[int, str]:
        """--signal gives the spelling too. A name that occurs again gets a number."""
        spelt = {key(name): name for name in self.recipe.signals}
        names, seen = {}, Counter[str]()
        for k in places:
            name = self.label(k)
            name = spelt.get(key(name), " ".join(name.split()))
            seen[name] += 1
            names[k] = name if seen[name] == 1 else f"{name} #{seen[name]}"
        return names

    def _check_wide(self) -> None:
        """A column of words that tells rows of one time apart names signals or assets, which must not be mixed."""
        if not self.signals:
            self._refuse(f"It needs {COLUMNS_HELP}, or --state STATE if each row is an event.")
        rows = [row for row in self.header.sample if len(row) == len(self.header.names)]
        moments = [tuple(row[k] for k in self.place.values()) for row in rows]
        if len(rows) < 4 or len(set(moments)) > 0.6 * len(rows):
            return
        for k in sorted(self.signals.keys() - {place for place, _, wanted in self.filters if wanted}):
            words = [text(row[k]) for row in rows]
            repeated = len(set(words)) < len(rows) and all(words) and not self._roles.mostly(k, is_number)
            if repeated and len(set(zip(moments, words, strict=True))) > 0.9 * len(rows):
                self._refuse(
                    f"Only {self.label(k)[:60]!r} tells the rows of one time apart. If it names the signal, use "
                    "--column indicator=NAME and --column value=NAME. If not, use --column asset=NAME or --signal."
                )
