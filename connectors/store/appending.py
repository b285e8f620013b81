"""Adding to the log. An event that is already there, or that was retracted, is left out."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from ..events import Batch, Columns, Contact, Rejection
from ..limits import Limits
from ..times import format_time
from .archive import Archived, ArchiveDamaged, check, listed, rows_of
from .database import Store, one
from .ledger import Ledger, add_names, trim_rejected

FIELDS = {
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
IN_THE_SPAN = "time BETWEEN make_timestamptz($first) AND make_timestamptz($last)"
_DEFAULTS = Limits()


@dataclass
class Counts:
    """How many events were added, already stored, and rejected."""

    states: int = 0
    readings: int = 0
    repeats: int = 0
    rejected: int = 0

    def add(self, other: Counts) -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


def append(store: Store, batch: Batch, limits: Limits = _DEFAULTS) -> Counts:
    """Commit a batch whole. After a failure the same batch may be given again, and counts once."""
    counts, rejected = Counts(), list(batch.rejected)
    with store.writing() as writing:
        cursor, ledger = writing.cursor, writing.ledger
        for table, columns in (("states", batch.states), ("readings", batch.readings)):
            columns = _admitted(cursor, ledger, columns, limits, batch.source, rejected)
            files: list[Archived] = []
            if table == "readings":
                columns, files = _beside_the_archive(cursor, ledger, columns, batch.source, rejected)
            if size := len(columns.get("time", ())):
                register(cursor, columns, writing.arrival)
                span = int(columns["time"].min()), int(columns["time"].max())
                rows = f"SELECT {typed(table)}, arrival FROM batch"
                added = insert(cursor, ledger, table, rows, span, batch.source, files)
                counts.add(Counts(**{table: added, "repeats": size - added}))
                writing.arrival += size if added else 0
        if batch.contacts:
            _note_contacts(cursor, batch.contacts, writing.arrival)
            writing.arrival += len(batch.contacts)
        for memo in batch.memos.items():
            cursor.execute("INSERT OR REPLACE INTO memos VALUES (?, ?)", memo)
        if rejected:
            _reject(cursor, ledger, rejected, limits)
    counts.rejected = len(rejected)
    return counts


def register(cursor: DuckDBPyConnection, columns: Columns, after: int) -> None:
    """Make columns the table `batch`, numbered from `after` on."""
    arrival = after + 1 + np.arange(len(columns["time"]))
    table = {name: _typed(name, values) for name, values in columns.items()}
    cursor.register("batch", pd.DataFrame(table | {"arrival": arrival}, copy=False))


def typed(table: str) -> str:
    """The columns of `batch`, as the table has them."""
    return ", ".join(f"{value} AS {name}" for name, value in FIELDS[table].items())


def same(table: str) -> str:
    return " AND ".join(f"fresh.{name} IS NOT DISTINCT FROM old.{name}" for name in FIELDS[table])


def insert(
    cursor: DuckDBPyConnection,
    ledger: Ledger,
    table: str,
    rows: str,
    span: tuple[int, int],
    source: str,
    files: Sequence[Archived] = (),
    distinct_from: int | None = None,
) -> int:
    """Insert and count the new rows of a query for the table's fields and `arrival`. `span` holds their times.

    `files` are those of the archive that may hold some of them.
    With `distinct_from`, they are known to differ from each other and from the stored events from that number on.
    """
    fields = ", ".join(FIELDS[table])
    known = f"SELECT {fields} FROM {table} WHERE {IN_THE_SPAN}"
    if distinct_from is None:
        rows = f"SELECT {fields}, min(arrival) AS arrival FROM ({rows}) GROUP BY ALL"
    else:
        known += f" AND arrival < {distinct_from:d}"
    if files:
        known += f" UNION ALL SELECT {fields} FROM {rows_of(files)} WHERE {IN_THE_SPAN}"
    if span[0] <= ledger.retracted[1] and span[1] >= ledger.retracted[0]:
        known += f" UNION ALL SELECT {fields} FROM retracted WHERE barred AND {IN_THE_SPAN}"
    statement = f"""
        INSERT INTO {table}
        SELECT fresh.*, $source FROM (SELECT {fields}, arrival FROM ({rows})) fresh
        ANTI JOIN ({known}) old ON {same(table)} ORDER BY fresh.arrival
    """
    return one(cursor.execute(statement, {"first": span[0], "last": span[1], "source": source}))


def _typed(name: str, values: np.ndarray) -> object:
    """DuckDB guesses the type of an object column from a sample, which can miss its only numbers."""
    if name in ("seq", "installed"):
        missing = pd.isna(values)
        return pd.arrays.IntegerArray(np.where(missing, 0, values).astype(np.int64), missing)
    return pd.Series(values, dtype="string") if name == "state" else pd.Series(values, dtype=values.dtype)


def _admitted(
    cursor: DuckDBPyConnection, ledger: Ledger, columns: Columns, limits: Limits, source: str, rejected: list[Rejection]
) -> Columns:
    """The events whose asset and signal are known, or still find room."""
    for column in ("asset", "indicator"):
        if column not in columns or ledger.names[column].issuperset(columns[column]):
            continue
        if refused := add_names(cursor, ledger, column, pd.unique(columns[column]), limits):
            is_refused = pd.Series(columns[column], dtype=object).isin(refused).to_numpy()
            rejected += _rejections(columns, is_refused, source, limits.refusal(column))
            columns = {name: values[~is_refused] for name, values in columns.items()}
    return columns


def _beside_the_archive(
    cursor: DuckDBPyConnection, ledger: Ledger, columns: Columns, source: str, rejected: list[Rejection]
) -> tuple[Columns, list[Archived]]:
    """The readings that can be told from repeats, and the files needed for that.

    Those in the span of a damaged file are rejected. To fail instead would hold up all later messages.
    """
    if not len(columns.get("time", ())) or (first := int(columns["time"].min())) > ledger.archived:
        return columns, []
    files = []
    for file in listed(cursor, first, int(columns["time"].max())):
        if (within := (file.first_time <= columns["time"]) & (columns["time"] <= file.last_time)).any():
            try:
                check(file)
                files.append(file)
            except ArchiveDamaged as error:
                rejected += _rejections(columns, within, source, f"it may be a repeat. {error}")
                columns = {name: values[~within] for name, values in columns.items()}
    return columns, files


def _rejections(columns: Columns, chosen: np.ndarray, source: str, reason: str) -> list[Rejection]:
    """Each payload is the whole event, as a line of JSON that `import` reads."""
    names, found = FIELDS["states" if "kind" in columns else "readings"], []
    for row in zip(*(columns[name][chosen].tolist() for name in names), strict=True):
        event = dict(zip(names, row, strict=True))
        times = {name: format_time(event[name]) for name in ("time", "installed") if event.get(name) is not None}
        found.append(Rejection.of(event["time"], source, reason, json.dumps(event | times, ensure_ascii=False)))
    return found


def _note_contacts(cursor: DuckDBPyConnection, contacts: list[Contact], after: int) -> None:
    cursor.register("news", pd.DataFrame(contacts).assign(arrival=after + 1 + np.arange(len(contacts))))
    cursor.execute("INSERT INTO contacts SELECT make_timestamptz(time), * EXCLUDE (time) FROM news")


def _reject(cursor: DuckDBPyConnection, ledger: Ledger, rejected: list[Rejection], limits: Limits) -> None:
    cursor.register("bad", pd.DataFrame(rejected))
    statement = f"""
        INSERT INTO rejected SELECT fresh.* FROM (SELECT * REPLACE (make_timestamptz(time) AS time) FROM bad) fresh
        ANTI JOIN (FROM rejected WHERE {IN_THE_SPAN}) USING (time, source, reason, payload)
    """
    cursor.execute(statement, {"first": min(rejected).time, "last": max(rejected).time})
    trim_rejected(cursor, ledger, limits, rejected)
