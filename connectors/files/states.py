"""State events from the rows of a file."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from ..events import Rules, StateEvent, is_blank
from .cells import Cells, is_none, only, value_key
from .clock import Clock
from .layout import Layout
from .numbers import Numbers
from .stops import Stop, Stops


class States:
    """Reads the state events of one table."""

    def __init__(self, layout: Layout, rules: Rules, clock: Clock, numbers: Numbers) -> None:
        self._layout, self._rules, self._clock, self._numbers = layout, rules, clock, numbers
        self._codes = {value_key(code): state for code, state in layout.recipe.codes.items()}
        self._markers = {value_key(marker) for marker in layout.recipe.missing}
        self.stops = Stops(layout.file, layout.grid.unit)

    def read(self, cells: Cells, place: int | None, time: Any, asset: Any, usable: Any) -> list[StateEvent]:
        """The events of the states in one column. Those of a downtime log are kept in `stops` instead."""
        layout, recipe, events = self._layout, self._layout.recipe, []
        state = np.full(len(cells), recipe.state, object) if place is None else self._names(cells, place, usable)
        kind = recipe.kind or ("inspection" if layout.dated else None)
        kinds = cells.column("kind") if "kind" in layout.place else np.full(len(cells), kind, object)
        (installed, has_installed), (end, has_end) = (self._times(cells, role, usable) for role in ("installed", "end"))
        usable = usable & (has_installed != is_none(installed)) & (has_end != is_none(end))
        seq = cells.column("seq")
        may_lack_state = layout.is_long or layout.signals or layout.dated or recipe.missing or recipe.edges
        for k in np.flatnonzero(usable).tolist():
            if may_lack_state and state[k] is None and ("kind" not in layout.place or is_blank(kinds[k])):
                continue
            fields = {"state": state[k], "kind": kinds[k], "seq": seq[k]}
            try:
                event = self._rules.state_event(time[k], asset[k], fields)
                if has_installed[k] and installed[k] > time[k]:
                    raise ValueError("installed lies after the event: it must be the time when the asset was new")
                event = event._replace(installed=installed[k]) if has_installed[k] else event
                if "end" in layout.place:
                    self.stops.add(Stop(event, self._end(event, end[k]), cells.lines[k]))
                else:
                    events.append(event)
            except ValueError as error:
                cells.blame([(k, str(error))])
        return events

    def _names(self, cells: Cells, place: int, usable: Any) -> Any:
        recipe = self._layout.recipe
        if recipe.edges:
            scores = self._numbers.read(cells, place, usable, self._layout.label(place)).tolist()
            grades = (
                None if math.isnan(score) else recipe.grades[bisect_right(recipe.edges, score)] for score in scores
            )
            return np.fromiter(grades, object, len(scores))
        return cells.check(only(cells.column(place), usable), self._name_in(cells))

    def _name_in(self, cells: Cells) -> Callable[[Any], str | None]:
        def state(cell: Any) -> str | None:
            if (code := value_key(cell)) in self._codes:
                return self._codes[code]
            # "none" may well be a state, where each row must have one.
            if is_blank(cell) or code in self._markers or (self._layout.dated and self._numbers.is_missing(cell)):
                return None
            self._layout.grid.check_name(name := cells.unguard(cell) or "")
            return name or None

        return state

    def _times(self, cells: Cells, role: str, usable: Any) -> tuple[Any, Any]:
        """The times in a column that may be left empty, and which rows have something there."""
        if role not in self._layout.place:
            return cells.column(role), np.zeros(len(cells), bool)
        present = usable & ~cells.check(cells.column(role), self._numbers.is_missing).astype(bool)
        return self._clock.read(cells, role, present), present

    def _end(self, start: StateEvent, time: int | None) -> StateEvent | None:
        if time is None:
            return None
        if time < start.time:
            raise ValueError("the stop ends before it starts")
        return self._rules.state_event(time, start.asset, {"state": self._layout.recipe.state_after})
