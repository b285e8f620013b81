"""Files are staged apart from the log, and join it in one transaction. Messages wait only for that."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from ..errors import UserError
from ..events import Batch
from ..limits import Limits
from ..strays import Day
from .appending import FIELDS, IN_THE_SPAN, Counts, insert, register, same, typed
from .archive import listed, with_stored
from .database import Store, one
from .days import ClassOf, Reach, dates_in, days_of, reach_of
from .edits import IMPORT, STANDING, record_edit
from .ledger import Ledger, add_names, trim_rejected

# Finding repeats takes memory, so a large file goes in by slices.
_ROWS_AT_ONCE = 1_000_000
_HASHES_AT_ONCE = 5_000_000


@dataclass
class _Slice:
    table: str
    rows: range
    """By their numbers within the import."""
    span: tuple[int, int]
    query: str | None = None
    """For rows that lie elsewhere, numbered from 1."""

    def numbered(self, before: int) -> str:
        """A query for the rows, where the import's arrival numbers follow `before`."""
        first, last = self.rows[0], self.rows[-1]
        if self.query:
            return f"SELECT * REPLACE (arrival + {before + first - 1} AS arrival) FROM ({self.query})"
        staged = f"staged_{self.table} WHERE arrival BETWEEN {first} AND {last}"
        return f"SELECT * REPLACE (arrival + {before} AS arrival) FROM {staged}"


@dataclass
class StagedFile:
    """One file of an import, before and after its commit."""

    source: str
    counts: Counts = field(default_factory=Counts)
    edit: int | None = None
    """The number under which it can be undone. None if it changed nothing."""
    slices: list[_Slice] = field(default_factory=list)

    @property
    def reach(self) -> Reach:
        """The span of its times, without its install dates."""
        spans = [part.span for part in self.slices]
        return Reach(min(first for first, _ in spans), max(last for _, last in spans)) if spans else Reach()


