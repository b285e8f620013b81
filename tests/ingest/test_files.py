import csv
import gzip

import duckdb
import pytest

from support.plant import machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.files import tables

LIFE = machine(move("up", "down"))
LONG = "time,asset,indicator,value\n2024-01-01T00:00:00Z,größe,x,2.8\n2024-01-01T00:00:00Z,größe,y,-1.5\n"
READINGS = "SELECT epoch(time), asset, indicator, value FROM readings ORDER BY arrival"
EXPECTED = [(1704067200, "größe", "x", 2.8), (1704067200, "größe", "y", -1.5)]


def load(site, content, **options):
    path = site.folder / "history [1].csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return site.load(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        gzip.compress(LONG.encode(), mtime=0),
        LONG.encode("utf-8-sig"),
        LONG.encode("utf-16"),
        LONG.replace("\n", "\r\n"),
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace(",", "\t"),
        "Export of line 3\n\n" + LONG.replace("time,asset", " Time , ASSET") + "\n,,,\n",
        "time,asset,x,y,z\n1704067200,größe,2.8,-1.5,\n",
        LONG.replace("-1.5", "−1.5"),
        LONG.replace("ö", "o\u0308"),
    ],
)
def test_one_table_saved_in_many_ways(plant, content):
    site = plant(m=LIFE)
    assert load(site, content)["counts"]["rejected"] == 0
    assert site.sql(READINGS) == EXPECTED


def test_parquet_with_typed_columns(plant):
    site = plant(m=LIFE, top='timezone = "Europe/Berlin"')
    path = site.folder / "history [1].parquet"
    duckdb.sql(
        "SELECT TIMESTAMP '2024-01-01 01:00' AS time, 'größe' AS asset, 2.8::FLOAT x, -1.5::DOUBLE y, NULL z"
    ).to_parquet(str(path))
    assert site.load(path)["counts"]["rejected"] == 0
    assert site.sql(READINGS) == EXPECTED


def test_a_code_page_must_be_named(plant):
    site = plant(m=LIFE)
    with pytest.raises(UserError, match="--encoding"):
        load(site, LONG.encode("cp1252"))
    load(site, LONG.encode("cp1252"), encoding="cp1252")
    assert site.sql(READINGS) == EXPECTED


def test_bad_rows_are_rejected_by_line_and_a_second_import_changes_nothing(plant, monkeypatch):
    monkeypatch.setattr(tables, "_CHUNK_CELLS", 8)
    site = plant(m=LIFE)
    rows = [
        "1,a,up,new",
        "",
        "soon,a,down,",
        "3,a,sideways,",
        "4,,up,",
        "5,a,up,new,extra",
        "6,a,,removed",
        "1,a,up,new",
    ]
    for _ in range(2):
        load(site, "\n".join(["time,asset,state,kind", *rows]))
        assert site.sql("SELECT epoch(time), state, kind FROM states") == [(1, "up", "new"), (6, None, "removed")]
        rejected = site.sql("SELECT reason[:6], payload FROM rejected ORDER BY 1")
        assert rejected == [(f"line {k + 2}", rows[k]) for k in range(2, 6)]


def test_a_column_of_remarks_is_pointed_out_and_costs_no_row(plant):
    report = load(site := plant(m=LIFE), "time,asset,x,Remarks\n1,a,2,greased\n2,a,3,\n")
    assert (report["counts"]["rejected"], report["ignored_columns"]) == (0, ["Remarks"])
    assert site.sql("SELECT value FROM readings") == [(2,), (3,)]


def test_a_bad_cell_of_a_wide_row_costs_only_that_cell(plant):
    site = plant(m=LIFE)
    report = load(site, 'time,asset,x,y\n1,a,broken,2\n2,a,"1,234",NaN\n3,a,1\n')
    assert site.sql("SELECT indicator, value FROM readings") == [("y", 2)]
    assert [
        word in reason for word, reason in zip(["not a number", "thousands", "3 cells"], report["reasons"], strict=True)
    ] == [True] * 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("when,what\n1,2\n", "needs a header"),
        ("time,asset\n", "It needs time, asset, state"),
        ("time,asset,status\n1,a,up\n", "no numbers under status"),
        ("time,asset,x\n45413.25,a,1\n", "spreadsheet's day numbers"),
        ("time,asset,x,x\n", "two columns named 'x'"),
        (gzip.compress(LONG.encode(), mtime=0)[:-12], "cut short"),
        (b"PAR1 and nothing else", "damaged"),
        (b"PK\x03\x04", "Save the table as CSV"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(plant, content, cause):
    with pytest.raises(UserError, match=cause):
        load(plant(m=LIFE), content)


@pytest.mark.parametrize("as_csv", [True, False])
def test_an_export_imports_as_the_same_events(plant, as_csv):
    events = [(0.123456789, "=1+1", "up", "inspection", {"installed": 5, "seq": 3}), (1, "'-x", {"@y": 0.1 + 0.2})]
    site, copy = plant(m=LIFE).add(events), plant(m=LIFE)
    site.tick()
    paths = {path.stem: path for path in site.desk.export(site.folder / "out", as_csv)}
    assert set(paths) == {"states", "readings", "rejected", "snapshots", "estimates", "alerts"}
    for table in ("states", "readings"):
        copy.load(paths[table])
        query = f"SELECT * EXCLUDE (arrival, source) FROM {table}"
        assert copy.sql(query) == site.sql(query) != []
    if as_csv:
        cells = [cell for path in paths.values() for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert "'=1+1" in cells and not any(cell.startswith(("=", "@", "+")) for cell in cells)
