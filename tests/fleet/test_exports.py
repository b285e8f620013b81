"""The export of a log: what it holds after each kind of change, and after a crash."""

import json
import logging
import shutil
import threading
import traceback
from itertools import count

import duckdb
import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from exporting import export, exported, member
from support.needs import eventually
from support.plant import machine, microseconds, move
from wearline.connectors.errors import UserError
from wearline.connectors.events import Selection
from wearline.connectors.exchange import writing
from wearline.connectors.exchange.location import Location
from wearline.connectors.exchange.reading import Wanted, find_exports, joined, survey
from wearline.connectors.store.archiving import archive_some
from wearline.pipeline.fleet.exporter import Exporter

LIFE = machine(move("up", "down", "exponential"), move("down", "up", "exponential"))
EVENTS = [(0, "a", "up", "new"), (1, "a", {"x": 1.5}), (2, "a", "down"), (3, "b'; --", {"x": 2.5})]


def held(*sites):
    """The day, the asset and the state or value of each event, as the fleet would read them."""
    exports = find_exports([site.settings.export.log for site in sites])
    assets = sorted({asset for each in exports for asset in survey(each)["asset"]})
    query = "SELECT epoch_us(time), asset, {} FROM {}"
    with joined([Wanted("p", assets, exports, microseconds(1000))]) as store, store.cursor() as cursor:
        rows = [cursor.execute(query.format(*of)).fetchall() for of in (("state", "states"), ("value", "readings"))]
    days = {microseconds(day): day for day in range(100)}
    return sorted((days[time], asset.removeprefix("p/"), what) for time, asset, what in rows[0] + rows[1])


def plain(events):
    return sorted((day, asset, what["x"] if isinstance(what, dict) else what) for day, asset, what, *_ in events)


@pytest.mark.parametrize("log", ["it's [a] log*", "memory://exports/it's [a] log*"])
def test_new_events_retractions_undone_imports_and_archived_readings_carry_over(plant, log):
    site = exported(plant(m=LIFE, top=member("p", log)).add(EVENTS))
    assert held(site) == plain(EVENTS) and export(site) == []

    (history := site.folder / "old.csv").write_text(f"time,asset,state\n{microseconds(4)},c,down\n")
    site.load(history)
    assert len(export(site)) == 1 and held(site) == plain([*EVENTS, (4, "c", "down")])

    assert archive_some(site.store, microseconds(50)) == 2
    site.backend.retract(Selection("a", microseconds(1), microseconds(1)), "")
    site.backend.undo([1])
    assert held(exported(site)) == plain(EVENTS[:1] + EVENTS[2:])
    site.backend.undo([2])
    assert held(exported(site)) == plain(EVENTS)


def test_only_new_rows_are_written_and_small_files_are_merged_and_then_removed(plant, monkeypatch):
    monkeypatch.setattr(writing, "_MERGED_AT_ONCE", 3)
    site, events = plant(m=LIFE, top=member("p")), [(day, "a", {"x": 1.0 * day}) for day in range(4)]
    files = [export(site.add([event])) for event in events]
    written = [duckdb.read_parquet(name).select("value").fetchall() for (name,) in files]
    assert written == [[(0,)], [(1,)], [(0,), (1,), (2,)], [(3,)]]
    assert len(list(site.folder.glob("log/*.parquet"))) == 4
    monkeypatch.setattr(writing, "_KEPT_FOR_READERS", 0)
    assert held(exported(site)) == plain(events) and len(list(site.folder.glob("log/*.parquet"))) == 2


def test_after_a_crash_at_any_file_the_last_whole_export_stands(plant, monkeypatch):
    site, put = exported(plant(m=LIFE, top=member("p")).add(EVENTS)), Location.put
    site.backend.retract(Selection("a", microseconds(2), microseconds(2)), "")
    site.add([(5, "a", "down")])
    for allowed in count():
        calls = count()

        def crashing(location, name, source, allowed=allowed, calls=calls):
            if next(calls) == allowed:
                (site.folder / "log" / f".{name}.77.part").write_bytes(b"half")
                raise KeyboardInterrupt
            put(location, name, source)

        monkeypatch.setattr(Location, "put", crashing)
        try:
            export(site)
            break
        except KeyboardInterrupt:
            assert held(site) == plain(EVENTS)
    assert allowed == 4 and not list(site.folder.glob("log/.*"))
    assert held(site) == plain([*EVENTS[:2], EVENTS[3], (5, "a", "down")])