class Staging:
    """The files of one import, in temporary tables until they are committed together."""

    def __init__(self, store: Store, cursor: DuckDBPyConnection, limits: Limits) -> None:
        self._store, self.cursor, self._limits = store, cursor, limits
        self._files: list[StagedFile] = []
        self._names: dict[str, dict[str, None]] = {"asset": {}, "indicator": {}}
        self._rows = self._rejected_bytes = 0
        for table in ("states", "readings"):
            cursor.execute(f"CREATE TEMP TABLE staged_{table} AS SELECT * EXCLUDE (source) FROM {table} LIMIT 0")
        cursor.execute("CREATE TEMP TABLE staged_rejected AS FROM rejected LIMIT 0")

    def begin(self, source: str) -> StagedFile:
        self._files.append(StagedFile(source))
        return self._files[-1]

    def add(self, batch: Batch) -> None:
        """To the file that was begun last."""
        cursor, file = self.cursor, self._files[-1]
        for table, columns in (("states", batch.states), ("readings", batch.readings)):
            if size := len(columns.get("time", ())):
                self._note_names({kind: pd.unique(columns[kind]) for kind in self._names if kind in columns})
                register(cursor, columns, self._rows)
                cursor.execute(f"INSERT INTO staged_{table} SELECT {typed(table)}, arrival FROM batch")
                span = int(columns["time"].min()), int(columns["time"].max())
                _extend(file.slices, _Slice(table, self._number(size), span))
        file.counts.rejected += len(batch.rejected)
        # The first mistakes of a file tell most, and it must not push all other rejections out.
        if batch.rejected and self._rejected_bytes < self._limits.rejected_bytes / 4:
            self._rejected_bytes += sum(len(row.reason) + len(row.payload) for row in batch.rejected)
            cursor.register("bad", pd.DataFrame(batch.rejected))
            cursor.execute("INSERT INTO staged_rejected SELECT * REPLACE (make_timestamptz(time) AS time) FROM bad")

    def add_readings(self, query: str, size: int, span: tuple[int, int], names: Mapping[str, Iterable[str]]) -> None:
        """Those that a query on `cursor` gives, with `arrival` counting from 1. `span` holds their times."""
        self._note_names(names)
        self._files[-1].slices.append(_Slice("readings", self._number(size), span, query))

    def reach(self) -> Reach:
        return reduce(Reach.plus, (file.reach for file in self._files), reach_of(self.cursor, "staged_states"))

    def days(self, file: StagedFile, class_of: ClassOf) -> dict[str, list[Day]]:
        """By class. A day may come more than once."""
        found = defaultdict(list)
        for part in file.slices:
            rows = f"({part.numbered(0)})"
            dates = dates_in(rows, None) if part.table == "states" else dates_in(None, rows)
            for name, days in days_of(self.cursor, dates, class_of).items():
                found[name] += days
        return found

    def _note_names(self, names: Mapping[str, Iterable[str]]) -> None:
        for kind, found in names.items():
            self._names[kind] |= dict.fromkeys(found)
            if len(self._names[kind]) > self._limits.most(kind):
                raise UserError(f"{self._files[-1].source}: {self._limits.refusal(kind)}.")

    def _number(self, size: int) -> range:
        """Rows count as repeats until they prove new."""
        self._rows += size
        self._files[-1].counts.repeats += size
        return range(self._rows - size + 1, self._rows + 1)

    def commit(self, now: int) -> None:
        distinct = [self._is_distinct(file) for file in self._files]
        with self._store.writing(self.cursor) as writing:
            cursor, ledger = writing.cursor, writing.ledger
            for kind, names in self._names.items():
                if add_names(cursor, ledger, kind, names, self._limits):
                    raise UserError(f"With these files {self._limits.refusal(kind)}.")
            for file, is_distinct in zip(self._files, distinct, strict=True):
                self._commit_file(file, ledger, writing.arrival, now, is_distinct)
            if self._rejected_bytes:
                fresh = "FROM staged_rejected ANTI JOIN rejected USING (source, reason, payload)"
                cursor.execute(f"INSERT INTO rejected {fresh} ORDER BY staged_rejected.rowid")
                trim_rejected(cursor, ledger, self._limits)
            writing.arrival += self._rows * any(file.edit for file in self._files)

    def _is_distinct(self, file: StagedFile) -> bool:
        """True only if a large file has no event twice. Then no slice need be compared with those before it."""
        if len(file.slices) < 2:
            return False
        shares = math.ceil(sum(len(part.rows) for part in file.slices) / _HASHES_AT_ONCE)
        for share in range(shares):
            found = []
            for part in file.slices:
                hashed = f"SELECT hash({', '.join(FIELDS[part.table])}) AS hash FROM ({part.numbered(0)})"
                found.append(
                    self.cursor.execute(f"FROM ({hashed}) WHERE hash % {shares} = {share}").fetchnumpy()["hash"]
                )
                # Repeats all fall into one share, which could outgrow the memory.
                if sum(map(len, found)) > 2 * _HASHES_AT_ONCE:
                    return False
            (hashes := np.concatenate(found)).sort()
            if (hashes[1:] == hashes[:-1]).any():
                return False
        return True

    def _commit_file(self, file: StagedFile, ledger: Ledger, before: int, now: int, is_distinct: bool) -> None:
        cursor, counts, repeating = self.cursor, file.counts, []
        distinct_from = before + file.slices[0].rows[0] if is_distinct else None
        for part in file.slices:
            rows = part.numbered(before)
            files = listed(cursor, *part.span) if part.table == "readings" else []
            added = insert(cursor, ledger, part.table, rows, part.span, file.source, files, distinct_from)
            counts.add(Counts(**{part.table: added, "repeats": -added}))
            if added < len(part.rows):
                repeating.append((part, rows, with_stored(files) if files else part.table))
        again = f"SELECT count(*) FROM edits WHERE action = '{IMPORT}' AND subject = ? AND {STANDING}"
        if not file.slices or (not counts.states + counts.readings and one(cursor.execute(again, [file.source]))):
            return
        own = before + min(p.rows[0] for p in file.slices), before + max(p.rows[-1] for p in file.slices)
        file.edit = record_edit(cursor, now, IMPORT, file.source, vars(counts), own)
        # What an earlier import brought too must outlast the undoing of that one.
        for part, rows, held in repeating:
            statement = f"""
                INSERT INTO claims SELECT {file.edit}, arrival, false
                FROM (SELECT {", ".join(FIELDS[part.table])}, arrival FROM {held}
                      WHERE {IN_THE_SPAN} AND arrival < {own[0]}) old
                SEMI JOIN ({rows}) fresh ON {same(part.table)} ORDER BY arrival
            """
            cursor.execute(statement, {"first": part.span[0], "last": part.span[1]})


@contextmanager
def staging(store: Store, limits: Limits) -> Iterator[Staging]:
    """What is not committed is gone at the end."""
    with store.cursor() as cursor:
        yield Staging(store, cursor, limits)


def _extend(slices: list[_Slice], part: _Slice) -> None:
    last = slices[-1] if slices else None
    if last and last.table == part.table and len(last.rows) < _ROWS_AT_ONCE:
        last.rows = range(last.rows.start, part.rows.stop)
        last.span = min(last.span[0], part.span[0]), max(last.span[1], part.span[1])
    else:
        slices.append(part)
