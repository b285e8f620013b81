"""The days on which classes have events, by which stray dates are told."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from ..strays import FAR_DAYS, ZERO_DAYS, Day
from ..times import DAY
from .archive import all_readings, listed

ClassOf = Callable[[str], str | None]
"""From an asset to the name of its class."""
_DAY_OF = f"(epoch_us({{0}}) - (epoch_us({{0}}) % {DAY} + {DAY}) % {DAY}) // {DAY}"


class Reach(NamedTuple):
    """How far some events reach. It is quick to find, and mostly shows that none of them can be stray."""

    first: int = 2**62
    last: int = -(2**62)
    has_zero_install: bool = False

    def plus(self, other: Reach) -> Reach:
        has_zero_install = self.has_zero_install or other.has_zero_install
        return Reach(min(self.first, other.first), max(self.last, other.last), has_zero_install)

    @property
    def may_have_strays(self) -> bool:
        # Silences are measured from a calendar's zero, and an unset clock may have run for a while since.
        return self.has_zero_install or self.last - self.first > (FAR_DAYS - 365) * DAY


def dates_in(states: str | None, readings: str | None) -> str:
    """A table expression with the `asset`, the `time` and `is_install` of each date in these tables."""
    parts = []
    if states:
        parts.append(f"SELECT asset, time, kind = 'new' AS is_install FROM {states}")
        parts.append(f"SELECT asset, installed, true FROM {states} WHERE installed IS NOT NULL")
    if readings:
        parts.append(f"SELECT asset, time, false AS is_install FROM {readings}")
    return f"({' UNION ALL '.join(parts)})"


def stored_dates(cursor: DuckDBPyConnection, after: int, until: int) -> str:
    """Select the dates of the events with arrival numbers in (after, until]."""
    return dates_in(_arrived("states", after, until), _arrived(all_readings(cursor, after=after), after, until))


def reach_of(cursor: DuckDBPyConnection, states: str, readings: str | None = None) -> Reach:
    is_zero = f"{_DAY_OF.format('installed')} IN {ZERO_DAYS}"
    query = f"SELECT epoch_us(min(time)), epoch_us(max(time)), coalesce(bool_or({is_zero}), false) FROM {states}"
    if readings:
        query += f" UNION ALL SELECT epoch_us(min(time)), epoch_us(max(time)), false FROM {readings}"
    reach = Reach()
    for row in cursor.execute(query).fetchall():
        reach = reach if row[0] is None else reach.plus(Reach(*row))
    return reach


def stored_reach(cursor: DuckDBPyConnection, after: int, until: int) -> Reach:
    """It opens no file of the archive."""
    reach = reach_of(cursor, _arrived("states", after, until), _arrived("readings", after, until))
    for file in listed(cursor, after=after):
        reach = reach.plus(Reach(file.first_time, file.last_time))
    return reach


def days_of(cursor: DuckDBPyConnection, dates: str, class_of: ClassOf) -> dict[str, list[Day]]:
    """By class, for a table expression such as `dates_in` gives."""
    assets = [asset for (asset,) in cursor.execute(f"SELECT DISTINCT asset FROM {dates}").fetchall()]
    classes = {"asset": assets, "class": list(map(class_of, assets))}
    cursor.register("classed", pd.DataFrame(classes, dtype="string").dropna())
    query = f"""
        SELECT class, {_DAY_OF.format("time")} AS day, is_install, count(*), min(asset), max(asset)
        FROM {dates} JOIN classed USING (asset) GROUP BY ALL
    """
    found = defaultdict(list)
    for name, *day in cursor.execute(query).fetchall():
        found[name].append(Day(*day))
    return found


def _arrived(table: str, after: int, until: int) -> str:
    return f"(FROM {table} WHERE arrival > {after:d} AND arrival <= {until:d})"
