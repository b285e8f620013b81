"""What was forecast and what then happened, for scoring the one by the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from .archive import READINGS, all_readings
from .corrections import UNCORRECTED, Corrections
from .database import Store, one

_CHOSEN = "tick IN ({}) AND class = $name AND unit = $unit"


class Extent(NamedTuple):
    """The times of an asset's first and last events."""

    asset: str
    first: int
    last: int
    has_readings: bool


def extents(store: Store, corrections: Corrections = UNCORRECTED) -> list[Extent]:
    query = f"""
        SELECT asset, epoch_us(min(time)), epoch_us(max(time)), bool_or(is_reading) FROM (
            SELECT asset, time, false AS is_reading FROM {corrections.states()}
            UNION ALL SELECT asset, time, true FROM {READINGS}
        ) GROUP BY asset ORDER BY asset
    """
    with store.transaction() as cursor:
        query = query.replace(READINGS, corrections.readings(all_readings(cursor)))
        return [Extent(*row) for row in cursor.execute(query).fetchall()]


def reporting_assets(store: Store, until: int) -> list[str]:
    query = "SELECT DISTINCT asset FROM states WHERE time <= make_timestamptz(?)"
    with store.cursor() as cursor:
        return [asset for (asset,) in cursor.execute(query, [until]).fetchall()]


def state_events(
    store: Store, assets: Sequence[str], until: int, most: int | None = None, corrections: Corrections = UNCORRECTED
) -> pd.DataFrame:
    """The latest events in order of time, but for changes that repeat the last state. Assets come as numbers."""
    query = f"""
        SELECT * EXCLUDE (arrival) FROM (
            SELECT number AS asset, epoch_us(time) AS time, coalesce(state, '') AS state, kind, arrival,
                   coalesce(epoch_us(installed)::DOUBLE, 'nan') AS installed
            FROM {corrections.states()} AS states JOIN wanted USING (asset)
            WHERE states.time <= make_timestamptz($until)
            QUALIFY kind != 'change' OR states.state IS DISTINCT FROM
                lag(if(kind = 'removed', NULL, states.state)) OVER (PARTITION BY number ORDER BY states.time, arrival)
            ORDER BY states.time DESC, arrival DESC LIMIT $most
        ) ORDER BY time, arrival
    """
    with store.cursor() as cursor:
        cursor.register("wanted", _numbered(assets))
        return cursor.execute(query, {"until": until, "most": most}).df()


def earliest_news(store: Store, after: int) -> int | None:
    """The time of the earliest state event among those that arrived after a number."""
    with store.cursor() as cursor:
        return one(cursor.execute("SELECT epoch_us(min(time)) FROM states WHERE arrival > ?", [after]))


def first_tick_time(store: Store) -> int | None:
    with store.cursor() as cursor:
        return one(cursor.execute("SELECT epoch_us(min(time)) FROM ticks"))


def spaced_ticks(store: Store, since: int, until: int, width: int) -> list[tuple[int, int]]:
    """The number and time of the first snapshot in each span of `width`. Thinning keeps those the longest."""
    query = """
        SELECT tick, epoch_us(time) AS t FROM ticks
        WHERE time BETWEEN make_timestamptz($since) AND make_timestamptz($until)
        QUALIFY row_number() OVER (PARTITION BY (epoch_us(time) - $since) // $width ORDER BY time, tick DESC) = 1
        ORDER BY t
    """
    with store.cursor() as cursor:
        return cursor.execute(query, {"since": since, "until": until, "width": width}).fetchall()


def forecast_assets(store: Store, ticks: Sequence[int], name: str, unit: str) -> list[str]:
    with store.cursor() as cursor:
        found = cursor.execute(f"SELECT DISTINCT asset FROM forecasts WHERE {_of(ticks)}", {"name": name, "unit": unit})
        return [asset for (asset,) in found.fetchall()]


def stored_forecasts(
    store: Store, ticks: Sequence[int], name: str, unit: str, down: Sequence[str], assets: Sequence[str]
) -> pd.DataFrame:
    """Assets come as numbers. `down` is whether the asset was held more likely down than up."""
    query = f"""
        SELECT epoch_us(time) AS time, number AS asset, horizon, reliability, life_p05, life_p50, life_p95,
               epoch_us(last_seen) AS last_seen, stale, mostly_prior,
               coalesce(list_sum([e.value FOR e IN map_entries(state_probability) IF e.key IN $down]), 0) > 0.5 AS down
        FROM forecasts JOIN wanted USING (asset) WHERE {_of(ticks)} ORDER BY 1, 2, 3
    """
    with store.cursor() as cursor:
        cursor.register("wanted", _numbered(assets))
        return cursor.execute(query, {"name": name, "unit": unit, "down": list(down)}).df()


def _of(ticks: Sequence[int]) -> str:
    """Numbers in the text, unlike a parameter, let the scan skip the other snapshots."""
    return _CHOSEN.format(", ".join(f"{tick:d}" for tick in ticks) or "NULL")


def _numbered(assets: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame({"asset": pd.Series(assets, dtype="string"), "number": pd.RangeIndex(len(assets))})
