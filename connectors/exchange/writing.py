"""Bringing an export up to date with the store."""

from __future__ import annotations

import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path

import duckdb
import msgspec
import pandas as pd
from duckdb import DuckDBPyConnection
from msgspec.structs import replace

from ..errors import UserError
from ..store.archive import all_readings
from ..store.database import Store, one
from ..store.memory import memos
from ..times import DAY
from .location import Location
from .manifest import FILE_NAME, FORMAT, NAME, File, Manifest, Origin, Segment, checksum, read_manifest

STATISTICS = "statistics.parquet"
_LEFT_BY_A_CRASH = r"^\.((log|barred)-[-0-9a-f]+\.parquet|statistics\.parquet|manifest\.json)\.\w+\.part$"
_MARK = "exported log"
_LONGEST_SEGMENT = 8_000_000
_LONG_ENOUGH = 2_000_000
_MERGED_AT_ONCE = 16
_ROWS_READ_TOGETHER = 32_768
_KEPT_FOR_READERS = DAY
_EVENT = "time, asset, state, kind, installed, indicator, value, seq"
_DIGEST = "SELECT count(*), coalesce(sum(hash(r)), 0)::VARCHAR FROM ({}) r"


def export_log(
    store: Store,
    location: Location,
    origin: Origin,
    *,
    now: int,
    statistics: pd.DataFrame | None = None,
    pause: Callable[[], None] = lambda: None,
) -> list[str]:
    """Returns the names of the files that were written. `pause` is called between files, and may raise."""
    old = read_manifest(location)
    if old and old.store != store.client_id:
        raise UserError(f"{location} holds the export of another store. Give each service a folder of its own.")
    old = old or Manifest(FORMAT, secrets.token_hex(8), store.client_id, "", origin, now, [])
    listed = location.listing()
    present = {name for name in listed if re.match(FILE_NAME, name) or name == STATISTICS}
    trusted = memos(store).get(_MARK) == old.mark
    with _scratch(store) as folder:
        writer, new = _Writer(store, location, folder / "draft", present, pause), old
        # Each file is read in a transaction of its own, so a revision meanwhile may be in only some of them.
        while True:
            until = store.last_arrival
            new = replace(new, segments=writer.segments(new.segments, until, trusted), barred=writer.barred(new.barred))
            if not writer.revised_after(until):
                break
        if statistics is not None:
            new = replace(new, statistics=writer.statistics(statistics, old.statistics))
        if not trusted or new.files != old.files:
            new = replace(new, mark=secrets.token_hex(8))
            with store.transaction() as cursor:
                cursor.execute("INSERT OR REPLACE INTO memos VALUES (?, ?)", [_MARK, new.mark])
        idle = {name: old.unused.get(name, now) for name in present - {STATISTICS, *(f.name for f in new.files)}}
        unused = {name: since for name, since in sorted(idle.items()) if now - since < _KEPT_FOR_READERS}
        new = replace(new, origin=origin, written=now, unused=unused)
        writer.draft.write_bytes(msgspec.json.encode(new))
        location.put(NAME, writer.draft)
    for name in (idle.keys() - unused.keys()) | {name for name in listed if re.match(_LEFT_BY_A_CRASH, name)}:
        location.remove(name)
    return writer.written


