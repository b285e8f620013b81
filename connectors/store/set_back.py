"""Snapshots that lie in the future because the wall clock was set back.

Nobody can tell at once whether the clock was wrong before or is wrong now. So they only leave `ticks`, which hides
them. They return if the clock leaps forward again, and are erased if it works its way past them.
"""

from __future__ import annotations

import msgspec
from duckdb import DuckDBPyConnection

from .database import one

_MEMO = "ticks ahead"


class _SetBack(msgspec.Struct):
    to: int
    ticks: list[int]
    times: list[int]


def follow_clock(cursor: DuckDBPyConnection, now: int) -> None:
    """Call it in the transaction that writes the snapshot of `now`, before its tick is added."""
    memo = cursor.execute("SELECT value FROM memos WHERE key = ?", [_MEMO]).fetchone()
    before = msgspec.json.decode(memo[0], type=list[_SetBack]) if memo else []
    hidden = []
    for set_back in before:
        if now < max(set_back.times):
            hidden.append(set_back)
        else:
            _settle(cursor, set_back, now)
    query = "DELETE FROM ticks WHERE time > make_timestamptz(?) RETURNING tick, epoch_us(time)"
    if ahead := cursor.execute(query, [now]).fetchall():
        hidden.append(_SetBack(now, [tick for tick, _ in ahead], [time for _, time in ahead]))
    if hidden != before:
        cursor.execute("INSERT OR REPLACE INTO memos VALUES (?, ?)", [_MEMO, msgspec.json.encode(hidden).decode()])


def _settle(cursor: DuckDBPyConnection, set_back: _SetBack, now: int) -> None:
    last = one(cursor.execute("SELECT epoch_us(arg_max(time, tick)) FROM ticks"))
    if last is not None and now - last < (max(set_back.times) - set_back.to) / 2:
        cursor.execute("DELETE FROM forecasts WHERE tick IN (SELECT unnest(?))", [set_back.ticks])
    else:
        query = "INSERT INTO ticks SELECT unnest(?), make_timestamptz(unnest(?::BIGINT[]))"
        cursor.execute(query, [set_back.ticks, set_back.times])
