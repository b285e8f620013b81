"""Finding exports, and reading some assets of them as if one store held them all."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import duckdb
import pandas as pd
from duckdb import DuckDBPyConnection
from fsspec import AbstractFileSystem

from ..errors import UserError
from ..store.corrections import UNCORRECTED, Corrections
from ..store.database import Store
from ..store.days import Reach, dates_in, days_of, reach_of
from ..strays import Day
from .location import Location
from .manifest import NAME, READING_FIELDS, STATE_FIELDS, File, Manifest, checksum, read_manifest

_DEEPEST = 2
# Between exports, events of the same time go by the order of the exports.
_ARRIVALS_OF_AN_EXPORT = 1 << 48
LAST_ARRIVAL = (1 << 63) - 1


@dataclass(frozen=True)
class Export:
    """An export's place, and its manifest."""

    location: Location
    manifest: Manifest


@dataclass(frozen=True)
class Wanted:
    """Some assets in the exports of one plant, and their events up to a time."""

    plant: str
    assets: list[str]
    exports: list[Export]
    until: int
    corrections: Corrections = UNCORRECTED


def find_exports(locations: Sequence[Location]) -> list[Export]:
    """Each location is an export, or has some in or below its folders. Of copies, the latest counts."""
    found: list[Export] = []
    for location in locations:
        if not (own := list(_below(location, _DEEPEST))):
            raise UserError(f"There is no export in {location}. Set log under [export], and run the service.")
        found += own
    latest = {export.manifest.export: export for export in sorted(found, key=lambda export: export.manifest.written)}
    return sorted(latest.values(), key=lambda export: (export.manifest.origin.plant, str(export.location)))


def _below(location: Location, depth: int) -> Iterator[Export]:
    names = location.listing()
    if NAME in names and (manifest := read_manifest(location)):
        yield Export(location, manifest)
    elif any(name.startswith("log-") and name.endswith(".parquet") for name in names):
        raise UserError(f"The export in {location} has no {NAME} yet. Wait for it, or export the log again.")
    elif depth:
        for name in sorted(name for name, is_folder in names.items() if is_folder and not name.startswith(".")):
            yield from _below(location / name, depth - 1)


def survey(export: Export, corrections: Corrections = UNCORRECTED) -> pd.DataFrame:
    """For each `asset`: the `first` and `last` time of its events, and how many `states` and `readings` it has."""
    for file in export.manifest.files:
        _check(export.location, file)
    query = """
        SELECT asset, epoch_us(min(time)) AS first, epoch_us(max(time)) AS last, count(kind) AS states,
               count(indicator) AS readings
        FROM {} WHERE online IS NULL GROUP BY asset
    """
    with _scratch_store() as (store, files), store.cursor() as cursor, files.guarded():
        return cursor.execute(query.format(corrections.states(files.log_of(export)))).df()


def names_and_reach(export: Export) -> tuple[set[str], set[str], Reach]:
    """Its signals, its states, and how far its events reach."""
    with _scratch_store() as (store, files), store.cursor() as cursor, files.guarded():
        events = f"(FROM {files.log_of(export)} WHERE online IS NULL)"
        found = cursor.execute(f"SELECT DISTINCT indicator, state FROM {events}").fetchall()
        signals, states = ({row[k] for row in found if row[k] is not None} for k in (0, 1))
        return signals, states, reach_of(cursor, events)


def days_by_class(classes: Mapping[str, str], export: Export) -> dict[str, list[Day]]:
    """Return the export's days for each class.

    `classes` has the class of each asset.
    """
    with _scratch_store() as (store, files), store.cursor() as cursor, files.guarded():
        log = files.log_of(export)
        dates = dates_in(f"(FROM {log} WHERE kind IS NOT NULL)", f"(FROM {log} WHERE indicator IS NOT NULL)")
        return days_of(cursor, dates, classes.get)


def _check(location: Location, file: File) -> None:
    """DuckDB would read a file with a changed byte, and give other numbers."""
    with location.guarded("read"):
        try:
            with location.open(file.name) as opened:
                fault = "damaged" if checksum(opened) != file.checksum else ""
        except FileNotFoundError:
            fault = "missing"
    if fault:
        remedy = "Delete it, and the next export" if fault == "damaged" else "The next export"
        raise UserError(f"{location / file.name} is {fault}. {remedy} writes it again.")


@contextmanager
def joined(wanted: Sequence[Wanted]) -> Iterator[Store]:
    """A store with these events, in memory as far as they fit. Its assets are called PLANT/ASSET."""
    with _scratch_store() as (store, files):
        with store.cursor() as cursor, files.guarded():
            for some in wanted:
                _load(cursor, files, some)
        yield store


