"""The store's format, as the steps that lead to it from an empty file."""

from __future__ import annotations

from pathlib import Path

from duckdb import DuckDBPyConnection

from ..errors import UserError

# The event tables have no key: an index would slow inserts and grow in memory.
_FORMAT_1 = """
CREATE TABLE meta (key VARCHAR PRIMARY KEY, value VARCHAR NOT NULL);
CREATE TABLE states (
    time TIMESTAMPTZ NOT NULL, asset VARCHAR NOT NULL, state VARCHAR, kind VARCHAR NOT NULL,
    installed TIMESTAMPTZ, seq BIGINT, arrival BIGINT NOT NULL, source VARCHAR NOT NULL
);
CREATE TABLE readings (
    time TIMESTAMPTZ NOT NULL, asset VARCHAR NOT NULL, indicator VARCHAR NOT NULL, value DOUBLE NOT NULL,
    seq BIGINT, arrival BIGINT NOT NULL, source VARCHAR NOT NULL
);
CREATE TABLE rejected (
    time TIMESTAMPTZ NOT NULL, source VARCHAR NOT NULL, reason VARCHAR NOT NULL, payload VARCHAR NOT NULL
);
CREATE TABLE ticks (tick BIGINT NOT NULL, time TIMESTAMPTZ NOT NULL);
CREATE TABLE forecasts (
    tick BIGINT NOT NULL, time TIMESTAMPTZ NOT NULL, asset VARCHAR NOT NULL, class VARCHAR NOT NULL,
    horizon DOUBLE NOT NULL, state VARCHAR NOT NULL, state_probability MAP(VARCHAR, DOUBLE) NOT NULL,
    reliability DOUBLE, reliability_low DOUBLE, reliability_high DOUBLE,
    availability DOUBLE, operational_time DOUBLE, expected_failures DOUBLE,
    life_mean DOUBLE, life_p05 DOUBLE, life_p50 DOUBLE, life_p95 DOUBLE,
    last_seen TIMESTAMPTZ NOT NULL, stale BOOLEAN NOT NULL,
    unit VARCHAR NOT NULL, failures_seen DOUBLE NOT NULL, mostly_prior BOOLEAN NOT NULL, rests_on VARCHAR NOT NULL,
    duty DOUBLE NOT NULL, drivers VARCHAR, replace_at TIMESTAMPTZ, inspect_at TIMESTAMPTZ
);
CREATE VIEW snapshots AS
    SELECT * EXCLUDE (tick) FROM forecasts WHERE tick IN (SELECT max(tick) FROM ticks GROUP BY time);
CREATE TABLE estimates (
    time TIMESTAMPTZ NOT NULL, entry BIGINT NOT NULL, class VARCHAR NOT NULL, settled BOOLEAN NOT NULL,
    transitions JSON NOT NULL, indicators JSON NOT NULL
);
CREATE TABLE alerts (
    time TIMESTAMPTZ NOT NULL, entry BIGINT NOT NULL, id VARCHAR NOT NULL, name VARCHAR NOT NULL, asset VARCHAR,
    class VARCHAR, status VARCHAR NOT NULL, severity VARCHAR NOT NULL, value DOUBLE, threshold DOUBLE,
    text VARCHAR NOT NULL
);
CREATE TABLE alert_states (state JSON NOT NULL);
CREATE TABLE outbox (entry BIGINT NOT NULL, receiver VARCHAR NOT NULL, notice JSON NOT NULL);
CREATE TABLE learned (class VARCHAR NOT NULL, description VARCHAR NOT NULL);
CREATE TABLE learned_numbers (class VARCHAR NOT NULL, position BIGINT NOT NULL, value DOUBLE);
INSERT INTO meta VALUES ('format', '0'), ('client_id', 'wearline' || left(replace(uuid()::VARCHAR, '-', ''), 15));
"""

LIST_NAMES = """
INSERT INTO names
    SELECT 'asset', asset FROM states UNION SELECT 'asset', asset FROM readings
    UNION SELECT 'indicator', indicator FROM readings;
"""

