"""All-or-nothing imports, undoing and retracting, and copies of the store."""

import gzip
import json
import random
import shutil
from pathlib import Path

import duckdb
import pytest

from support.needs import eventually
from support.plant import machine, microseconds, move
from wearline.connectors.errors import UserError
from wearline.connectors.events import Selection
from wearline.connectors.files.recipe import Recipe
from wearline.connectors.store import backup, imports, results, schema
from wearline.connectors.store.database import Store
from wearline.pipeline.ingest.upload import Upload

LIFE = machine(move("up", "down", "exponential"), move("down", "up", "exponential"))
HISTORY = [
    (0, "a", "up", "new"),
    (0, "b", "up", "new"),
    (30, "a", "down"),
    (31, "a", "up"),
    (50, "b", "up", "inspection"),
]
STORES = Path(__file__).parent / "stores"


def readings(site, name, values):
    (path := site.folder / name).write_text("time,asset,x\n" + "".join(f"{v},m,{v}\n" for v in values))
    return path


def values(site):
    return [value for (value,) in site.sql("SELECT value FROM readings ORDER BY value")]


def at(asset, day, **only):
    return Selection(asset, microseconds(day), microseconds(day), **only)


def test_an_import_of_several_files_is_all_or_nothing(plant, monkeypatch):
    site = plant(m=LIFE)
    good, bad = readings(site, "good.csv", [1, 2, "x"]), site.folder / "bad.csv"
    bad.write_bytes(gzip.compress(good.read_bytes())[:-9])
    with pytest.raises(UserError, match=r"bad\.csv.*Nothing was imported"):
        list(site.backend.add([Upload(path, path.name, Recipe()) for path in (good, bad)]))
    monkeypatch.setattr(imports, "trim_rejected", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        site.load(good)
    assert [site.sql(f"FROM {table}") for table in ("readings", "rejected", "edits", "names")] == [[]] * 4
    monkeypatch.undo()
    assert [site.load(good).edit, site.load(good).edit, values(site)] == [1, None, [1, 2]]


@pytest.mark.parametrize("seed", range(3))
def test_the_log_holds_just_what_the_standing_imports_and_the_messages_brought(plant, monkeypatch, seed):
    monkeypatch.setattr(imports, "_ROWS_AT_ONCE", 1)
    site, rng, standing = plant(m=LIFE), random.Random(seed), {}
    site.send([("m", {"time": 3, "values": {"x": 3}})])
    for k in range(12):
        if standing and rng.random() < 0.45:
            site.backend.undo([number := rng.choice(list(standing))])
            del standing[number]
        else:
            held = rng.choices(range(1, 9), k=4)
            standing[site.load(readings(site, f"{k}.csv", held)).edit] = held
        assert values(site) == sorted({3}.union(*standing.values()))


def test_learning_follows_a_retraction_as_if_the_event_had_never_come(plant):
    site, clean, wrong = plant(m=LIFE).add(HISTORY), plant(m=LIFE).add(HISTORY), (900, "b", "down")
    site.add([wrong])
    misled = site.tick().forecasts[0].rows()
    site.monitor.save()
    done = site.backend.retract(at("b", 900, state="DOWN"), "the wrong pump")
    assert site.tick().forecasts[0].rows() == clean.tick().forecasts[0].rows() != misled
    # What was learned before is still in the store's cache, and the broker may send the event again.
    vars(site).pop("monitor")
    site.restart()
    assert site.add([wrong]).status() == clean.status()
    assert site.sql("SELECT asset, state, source, subject FROM retracted JOIN edits USING (edit)") == [
        ("b", "down", "mqtt", "b (the wrong pump)")
    ]
    site.backend.undo([done.edit])
    assert site.tick().forecasts[0].rows() == misled
    with pytest.raises(UserError, match="already been undone"):
        site.backend.undo([done.edit])


def test_a_selection_takes_only_what_it_names(plant):
    site = plant(m=LIFE).add([(1, "a", "up"), (1, "a", {"x": 1, "y": 2}), (2, "a", {"x": 3}), (1, "b", {"x": 4})])
    choices = [{}, {"state": "*"}, {"state": "down"}, {"indicator": "*"}, {"indicator": "x"}]
    assert [site.backend.find_events(at("a", 1, **only)).total for only in choices] == [3, 1, 0, 2, 1]


def test_the_commands_correct_a_running_service(plant):
    site = plant(m=LIFE, top='schedule.every = "1h"')
    service, history, empty = site.serve(), site.folder / "history.csv", readings(site, "empty.csv", [])
    history.write_text("time,asset,state\n2024-01-01,a,up\n2024-01-01,b,up\n2024-02-01 10:00:00.25,a,down\n")

    def shows(*states):
        eventually(lambda: sorted(row["state"] for row in service.rows()) == list(states), f"the states {states}")

    assert site.run("import", empty, history).stdout.endswith(f"wearline undo {site.path} 1\n")
    shows("down", "up")
    assert "2024-02-01T10:00:00.25" in site.run("retract", "a", "--at", "2024-02-01", status=2).stderr
    assert "Retracted 1 state event" in site.run("retract", "a", "--at", "2024-02-01 10:00").stdout
    shows("up", "up")
    assert "no import or retraction 7" in site.run("undo", 1, 7, status=2).stderr
    assert "2 state events and 0 readings taken out" in site.run("undo", 1).stdout
    shows()
    assert "(undone)" in site.run("undo").stdout
    assert "Stop it first" in site.run("restore", history, status=2).stderr
    service.stop()


def test_a_restore_takes_the_old_journal_away_and_refuses_what_is_no_backup(plant):
    site = plant(m=LIFE).add(HISTORY)
    store, before, client_id = site.settings.store, site.status(), site.store.client_id
    site.backend.back_up(copy := site.folder / "copy")
    site.add([(60, "b", "down")])
    journal = Path(f"{store}.wal").read_bytes()
    site.restart()
    Path(f"{store}.wal").write_bytes(journal)
    store.write_bytes(b"damaged")
    whole = copy.read_bytes()
    for content in (b"text", whole[:-100_000], whole[:20_000] + b"?" + whole[20_001:]):
        (bad := site.folder / "bad").write_bytes(content)
        with pytest.raises(UserError, match="nothing was changed"):
            backup.restore(bad, store)
    assert backup.restore(copy, store).read_bytes() == b"damaged"
    assert (site.status(), site.store.client_id) == (before, client_id)


@pytest.mark.parametrize("number", range(1, len(schema.MIGRATIONS) + 1))
def test_a_store_of_each_format_opens_whole(plant, number):
    site, fresh = plant(m=LIFE), plant(m=LIFE)
    for each in (site, fresh):
        shutil.copy(STORES / "plant.toml", each.path)
    site.settings.store.write_bytes(gzip.decompress((STORES / f"format-{number}.duckdb.gz").read_bytes()))
    with duckdb.connect(str(site.settings.store), read_only=True) as old:
        assert old.execute("SELECT value FROM meta WHERE key = 'format'").fetchall() == [(str(number),)]
        tables = {name for (name,) in old.execute("SHOW TABLES").fetchall()} - {"meta"}
        held = {name: old.execute(f"FROM {name} ORDER BY ALL").fetchall() for name in tables}
        columns = {name: ", ".join(f'"{column}"' for column in old.table(name).columns) for name in tables}
    assert all(held[name] for name in ("states", "readings", "rejected", "snapshots", "estimates", "alerts"))
    assert {name: site.sql(f"SELECT {columns[name]} FROM {name} ORDER BY ALL") for name in tables} == held
    assert [row["flags"] for row in results.latest_snapshot(site.store)] == [[], []]

    fresh.load(STORES / "history.csv")
    for query in ("SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE NOT internal", "FROM names"):
        assert sorted(site.sql(query)) == sorted(fresh.sql(query))
    assert site.load(STORES / "history.csv").repeats == 6
    assert json.dumps(site.status()) == json.dumps(fresh.status())


def test_a_migration_that_fails_leaves_the_store_as_it_was(tmp_path, monkeypatch):
    (path := tmp_path / "old.duckdb").write_bytes(gzip.decompress((STORES / "format-1.duckdb.gz").read_bytes()))
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "DELETE FROM states; SELECT error('cut off')"])
    with pytest.raises(Exception, match="cut off"):
        Store(path)
    monkeypatch.undo()
    with Store(path) as store:
        assert store.last_arrival == 6