def test_a_restored_store_that_reuses_arrival_numbers_corrects_its_export(plant):
    site = exported(plant(m=LIFE, top=member("p")).add(EVENTS))
    site.restart()
    shutil.copy(site.settings.store, site.folder / "backup")
    export(site.add([(5, "a", "up")]))
    site.restart()
    shutil.copy(site.folder / "backup", site.settings.store)
    assert held(exported(site.add([(6, "a", {"x": 9.0})]))) == plain([*EVENTS, (6, "a", {"x": 9.0})])


def test_an_event_in_two_shares_counts_once_and_not_at_all_if_either_retracts_it(plant):
    one, two = (plant(m=LIFE, top=member("p")).add(EVENTS) for _ in range(2))
    two.backend.retract(Selection("a", microseconds(1), microseconds(1)), "")
    empty = exported(plant(m=LIFE, top=member("p")))
    assert held(exported(one), exported(two), empty) == plain(EVENTS[:1] + EVENTS[2:])


def test_a_damaged_file_and_a_folder_of_another_store_are_refused(plant):
    site = exported(plant(m=LIFE, top=member("p")).add(EVENTS))
    with pytest.raises(UserError, match="export of another store"):
        export(plant(m=LIFE, top=member("p", site.folder / "log")))
    (file,) = site.folder.glob("log/*.parquet")
    file.write_bytes(file.read_bytes().replace(b"PAR1", b"PAR2", 1))
    with pytest.raises(UserError, match=f"{file.name} is damaged"):
        held(site)
    file.unlink()
    assert held(exported(site)) == plain(EVENTS)


class Telling(MemoryFileSystem):
    """Its errors repeat the address, as those of real clients do."""

    protocol, refuses = "telling", ""

    def ls(self, path, *more, **how):
        if self.refuses == "ls":
            raise PermissionError(f"no access to {path}")
        return super().ls(path, *more, **how)

    def _open(self, path, *more, **how):
        if self.refuses == "open" and path.endswith(".parquet"):
            raise RuntimeError(f"no access to {path}")
        return super()._open(path, *more, **how)


def test_a_secret_in_a_location_is_never_shown(plant, monkeypatch, caplog):
    fsspec.register_implementation("telling", Telling, clobber=True)
    site = plant(m=LIFE, top=member("p", "telling://ann:hunter2@box/logs?sig=hunter2")).add(EVENTS)
    shown = [*export(site), repr(site.settings), site.settings.export.log.read("manifest.json").decode()]
    exports = find_exports([site.settings.export.log])
    monkeypatch.setattr(Telling, "refuses", "open")
    for attempt in (lambda: held(site), joined([Wanted("p", ["a"], exports, 0)]).__enter__):
        with pytest.raises(UserError, match="telling://box/logs") as caught:
            attempt()
        shown += traceback.format_exception(caught.value)

    monkeypatch.setattr(Telling, "refuses", "ls")
    ticked, stop = threading.Event(), threading.Event()
    ticked.set()
    monkeypatch.setattr(stop, "wait", lambda _: stop.set())
    with caplog.at_level(logging.INFO):
        Exporter(site.settings, site.store, lambda: None, stop).run(ticked, stop)
    assert "Cannot read telling://box/logs" in caplog.text
    assert "hunter2" not in "".join([*shown, caplog.text])


def test_the_service_exports_its_log_and_statistics_on_schedule_and_when_asked(plant):
    site = plant(m=LIFE, top=member("p")).add([(0, "a", "up", "new"), (7, "a", "down"), (9, "a", "up")])
    site.restart()
    service, folder = site.serve(), site.folder / "log"
    eventually((folder / "manifest.json").exists, "the first export")
    sums = duckdb.read_parquet(str(folder / "statistics.parquet")).aggregate("measure, state, round(sum(value), 3)")
    expected = {("moves", "up", 1), ("moves", "down", 1), ("exposure", "up", 7), ("exposure", "down", 2)}
    assert set(sums.fetchall()) == expected

    service.api("events", {"asset": "a", "state": "down", "time": microseconds(12)})
    assert service.get("/internal/export_log", body={})[0] == 401
    assert "log-000000000004" in site.run("export", "--log").stdout
    service.stop()
    assert len(json.loads((folder / "manifest.json").read_text())["segments"]) == 2
