"""Retracting events, and undoing an import or a retraction. What leaves `states` or `readings` goes to `retracted`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from duckdb import DuckDBPyConnection

from ..errors import UserError
from ..events import Selection
from .appending import FIELDS
from .archive import Archived, all_readings, listed, rows_of
from .archiving import sweep, take_out
from .database import Store, one, records
from .schema import LIST_NAMES

IMPORT, RETRACT, UNDO = "import", "retract", "undo"
STANDING = "edit NOT IN (SELECT undoes FROM edits WHERE undoes IS NOT NULL)"
_SHOWN = "epoch_us(time) AS time, asset, state, kind, indicator, value, source"
_NAMES_IN = "SELECT 'asset', asset FROM {0} UNION SELECT 'indicator', indicator FROM {0}"
_JUST_RETRACTED = """
    (FROM retracted WHERE edit IN (SELECT edit FROM edits WHERE last_arrival = (SELECT max(last_arrival) FROM edits)))
"""


def record_edit(
    cursor: DuckDBPyConnection,
    now: int,
    action: str,
    subject: str,
    counts: Mapping[str, int],
    arrivals: tuple[int, int],
    undoes: int | None = None,
) -> int:
    edit = _next_edit(cursor)
    row = [edit, now, action, subject, counts["states"], counts["readings"], undoes, *arrivals]
    cursor.execute("INSERT INTO edits VALUES (?, make_timestamptz(?), ?, ?, ?, ?, ?, ?, ?)", row)
    return edit


def list_edits(store: Store) -> list[dict[str, Any]]:
    query = f"SELECT * REPLACE (epoch_us(time) AS time), {STANDING} AS stands FROM edits ORDER BY edit"
    with store.cursor() as cursor:
        return records(cursor.execute(query))


def find_events(store: Store, selection: Selection, most: int) -> tuple[int, list[dict[str, Any]]]:
    """How many events are selected, and the first of them."""
    with store.transaction() as cursor:
        events = _selected(cursor, selection)
        total = one(cursor.execute(f"SELECT count(*) FROM {events}"))
        return total, records(cursor.execute(f"SELECT {_SHOWN} FROM {events} ORDER BY time, arrival LIMIT ?", [most]))


def retract(store: Store, selection: Selection, reason: str, now: int) -> dict[str, int]:
    """The same events are not stored again, since a broker may deliver them again."""
    with _revising(store) as (cursor, arrival):
        cursor.execute(f"CREATE TEMP TABLE leaving AS SELECT arrival FROM {_selected(cursor, selection)}")
        counts = _move_out(store, cursor, arrival, listed(cursor, selection.since, selection.until), barred=True)
        subject = f"{selection.asset} ({reason})" if reason else selection.asset
        return counts | {"edit": record_edit(cursor, now, RETRACT, subject, counts, (arrival, arrival))}


def undo(store: Store, numbers: list[int], now: int) -> list[dict[str, Any]]:
    """All or none. For each, the edit that was undone, with the counts of what has now moved."""
    edits, done = {edit["edit"]: edit for edit in list_edits(store)}, []
    with _revising(store) as (cursor, arrival):
        for number in dict.fromkeys(numbers):
            if (edit := edits.get(number)) is None or edit["action"] == UNDO:
                raise UserError(f"There is no import or retraction {number}. Without a number, `undo` lists them.")
            if not one(cursor.execute(f"SELECT count(*) FROM edits WHERE edit = ? AND {STANDING}", [number])):
                raise UserError(f"Number {number} has already been undone.")
            if edit["action"] == IMPORT:
                counts = _take_out(store, cursor, edit, arrival)
            else:
                counts = _put_back(cursor, number, arrival)
            record_edit(cursor, now, UNDO, edit["subject"], counts, (arrival, arrival), number)
            done.append(edit | counts)
    return done


def revised_assets(store: Store, after: int) -> list[tuple[str, int]]:
    """The assets whose history was changed after an arrival number, each with the number of its last change."""
    with store.cursor() as cursor:
        query = "SELECT asset, max(arrival) FROM revisions WHERE arrival > ? GROUP BY asset"
        return cursor.execute(query, [after]).fetchall()


@contextmanager
def _revising(store: Store) -> Iterator[tuple[DuckDBPyConnection, int]]:
    """A revision takes an arrival number, so that whoever has read up to an earlier one knows to read again."""
    with store.archiving, store.writing() as writing:
        writing.arrival, writing.revises = writing.arrival + 1, True
        yield writing.cursor, writing.arrival
        _list_names(writing.cursor)
    # The revision stands, whether or not its old files can go now.
    with suppress(UserError):
        sweep(store)


def _list_names(cursor: DuckDBPyConnection) -> None:
    """The archive is searched only for names that have just been retracted and that the store no longer has."""
    cursor.execute(f"""
        CREATE TEMP TABLE former AS FROM names; DELETE FROM names; {LIST_NAMES}
        CREATE TEMP TABLE unseen AS FROM former EXCEPT FROM names;
        CREATE TEMP TABLE doubtful AS FROM unseen INTERSECT ({_NAMES_IN.format(_JUST_RETRACTED)});
        INSERT INTO names FROM unseen EXCEPT FROM doubtful;
    """)
    if one(cursor.execute("SELECT count(*) FROM doubtful")) and (files := listed(cursor)):
        cursor.execute(f"INSERT INTO names FROM doubtful INTERSECT ({_NAMES_IN.format(rows_of(files))})")


def _next_edit(cursor: DuckDBPyConnection) -> int:
    return one(cursor.execute("SELECT coalesce(max(edit), 0) + 1 FROM edits"))


def _selected(cursor: DuckDBPyConnection, selection: Selection) -> str:
    readings = all_readings(cursor, since=selection.since, until=selection.until)
    statement = f"""
        CREATE TEMP TABLE selected AS FROM (FROM states UNION ALL BY NAME FROM {readings})
        WHERE asset = $asset AND time BETWEEN make_timestamptz($since) AND make_timestamptz($until)
              AND ($state IS NULL OR $state = '*' AND kind IS NOT NULL OR lower(state) = lower($state))
              AND ($indicator IS NULL OR $indicator = '*' AND indicator IS NOT NULL OR indicator = $indicator)
    """
    cursor.execute(statement, selection._asdict())
    return "selected"


def _take_out(store: Store, cursor: DuckDBPyConnection, edit: dict[str, Any], arrival: int) -> dict[str, int]:
    """An event that another import also holds passes to that one."""
    number, first, last = (int(edit[key]) for key in ("edit", "first_arrival", "last_arrival"))
    cursor.execute(f"""
        CREATE OR REPLACE TEMP TABLE own AS
            SELECT range AS arrival FROM range({first}, {last + 1})
            UNION ALL SELECT arrival FROM claims WHERE edit = {number} AND inherited;
        DELETE FROM claims WHERE edit = {number};
        UPDATE claims SET inherited = true WHERE arrival IN (FROM own);
        CREATE OR REPLACE TEMP TABLE leaving AS FROM own ANTI JOIN claims USING (arrival);
    """)
    return _move_out(store, cursor, arrival, listed(cursor), barred=False)


def _move_out(
    store: Store, cursor: DuckDBPyConnection, arrival: int, files: Sequence[Archived], *, barred: bool
) -> dict[str, int]:
    """The events whose numbers are in the table `leaving`. Some may be in these files of the archive."""
    counts, edit = {}, _next_edit(cursor)
    keep = f"INSERT INTO retracted BY NAME SELECT *, {edit:d} AS edit, {barred} AS barred"
    for table in FIELDS:
        leaving = f"FROM {table} WHERE arrival IN (FROM leaving)"
        cursor.execute(f"{keep} {leaving}")
        counts[table] = one(cursor.execute(f"DELETE {leaving}"))
    for file in files:
        within = f"(FROM leaving WHERE arrival BETWEEN {file.first_arrival} AND {file.last_arrival})"
        if one(cursor.execute(f"SELECT count(*) FROM {within}")) and (
            found := one(cursor.execute(f"{keep} FROM {rows_of([file])} SEMI JOIN {within} USING (arrival)"))
        ):
            take_out(store, cursor, file, within)
            counts["readings"] += found
    _note_revision(cursor, edit, arrival)
    return counts


def _put_back(cursor: DuckDBPyConnection, edit: int, arrival: int) -> dict[str, int]:
    counts = {}
    for table, mark in (("states", "kind"), ("readings", "indicator")):
        rows = f"SELECT {', '.join(FIELDS[table])}, arrival, source FROM retracted WHERE {mark} IS NOT NULL"
        counts[table] = one(cursor.execute(f"INSERT INTO {table} {rows} AND edit = ? ORDER BY arrival", [edit]))
    _note_revision(cursor, edit, arrival)
    cursor.execute("DELETE FROM retracted WHERE edit = ?", [edit])
    return counts


def _note_revision(cursor: DuckDBPyConnection, edit: int, arrival: int) -> None:
    cursor.execute("INSERT INTO revisions SELECT DISTINCT ?, asset FROM retracted WHERE edit = ?", [arrival, edit])
