"""Tables as files."""

from __future__ import annotations

from pathlib import Path

import duckdb
import pandas as pd

from ..errors import UserError
from .database import Store
from .schema import PUBLIC_TABLES

_TIME = "strftime({0}, if(epoch_us({0}) % 1000000 = 0, '%Y-%m-%dT%H:%M:%SZ', '%Y-%m-%dT%H:%M:%S.%fZ'))"
_AS_CSV = {
    # A spreadsheet would run a cell that starts with one of these as a formula.
    "VARCHAR": r"regexp_replace({0}, '^(''*[-=+@\t\r])', '''\1')",
    "TIMESTAMP WITH TIME ZONE": _TIME,
    "MAP(VARCHAR, DOUBLE)": "to_json({0})",
}


def export_tables(store: Store, folder: Path, as_csv: bool) -> list[Path]:
    """All public tables as they stood at one moment."""
    with store.transaction() as cursor:
        return [_write(cursor.table(table), folder / table, as_csv) for table in PUBLIC_TABLES]


def write_events(events: pd.DataFrame, stem: Path, as_csv: bool) -> Path:
    """Events, with `time` in microseconds, in the import format."""
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        return _write(connection.from_df(events).select("* REPLACE (make_timestamptz(time) AS time)"), stem, as_csv)


def _write(table: duckdb.DuckDBPyRelation, stem: Path, as_csv: bool) -> Path:
    path = stem.with_suffix(".csv" if as_csv else ".parquet")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if as_csv:
            columns = zip((f'"{name}"' for name in table.columns), map(str, table.types), strict=True)
            cells = (f"{_AS_CSV.get(kind, '{0}').format(name)} AS {name}" for name, kind in columns)
            table.select(", ".join(cells)).to_csv(str(path.resolve()))
        else:
            table.to_parquet(str(path.resolve()))
    except (OSError, duckdb.IOException) as error:
        raise UserError(f"Cannot write {path}: {getattr(error, 'strerror', error)}. Choose another folder.") from None
    return path
