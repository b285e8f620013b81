"""The short cut for clean files, beside the careful reader."""

import gzip
import random
import shutil
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import duckdb
import pytest

from reading_files import NOW
from support.plant import machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.events import Rules
from wearline.connectors.files import bulk, header, lines, plain
from wearline.connectors.files.reading import read_file
from wearline.connectors.files.recipe import Recipe
from wearline.connectors.store import imports

FIELDS = ("time", "asset", "indicator", "value", "seq")
ZONES = ["UTC", "Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe"]
TIMES = [
    lambda t: f"{t:%Y-%m-%dT%H:%M:%S}Z",
    lambda t: f"{t:%Y-%m-%d %H:%M:%S.%f}987Z",
    lambda t: f"{t:%Y-%m-%d %H:%M:%S}+00",
    lambda t: t.astimezone(timezone(timedelta(minutes=30 * (t.day - 15)))).isoformat(),
    lambda t: f"{t:%Y-%m-%d %H:%M:%S.%f}"[:-4],
    lambda t: f"{t:%Y-%m-%dT%H:%M}",
    lambda t: f"{t:%Y-%m-%d}",
    *(lambda t, more=more: f"{int(t.timestamp())}{f'{t:%f}999'[:more]}" for more in (0, 3, 6, 9)),
]
HEADERS = [
    (["time", "asset", "indicator", "value"], {}),
    (["value", "seq", "asset", "time", "indicator", "remark"], {}),
    (["time", "asset", "x", "it's  $y"], {}),
    (["time", "x", "seq"], {"asset": "o'pump"}),
    (["time", "asset", "value", "x"], {"indicator": "heat", "signals": ["X"]}),
]
ODD_TIMES = [
    *("", "time", "epoch", "infinity", "2024-02-30T00:00:00Z", "2024-03-01T24:00:00Z", "2024-03-01 23:59:60"),
    *("2099-01-01T00:00:00Z", "2099-01-01", "9999999999", "0000000012", "20240301", "2024-03-01 00:00:00+31"),
    *("2023-10-29 02:30", "2024-03-31 02:30", "2023-11-05 01:30", "2023-10-01 02:15", "1500-01-01"),
]
ODD_NUMBERS = ["inf", "1e999", "1_0", "0x10", "1.234", "1,234", "1.5", "1,5", "2,345e1", "5-", "-", "off", "+1", " 1"]
ODD_NAMES = ["", " a", "a ", "'=a", "e\u0301", "a\xa0b", "a\x07", "\ufeffa", "a\0", "a" * 257, "#a", "a\\"]
ODD_QUOTING = ['"', '"a', 'a"b', '"a""b"', '"a"b', ' "a"', '"a,b;c\td"', '"a\nb"', "a\rb", "a" * 140_000]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for module, limit, size in (
        (bulk, "_LEAST_BYTES", 0),
        (bulk, "_READINGS_A_TABLE", 6),
        (plain, "_PIECE_BYTES", 1),
        (lines, "_BLOCK", 256),
        (header, "_ROWS_SEEN", 4),
    ):
        monkeypatch.setattr(module, limit, size)


@pytest.fixture(scope="module")
def connection():
    with duckdb.connect(config={"threads": 1}) as connection:
        yield connection


