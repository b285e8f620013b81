"""Telling from the order of rows which pass of the repeated autumn hour a local time belongs to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

_MOST_REMEMBERED = 1_000_000


class Twice(NamedTuple):
    """A local time that the clocks showed twice."""

    earlier: int
    later: int
    night: int
    """The same for all times of one repeated hour."""


@dataclass(slots=True)
class _Series:
    last: int | Twice | None = None
    directions: set[bool] = field(default_factory=set)
    """Whether time has been seen to rise, or to fall, leaving aside steps within a repeated hour."""
    nights: dict[int, list[tuple[int, Twice]]] = field(default_factory=dict)

    def add(self, line: int, time: int | Twice) -> None:
        last, self.last = self.last, time
        if isinstance(time, Twice):
            self.nights.setdefault(time.night, []).append((line, time))
            if isinstance(last, Twice) and last.night == time.night:
                return
        if last is not None and last != time:
            self.directions.add(_earliest(time) > _earliest(last))

    def settled(self, regular: bool) -> dict[int, int]:
        """Rows in order of time that step back just once have passed from the earlier hour to the later."""
        times = {}
        for rows in self.nights.values() if len(self.directions) == 1 else ():
            rows = rows if True in self.directions else rows[::-1]
            # An hourly log shows the same time twice instead.
            repeats = regular and len(rows) == 2 and rows[0][1] == rows[1][1]
            back = [k for k, (a, b) in enumerate(pairwise(rows), 1) if b[1] < a[1] or repeats]
            if len(back) == 1:
                times |= {line: time.later if k >= back[0] else time.earlier for k, (line, time) in enumerate(rows)}
        return times


def settle_by_order(rows: Iterable[tuple[int, Hashable, int | Twice]], regular: bool) -> dict[int, int]:
    """The time of each line that the order settles. A row is its line, its series and its time.

    `regular` says that a series has one row for each time, as readings do.
    """
    whole, each = _Series(), defaultdict[Hashable, _Series](_Series)
    previous, interleaved, remembered = None, False, 0
    for line, name, time in rows:
        remembered += isinstance(time, Twice) + (name not in each)
        if remembered > _MOST_REMEMBERED:
            return {}
        interleaved = interleaved or (name != previous and name in each)
        whole.add(line, time)
        each[previous := name].add(line, time)
    # Where one series follows another, a step back may just be the start of the next.
    times = whole.settled(regular=False) if interleaved else {}
    for series in each.values():
        times |= series.settled(regular)
    return times


def _earliest(time: int | Twice) -> int:
    return time.earlier if isinstance(time, Twice) else time
