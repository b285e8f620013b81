"""From a downtime log, with a start and an end on each row, to changes of state."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import UserError
from ..events import StateEvent
from .grid import listed

_MOST_STOPS = 1_000_000


class Stop(NamedTuple):
    """One row of a downtime log."""

    start: StateEvent
    end: StateEvent | None
    line: int

    @property
    def until(self) -> float:
        return self.end.time if self.end else math.inf


class Stops:
    """Rows may overlap and come in any order, so they are all kept until the file ends."""

    def __init__(self, file: str, unit: str) -> None:
        self._file, self._unit, self._count = file, unit, 0
        self._of_asset: dict[str, list[Stop]] = defaultdict(list)
        self.unended: list[Stop] = []
        """Those without an end that cannot be going on still, since the asset has stopped again."""
        self._open: list[int] = []
        self._joined: list[int] = []

    def add(self, stop: Stop) -> None:
        self._count += 1
        if self._count > _MOST_STOPS:
            raise UserError(f"{self._file} has more than {_MOST_STOPS:,} stops. Split it by asset.")
        self._of_asset[stop.start.asset].append(stop)

    def events(self) -> Iterator[StateEvent]:
        for stops in self._of_asset.values():
            latest = max(stop.start.time for stop in stops)
            self.unended += [stop for stop in stops if stop.end is None and stop.start.time < latest]
            stops = [stop for stop in stops if stop.end or stop.start.time == latest]
            self._open += [stop.line for stop in stops if stop.end is None]
            yield from self._changes(sorted(stops, key=lambda stop: (stop.start.time, -stop.until, stop.line)))

    def _changes(self, stops: list[Stop]) -> Iterator[StateEvent]:
        """Turn stops into changes of state. Where they overlap, the one that began first gives the state."""
        current, *rest = stops
        yield current.start
        for stop in rest:
            if stop.start.time > current.until and current.end:
                yield current.end
                yield stop.start
            else:
                self._joined.append(stop.line)
                if stop.until <= current.until:
                    continue
                if stop.start.state != current.start.state:
                    yield stop.start._replace(time=int(current.until))
            current = stop
        if current.end:
            yield current.end

    def notes(self) -> list[str]:
        return [
            f"{what}: {self._unit}{'s' * (len(lines) > 1)} {listed(sorted(lines))}."
            for what, lines in (
                ("Stops that overlap or touch an earlier one count with it", self._joined),
                ("Stops without an end are taken to be going on still", self._open),
            )
            if lines
        ]
