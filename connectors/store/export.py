"""Tables as files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import duckdb
import pandas as pd

from ..safe_files import replacing
from . import PUBLIC_TABLES
from .archive import all_readings
from .database import Store

_TIME = "strftime({0}, if(epoch_us({0}) % 1000000 = 0, '%Y-%m-%dT%H:%M:%SZ', '%Y-%m-%dT%H:%M:%S.%fZ'))"
_FLAGS = "STRUCT(signal VARCHAR, kind VARCHAR, since TIMESTAMP WITH TIME ZONE)[]"
_READABLE_FLAGS = (
    "[struct_pack(signal := f.signal, kind := f.kind, since := " + _TIME.format("f.since") + ") FOR f IN {0}]"
)
_AS_CSV = {
    # A spreadsheet would run a cell that starts with one of these as a formula.
    "VARCHAR": r"regexp_replace({0}, '^(''*[-=+@\t\r])', '''\1')",
    "TIMESTAMP WITH TIME ZONE": _TIME,
    "MAP(VARCHAR, DOUBLE)": "to_json({0})",
    _FLAGS: f"to_json({_READABLE_FLAGS})",
}


def export_tables(store: Store, folder: Path, as_csv: bool, tables: Sequence[str] = PUBLIC_TABLES) -> list[Path]:
    """Tables as they stood at one moment."""
    with store.transaction() as cursor:
        return [write_table(public_table(cursor, table), folder / table, as_csv) for table in tables]


def public_table(
    cursor: duckdb.DuckDBPyConnection, table: str, since: int | None = None, until: int | None = None
) -> duckdb.DuckDBPyRelation:
    """Select a public table. `readings` includes the archived ones, of this span at least."""
    if table == "readings":
        return cursor.sql(f"FROM {all_readings(cursor, since=since, until=until)}")
    return cursor.table(table)


def write_events(events: pd.DataFrame, stem: Path, as_csv: bool) -> Path:
    """Events, with `time` in microseconds, in the import format."""
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        return write_table(
            connection.from_df(events).select("* REPLACE (make_timestamptz(time) AS time)"), stem, as_csv
        )


def readable_times(table: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    return _converted(table, {"TIMESTAMP WITH TIME ZONE": _TIME, _FLAGS: _READABLE_FLAGS})


def _converted(table: duckdb.DuckDBPyRelation, by_type: Mapping[str, str]) -> duckdb.DuckDBPyRelation:
    columns = zip((f'"{name}"' for name in table.columns), map(str, table.types), strict=True)
    return table.select(", ".join(f"{by_type.get(kind, '{0}').format(name)} AS {name}" for name, kind in columns))


def write_table(table: duckdb.DuckDBPyRelation, stem: Path, as_csv: bool) -> Path:
    path = stem.with_suffix(".csv" if as_csv else ".parquet")
    with replacing(path) as draft:
        try:
            if as_csv:
                _converted(table, _AS_CSV).to_csv(str(draft))
            else:
                table.to_parquet(str(draft))
        except duckdb.IOException as error:
            raise OSError(0, str(error)) from None
    return path
