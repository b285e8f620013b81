"""Stray dates: those that lie far before the rest of their class's record. docs/messages-and-tables.md has the rule."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from .times import DAY, format_time

FAR_DAYS = 5 * 365
# Where Unix time begins, and the day numbers of spreadsheets: on old Macs, and elsewhere.
_ZEROS = [(day - date(1970, 1, 1)).days for day in (date(1970, 1, 1), date(1904, 1, 1), date(1899, 12, 31))]
# Time zones shift a zero, and spreadsheets disagree on theirs by a day.
_SLACK, _MONTH, _YEAR = 2, 31, 365
_USUAL_GAPS = 5
_MOST_DAYS, _MOST_EVENTS, _LEAST_MAJORITY = 3, 10, 10
_FIRST_DAY = -(10**6)

ZERO_DAYS = [zero + shift for zero in _ZEROS for shift in range(-_SLACK, _SLACK)]

Span = tuple[int, int]
"""From one time up to, but not including, another."""


class Day(NamedTuple):
    """A class's events on one day, or its install dates: those under `installed`, and events of the kind `new`."""

    number: int
    is_install: bool
    events: int
    first_asset: str
    last_asset: str
    """In the order of their names."""

    def plus(self, other: Day) -> Day:
        first, last = min(self.first_asset, other.first_asset), max(self.last_asset, other.last_asset)
        return self._replace(events=self.events + other.events, first_asset=first, last_asset=last)

    @property
    def weight(self) -> int:
        """One wrong clock is one slip, however many readings it dates."""
        return 1 if self.first_asset == self.last_asset else self.events


class Strays(NamedTuple):
    """The times at which a class's events do not count, and those at which its install dates do not."""

    events: tuple[Span, ...] = ()
    installs: tuple[Span, ...] = ()

    def holds(self, time: int, kind: str | None = None) -> bool:
        return _within(time, self.events) or (kind == "new" and _within(time, self.installs))

    def holds_day(self, day: Day) -> bool:
        return self.holds(day.number * DAY, "new" if day.is_install else None)


@dataclass
class Record:
    """The days on which a class has events or install dates."""

    days: dict[tuple[int, bool], Day] = field(default_factory=dict)

    def add(self, days: Iterable[Day]) -> None:
        for day in days:
            key = day.number, day.is_install
            self.days[key] = self.days[key].plus(day) if key in self.days else day

    def plus(self, days: Iterable[Day]) -> Record:
        record = Record(dict(self.days))
        record.add(days)
        return record

    def strays(self) -> Strays:
        ordered = sorted(self.days.values())
        events, installs = [d for d in ordered if not d.is_install], [d.number for d in ordered if d.is_install]
        spans = _unset_clocks([day.number for day in events], installs)
        events = [day for day in events if not _within(day.number, spans)]
        blanks = _blank_installs(installs, [day.number for day in events])
        spans += _slips(events, [day for day in installs if not _within(day, spans + blanks)])
        return Strays(_as_times(spans), _as_times(blanks))


def is_near_a_zero(time: int) -> bool:
    """Whether it falls in the first year of Unix time, or on a spreadsheet's day zero."""
    return time < _YEAR * DAY and (time >= 0 or time // DAY in ZERO_DAYS)


def refusal(time: int) -> str:
    """The reason that goes with a stray event."""
    if is_near_a_zero(time):
        remedy = "that is what a clock gives that was never set, or an empty date"
    else:
        remedy = "check the year. If it is right, give the asset's earlier date under installed"
    return f"the time {format_time(time)} lies far before the rest of its class's record: {remedy}"


def _unset_clocks(days: list[int], installs: list[int]) -> list[Span]:
    """The first year of a calendar, where events begin in its first month and stand alone."""
    found: list[Span] = []
    for zero in _ZEROS:
        span = zero - _SLACK, zero + _YEAR
        if any(span[0] <= day < zero + _MONTH for day in days):
            # Assets that are only known to be new have a record too.
            others = {*days, *(day for day in installs if day > zero + FAR_DAYS)}
            rest = sorted(day for day in others if not _within(day, [span, *found]) and not _is_zero_before(day, zero))
            if _stands_alone(zero, rest, rest):
                found.append(span)
    return found


def _blank_installs(installs: list[int], events: list[int]) -> list[Span]:
    """A calendar's first day, where it stands alone."""
    real = [day for day in installs if day not in ZERO_DAYS]
    spans = {zero: (zero - _SLACK, zero + _SLACK) for zero in _ZEROS}
    return [
        span
        for zero, span in spans.items()
        if any(_within(day, [span]) for day in installs)
        and _stands_alone(zero, sorted({*real, *events}), real if len(real) > 1 else events)
    ]


def _is_zero_before(day: int, zero: int) -> bool:
    return day in ZERO_DAYS and day < zero - _SLACK


def _stands_alone(zero: int, others: list[int], typical: list[int]) -> bool:
    """In a sparse record a long silence is nothing strange, so it is set against the gaps between `typical` days."""
    later = [day for day in others if day > zero]
    if not later or any(abs(day - zero) <= FAR_DAYS for day in others):
        return False
    gaps = [after - before for before, after in pairwise(typical)]
    return later[0] - zero > _USUAL_GAPS * median(gaps or [0])


def _slips(events: list[Day], installs: list[int]) -> list[Span]:
    """A few events before all install dates, and before a silence that is longer than the rest of the record."""
    total = sum(day.events for day in events) + len(installs)
    for count in range(min(_MOST_DAYS, len(events)), 0, -1):
        early, rest = events[:count], [day.number for day in events[count:]] + installs
        weight, others = sum(day.weight for day in early), total - sum(day.events for day in early)
        is_few = weight <= min(_MOST_EVENTS, others / _LEAST_MAJORITY)
        if is_few and min(rest) - early[-1].number > max(FAR_DAYS, max(rest) - min(rest)):
            return [(_FIRST_DAY, early[-1].number + 1)]
    return []


def _within(moment: int, spans: Iterable[Span]) -> bool:
    return any(start <= moment < end for start, end in spans)


def _as_times(spans: list[Span]) -> tuple[Span, ...]:
    return tuple((start * DAY, end * DAY) for start, end in sorted(spans))
