"""A large, clean CSV file of readings, split and converted by DuckDB.

It gives just what the careful reader would, or gives up. So it never rejects a row, and never has a note to add.
"""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Generator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from ..events import Rules, name
from ..times import UNITS
from .cells import GUARDED
from .clock import Clock
from .layout import Layout
from .parquet import as_pattern
from .plain import Block, NotPlain, plain_blocks
from .repeated_hour import Twice
from .spellings import SEQUENCE, Spelling, number_spelling, time_spelling

_LEAST_BYTES = 1 << 20
_READINGS_A_TABLE = 1_000_000
# Each column is an expression to plan, for each block.
_MOST_COLUMNS = 500
# The names of all tables are held until the end.
_MOST_NAMES = 1_000_000
_EPOCH, _MICROSECOND, _HOUR = datetime(1970, 1, 1), timedelta(microseconds=1), UNITS["h"]
_GIVE_UP = "error('not plain')"


class Workspace(NamedTuple):
    """Where the readings of a large file wait for their commit."""

    cursor: duckdb.DuckDBPyConnection
    """Outside a transaction."""
    folder: Path
    """It need not exist. Its owner removes it when the readings have been used."""


class Loaded(NamedTuple):
    """Readings that lie in a Parquet file of the workspace, and so take no memory."""

    query: str
    """For the fields of a reading, and for `arrival`, which counts from 1 in the order of the file."""
    size: int
    span: tuple[int, int]
    names: dict[str, list[str]]
    """Of the columns `asset` and `indicator`."""


