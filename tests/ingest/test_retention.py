"""A plant with a retention, beside a twin that keeps all readings in its store."""

import random
from contextlib import suppress

import duckdb
import msgspec
import pytest

from support.plant import machine, microseconds, move
from wearline.connectors.errors import UserError
from wearline.connectors.events import Selection
from wearline.connectors.store import archive, archiving, backup, history, outcomes
from wearline.connectors.store.database import Store
from wearline.pipeline.backtest.plan import Plan
from wearline.pipeline.learning.rebuild_runner import BackgroundRebuilds
from wearline.pipeline.service.retention import retain

LIFE = machine(
    move("up", "down", "exponential"),
    move("down", "up", "exponential"),
    indicators={"x": {"edges": [5]}},
    step=1,
    stages=1,
)
RETENTION = 'retention.readings = "10d"\n'
DAYS = [(day, "a", {"x": day}) for day in range(0, 70, 5)]


def moved(site):
    return retain(site.settings, site.store, wall=0)


def files(site):
    return sorted(site.folder.glob("*.archive/*"))


def readings(site):
    return history.Query("readings", {}, None, None, False, None, 0).page(site.store)[1]


def values(site):
    return [row["value"] for row in readings(site)]


def span(asset, since, until):
    return Selection(asset, microseconds(since), microseconds(until))


def write(site, name, rows):
    lines = (f"{microseconds(day)},{asset},{value}\n" for day, asset, value in rows)
    (path := site.folder / name).write_text("time,asset,x\n" + "".join(lines))
    return path


def test_only_whole_days_beyond_the_retention_move_and_only_if_one_is_set(plant):
    events = [(day, "a", {"x": day}) for day in (1, 29.9, 30.1, 40.5)]
    site, keeping = plant(m=LIFE, top=RETENTION).add(events), plant(m=LIFE).add(events)
    assert (moved(site), moved(site), moved(keeping), files(keeping)) == (2, 0, 0, [])
    assert site.sql("SELECT value FROM readings") == [(30.1,), (40.5,)]
    archived = duckdb.read_parquet(list(map(str, files(site)))).select("value, arrival, source").fetchall()
    assert archived == [(1, 1, "mqtt"), (29.9, 2, "mqtt")]


@pytest.mark.parametrize(
    ("table", "cause"),
    [('readings = "2h"', "less than a day"), ('readings = "long"', "not a duration"), ('days = "9d"', "days")],
)
def test_a_wrong_retention_is_refused(plant, table, cause):
    with pytest.raises(UserError, match=f"retention.*{cause}"):
        _ = plant(m=LIFE, top=f"retention.{table}\n").settings


def test_repeats_late_events_and_corrections_end_as_without_a_retention(plant, monkeypatch):
    monkeypatch.setattr(archiving, "_READINGS_A_FILE", 4)
    site, twin = sites = plant(m=LIFE, top=RETENTION), plant(m=LIFE)
    rng, standing, total = random.Random(1), [], 0
    for each in sites:
        each.add([(99, "a", "up")])
    for k, action in enumerate(["import", "send", "import", "retract", "undo"] * 2):
        rows = [(rng.randrange(0, 40, 8), rng.choice("abc"), 1) for _ in range(5)]
        if action == "send":
            done = [vars(each.add([(d, a, {"x": v}) for d, a, v in rows]).backend.intake.totals) for each in sites]
        elif action == "import":
            done = [each.load(write(each, f"{k}.csv", rows)) for each in sites]
        elif action == "retract":
            done = [each.backend.retract(span(rows[0][1], rows[0][0], 32), "") for each in sites]
        else:
            number = standing.pop(0 if k < 5 else -1)
            done = [each.backend.undo([number])[0].readings for each in sites]
        standing += filter(None, [getattr(done[0], "edit", None)])
        total += moved(site)
        assert done[0] == done[1] and readings(site) == readings(twin) and not site.sql("FROM readings")
        for table in ("retracted", "names", "claims"):
            assert site.sql(f"FROM {table} ORDER BY ALL") == twin.sql(f"FROM {table} ORDER BY ALL")
    assert site.sql("SELECT count(DISTINCT barred) FROM retracted") == [(2,)] and site.sql("FROM claims")
    assert total > 8 and [(file.name,) for file in files(site)] == site.sql("SELECT file FROM archive ORDER BY ALL")


def test_answers_are_those_without_a_retention(plant):
    rng, events = random.Random(1), []
    for asset in "abc":
        failure = rng.randrange(20, 60)
        events += [(0, asset, "up", "new"), (failure, asset, "down"), (failure + 3, asset, "up")]
        events += [(day, asset, {"x": rng.uniform(0, 9)}) for day in range(0, 90, 2)]
    site, twin = plant(m=LIFE, top=RETENTION).add(events), plant(m=LIFE).add(events)
    assert moved(site) == 3 * 39

    def answers(each):
        each.tick()
        live = each.add([(7, "b", {"x": 8})]).tick().forecasts[0].rows()
        tables = each.backend.export(each.folder / "tables", as_csv=True)
        return [
            live,
            each.status(at=50),
            list(each.backend.backtest(Plan(at=(microseconds(40),))))[-1],
            sorted(next(path for path in tables if path.stem == "readings").read_text().splitlines()),
            history.readings_of(each.store, "a", microseconds(5), microseconds(85), 7),
            sorted(history.census(each.store, 20, 999)),
            outcomes.extents(each.store),
            each.backend.find_events(span("b", 3, 9)),
        ]

    assert answers(site) == answers(twin)


