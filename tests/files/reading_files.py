"""Reading a file without a store, and writing one in each format."""

import io
import json
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import duckdb
import openpyxl

from wearline.connectors.events import Rules
from wearline.connectors.files.reading import read_file
from wearline.connectors.files.recipe import Recipe

NOW = 1_780_000_000 * 10**6  # In May 2026.


def read_path(path, name="log.csv", zone="UTC", class_states=None, most_bytes=1 << 30, **options):
    """Times come back as text, in UTC."""
    rules = Rules(ZoneInfo(zone), lambda _: class_states)
    parts = list(read_file(path, name, Recipe(**options), rules, NOW, most_bytes))

    def events(table, *columns):
        tables = filter(None, (getattr(part.batch, table) for part in parts))
        rows = (row for events in tables for row in zip(*(events[c] for c in ("time", *columns)), strict=True))
        return [(utc(time), *rest) for time, *rest in rows]

    readings, states = events("readings", "asset", "indicator", "value"), events("states", "asset", "state", "kind")
    return SimpleNamespace(
        readings=readings,
        states=states,
        times=[event[0] for event in states + readings],
        values=[reading[3] for reading in readings],
        reasons=[row.reason for part in parts for row in part.batch.rejected],
        notes="\n".join(parts[-1].notes),
        parts=parts,
    )


def utc(time):
    return str((datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=int(time))).replace(tzinfo=None))


def reader(folder):
    def read(content, **options):
        path = folder / "upload [1]"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_path(path, **options)

    return read


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(folder, query):
    duckdb.sql(query).to_parquet(str(path := folder / "made.parquet"))
    return path.read_bytes()