def clean_table(rng):
    """The rows, header first, with their delimiter and options."""
    (columns, options), spell, delimiter = rng.choice(HEADERS), rng.choice(TIMES), rng.choice(",,;\t|")
    mark = rng.choice(".," if delimiter != "," else ".")
    numbers = [lambda: str(rng.randrange(-99, 99)), lambda: f"{rng.uniform(-9, 9):.{rng.choice([1, 4, 17])}f}"] * 3
    numbers.append(lambda: rng.choice(["", "NaN", "NA", "null", "-0.0", "0.125"]))
    if mark == ".":
        numbers.append(lambda: f"{rng.random() * 10.0 ** rng.randrange(-90, 90):.18e}")
    if delimiter != ";" and mark == ".":
        numbers.append(lambda: f"{rng.uniform(1, 99):.3f}")
    cells = {
        "time": lambda: spell(datetime(2023, 1, 1, 8, tzinfo=UTC) + timedelta(rng.randrange(500) + rng.random() / 2)),
        "asset": lambda: rng.choice(["a", "7", "pümp 2", "o'b", "NULL"]),
        "indicator": lambda: rng.choice(["x", "°C"]),
        "seq": lambda: rng.choice(["", "-3", "007", "9" * 18]),
        "remark": lambda: rng.choice(["", "as usual", "\\"]),
    }
    rows = [[cells.get(c, lambda: rng.choice(numbers)().replace(".", mark))() for c in columns] for _ in range(10)]
    rows[0] = [cell if column in cells else f"1{mark}5" for column, cell in zip(columns, rows[0], strict=True)]
    return [list(columns), *rows, list(rows[2])], delimiter, options


def saved(rng, rows, delimiter):
    quoted = rng.choice([(), (), (0, 1), range(9)])
    texts = [delimiter.join(f'"{cell}"' if k in quoted else cell for k, cell in enumerate(row)) for row in rows]
    texts.insert(rng.randrange(len(texts)), "")
    text = rng.choice(["", "\ufeff", "Readings of hall A\n\n"]) + "\n".join(texts) + rng.choice(["", "\n", "\n\n"])
    content = text.replace("\n", rng.choice(["\n", "\r\n"])).encode()
    return gzip.compress(content) if rng.random() < 0.2 else content


def spoil(rng, rows):
    row, place = rng.choice(rows[1:]), rng.randrange(len(rows[0]))
    odd = {"time": ODD_TIMES, "asset": ODD_NAMES, "indicator": ODD_NAMES, "remark": ODD_QUOTING}
    if (chance := rng.random()) < 0.7:
        row[place] = rng.choice(odd.get(rows[0][place], ODD_NUMBERS))
    elif chance < 0.8:
        row[place] = rng.choice(ODD_QUOTING)
    elif chance < 0.9:
        # As many delimiters in all as there should be.
        row.append("")
        rng.choice(rows[1:]).pop()
    else:
        rows.append(rng.choice([rows[0], ["Total"], [" "], [""] * len(row), [*row, ""]]))


def outcome(path, options, zone, cursor=None):
    """All that a reading tells, and whether it took the short cut."""
    workspace = cursor and bulk.Workspace(cursor, path.with_name("it's [1]"))
    try:
        rules = Rules(ZoneInfo(zone), lambda _: None)
        parts = list(read_file(path, "log.csv", Recipe(**options), rules, NOW, 1 << 30, workspace))
    except UserError as error:
        return str(error), False
    tables = (part.batch.readings for part in parts if part.batch.readings)
    rows = [row for table in tables for row in zip(*(table[field].tolist() for field in FIELDS), strict=True)]
    for query, size, (first, last), names in (last_part := parts[-1]).loaded:
        found = cursor.execute(f"SELECT * REPLACE (epoch_us(time) AS time) FROM ({query}) ORDER BY arrival").fetchall()
        times, assets, indicators, _, _, arrivals = zip(*found, strict=True)
        assert arrivals == tuple(range(1, size + 1)) and first <= min(times) and max(times) <= last
        assert (set(names["asset"]), set(names["indicator"])) == (set(assets), set(indicators))
        rows += [row[:-1] for row in found]
    rejected = [row for part in parts for row in part.batch.rejected]
    return (repr(rows), rejected, last_part.notes, last_part.facts, last_part.columns), bool(last_part.loaded)


def compare(seed, folder, connection, *, spoilt):
    rng = random.Random(seed)
    rows, delimiter, options = clean_table(rng)
    if spoilt:
        spoil(rng, rows)
        options = options | rng.choice([{}] * 6 + [{"decimal": "comma"}, {"decimal": "point"}, {"missing": [1.5]}])
    (path := folder / "log").write_bytes(saved(rng, rows, delimiter))
    zone = rng.choice(ZONES)
    with connection.cursor() as cursor:
        found, was_quick = outcome(path, options, zone, cursor)
        assert found == outcome(path, options, zone)[0], seed
    assert was_quick == any(folder.rglob("*.parquet"))
    shutil.rmtree(folder / "it's [1]", ignore_errors=True)
    return was_quick


