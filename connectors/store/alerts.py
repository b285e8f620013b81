"""Alerts: what happened, the state of each, and the notices that are still to be delivered."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from .database import Store, one


class AlertRow(NamedTuple):
    """A row of the table `alerts`."""

    time: int
    id: str
    name: str
    asset: str | None
    asset_class: str | None
    status: str
    severity: str
    value: float | None
    threshold: float | None
    text: str


class ResolvedAlert(NamedTuple):
    """An alert from its firing to its resolution. Its value and text are those that it fired with."""

    id: str
    name: str
    asset: str | None
    asset_class: str | None
    severity: str
    value: float | None
    threshold: float | None
    text: str
    resolution: str
    fired: int | None
    acknowledged: int | None
    resolved: int


class OutboxEntry(NamedTuple):
    """A notice, as JSON, on its way to one receiver."""

    entry: int
    receiver: str
    notice: str


def record(
    store: Store, states: Sequence[str], entries: Sequence[AlertRow], notices: Sequence[tuple[str, str]]
) -> list[OutboxEntry]:
    """Store the alerts' states and changes, and post the notices, each as a receiver and its JSON.

    It is all or nothing, so that no alert fires without its notices. One thread at a time may call it.
    """
    with store.transaction() as cursor:
        cursor.execute("DELETE FROM alert_states")
        if states:
            cursor.register("fresh", pd.DataFrame({"state": pd.Series(states, dtype="string")}))
            cursor.execute("INSERT INTO alert_states FROM fresh")
        if entries:
            kinds = {"time": "int64", "value": "Float64", "threshold": "Float64"}
            frame = pd.DataFrame(entries).astype(dict.fromkeys(AlertRow._fields, "string") | kinds)
            first = one(cursor.execute("SELECT coalesce(max(entry), 0) + 1 FROM alerts"))
            cursor.register("news", frame.assign(entry=first + frame.index).rename(columns={"asset_class": "class"}))
            cursor.execute("INSERT INTO alerts BY NAME SELECT * REPLACE (make_timestamptz(time) AS time) FROM news")
        return _post(cursor, notices)


def _post(cursor: DuckDBPyConnection, notices: Sequence[tuple[str, str]]) -> list[OutboxEntry]:
    if not notices:
        return []
    first = one(cursor.execute("SELECT coalesce(max(entry), 0) + 1 FROM outbox"))
    posted = [OutboxEntry(entry, *notice) for entry, notice in enumerate(notices, first)]
    cursor.register("notices", pd.DataFrame(posted))
    cursor.execute("INSERT INTO outbox FROM notices")
    return posted


def states(store: Store) -> list[str]:
    with store.cursor() as cursor:
        return [state for (state,) in cursor.execute("SELECT state FROM alert_states").fetchall()]


def outbox(store: Store) -> list[OutboxEntry]:
    with store.cursor() as cursor:
        return [OutboxEntry(*row) for row in cursor.execute("FROM outbox ORDER BY entry").fetchall()]


def take_out(store: Store, receiver: str, through: int) -> None:
    """Remove a receiver's notices up to an entry."""
    with store.cursor() as cursor:
        cursor.execute("DELETE FROM outbox WHERE receiver = ? AND entry <= ?", [receiver, through])


def changes_of(store: Store, asset: str, most: int) -> list[AlertRow]:
    """Read an asset's latest firings and resolutions, in order."""
    query = """
        SELECT epoch_us(time), id, name, asset, class, status, severity, value, threshold, text FROM alerts
        WHERE asset = ? AND status IN ('firing', 'resolved') ORDER BY entry DESC LIMIT ?
    """
    with store.cursor() as cursor:
        return [AlertRow(*row) for row in reversed(cursor.execute(query, [asset, most]).fetchall())]


def past(store: Store, asset: str | None, limit: int, offset: int) -> tuple[int, list[ResolvedAlert]]:
    """How many alerts have been resolved, and a page of them, the latest first."""
    resolved = "FROM alerts WHERE status = 'resolved' AND ($asset IS NULL OR asset = $asset)"
    query = f"""
        SELECT id, any_value(name) AS name, any_value(asset) AS asset, any_value(class) AS class,
               any_value(severity) AS severity,
               any_value(value) FILTER (status = 'firing') AS value,
               any_value(threshold) FILTER (status = 'firing') AS threshold,
               any_value(text) FILTER (status = 'firing') AS text,
               any_value(text) FILTER (status = 'resolved') AS resolution,
               epoch_us(min(time) FILTER (status = 'firing')) AS fired,
               epoch_us(min(time) FILTER (status = 'acknowledged')) AS acknowledged,
               epoch_us(min(time) FILTER (status = 'resolved')) AS resolved
        FROM alerts SEMI JOIN (SELECT id {resolved} ORDER BY entry DESC LIMIT $limit OFFSET $offset) USING (id)
        GROUP BY id ORDER BY max(entry) DESC
    """
    with store.transaction() as cursor:
        total = one(cursor.execute(f"SELECT count(*) {resolved}", {"asset": asset}))
        rows = cursor.execute(query, {"asset": asset, "limit": limit, "offset": offset}).fetchall()
    return total, [ResolvedAlert(*row) for row in rows]