def load_in_bulk(layout: Layout, rules: Rules, now: int, workspace: Workspace) -> Generator[tuple[Loaded, float]]:
    """Each with the progress. NotPlain may come after any of them, and their files are then gone."""
    if rules.is_stray or not _may_suit(layout):
        raise NotPlain
    folder = workspace.folder / secrets.token_hex(8)
    try:
        workspace.folder.mkdir(0o700, exist_ok=True)
        folder.mkdir()
        loader = _Loader(layout, rules, now, Workspace(workspace.cursor, folder))
        with closing(plain_blocks(layout.header, folder, _READINGS_A_TABLE // len(loader.values) + 1)) as blocks:
            for block in blocks:
                yield loader.load(block), block.progress
    except (NotPlain, ValueError, OSError, duckdb.Error) as doubt:
        shutil.rmtree(folder, ignore_errors=True)
        raise NotPlain from doubt


def _may_suit(layout: Layout) -> bool:
    grid, recipe = layout.grid, layout.recipe
    is_text = grid.delimiter in (",", ";", "\t", "|") and 1 < len(layout.header.names) <= _MOST_COLUMNS
    is_table = "time" in layout.place and layout.place.keys() <= {"time", "asset", "indicator", "value", "seq"}
    has_options = layout.filters or recipe.missing or recipe.time_format not in (None, "unix")
    return grid.size >= _LEAST_BYTES and is_text and is_table and not (layout.has_states or has_options)


class _Loader:
    """Raises NotPlain, ValueError or an error of DuckDB at the first doubt."""

    def __init__(self, layout: Layout, rules: Rules, now: int, workspace: Workspace) -> None:
        self._layout, self._rules, self._now = layout, rules, now
        self._cursor, self._folder = workspace
        self._clock = Clock(layout, rules, now)
        self.values = [layout.place["value"]] if layout.is_long else []
        self.values += layout.signals
        self._time, self._number = time_spelling(layout), number_spelling(layout, self.values)
        self._names: dict[str, str] = {}
        self._offsets: dict[int, int] = {}

    def load(self, block: Block) -> Loaded:
        table = self._split(block)
        time = self._in_utc(table) if self._time.is_local else "time"
        filled = " + ".join(f"count(value_{k})" for k in range(len(self.values)))
        ((rows, size, first, last),) = self._ask(f"SELECT count(*), {filled}, min({time}), max({time}) FROM {table}")
        if rows != block.rows:
            raise NotPlain
        self._rules.time((_EPOCH + last * _MICROSECOND).replace(tzinfo=UTC), self._now)
        # A row without a value must have an asset too.
        assets, value = self._distinct(table, "asset"), "value_0"
        if not (self._layout.is_long and len(self.values) == 1 and size == rows):
            table, value = self._lengthened(table), "value"
            assets = self._distinct(table, "asset")
        seq = "seq" if "seq" in self._layout.place else "NULL::BIGINT"
        fields = f"make_timestamptz({time}) AS time, asset, indicator, {value} AS value, {seq} AS seq"
        names = {"asset": assets, "indicator": self._distinct(table, "indicator")}
        query = f"SELECT {fields}, file_row_number + 1 AS arrival FROM {table}"
        return Loaded(query, size, (first, last), names)

    def _split(self, block: Block) -> str:
        """A table with a row for each line. DuckDB is told of no quotation marks, since its rules for them differ."""
        layout, place, width = self._layout, self._layout.place, len(self._layout.header.names)
        cells = [f"c{k}" for k in range(width)]
        types, all_cells = ", ".join(f"{cell}: 'VARCHAR'" for cell in cells), ", ".join(map(repr, cells))
        lines = f"""read_csv(
            $path, delim = $delimiter, columns = {{{types}}}, force_not_null = [{all_cells}], quote = '', escape = '',
            new_line = '\\n', header = false, auto_detect = false, hive_partitioning = false
        )"""
        checks = []
        if block.has_quotes:
            checks = [f"""regexp_full_match({cell}, '[^"]*|"[^"]*"')""" for cell in cells]
            cells = [f"""trim({cell}, '"')""" for cell in cells]
        spelt: dict[str, tuple[int, Spelling]] = {"time": (place["time"], self._time)}
        spelt |= {"seq": (place["seq"], SEQUENCE)} if "seq" in place else {}
        spelt |= {f"value_{k}": (column, self._number) for k, column in enumerate(self.values)}
        checks += [f"regexp_full_match({cells[k]}, '{spelling.pattern}')" for k, spelling in spelt.values()]
        fields = {field: spelling.meaning.format(cells[k]) for field, (k, spelling) in spelt.items()}
        fields["time"] = f"if({' AND '.join(checks)}, {fields['time']}, {_GIVE_UP})"
        given = {"path": as_pattern(block.path), "delimiter": layout.grid.delimiter}
        for role, fixed in (("asset", layout.asset), ("indicator", layout.indicator))[: 1 + layout.is_long]:
            fields[role] = cells[place[role]] if role in place else f"${role}::VARCHAR"
            given |= {} if role in place else {role: name(fixed, role)}
        return self._table(
            f"SELECT {', '.join(f'{sql} AS {field}' for field, sql in fields.items())} FROM {lines}", given
        )

    def _lengthened(self, wide: str) -> str:
        """A table with a row for each value."""
        signals = {f"signal_{k}": name(signal, "column name") for k, signal in self._layout.signals.items()}
        indicators = (["indicator"] if self._layout.is_long else []) + [f"${key}::VARCHAR" for key in signals]
        values = (f"value_{k}" for k in range(len(self.values)))
        pairs = f"unnest([{', '.join(indicators)}]) AS indicator, unnest([{', '.join(values)}]) AS value"
        others = "time, asset" + (", seq" if "seq" in self._layout.place else "")
        return self._table(f"FROM (SELECT {others}, {pairs} FROM {wide}) WHERE value IS NOT NULL", signals)

    def _distinct(self, table: str, role: str) -> list[str]:
        """The names in a column, each of which must be stored as it is spelt."""
        found = [spelt for (spelt,) in self._ask(f"SELECT DISTINCT {role} FROM {table}")]
        for spelt in found:
            if spelt not in self._names and (name(spelt, role) != spelt or GUARDED.match(spelt)):
                raise NotPlain
        found = [self._names.setdefault(spelt, spelt) for spelt in found]
        if len(self._names) > _MOST_NAMES:
            raise NotPlain
        return found

    def _in_utc(self, table: str) -> str:
        """SQL for the local times of a table. The offsets are Python's, whose list of zones DuckDB does not share."""
        if (fixed := self._clock.zone.utcoffset(None)) is not None:
            return f"(time - ({fixed // _MICROSECOND}))"
        hours = self._ask(f"SELECT DISTINCT time - (time % {_HOUR} + {_HOUR}) % {_HOUR} FROM {table} ORDER BY 1")
        cases, current = [], self._offset(hours[0][0])
        for (hour,) in hours:
            if (offset := self._offset(hour)) != current:
                cases.append(f"WHEN time < {hour} THEN {current}")
                current = offset
        return f"(time - CASE {' '.join(cases)} ELSE {current} END)" if cases else f"(time - ({current}))"

    def _offset(self, hour: int) -> int:
        if hour not in self._offsets:
            start, end = (self._clock.of_moment(_EPOCH + time * _MICROSECOND) for time in (hour, hour + _HOUR - 1))
            if isinstance(start, Twice) or end != start + _HOUR - 1:
                raise NotPlain
            self._offsets[hour] = hour - start
        return self._offsets[hour]

    def _table(self, query: str, given: dict[str, Any]) -> str:
        path = self._folder / f"{secrets.token_hex(8)}.parquet"
        self._cursor.execute(f"COPY ({query}) TO $target (COMPRESSION uncompressed)", given | {"target": str(path)})
        quoted = as_pattern(path).replace("'", "''")
        return f"read_parquet('{quoted}', file_row_number = true, hive_partitioning = false)"

    def _ask(self, query: str) -> list[Any]:
        return self._cursor.execute(query).fetchall()
