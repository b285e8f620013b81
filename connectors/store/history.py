"""Questions about the past, for the API and its pages."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from ..errors import UserError
from .archive import READINGS, all_readings
from .corrections import UNCORRECTED, Corrections
from .database import Store, one, records
from .export import public_table, readable_times, write_table

_ORDER = {
    "states": "time {0}, arrival {0}",
    "readings": "time {0}, arrival {0}",
    "rejected": "time {0}, source, reason, payload",
    "retracted": "time {0}, arrival {0}",
    "edits": "edit {0}",
    "snapshots": "time {0}, asset, horizon",
    "estimates": "entry {0}",
    "alerts": "entry {0}",
}
_OF_AN_ASSET = "asset = $asset AND time >= make_timestamptz($since) AND time <= make_timestamptz($until)"


class StateRow(NamedTuple):
    """One asset's state event, with its time in microseconds."""

    time: int
    state: str | None
    kind: str
    source: str


class ReadingSeries(NamedTuple):
    """One indicator's readings, pooled into spans. Each span has the time of its last reading."""

    times: list[int]
    median: list[float]
    lowest: list[float]
    highest: list[float]


@dataclass(frozen=True)
class Query:
    """Rows of a public table from `since` up to, but not including, `until`."""

    table: str
    equal: dict[str, Any]
    since: int | None
    until: int | None
    newest_first: bool
    limit: int | None
    offset: int

    def page(self, store: Store) -> tuple[int, list[dict[str, Any]]]:
        """How many rows match, and those asked for, with times as text."""
        with store.transaction() as cursor:
            matching = self._matching(cursor)
            return one(matching.count("*")), records(readable_times(self._page(matching)))

    def write_csv(self, store: Store, folder: Path) -> Path:
        with store.transaction() as cursor:
            return write_table(self._page(self._matching(cursor)), folder / self.table, as_csv=True)

    def _matching(self, cursor: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyRelation:
        rows = public_table(cursor, self.table, self.since, self.until)
        for column, value in self.equal.items():
            if column not in rows.columns:
                raise UserError(f"The table {self.table} has no column {column}.")
            rows = rows.filter(duckdb.ColumnExpression(column) == duckdb.ConstantExpression(value))
        for comparison, time in ((">=", self.since), ("<", self.until)):
            if time is not None:
                rows = rows.filter(f"time {comparison} make_timestamptz({time:d}::BIGINT)")
        return rows

    def _page(self, rows: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
        ordered = rows.order(_ORDER[self.table].format("DESC" if self.newest_first else "ASC"))
        if self.limit is None:
            return ordered.limit(2**60, self.offset) if self.offset else ordered
        return ordered.limit(self.limit, self.offset)


def first_time(store: Store, asset: str, corrections: Corrections = UNCORRECTED) -> int | None:
    first = "(SELECT min(time) FROM {} WHERE asset = $1)"
    with store.transaction() as cursor:
        states, readings = corrections.states(), corrections.readings(all_readings(cursor))
        query = f"SELECT epoch_us(least({first.format(states)}, {first.format(readings)}))"
        return one(cursor.execute(query, [asset]))


def events_of(store: Store, asset: str, since: int, until: int, most: int) -> list[StateRow]:
    """The latest state events, in order."""
    query = f"""
        SELECT epoch_us(time) AS time, state, kind, source FROM states WHERE {_OF_AN_ASSET}
        ORDER BY states.time DESC, arrival DESC LIMIT $most
    """
    with store.cursor() as cursor:
        rows = cursor.execute(query, {"asset": asset, "since": since, "until": until, "most": most}).fetchall()
    return [StateRow(*row) for row in reversed(rows)]


def readings_of(
    store: Store, asset: str, since: int, until: int, slots: int, corrections: Corrections = UNCORRECTED
) -> dict[str, ReadingSeries]:
    """Pool an asset's readings of each indicator into `slots` equal spans."""
    query = f"""
        SELECT indicator, list(t ORDER BY t), list(middle ORDER BY t), list(low ORDER BY t), list(high ORDER BY t)
        FROM (
            SELECT indicator, epoch_us(max(time)) AS t, quantile_disc(value, 0.5) AS middle,
                   min(value) AS low, max(value) AS high
            FROM {READINGS} WHERE {_OF_AN_ASSET} GROUP BY indicator, (epoch_us(time) - $since) // $width
        ) GROUP BY indicator ORDER BY indicator
    """
    given = {"asset": asset, "since": since, "until": until, "width": (until - since) // slots + 1}
    with store.transaction() as cursor:
        query = query.replace(READINGS, corrections.readings(all_readings(cursor, since=since, until=until)))
        return {name: ReadingSeries(*lists) for name, *lists in cursor.execute(query, given).fetchall()}


def census(store: Store, after: int, until: int) -> list[tuple[str, int, int]]:
    """Each asset with arrival numbers in (after, until], how many events those are, and the time of the last."""
    news = "SELECT asset, time FROM {} WHERE arrival > $1 AND arrival <= $2"
    query = f"""
        SELECT asset, count(*), epoch_us(max(time))
        FROM ({news.format("states")} UNION ALL {news.format(READINGS)}) GROUP BY asset
    """
    with store.transaction() as cursor:
        return cursor.execute(query.replace(READINGS, all_readings(cursor, after=after)), [after, until]).fetchall()
