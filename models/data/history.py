"""Each asset's history: its state events and pooled readings, as rows in order of time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array, Ragged

# The kinds of row. A WAIT only moves the clock. Those above READING are state events.
WAIT, READING, INSPECTION, CHANGE, NEW, REMOVAL = range(6)
# In place of a reported state:
UNREPORTED, REMOVED = -1, -2

CONTEXT = np.dtype(
    [("time", "f8"), ("reported", "i8"), ("reported_at", "f8"), ("birth", "f8"), ("possible", "i8"), ("down", "?")]
)
"""What is known for sure of an asset: the time up to which it is known, the last reported state and its time, and the
last known birth. Where inspections can be wrong, `possible` has a bit for each state that the reports leave open.
`down` says that the last report left the asset probably down.
"""


def blank_context(assets: int) -> Array:
    return np.array([(np.nan, UNREPORTED, np.nan, np.nan, 0, False)] * assets, CONTEXT)


def row_type(columns: int) -> np.dtype:
    """The type of a row of a history: one state event, or the pooled readings of one step.

    `readings` is how many were pooled, and `first` the time of the first of them. `overruled`
    marks a row before which an announced move may have gone unreported. `values` has a column
    for each signal.

    Where inspections can be wrong, one is `mistaken` if its grade is sure to be. A change `confirms`
    if it repeats a grade that was in doubt: it says that the asset is in that state, but not since when.

    A row that ends a worn life by hand may say how much longer the life would have lasted, as `spared`.

    `idle` is how long the asset's clocks have stood still so far. They do so after a row that is
    `off`, unless it is `down`. `duty` is the share of the recent time for which they ran, and
    `level` the latest load. Beliefs and their times are on the asset's own clock.
    """
    return np.dtype(
        [
            ("time", "f8"),
            ("installed", "f8"),
            ("first", "f8"),
            ("readings", "i4"),
            ("state", "i2"),
            ("kind", "i1"),
            ("overruled", "?"),
            ("mistaken", "?"),
            ("confirms", "?"),
            ("idle", "f8"),
            ("level", "f8"),
            ("duty", "f4"),
            ("duty_weight", "f4"),
            ("spared", "f4"),
            ("off", "?"),
            ("down", "?"),
            ("values", "f8", (columns,)),
        ]
    )


def idle_at(history: Ragged, time: Array) -> Array:
    """Each asset's `idle` at a time after its last row."""
    paused = history.from_end("off", 1, 0.0) * (1 - history.from_end("down", 1, 0.0))
    return history.from_end("idle", 1, 0.0) + np.where(paused > 0, time - history.from_end("time", 1, np.nan), 0)


def last_reported(history: Ragged, context: Array) -> tuple[Array, Array]:
    """The last reported state before each row, and after each asset's last row. A mistaken one does not count."""
    told = np.where(history["kind"] == REMOVAL, REMOVED, history["state"]).astype(np.int64)
    return history.carry(told, (history["kind"] > READING) & ~history["mistaken"], context["reported"])


def is_news(history: Ragged, context: Array) -> Array:
    """Mark the rows that count: all but repeats of the last reported state, and readings of a removed asset."""
    reported, kind = last_reported(history, context)[0], history["kind"]
    repeat = (kind == CHANGE) & (history["state"] == reported) & ~history["confirms"]
    return ~(repeat | ((kind <= READING) & (reported == REMOVED)))


def opens_record(history: Ragged, context: Array, reported: Array) -> Array:
    """Mark each asset's first row, and its first after a removal. `reported` is the state before each row."""
    opens = reported == REMOVED
    opens[history.offsets[:-1][(history.lengths > 0) & np.isnan(context["time"])]] = True
    return opens


def rows_at(times: Array, kind: int, columns: int) -> Array:
    """Make rows of one kind that hold nothing but their times."""
    rows = np.zeros(len(times), row_type(columns))
    rows["time"], rows["kind"], rows["installed"], rows["values"] = times, kind, np.nan, np.nan
    return rows


def silence_until(history: Ragged, now: float) -> Ragged:
    """Make the WAIT row that carries each asset from the end of its history to `now`."""
    known, until = history.lengths > 0, np.full(len(history), now)
    rows = rows_at(until[known], WAIT, history["values"].shape[1])
    rows["idle"] = idle_at(history, until)[known]
    return Ragged.of(known.astype(np.int64), rows)


def with_values(history: Ragged, values: Array) -> Ragged:
    """Copy a history, with other columns of readings."""
    rows = np.zeros(len(history.rows), row_type(values.shape[1]))
    for name in rows.dtype.names or ():
        rows[name] = values if name == "values" else history[name]
    return Ragged(history.offsets, rows)


def is_read(history: Ragged, signals: Array | slice = slice(None)) -> Array:
    """Mark the rows that have a value of any of these signals."""
    return np.asarray(np.isfinite(history["values"][:, signals]).any(axis=1))


def select_signals(history: Ragged, signals: Sequence[str], wanted: Sequence[str]) -> Ragged:
    """Narrow a history whose columns are `signals` to the `wanted` ones. It is not copied if they are the same."""
    if tuple(signals) == tuple(wanted):
        return history
    return with_values(history, history["values"][:, [signals.index(name) for name in wanted]])