def _load(cursor: DuckDBPyConnection, files: _Files, wanted: Wanted) -> None:
    cursor.register("chosen", pd.DataFrame({"asset": pd.Series(wanted.assets, dtype="string")}))
    logs = " UNION ALL BY NAME ".join(
        f"SELECT * EXCLUDE (source) REPLACE (arrival + {rank * _ARRIVALS_OF_AN_EXPORT} AS arrival) "
        f"FROM {files.log_of(export)}"
        for rank, export in enumerate(wanted.exports)
    )
    statement = f"""
        CREATE TEMP TABLE fetched AS FROM ({logs}) SEMI JOIN chosen USING (asset)
        WHERE asset BETWEEN ? AND ? AND time <= make_timestamptz(?)
    """
    cursor.execute(statement, [min(wanted.assets), max(wanted.assets), wanted.until])
    several = f"min(arrival) // {_ARRIVALS_OF_AN_EXPORT} < max(arrival) // {_ARRIVALS_OF_AN_EXPORT}"
    cursor.execute(f"CREATE OR REPLACE TEMP TABLE moved AS SELECT asset FROM fetched GROUP BY asset HAVING {several}")
    given = {"prefix": f"{wanted.plant}/"}
    barred = [files.scan(e.location, [e.manifest.barred]) for e in wanted.exports if e.manifest.barred]
    for table, fields, mark in (("states", STATE_FIELDS, "kind"), ("readings", READING_FIELDS, "indicator")):
        # Only an asset that is in several exports can have an event twice.
        own = f"JOIN moved USING (asset) WHERE {mark} IS NOT NULL"
        events = f"""
            SELECT {fields}, arrival FROM fetched ANTI {own}
            UNION ALL SELECT {fields}, min(arrival) FROM fetched SEMI {own} GROUP BY ALL
        """
        if barred and len(wanted.exports) > 1:
            same = " AND ".join(f"e.{name} IS NOT DISTINCT FROM b.{name}" for name in fields.split(", "))
            events = f"FROM ({events}) e ANTI JOIN (FROM {' UNION ALL FROM '.join(barred)}) b ON {same}"
        correct = wanted.corrections.states if table == "states" else wanted.corrections.readings
        named = f"SELECT * REPLACE ($prefix || asset AS asset), '' AS source FROM {correct(f'({events})')}"
        cursor.execute(f"INSERT INTO {table} BY NAME {named}", given)
    # The latest contact counts, whichever share noted it.
    contacts = "SELECT time, $prefix || asset, online, row_number() OVER (ORDER BY time, arrival) FROM fetched"
    cursor.execute(f"INSERT INTO contacts {contacts} WHERE online IS NOT NULL", given)
    cursor.execute("DROP TABLE fetched")


@contextmanager
def _scratch_store() -> Iterator[tuple[Store, _Files]]:
    with tempfile.TemporaryDirectory(prefix="wearline-") as spill, Store(Path(":memory:")) as store:
        files = _Files()
        with store.cursor() as cursor:
            # The cluster has a task for each core already.
            cursor.execute("SET GLOBAL threads = 1")
            cursor.execute("SET GLOBAL temp_directory = ?", [spill])
            cursor.register_filesystem(files)
        yield store, files


class _Files(AbstractFileSystem):
    """DuckDB gets numbers for names. So no path is read as a pattern, and no credential can show in its errors."""

    protocol, cachable = "wearline", False

    def __init__(self) -> None:
        super().__init__()
        self._files: list[tuple[Location, File]] = []
        self._last: Location | None = None

    def log_of(self, export: Export) -> str:
        if export.manifest.segments:
            return self.scan(export.location, [segment.file for segment in export.manifest.segments])
        return "(FROM states UNION ALL BY NAME FROM readings UNION ALL BY NAME FROM contacts LIMIT 0)"

    def scan(self, location: Location, files: Sequence[File]) -> str:
        numbers = range(len(self._files), len(self._files) + len(files))
        self._files += [(location, file) for file in files]
        return f"read_parquet({[f'wearline://{number}' for number in numbers]})"

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.Error, UserError, OSError) as error:
            raise UserError(
                f"Cannot read the export in {self._last} ({type(error).__name__}). Check that it can be reached "
                "from each worker, and that their temporary folders have room."
            ) from None

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return {"name": path, "size": self._find(path)[1].size, "type": "file"}

    def modified(self, path: str) -> Any:
        """A file never changes under its name."""
        return pd.Timestamp(0, tz="UTC").to_pydatetime()

    def open(self, path: str, *_: Any, **__: Any) -> IO[bytes]:  # pyright: ignore[reportIncompatibleMethodOverride]
        self._last, file = self._find(path)
        return self._last.open(file.name)

    def _find(self, path: str) -> tuple[Location, File]:
        return self._files[int(path.rpartition("/")[2])]
