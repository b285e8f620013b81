"""What was said at the time: snapshots and estimates."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ..times import DAY, UNITS, format_time
from .database import Store, one, records
from .set_back import follow_clock


class FlagRow(NamedTuple):
    """What a check has found in one signal, and since when in microseconds."""

    signal: str
    kind: str
    since: int


@dataclass(frozen=True)
class Forecasts:
    """One class's part of a snapshot.

    `table` has the columns of `snapshots`, with times in microseconds, but for the two maps. Those are
    `probabilities` and `risks`, with a column for each of `states` and `causes`. `flags` holds tuples of `FlagRow`.
    """

    table: pd.DataFrame
    states: Sequence[str]
    probabilities: Any
    causes: Sequence[str]
    risks: Any

    def rows(self, which: Any = slice(None)) -> list[dict[str, Any]]:
        table = self.table.iloc[which]
        records = table.astype(object).where(table.notna(), None).to_dict("records")
        for name, keys, numbers in (
            ("state_probability", self.states, self.probabilities),
            ("causes", self.causes, self.risks),
        ):
            for record, own in zip(records, numbers[which].tolist(), strict=True):
                record[name] = dict(zip(keys, own, strict=True))
        return [_public(record) for record in records]  # pyright: ignore[reportArgumentType]


_TIMES = ("time", "last_seen", "replace_at", "inspect_at")
_LEADING = ("time", "asset", "class", "horizon", "state", "state_probability")
_FLAGS_FROM_JSON = """from_json(flags, '[{"signal": "VARCHAR", "kind": "VARCHAR", "since": "TIMESTAMPTZ"}]')"""


def _public(row: dict[str, Any]) -> dict[str, Any]:
    times = {name: format_time(row[name]) for name in _TIMES if row[name] is not None}
    return dict.fromkeys(_LEADING) | row | times | {"flags": _public_flags(row["flags"])}


def _public_flags(flags: Sequence[tuple[str, str, int]]) -> list[dict[str, str]]:
    return [{"signal": signal, "kind": kind, "since": format_time(since)} for signal, kind, since in flags]


def risk_band(reliability: float) -> int:
    """Return a number that is the same for reliabilities which are shown as the same, to a tenth of a percent."""
    return math.floor(reliability * 1000 + 1e-10)


def riskiest_first(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """By each asset's reliability at its shortest horizon. A flagged asset goes before others of the same risk."""
    risk = {
        row["asset"]: (risk_band(row["reliability"]), not row["flags"], row["reliability"], row["life_p50"] or 0)
        for row in sorted(rows, key=lambda r: -r["horizon"])
    }
    return sorted(rows, key=lambda row: (risk[row["asset"]], row["asset"], row["horizon"]))


def write_snapshot(store: Store, time: int, parts: Sequence[Forecasts], *, wall_clock: bool = False) -> None:
    """By the `wall_clock`, snapshots of a later time are taken out of sight."""
    with store.transaction() as cursor:
        tick = one(cursor.execute("SELECT coalesce(max(tick), 0) + 1 FROM ticks"))
        if wall_clock:
            follow_clock(cursor, time)
        cursor.execute("INSERT INTO ticks VALUES (?, make_timestamptz(?))", [tick, time])
        for part in parts:
            chances = {f"p{k}": column for k, column in enumerate(part.probabilities.T)}
            risks = {f"r{k}": column for k, column in enumerate(part.risks.T)}
            flags = [json.dumps(_public_flags(own)) if own else "[]" for own in part.table["flags"].tolist()]
            cursor.register("part", part.table.assign(**chances, **risks, flags=flags))
            cursor.execute(
                f"""
                INSERT INTO forecasts BY NAME
                SELECT * EXCLUDE ({", ".join(chances | risks)})
                         REPLACE ({", ".join(f"make_timestamptz({name}::BIGINT) AS {name}" for name in _TIMES)},
                                  {_FLAGS_FROM_JSON} AS flags),
                       $tick AS tick, map($states, [{", ".join(chances)}]) AS state_probability,
                       map($causes, [{", ".join(risks)}]) AS causes
                FROM part
                """,
                {"tick": tick, "states": list(part.states), "causes": list(part.causes)},
            )


