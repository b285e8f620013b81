"""Adding to the log. An event that is already there is left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from ..events import Batch, Columns, Rejection
from .database import Store, one

_FIELDS = {
    "states": {
        "time": "make_timestamptz(time)",
        "asset": "asset::VARCHAR",
        "state": "state::VARCHAR",
        "kind": "kind::VARCHAR",
        "installed": "make_timestamptz(installed::BIGINT)",
        "seq": "seq::BIGINT",
    },
    "readings": {
        "time": "make_timestamptz(time)",
        "asset": "asset::VARCHAR",
        "indicator": "indicator::VARCHAR",
        "value": "value",
        "seq": "seq::BIGINT",
    },
}


def _insert_statement(table: str) -> str:
    fields = _FIELDS[table]
    return f"""
        INSERT INTO {table}
        SELECT fresh.*, $source
        FROM (
            SELECT {", ".join(f"{value} AS {name}" for name, value in fields.items())}, min(arrival) AS arrival
            FROM batch GROUP BY ALL
        ) fresh
        ANTI JOIN (FROM {table} WHERE time BETWEEN make_timestamptz($first) AND make_timestamptz($last)) old
        ON {" AND ".join(f"fresh.{name} IS NOT DISTINCT FROM old.{name}" for name in fields)}
        ORDER BY fresh.arrival
    """


_INSERT = {table: _insert_statement(table) for table in _FIELDS}


@dataclass
class Counts:
    states: int = 0
    readings: int = 0
    repeats: int = 0
    rejected: int = 0

    def add(self, other: Counts) -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


def append(store: Store, batch: Batch, *, repeatable: bool = False) -> Counts:
    """Commit a batch whole. If it is `repeatable`, as a file is, its rejections count once too."""
    counts = Counts(rejected=len(batch.rejected))
    # One writer at a time, so that events are committed in the order of their numbers.
    with store.appending:
        arrival = store.last_arrival
        with store.transaction() as cursor:
            for table, columns in (("states", batch.states), ("readings", batch.readings)):
                if size := len(columns.get("time", ())):
                    added = _insert(cursor, table, columns, arrival + 1 + np.arange(size), batch.source)
                    setattr(counts, table, added)
                    counts.repeats += size - added
                    arrival += size if added else 0
            if batch.rejected:
                _reject(cursor, batch.rejected, repeatable)
        store.last_arrival = max(store.last_arrival, arrival)
    return counts


def _insert(cursor: DuckDBPyConnection, table: str, columns: Columns, arrival: np.ndarray, source: str) -> int:
    typed = {name: _typed(name, values) for name, values in columns.items()}
    cursor.register("batch", pd.DataFrame(typed | {"arrival": arrival}, copy=False))
    span = {"first": int(columns["time"].min()), "last": int(columns["time"].max())}
    return one(cursor.execute(_INSERT[table], span | {"source": source}))


def _typed(name: str, values: np.ndarray) -> object:
    """DuckDB guesses the type of an object column from a sample, which can miss its only numbers."""
    if name in ("seq", "installed"):
        missing = pd.isna(values)
        return pd.arrays.IntegerArray(np.where(missing, 0, values).astype(np.int64), missing)
    return pd.Series(values, dtype="string") if name == "state" else pd.Series(values, dtype=values.dtype)


def _reject(cursor: DuckDBPyConnection, rejected: list[Rejection], repeatable: bool) -> None:
    cursor.register("bad", pd.DataFrame(rejected))
    known = "ANTI JOIN rejected USING (source, reason, payload)" if repeatable else ""
    cursor.execute(f"INSERT INTO rejected SELECT make_timestamptz(bad.time), bad.* EXCLUDE (time) FROM bad {known}")