def test_a_clean_file_takes_the_short_cut_and_gives_the_same(tmp_path, connection):
    assert [seed for seed in range(16) if not compare(seed, tmp_path, connection, spoilt=False)] == []


def test_a_file_with_something_odd_gives_the_same(tmp_path, connection):
    assert [compare(seed, tmp_path, connection, spoilt=True) for seed in range(20)].count(False) > 12


def test_each_odd_cell_far_down_gives_the_same(tmp_path, connection):
    times = ["2024-03-01T00:00:00Z", "2024-03-01 00:00:00+01", "2024-03-01", "1709251200"]
    cases = [(time, 0, odd, ",") for time in times for odd in ODD_TIMES if odd[-1:] == time[-1] or time == times[2]]
    cases += [(times[3], 0, odd, ",") for odd in ODD_TIMES if odd.isdigit()]
    for place, odds, delimiter in ((1, ODD_NAMES, ","), (2, ODD_NUMBERS, ";"), (4, ODD_QUOTING, ",")):
        cases += [(times[0], place, odd, delimiter) for odd in odds]
    for time, place, odd, delimiter in [*cases, (times[0], 2, "1,234", "\t"), (times[0], 4, "5,", ",")]:
        rows = [["time", "asset", "value", "indicator", "remark"], *([time, "a", "1", "7", ""] for _ in range(5))]
        rows[-1][place] = odd
        (path := tmp_path / "log").write_bytes("".join(delimiter.join(row) + "\n" for row in rows).encode())
        with connection.cursor() as cursor:
            assert outcome(path, {}, ZONES[1], cursor)[0] == outcome(path, {}, ZONES[1])[0], odd[:20]


def test_the_store_ends_the_same_through_repeats_and_an_undo(plant, monkeypatch):
    def history(site):
        rng, told = random.Random(0), []
        site.send([("m", {"time": 1_700_000_003, "values": {"x": 1}})])
        for name, footer in (("a", ""), ("b", "1700000001,m,bad,1\n"), ("c", ""), ("c", "")):
            rows = (f"{1_700_000_000 + rng.randrange(6)},{rng.choice('mn')},1,{k % 2 or ''}\n" for k in range(25))
            (path := site.folder / name).write_text("time,asset,x,y\n" + "".join(rows) + footer)
            told.append(site.load(path))
        site.backend.undo([1])
        assert not list(site.folder.glob(".*"))
        tables = ("readings", "retracted", "names", "(SELECT DISTINCT * FROM claims)")
        told += [site.sql(f"SELECT * EXCLUDE (time) FROM {table} ORDER BY ALL") for table in ("rejected", "edits")]
        return told + [site.sql(f"FROM {table} ORDER BY ALL") for table in tables]

    pumps = machine(move("up", "down"), assets=["m"])
    quick = history(plant(m=pumps))
    monkeypatch.setattr(bulk, "_LEAST_BYTES", 1 << 30)
    assert quick == history(plant(m=pumps)) and quick[0].unclassed == ["n"] and quick[1].rejected == 1


def test_a_file_of_many_slices_is_told_from_the_store_and_from_itself(plant, monkeypatch):
    monkeypatch.setattr(imports, "_HASHES_AT_ONCE", 20)
    site = plant(m=machine(move("up", "down")))
    (left_by_a_kill := site.folder / f".{site.settings.store.name}.scratch-1").mkdir()

    def added(values):
        (path := site.folder / "log").write_text("time,asset,x\n" + "".join(f"1700000000,m,{v}\n" for v in values))
        return site.load(path).readings

    assert [added(range(1, 46)), added(range(40, 85)), added([0, *range(100, 143), "-0.0"])] == [45, 39, 44]
    site.backend.undo([1])
    assert site.sql("SELECT count(*), count(DISTINCT value) FROM readings") == [(89, 89)]
    assert not left_by_a_kill.exists()