@contextmanager
def _scratch(store: Store) -> Iterator[Path]:
    """On the store's disk, since the system's folder for such files may be in memory."""
    folder = store.path.with_name(f".{store.path.name}.exporting")
    try:
        folder.mkdir(exist_ok=True)
        yield folder
    except OSError as error:
        raise UserError(f"Cannot write in {folder.parent}: {error.strerror}. Is its disk full or read-only?") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class _Writer:
    """Writes the files of one export."""

    def __init__(
        self, store: Store, location: Location, draft: Path, present: set[str], pause: Callable[[], None]
    ) -> None:
        self._store, self._location, self.draft, self._present, self._pause = store, location, draft, present, pause
        self.written: list[str] = []

    def segments(self, old: list[Segment], until: int, trusted: bool) -> list[Segment]:
        """Unless the store is `trusted` to continue the export, every row is compared."""
        segments, kept = [], [segment for segment in old if segment.until <= until]
        for segment, gaps in zip(kept, self._gaps([(s.after, s.until) for s in kept]), strict=True):
            stands = segment.file.name in self._present and segment.gaps == gaps and (trusted or self._holds(segment))
            segments += [segment] if stands else self._spans(segment.after, segment.until, segment.merges)
        after, merges = segments[-1].until if segments else 0, 0
        # Like a carry in counting: the rows that would make the sixteenth small file go into one with the others.
        while after < until and until - after < _LONG_ENOUGH:
            small = list(takewhile(lambda s, m=merges: s.merges == m and s.file.rows < _LONG_ENOUGH, segments[::-1]))
            if len(small) + 1 < _MERGED_AT_ONCE:
                break
            segments, after, merges = segments[: -len(small)], small[-1].after, merges + 1
        return segments + self._spans(after, until, merges)

    def barred(self, old: File | None) -> File | None:
        rows = f"SELECT {_EVENT} FROM retracted WHERE barred"
        with self._store.transaction() as cursor:
            count, digest = cursor.execute(_DIGEST.format(rows)).fetchall()[0]
        if not count:
            return None
        return (
            old if old and old.digest == digest and old.name in self._present else self._file("barred", lambda _: rows)
        )

    def statistics(self, table: pd.DataFrame, old: int | None) -> int:
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
            self._save(connection.from_df(table).select("* REPLACE (make_timestamptz(time) AS time)"))
        with self.draft.open("rb") as file:
            found = checksum(file)
        if found != old or STATISTICS not in self._present:
            self._put(STATISTICS)
        return found

    def revised_after(self, arrival: int) -> bool:
        with self._store.cursor() as cursor:
            return one(cursor.execute("SELECT count(*) > 0 FROM revisions WHERE arrival > ?", [arrival]))

    def _spans(self, after: int, until: int, merges: int) -> list[Segment]:
        spans = [(start, min(start + _LONGEST_SEGMENT, until)) for start in range(after, until, _LONGEST_SEGMENT)]
        revision, gaps = self._store.last_revision, self._gaps(spans)
        files = [self._file(f"log-{a + 1:012d}-{b:012d}", lambda c, a=a, b=b: _rows(c, a, b)) for a, b in spans]
        # A retraction that is undone again while the file is written would otherwise leave no trace.
        gaps = ["unknown"] * len(gaps) if self.revised_after(revision) else gaps
        return [Segment(file, *span, gap, merges) for file, span, gap in zip(files, spans, gaps, strict=True)]

    def _gaps(self, spans: list[tuple[int, int]]) -> list[str]:
        query = """
            SELECT start, sum(hash(arrival))::VARCHAR FROM retracted
            ASOF JOIN (SELECT unnest($starts::BIGINT[]) AS start) ON arrival > start WHERE arrival <= $end
            GROUP BY start
        """
        starts, end = [start for start, _ in spans], spans[-1][1] if spans else 0
        with self._store.cursor() as cursor:
            found = dict(cursor.execute(query, {"starts": starts, "end": end}).fetchall())
        return [found.get(start, "") for start in starts]

    def _holds(self, segment: Segment) -> bool:
        self._pause()
        with self._store.transaction() as cursor:
            found = cursor.execute(_DIGEST.format(_rows(cursor, segment.after, segment.until))).fetchall()[0]
        return found == (segment.file.rows, segment.file.digest)

    def _file(self, stem: str, rows_of: Callable[[DuckDBPyConnection], str]) -> File:
        self._pause()
        with self._store.transaction() as cursor:
            count, digest = cursor.execute(_DIGEST.format(rows := rows_of(cursor))).fetchall()[0]
            # In this order, a reader that wants some assets can skip the rest.
            self._save(cursor.sql(f"FROM ({rows}) ORDER BY asset, time"))
        with self.draft.open("rb") as draft:
            name = f"{stem}-{secrets.token_hex(4)}.parquet"
            file = File(name, self.draft.stat().st_size, checksum(draft), count, digest)
        self._put(name)
        return file

    def _save(self, table: duckdb.DuckDBPyRelation) -> None:
        try:
            table.to_parquet(str(self.draft), compression="zstd", row_group_size=_ROWS_READ_TOGETHER)
        except duckdb.IOException as error:
            raise OSError(0, str(error).splitlines()[0]) from None

    def _put(self, name: str) -> None:
        self._location.put(name, self.draft)
        self._present.add(name)
        self.written.append(name)


def _rows(cursor: DuckDBPyConnection, after: int, until: int) -> str:
    """State events have a `kind`, readings an `indicator`, and contacts `online`."""
    tables = ("states", all_readings(cursor, after=after), "contacts")
    union = " UNION ALL BY NAME ".join(f"FROM {t} WHERE arrival > {after:d} AND arrival <= {until:d}" for t in tables)
    return f"SELECT {_EVENT}, online, arrival, source FROM ({union})"