# An import owns the arrival numbers of its span. `claims` has the events that it found already stored.
_FORMAT_2 = """
CREATE TABLE edits (
    edit BIGINT NOT NULL, time TIMESTAMPTZ NOT NULL, action VARCHAR NOT NULL, subject VARCHAR NOT NULL,
    states BIGINT NOT NULL, readings BIGINT NOT NULL, undoes BIGINT,
    first_arrival BIGINT NOT NULL, last_arrival BIGINT NOT NULL
);
CREATE TABLE claims (edit BIGINT NOT NULL, arrival BIGINT NOT NULL, inherited BOOLEAN NOT NULL);
CREATE TABLE retracted (
    time TIMESTAMPTZ NOT NULL, asset VARCHAR NOT NULL, state VARCHAR, kind VARCHAR, installed TIMESTAMPTZ,
    indicator VARCHAR, value DOUBLE, seq BIGINT, arrival BIGINT NOT NULL, source VARCHAR NOT NULL,
    edit BIGINT NOT NULL, barred BOOLEAN NOT NULL
);
CREATE TABLE revisions (arrival BIGINT NOT NULL, asset VARCHAR NOT NULL);
CREATE TABLE contacts (
    time TIMESTAMPTZ NOT NULL, asset VARCHAR NOT NULL, online BOOLEAN NOT NULL, arrival BIGINT NOT NULL
);
CREATE TABLE memos (key VARCHAR PRIMARY KEY, value VARCHAR NOT NULL);
CREATE TABLE names (kind VARCHAR NOT NULL, name VARCHAR NOT NULL);
"""

# `archive` lists the files that count. `own_files` has all that this store has begun, and so may remove.
_FORMAT_3 = """
CREATE TABLE archive (
    file VARCHAR NOT NULL, readings BIGINT NOT NULL, checksum BIGINT NOT NULL,
    first_time TIMESTAMPTZ NOT NULL, last_time TIMESTAMPTZ NOT NULL,
    first_arrival BIGINT NOT NULL, last_arrival BIGINT NOT NULL
);
CREATE TABLE own_files (file VARCHAR NOT NULL);
"""

# A view keeps the columns that it was made with.
_FORMAT_4 = """
DROP VIEW snapshots;
ALTER TABLE forecasts ADD COLUMN flags STRUCT(signal VARCHAR, kind VARCHAR, since TIMESTAMPTZ)[] DEFAULT [];
ALTER TABLE forecasts ADD COLUMN causes MAP(VARCHAR, DOUBLE) DEFAULT MAP {};
CREATE VIEW snapshots AS
    SELECT * EXCLUDE (tick) FROM forecasts WHERE tick IN (SELECT max(tick) FROM ticks GROUP BY time);
"""

MIGRATIONS = [_FORMAT_1, _FORMAT_2 + LIST_NAMES, _FORMAT_3, _FORMAT_4]
"""Entry k leads from format k to k + 1. A released entry never changes."""


def is_current(connection: DuckDBPyConnection, path: Path) -> bool:
    return _format(connection, path) == len(MIGRATIONS)


def migrate(connection: DuckDBPyConnection, path: Path) -> None:
    steps = MIGRATIONS[_format(connection, path) :]
    if steps:
        connection.begin()
        for step in steps:
            connection.execute(step)
        connection.execute("UPDATE meta SET value = ? WHERE key = 'format'", [str(len(MIGRATIONS))])
        connection.commit()
        connection.execute("CHECKPOINT")


def _format(connection: DuckDBPyConnection, path: Path) -> int:
    tables = {name for (name,) in connection.execute("SELECT table_name FROM duckdb_tables()").fetchall()}
    if not tables:
        return 0
    if not {"meta", "learned"} <= tables:
        raise UserError(f"{path} is a database, but not wearline's. Set store to another file.")
    found = int(connection.execute("SELECT value FROM meta WHERE key = 'format'").fetchall()[0][0])
    if found > len(MIGRATIONS):
        raise UserError(
            f"{path} has format {found}, and this wearline reads up to {len(MIGRATIONS)}. Upgrade wearline."
        )
    return found
