"""Whatever a file holds, it gives events, rejections or a refusal, and in bounded memory."""

import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from reading_files import json_lines, parquet, reader, workbook
from wearline.connectors.errors import UserError

SHEET = "xl/worksheets/sheet1.xml"
BOOK = workbook(Log=[["time", "asset", "x"], [datetime(2024, 1, 1), "a", 2.5]])
TEXTS = [
    ("time,asset,state,kind,installed,seq\n2024-01-01T00:00Z,a,up,new,2020-01-01,1\n1704067300,b,,removed,,\n", {}),
    (
        'Zeitzone: CET\nDatum;Zeit;Anlage;x;y\n27.10.2024;02:30;Öl;1.234,5;"2"\n27.10.2024;02:10;Öl;1,234;\nSumme;;;3',
        {},
    ),
    ("asset\tstart\tend\na\t3/14/24 5:45 PM\t45366.5\na\t1 Mar 2024\t-\n", {"state": "down", "state_after": "up"}),
    ("ID,2020,2021\nb,70,5\n", {"edges": [60], "grades": ["poor", "good"], "indicator": "x", "unless": {"ID": 0}}),
    (
        json_lines({"time": 1704067200, "asset": "a", "values": {"x": 1.5}}, {"time": 1.5, "asset": 7, "state": "up"}),
        {},
    ),
]
PIECES = [*'\0\n\r",;.:-/{}[]<>²٣', "9" * 400, "1e999", "NaN", "null", "0001-01-01", "9999-12-31 24:00", "\\ud800"]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 12), st.binary(max_size=3) | st.sampled_from(PIECES).map(str.encode)),
    min_size=1,
    max_size=3,
)


def edited(content, edits):
    for share, length, piece in edits:
        place = len(content) * share // 1000
        content = content[:place] + piece + content[place + length :]
    return content


def repacked(part, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return packed.getvalue()


@pytest.fixture(scope="module")
def survives(tmp_path_factory):
    read = reader(tmp_path_factory.mktemp("any"))

    def check(content, **options):
        with suppress(UserError):
            result = read(content, zone="Europe/Berlin", **options)
            assert result.parts and np.isfinite(result.values).all() and result.notes.replace("\n", "").isprintable()
            assert all(isinstance(event[1], str) and event[1].encode() for event in result.states + result.readings)

    return check


@settings(max_examples=150)
@given(st.sampled_from([b"", b"time,asset,x\n", b"{", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04"]), st.binary())
def test_any_bytes(survives, start, rest):
    survives(start + rest)


@settings(max_examples=400)
@given(st.sampled_from(TEXTS), EDITS)
def test_damaged_text(survives, sample, edits):
    survives(edited(sample[0].encode(), edits), **sample[1])


@settings(max_examples=60)
@given(st.sampled_from([None, SHEET, "xl/workbook.xml", "xl/styles.xml"]), EDITS)
def test_damaged_workbooks(survives, part, edits):
    survives(repacked(part, lambda xml: edited(xml, edits)) if part else edited(BOOK, edits))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return parquet(tmp_path_factory.mktemp("table"), "SELECT 1704067200 AS time, 'a' AS asset, 2.5::DOUBLE x")


@settings(max_examples=15)
@given(st.integers(4, 999), st.binary(min_size=1, max_size=2))
@example(259, b"\x80")
def test_damaged_parquet(survives, table, share, piece):
    survives(edited(table, [(share, len(piece), piece)]))


def in_sheet(xml):
    return lambda: repacked(SHEET, lambda sheet: sheet.replace(b"</sheetData>", xml() + b"</sheetData>"))


BOMBS = {
    "unpacked text": (lambda: gzip.compress(b"time,asset,x\n" + b"\n" * 10**6) * 99, r"file_bytes under \[limits\]"),
    "unpacked Parquet": (lambda: gzip.compress(b"PAR1" * 10**6) * 99, "file_bytes"),
    "unpacked sheet": (in_sheet(lambda: b" " * 13_000_000), "file_bytes"),
    "line without end": (lambda: gzip.compress(b"x" * 10**6) * 999, "line of more than"),
    "row without end": (lambda: b"time,asset,x\n" + (b'"' + b"x" * 999 + b'\n",') * 9000, "does not end"),
    "columns": (lambda: b"time,asset" + b",x" * 17_000, "16,384 columns"),
    "keys": (lambda: json_lines(dict.fromkeys(range(17_000))), "16,384 columns"),
    "far row": (in_sheet(lambda: b'<row r="2000000000"><c><v>1</v></c></row>'), "1,048,576 rows"),
    "far cells": (in_sheet(lambda: b'<row><c r="XFD1"/></row>' * 9999), "nearly all empty"),
    "long cell": (in_sheet(lambda: b"<row><c><v>" + b"1" * 5_000_000 + b"</v></c></row>"), "overlong"),
    "deep cell": (in_sheet(lambda: b"<row>" + b"<c>" * 999), "overlong"),
    "entities": (lambda: repacked(SHEET, lambda xml: b'<!DOCTYPE x [<!ENTITY a "b">]>' + xml), "document type"),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_a_file_past_a_limit_is_refused_in_little_memory(read, bomb):
    make, cause = BOMBS[bomb]
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=cause):
            read(content, most_bytes=12_000_000)
        assert tracemalloc.get_traced_memory()[1] < 40_000_000
    finally:
        tracemalloc.stop()


def test_parquet_counts_by_its_unpacked_size(read, tmp_path):
    content = parquet(tmp_path, "SELECT 1 AS time, repeat('a', 200) AS asset, 1 x FROM range(9999)")
    with pytest.raises(UserError, match="file_bytes"):
        read(content, most_bytes=100 * len(content))


@pytest.mark.parametrize("depth", [33, 100_000])
def test_deep_nesting_costs_only_its_line(read, depth):
    result = read(json_lines({"time": 1, "asset": "a", "x": 2}) + '{"x":' + "[" * depth + "]" * depth + "}")
    assert result.values == [2] and result.reasons == ["line 2: it is nested more than 32 levels deep"]
