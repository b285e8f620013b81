"""Reading the log as it stood at a position."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from ..events import KINDS
from ..times import DAY
from .archive import READINGS, all_readings, listed, with_news, with_stored
from .corrections import UNCORRECTED, Corrections
from .database import Store, one

BEGINNING = -(10**6) * DAY
# Medians are held in memory, so a long log is pooled a piece at a time.
_READINGS_AT_ONCE = 3_000_000
_WITHIN = "arrival <= $arrival AND time <= make_timestamptz($time)"
_LACKED = ("arrival > $seen", "arrival <= $seen AND time > make_timestamptz($then)")

Arrays = dict[str, Any]


class Position(NamedTuple):
    """The events that arrived up to a number and happened up to a time."""

    arrival: int
    time: int


START = Position(0, BEGINNING)


class Gates(NamedTuple):
    """What `Log.switches` found. Readings count only while `off` is not 1, and `by_mode` only in a step's last mode."""

    off: Arrays | None = None
    load: Arrays | None = None
    by_mode: bool = False


@dataclass(frozen=True)
class Log:
    """The stored events as they stood at one position."""

    store: Store
    position: Position
    corrections: Corrections = UNCORRECTED

    def changes(self, since: Position) -> pd.DataFrame:
        """For each asset with events that `since` lacks: their first time, and how many of each sort."""
        news = " UNION ALL ".join(
            f"SELECT asset, time, {is_state} AS is_state FROM {table} WHERE {_WITHIN} AND {condition}"
            for table, is_state in ((self.corrections.states(), "true"), (READINGS, "false"))
            for condition in _LACKED
        )
        query = f"""
            SELECT asset, epoch_us(min(time)) AS first, count(*) FILTER (is_state) AS states,
                   count(*) FILTER (NOT is_state) AS readings
            FROM ({news}) GROUP BY asset ORDER BY asset
        """
        with self.store.transaction() as cursor:
            readings = self.corrections.readings(with_stored(with_news(cursor, *since, self.position.time)))
            return self._run(cursor, query.replace(READINGS, readings), seen=since.arrival, then=since.time).df()

    def latest(self, indicator: str, since: Position) -> list[tuple[str, int, float]]:
        """Each asset with the time and value of its last reading of a signal, among the events that `since` lacks."""
        news = " UNION ALL ".join(
            f"SELECT asset, time, seq, value FROM {READINGS} WHERE {_WITHIN} AND indicator = $name AND {condition}"
            for condition in _LACKED
        )
        query = f"SELECT asset, epoch_us(max(time)), arg_max(value, (time, seq, value)) FROM ({news}) GROUP BY asset"
        with self.store.transaction() as cursor:
            readings = self.corrections.readings(with_stored(with_news(cursor, *since, self.position.time)))
            given = {"name": indicator, "seen": since.arrival, "then": since.time}
            return self._run(cursor, query.replace(READINGS, readings), **given).fetchall()

    def losses(self, since: Position) -> dict[str, float]:
        """For each asset whose contact has changed since then: when it was lost, or infinity if it is back."""
        query = f"""
            SELECT asset, arg_max(if(online, 'inf', epoch_us(time)::DOUBLE), arrival) FROM contacts WHERE {_WITHIN}
            GROUP BY asset HAVING bool_or(arrival > $seen OR time > make_timestamptz($then))
        """
        with self.store.cursor() as cursor:
            return dict(self._run(cursor, query, seen=since.arrival, then=since.time).fetchall())

    def states(self, since: Mapping[str, int], names: Sequence[str]) -> Arrays:
        """Each asset's state events from its time on, in order. Assets, states and kinds come as numbers.

        A state that is not among `names` is -1.
        """
        query = f"""
            SELECT number, epoch_us(time) AS time, list_position($kinds, kind) - 1 AS kind,
                   coalesce(list_position($names, state), 0) - 1 AS state,
                   coalesce(epoch_us(installed)::DOUBLE, 'nan') AS installed
            FROM {self.corrections.states()} AS states JOIN wanted USING (asset)
            WHERE {_WITHIN} AND time >= make_timestamptz($first) AND epoch_us(time) >= since
            ORDER BY number, states.time, arrival
        """
        with self.store.cursor() as cursor:
            first = _want(cursor, since)
            return self._run(cursor, query, kinds=list(KINDS), names=list(names), first=first).fetchnumpy()

    def steps(self, since: Mapping[str, int], step: int, indicators: Mapping[str, bool], gates: Gates) -> Arrays:
        """Each asset's readings from its time on, pooled by step, in no order.

        Column `value_k` is the k-th indicator's last value if it maps to True, else its median.
        With a load there is also the column `load`.
        """
        last = "arg_max(value, (time, seq, value))" if any(indicators.values()) else "NULL"
        median = "NULL" if all(indicators.values()) else "median(value) FILTER (indicator IN $names)"
        values = "".join(
            f", coalesce(max({'last_value' if take_last else 'median'}) FILTER (indicator = $names[{k + 1}]), 'nan')"
            f" AS value_{k}"
            for k, take_last in enumerate(indicators.values())
        )
        source = f"""
            SELECT number, time, indicator, value, seq, (epoch_us(time) - $origin) // $step AS step
            FROM {READINGS} JOIN wanted USING (asset)
            WHERE {_WITHIN} AND time >= make_timestamptz($first) AND time < make_timestamptz($end)
                  AND epoch_us(time) >= since
        """
        held = "FROM ({0}) r ASOF LEFT JOIN {1} s ON r.number = s.number AND epoch_us(r.time) >= s.time"
        if gates.off is not None:
            source = "SELECT r.* REPLACE (if(s.value > 0, NULL, r.value) AS value) " + held.format(source, "switches")
        load, pooled_load = "", ""
        if gates.load is not None:
            source = "SELECT r.*, if(r.value IS NULL, NULL, s.value) AS load " + held.format(source, "loads")
            load, pooled_load = ", median(load) AS load", ", coalesce(median(load), 'nan') AS load"
        if gates.by_mode:
            # A median across modes would belong to none of them.
            other = "load IS DISTINCT FROM arg_max(load, time) OVER (PARTITION BY number, step)"
            source = (
                f"SELECT * REPLACE (if({other}, NULL, value) AS value, if({other}, NULL, load) AS load) FROM ({source})"
            )
        query = f"""
            SELECT number, epoch_us(max(last)) AS time, epoch_us(min(first)) AS first, max(n) AS readings
                   {values} {pooled_load}
            FROM (
                SELECT number, step, indicator, max(time) AS last, min(time) AS first, count(*) AS n,
                       {last} AS last_value, {median} AS median {load}
                FROM ({source}) GROUP BY ALL
            ) GROUP BY number, step
        """
        given = {"step": step, "origin": BEGINNING // step * step} | ({"names": list(indicators)} if indicators else {})
        with self.store.transaction() as cursor:
            for name, table in (("switches", gates.off), ("loads", gates.load)):
                if table is not None:
                    cursor.register(name, pd.DataFrame(table))
            cuts = self._pieces(cursor, _want(cursor, since), step)
            parts = [self._read(cursor, query, first=a, end=b, **given).fetchnumpy() for a, b in pairwise(cuts)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def switches(self, since: Mapping[str, int], indicator: str, beyond: tuple[float, bool] | None = None) -> Arrays:
        """Where one signal changes, in order. With a level and whether to be below it, its value is 1 or 0."""
        value = "value" if beyond is None else f"(value {'<' if beyond[1] else '>'} $level)::DOUBLE"
        query = f"""
            SELECT number, epoch_us(time) AS time, value FROM (
                SELECT number, time, arg_max({value}, (seq, value)) AS value FROM {READINGS} JOIN wanted USING (asset)
                WHERE {_WITHIN} AND indicator = $name AND time >= make_timestamptz($first) AND epoch_us(time) >= since
                GROUP BY number, time
            ) levels QUALIFY value IS DISTINCT FROM lag(value) OVER (PARTITION BY number ORDER BY levels.time)
            ORDER BY number, levels.time
        """
        level = {} if beyond is None else {"level": beyond[0]}
        with self.store.transaction() as cursor:
            return self._read(cursor, query, name=indicator, first=_want(cursor, since), **level).fetchnumpy()

    def indicators(self, assets: Sequence[str]) -> dict[str, int]:
        """Count these assets' readings of each signal."""
        query = f"""
            SELECT indicator, count(*) FROM {READINGS} SEMI JOIN wanted USING (asset) WHERE {_WITHIN}
            GROUP BY indicator
        """
        with self.store.transaction() as cursor:
            _want(cursor, dict.fromkeys(assets, BEGINNING))
            return dict(self._read(cursor, query).fetchall())

    def _pieces(self, cursor: DuckDBPyConnection, first: int, step: int) -> list[int]:
        recent = f"FROM {READINGS} WHERE {_WITHIN} AND time >= make_timestamptz($first)"
        pieces = math.ceil(one(self._read(cursor, f"SELECT count(*) {recent}", first=first)) / _READINGS_AT_ONCE)
        cuts = []
        if pieces > 1:
            query = f"SELECT approx_quantile(epoch_us(time), $shares::FLOAT[]) {recent}"
            cuts = one(self._read(cursor, query, first=first, shares=[k / pieces for k in range(1, pieces)]))
        return [first, *sorted({max(cut // step * step, first) for cut in cuts}), self.position.time + 1]

    def usual_gap(self, assets: Sequence[str]) -> int | None:
        """The median time between the recent readings of one signal of one of these assets."""
        query = f"""
            SELECT quantile_disc(gap, 0.5) FROM (
                SELECT epoch_us(time) - epoch_us(lag(time) OVER (PARTITION BY asset, indicator ORDER BY time)) AS gap
                FROM (
                    SELECT time, asset, indicator FROM {READINGS} JOIN wanted USING (asset) WHERE {_WITHIN}
                    ORDER BY time DESC, asset, indicator LIMIT 50000
                )
            ) WHERE gap > 0
        """
        with self.store.transaction() as cursor:
            _want(cursor, dict.fromkeys(assets, BEGINNING))
            return one(self._read(cursor, query))

    def _read(self, cursor: DuckDBPyConnection, query: str, **parameters: Any) -> DuckDBPyConnection:
        """For a query on readings. Of the archive it opens only what lies from `first` to `end`, if those are given."""
        until = parameters.get("end", self.position.time + 1) - 1
        readings = self.corrections.readings(all_readings(cursor, since=parameters.get("first"), until=until))
        return self._run(cursor, query.replace(READINGS, readings), **parameters)

    def _run(self, cursor: DuckDBPyConnection, query: str, **parameters: Any) -> DuckDBPyConnection:
        return cursor.execute(query, self.position._asdict() | parameters)


def latest_time(store: Store, after: int, until: int) -> int | None:
    """The time of the latest event among those with arrival numbers in (after, until]."""
    newest = "(SELECT max(time) FROM {} WHERE arrival > $1 AND arrival <= $2)"
    query = f"SELECT epoch_us(greatest({newest.format('states')}, {newest.format(READINGS)}))"
    with store.transaction() as cursor:
        latest = one(cursor.execute(query.replace(READINGS, "readings"), [after, until]))
        if files := listed(cursor, since=latest, after=after):
            return one(cursor.execute(query.replace(READINGS, with_stored(files)), [after, until]))
        return latest


def _want(cursor: DuckDBPyConnection, since: Mapping[str, int]) -> int:
    """Number the assets in a table called `wanted`, and return the earliest of their times."""
    times = np.fromiter(since.values(), np.int64, len(since))
    assets = pd.Series(list(since), dtype="string")
    cursor.register("wanted", pd.DataFrame({"asset": assets, "number": np.arange(len(since)), "since": times}))
    return int(times.min()) if len(times) else BEGINNING
