"""Which column holds the time, the asset and so on."""

from __future__ import annotations

import re
from collections.abc import Callable

from ..errors import UserError
from ..events import has_no_value
from .column_names import group_of
from .dates import TIME_OF_DAY
from .grid import Cell, key, listed, text
from .header import Header, is_date, is_number
from .recipe import ROLES, Recipe


class Roles:
    """The options come first, then wearline's own names, then other common names where only one column has one."""

    def __init__(self, header: Header, recipe: Recipe, file: str) -> None:
        self._header, self._recipe, self._file = header, recipe, file
        self._keys = [key(name) for name in header.names]
        self._groups = [group_of(name) for name in header.names]
        self.place = {role: self.find(column, f"--column {role}") for role, column in recipe.columns.items()}
        self.signals = [self.find(name, "--signal") for name in recipe.signals or header.grid.signals]
        for role in ROLES:
            if role not in ("date", "end", "end_date"):
                self._take(role, [k for k, name in enumerate(self._keys) if name == role])
        certain = set(self.place)
        self._find_time()
        self._find_the_rest()
        self.inferred = [role for role in self.place if role not in certain]

    def find(self, column: str | int, option: str) -> int:
        """The place of a column that the user names, or counts from 1."""
        names = self._header.names
        places = [k for k, name in enumerate(names) if name == column]
        places = places or [k for k, name in enumerate(self._keys) if name == key(column)]
        if len(places) > 1:
            raise UserError(f"{self._file} has two columns named {column!r}. Give {option} a number: {places[0] + 1}.")
        if not places and not (str(column).isdecimal() and 1 <= int(str(column)[:9]) <= len(names)):
            raise UserError(f"{self._file} has no column {column!r} for {option}. It has {listed(names, 40)}.")
        return places[0] if places else int(column) - 1

    def sample(self, place: int) -> list[Cell]:
        cells = (row[place] for row in self._header.sample if place < len(row))
        return [cell for cell in cells if not has_no_value(cell)]

    def mostly(self, place: int, test: Callable[[Cell], object]) -> bool:
        sample = self.sample(place)
        return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample) > 0

    def free(self) -> list[int]:
        taken = {*self.place.values(), *self.signals}
        return [k for k in range(len(self._keys)) if k not in taken]

    def _named(self, group: str) -> list[int]:
        return [k for k in self.free() if self._groups[k] == group]

    def _take(self, role: str, places: list[int]) -> None:
        places = sorted(set(places).intersection(self.free()))
        if role in self.place or not places:
            return
        if len(places) > 1:
            first, second = (self._header.names[k][:60] for k in places[:2])
            which = f"two columns named {first!r}" if first == second else f"both {first!r} and {second!r}"
            choice = places[0] + 1 if first == second or not first else repr(first)
            raise UserError(f"{self._file} has {which}. Say which is the {role}, as in --column {role}={choice}.")
        self.place[role] = places[0]

    def _find_time(self) -> None:
        recipe = self._recipe
        is_log = bool(recipe.state_after) or ("time" not in self.place and not self._named("time"))
        if is_log:
            self._take("time", self._named("start") or self._named("start_date"))
        self._take("time", self._named("time") or self._named("date"))
        if "time" not in self.place and "date" in self.place:
            self.place["time"] = self.place.pop("date")
        if "time" not in self.place and not self._header.dated[1]:
            dates = [k for k in self.free() if self.mostly(k, is_date) and not is_date(self._header.names[k])]
            years = [k for k, name in enumerate(self._keys) if name in ("year", "jahr", "année", "año")]
            self._take("time", dates or years)
        if "time" not in self.place:
            return
        if self.mostly(self.place["time"], _lacks_a_date):
            dates = self._named("start_date") or self._named("date")
            self._take("date", [k for k in dates if self.sample(k)])
        elif self._groups[self.place["time"]] == "date" and "time" not in recipe.columns:
            self._refuse_lost_time_of_day()
        if not self.signals and (recipe.state_after or self._groups[self.place["time"]] in ("start", "start_date")):
            self._take("end", self._named("end") or self._named("end_date"))
        if "end" in self.place and self.mostly(self.place["end"], _lacks_a_date):
            self._take("end_date", self._named("end_date"))

    def _refuse_lost_time_of_day(self) -> None:
        """Refuse to leave the time of day unread, which would put all the rows of a day on its midnight."""
        for k in self.free():
            if self._keys[k] in ("hour", "stunde") or self.mostly(k, _is_time_of_day):
                day, clock = (repr(self._header.names[place][:60]) for place in (self.place["time"], k))
                raise UserError(
                    f"{self._file}: if {clock} is the time of day, use --column date={day} --column time={clock}. "
                    f"If not, use --column time={day}."
                )

    def _find_the_rest(self) -> None:
        recipe = self._recipe
        if not (recipe.asset or recipe.asset_from_name):
            self._take("asset", self._named("asset"))
            if "time" not in self.place:  # Only here is a row an asset. Elsewhere "id" may number the rows.
                self._take("asset", [k for k, name in enumerate(self._keys) if name == "id"])
        if "time" not in self.place or self.signals:
            return
        if "state" not in self.place and "end" not in self.place:
            if "indicator" in self.place or recipe.indicator or self._named("indicator"):
                self._take("value", self._named("value"))
            if "value" in self.place and not recipe.indicator:
                self._take("indicator", self._named("indicator"))
        # Beside columns of numbers, a status is more often their quality than the state of the asset.
        wants_states = recipe.codes or recipe.edges or recipe.kind or "end" in self.place or "kind" in self.place
        has_numbers = "value" in self.place or any(self.mostly(k, is_number) for k in self.free())
        if not recipe.state and (wants_states or not has_numbers):
            self._take("state", self._named("state"))


def _is_time_of_day(cell: Cell) -> bool:
    return TIME_OF_DAY.fullmatch(text(cell)[:80]) is not None and not is_number(cell)


def _lacks_a_date(cell: Cell) -> bool:
    """Also 0930, 9.30 and a share of a day, but not a spreadsheet's day number with a fraction."""
    return bool(TIME_OF_DAY.fullmatch(text(cell)[:80]) or re.fullmatch(r"\d{1,6}|0[.,]\d+", text(cell)))
