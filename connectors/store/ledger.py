"""What a writer must know of the store without asking it each time, and the limits that rest on that."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd
from duckdb import DuckDBPyConnection

from ..events import Rejection
from ..limits import Limits

_NEVER = -(2**62)
_BYTES_A_ROW = 64
_BYTES = f"strlen(source) + strlen(reason) + strlen(payload) + {_BYTES_A_ROW}"
# Trimming rewrites the table, so it makes room for many rows at once.
_KEPT_BY_A_TRIM = 0.75


@dataclass
class Ledger:
    """What a writer keeps in mind of the store between transactions."""

    names: dict[str, set[str]]
    """Of the columns `asset` and `indicator`."""
    rejected_bytes: int
    retracted: tuple[int, int]
    """The first and last time of the events that must not come back."""
    archived: int
    """No reading in the archive is later than this."""

    @classmethod
    def read(cls, cursor: DuckDBPyConnection) -> Ledger:
        names = dict(cursor.execute("SELECT kind, list(name) FROM names GROUP BY kind").fetchall())
        span = "SELECT coalesce(epoch_us(min(time)), 1), coalesce(epoch_us(max(time)), 0) FROM retracted WHERE barred"
        ((first, last),) = cursor.execute(span).fetchall()
        ((archived,),) = cursor.execute(
            "SELECT coalesce(epoch_us(max(last_time)), ?) FROM archive", [_NEVER]
        ).fetchall()
        known = {kind: set(names.get(kind, ())) for kind in ("asset", "indicator")}
        return cls(known, _size(cursor), (first, last), archived)


def add_names(cursor: DuckDBPyConnection, ledger: Ledger, kind: str, names: Iterable[str], limits: Limits) -> list[str]:
    """Returns those for which there is no room."""
    known = ledger.names[kind]
    fresh, room = [name for name in names if name not in known], max(limits.most(kind) - len(known), 0)
    if fresh[:room]:
        cursor.register("fresh_names", pd.DataFrame({"name": pd.Series(fresh[:room], dtype="string")}))
        cursor.execute("INSERT INTO names SELECT ?, name FROM fresh_names", [kind])
        known.update(fresh[:room])
    return fresh[room:]


def names_from(cursor: DuckDBPyConnection, first: int) -> tuple[list[str], list[str]]:
    """The assets and the signals from this place on. Between revisions, names are only added at the end."""
    rows = cursor.execute(f"SELECT kind, name FROM names OFFSET {first:d}").fetchall()
    return [name for kind, name in rows if kind == "asset"], [name for kind, name in rows if kind != "asset"]


def states_after(cursor: DuckDBPyConnection, arrival: int) -> list[str]:
    """The names of the states in later events."""
    query = f"SELECT DISTINCT state FROM states WHERE arrival > {arrival:d} AND state IS NOT NULL"
    return [state for (state,) in cursor.execute(query).fetchall()]


def trim_rejected(
    cursor: DuckDBPyConnection, ledger: Ledger, limits: Limits, added: Sequence[Rejection] | None = None
) -> None:
    """The oldest rows go when the table has outgrown its limit. Unless told what was `added`, it is measured."""
    if added is None:
        ledger.rejected_bytes = _size(cursor)
    else:
        ledger.rejected_bytes += sum(len("".join(row[1:]).encode()) + _BYTES_A_ROW for row in added)
    if ledger.rejected_bytes > limits.rejected_bytes:
        sizes = f"SELECT rowid AS place, time, {_BYTES} AS size FROM rejected"
        surplus = f"SELECT place FROM ({sizes}) QUALIFY sum(size) OVER (ORDER BY time DESC, place DESC) > ?"
        cursor.execute(f"DELETE FROM rejected WHERE rowid IN ({surplus})", [limits.rejected_bytes * _KEPT_BY_A_TRIM])
        ledger.rejected_bytes = _size(cursor)


def _size(cursor: DuckDBPyConnection) -> int:
    return cursor.execute(f"SELECT coalesce(sum({_BYTES}), 0) FROM rejected").fetchall()[0][0]