def test_arrival_numbers_go_on_when_all_readings_have_moved(plant):
    site = plant(m=LIFE, top=RETENTION + 'schedule.clock = "wall"\n').add(DAYS)
    assert retain(site.settings, site.store, microseconds(100)) == len(DAYS)
    site.restart()
    assert site.add([*DAYS[:1], (3, "a", {"x": 3})]).sql("SELECT value, arrival FROM readings") == [(3, len(DAYS) + 2)]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("step", ["_flush", "_replace", "sweep"])
def test_a_move_that_is_cut_off_loses_and_doubles_nothing(plant, monkeypatch, step):
    site = plant(m=LIFE, top=RETENTION).add(DAYS[1:])
    moved(site)
    site.add(DAYS[:1])
    (mine := files(site)[0].with_name("notes.parquet")).write_text("not the store's")
    done, store, image = getattr(archiving, step), site.settings.store, {}

    def die(*arguments):
        if step != "sweep":
            done(*arguments)
        image.update({path: path.read_bytes() for path in site.folder.rglob("*") if path.is_file()})
        raise Killed

    with monkeypatch.context() as patch, suppress(Killed):
        patch.setattr(archiving, step, die)
        archiving.archive_some(site.store, microseconds(50))
        archiving.sweep(site.store)
    # What was on the disk at that moment, without the tidying of a clean stop.
    site.restart()
    for path, content in image.items():
        path.write_bytes(content)
    assert store in image and values(site) == [day for day, *_ in DAYS]
    moved(site)
    assert values(site) == [day for day, *_ in DAYS]
    assert {file.name for file in files(site)} == {mine.name, *(name for name, *_ in site.sql("FROM archive"))}


def test_readings_stay_if_the_archive_cannot_be_written(plant):
    site = plant(m=LIFE, top=RETENTION).add(DAYS)
    archive.folder_of(site.settings.store).write_text("in the way")
    with pytest.raises(UserError, match=r"Cannot write .*\.parquet"):
        moved(site)
    assert len(site.sql("FROM readings")) == len(DAYS) and site.store.can_write


def test_a_file_outlasts_the_queries_that_began_before_it_was_replaced(plant):
    site = plant(m=LIFE, top=RETENTION).add(DAYS[1:])
    moved(site)
    with site.store.transaction() as cursor:
        rows = archive.all_readings(cursor)
        assert moved(site.add(DAYS[:1])) == 1
        assert cursor.execute(f"SELECT count(*) FROM {rows}").fetchall() == [(len(DAYS) - 1,)]
    held = len(files(site))
    moved(site)
    assert len(files(site)) == held - 1


@pytest.mark.parametrize("fault", ["is missing", "is damaged"])
def test_a_lost_file_is_named_and_gives_no_numbers(plant, fault):
    site = plant(m=LIFE, top=RETENTION).add([(0, "a", "up", "new"), *DAYS])
    moved(site)
    before, whole = values(site), (file := files(site)[0]).read_bytes()
    file.unlink()
    if fault == "is damaged":
        file.write_bytes(whole[:40] + bytes([whole[40] ^ 1]) + whole[41:])
    for ask in (
        site.status,
        lambda: site.backend.export(site.folder / "tables", as_csv=False),
        lambda: site.backend.back_up(site.folder / "copy"),
        lambda: site.backend.retract(span("a", 0, 9), ""),
        lambda: site.load(write(site, "again.csv", [(5, "a", 5)])),
    ):
        with pytest.raises(UserError, match=f"{file.name}.* {fault}"):
            ask()
    site.send([("a", {"time": microseconds(day), "values": {"x": day}}) for day in (5, 70)])
    ((reason, payload),) = site.sql("SELECT reason, payload FROM rejected")
    assert fault in reason and '"value": 5.0' in payload
    file.write_bytes(whole)
    assert values(site) == [*before, 70] and not (site.folder / "copy").exists()
    (again := site.folder / "again.jsonl").write_text(payload)
    assert msgspec.structs.astuple(site.load(again))[:4] == (0, 0, 1, 0)


def test_the_service_goes_on_with_its_model_if_a_rebuild_lacks_a_file(plant):
    site = plant(m=LIFE, top=RETENTION).add([(0, "a", "up", "new"), *DAYS])
    site.tick()
    moved(site)
    site.restart()
    site.rebuilds = BackgroundRebuilds()
    (file := files(site)[0]).unlink()
    tick = site.add([(DAYS[-1][0] + 1, "b", "up", "new")]).tick()
    assert list(tick.snapshots["m"].assets) == ["a", "b"]
    assert any(file.name in note and "last good model still serves" in note for note in tick.notes)


def test_a_backup_needs_no_archive_and_a_replaced_store_keeps_its_own(plant):
    site = plant(m=LIFE, top=RETENTION).add(DAYS)
    moved(site)
    site.backend.back_up(copy := site.folder / "copy")
    early, late = readings(site), readings(site.add([(1, "a", {"x": 1})]))
    moved(site)
    site.restart()
    aside = backup.restore(copy, site.settings.store)
    assert readings(site) == early and not archive.folder_of(site.settings.store).exists()
    site.restart()
    backup.restore(aside, site.settings.store)
    assert readings(site) == late


def test_a_store_moves_with_its_archive_to_a_folder_of_any_name(plant, tmp_path):
    site = plant(m=LIFE, top=RETENTION).add(DAYS)
    moved(site)
    name = site.settings.store.name
    site.restart()
    site.folder.rename(folder := tmp_path / "asset=it's [1]*")
    with Store(folder / name) as store:
        assert archiving.archive_some(store, microseconds(99))
        assert history.census(store, 0, 99) == [("a", len(DAYS), microseconds(65))]