def latest_snapshot(store: Store) -> list[dict[str, Any]]:
    with store.transaction() as cursor:
        tick = one(cursor.execute("SELECT max(tick) FROM ticks"))
        result = cursor.execute(
            f"""
            SELECT * EXCLUDE (tick) REPLACE ({", ".join(f"epoch_us({name}) AS {name}" for name in _TIMES)},
                                             [(f.signal, f.kind, epoch_us(f.since)) FOR f IN flags] AS flags)
            FROM forecasts WHERE tick = ?
            """,
            [tick],
        )
        return riskiest_first([_public(row) for row in records(result)])


def earlier_tick(store: Store, latest: int, now: int) -> tuple[int, int] | None:
    """The number and time of the last tick up to `latest`, or else of the first one, if that lies before `now`."""
    query = """
        SELECT tick, epoch_us(time) AS t FROM ticks WHERE epoch_us(time) < $now
        ORDER BY t <= $latest DESC, abs(t - $latest), tick DESC LIMIT 1
    """
    with store.cursor() as cursor:
        return cursor.execute(query, {"latest": latest, "now": now}).fetchone()


def reliabilities(store: Store, tick: int, name: str, horizon: float, unit: str) -> Any:
    """A series by asset."""
    query = "SELECT asset, reliability FROM forecasts WHERE tick = ? AND class = ? AND horizon = ? AND unit = ?"
    with store.cursor() as cursor:
        return cursor.execute(query, [tick, name, horizon, unit]).df().set_index("asset")["reliability"]


def latest_assets(store: Store) -> list[tuple[str, str]]:
    """Each asset of the latest snapshot, with its class."""
    query = "SELECT DISTINCT asset, class FROM forecasts WHERE tick = (SELECT max(tick) FROM ticks)"
    with store.cursor() as cursor:
        return cursor.execute(query).fetchall()


def thin_snapshots(store: Store, now: int, keep_all: int, keep_hourly: int) -> None:
    """Older than `keep_all`, the first snapshot of each hour stays. Older than `keep_hourly`, that of each day."""
    surplus = """
        SELECT tick FROM ticks WHERE epoch_us(time) < $all
        QUALIFY row_number() OVER (
            PARTITION BY epoch_us(time) < $hourly, epoch_us(time) // if(epoch_us(time) < $hourly, $day, $hour)
            ORDER BY time, tick DESC
        ) > 1
    """
    limits = {"all": now - keep_all, "hourly": (now - keep_hourly) // DAY * DAY, "day": DAY, "hour": UNITS["h"]}
    with store.transaction() as cursor:
        if ticks := [tick for (tick,) in cursor.execute(surplus, limits).fetchall()]:
            for table in ("forecasts", "ticks"):
                query = f"DELETE FROM {table} WHERE tick BETWEEN ? AND ? AND tick IN (SELECT unnest(?))"
                cursor.execute(query, [min(ticks), max(ticks), ticks])


def write_estimate(store: Store, time: int, name: str, model: Mapping[str, Any]) -> None:
    with store.transaction() as cursor:
        cursor.execute(
            "INSERT INTO estimates SELECT make_timestamptz(?), coalesce(max(entry), 0) + 1, ?, ?, ?, ? FROM estimates",
            [time, name, model["settled"], json.dumps(model["transitions"]), json.dumps(model["indicators"])],
        )


def estimate_history(store: Store, name: str, most: int) -> list[tuple[int, list[dict[str, Any]]]]:
    """The time and the transitions of at most `most` entries, evenly spread, and with the last among them.

    Those dated after the last are left out: the clock has been set back since.
    """
    query = """
        SELECT epoch_us(time), transitions FROM estimates SEMI JOIN (
            SELECT entry FROM estimates WHERE class = $name
                AND time <= (SELECT arg_max(time, entry) FROM estimates WHERE class = $name)
            QUALIFY (row_number() OVER (ORDER BY entry DESC) - 1) % (1 + count(*) OVER () // $most) = 0
        ) USING (entry) ORDER BY entry
    """
    with store.cursor() as cursor:
        found = cursor.execute(query, {"name": name, "most": most}).fetchall()
    return [(time, json.loads(transitions)) for time, transitions in found]


def latest_estimate(store: Store, name: str) -> dict[str, Any] | None:
    query = "SELECT settled, transitions, indicators FROM estimates WHERE class = ? ORDER BY entry DESC LIMIT 1"
    with store.cursor() as cursor:
        found = cursor.execute(query, [name]).fetchone()
    return found and {"settled": found[0], "transitions": json.loads(found[1]), "indicators": json.loads(found[2])}  # pyright: ignore[reportReturnType]
