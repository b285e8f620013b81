import csv
import json
import math
import subprocess
import sys
from datetime import UTC, date, datetime

import msgspec
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from support.live import assert_alike
from support.plant import alerts, event_of, machine, move
from wearline.pipeline import EventError, Plant, UserError
from wearline.pipeline.api import buffer
from wearline.pipeline.monitoring import tracker

KNOWN = machine(move("up", "down", "exponential", 50), move("down", "up", "exponential", 2), learn=False)
KNOWN |= {"horizons": [10, 30], "assets": ["p*"]}
RULE = {"name": "risky", "class": "m", "measure": "reliability", "horizon": 10, "below": 0.5}
NEW = {"time": "2024-01-01", "asset": "p1", "state": "up", "kind": "new"}
NOON = datetime(2024, 7, 1, 10, tzinfo=UTC)


def in_memory(**more):
    return Plant({"classes": {"m": KNOWN}, **more})


def test_a_plant_in_memory_forecasts_the_closed_form_and_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with in_memory() as plant:
        empty = plant.predict_many()
        assert plant.predict_one("p1") is None and empty.empty
        plant.learn_one(NEW)
        plant.learn_many(pd.DataFrame({"time": ["2024-01-02"], "asset": ["p2"], "state": ["down"]}))
        one, table = plant.predict_one("p1"), plant.predict_many()
        assert (one.horizon, one["class"], one["reliability"]) == (10, "m", approx(math.exp(-10 / 50), abs=1e-4))
        assert plant.predict_one("p1", horizon=30).reliability == approx(math.exp(-30 / 50), abs=1e-4)
        assert plant.predict_one("p2", at="2024-01-01T12:00") is None and plant.predict_one("other") is None
        with pytest.raises(UserError, match="horizons of p1 are 10, 30"):
            plant.predict_one("p1", horizon=7)
    assert list(table["asset"]) == ["p2", "p2", "p1", "p1"] and list(table) == list(dict(one))
    assert table.dtypes.equals(empty.dtypes) and not list(tmp_path.iterdir())
    with pytest.raises(UserError, match="closed"):
        plant.learn_one(NEW)


def test_times_of_every_kind_mean_the_same_moment():
    local = pd.Timestamp("2024-07-01 12:00")
    times = [local, local.tz_localize("Europe/Berlin"), NOON, "2024-07-01 12:00", np.datetime64(local, "ns")]
    with in_memory(timezone="Europe/Berlin") as plant:
        for k, time in enumerate([*times, np.int64(NOON.timestamp())]):
            plant.learn_one({"time": time, "asset": f"p{k}", "state": "up", "installed": pd.NaT, "seq": np.nan})
            frame = pd.DataFrame({"time": [time], "asset": pd.Categorical([f"pf{k}"]), "state": "up"})
            plant.learn_many(frame.set_index("time") if k % 2 else frame)
        table = plant.predict_many()
        assert table["asset"].nunique() == 12 and set(table["last_seen"]) == {NOON}
        assert plant.predict_many(date(2024, 7, 1)).empty


@pytest.mark.parametrize(
    ("event", "said"),
    [
        (NEW | {"state": "broken"}, "not a state of p1"),
        (NEW | {"time": None}, "time is empty"),
        (NEW | {"time": "2999-01-01"}, "ahead"),
        (NEW | {"asset": np.nan}, "asset is missing"),
        (NEW | {"values": {"x": 1, "y": "high"}}, "not a number"),
        (NEW | {"vibration": 3.1}, "no key 'vibration'"),
        (NEW | {"values": {"x": 1, "y": 2}}, "more than 1 signals"),
        ({"time": "2024-01-01", "asset": "p1"}, "neither a state nor values"),
        ("p1 is up", "not a mapping"),
    ],
)
def test_a_bad_event_raises_at_once_and_nothing_of_it_is_kept(event, said):
    with in_memory(limits={"signals": 1}) as plant:
        plant.learn_one(NEW | {"asset": "p2"})
        with pytest.raises(EventError, match=said):
            plant.learn_one(event)
        assert set(plant.predict_many()["asset"]) == {"p2"}


def test_a_clock_that_was_never_set_is_judged_against_the_events_that_wait():
    with in_memory() as plant:
        for day in range(1, 29):
            plant.learn_one({"time": date(2024, 2, day), "asset": f"p{day}", "state": "up"})
        with pytest.raises(EventError, match="1970"):
            plant.learn_one({"time": 7, "asset": "p1", "state": "down"})


def test_a_table_keeps_its_good_rows_and_raises_for_the_others():
    frame = pd.DataFrame({"when": ["2024-01-01", "2024-01-02"], "tag": "p1", "state": ["up", "broken"]})
    with in_memory() as plant:
        with pytest.raises(EventError, match=r"row 2.*'broken'") as caught:
            plant.learn_many(frame, columns={"time": "when", "asset": "tag"})
        assert (caught.value.report.states, caught.value.report.rejected) == (1, 1)
        with pytest.raises(EventError, match="Nothing was imported"):
            plant.learn_many(frame[["state"]])
        with pytest.warns(UserWarning, match="Columns not read: cost"):
            plant.learn_many(pd.DataFrame([NEW | {"cost": 3.0}]))
        with pytest.warns(UserWarning, match="No class matches other"):
            plant.learn_one(NEW | {"asset": "other"})
        assert set(plant.predict_many()["asset"]) == {"p1"} and "other" in plant.notes[0]


def test_the_buffer_is_bounded_and_a_plant_that_is_dropped_stores_it(plant, monkeypatch):
    monkeypatch.setattr(buffer, "MOST_WAITING", 4)
    site = plant(m=KNOWN)
    opened = site.open()
    for day in range(10):
        opened.learn_one(event_of((day, "p1", {"x": day})))
    assert len(opened._buffer._readings) == 2
    del opened
    assert site.sql("SELECT count(*), any_value(source) FROM readings") == [(10, "python")]


def test_alerts_are_changes_since_the_last_call_and_leave_no_trace(plant):
    site = plant(m=KNOWN | {"learn": True}, top=alerts(RULE | {"below": 0.9, "clear": 0.95}))
    with site.open() as opened:
        assert opened.alerts() == []
        opened.learn_one(NEW)
        ((fired,), again) = opened.alerts(), opened.alerts()
        assert (fired.name, fired.asset, fired.status, fired.threshold, again) == ("risky", "p1", "firing", 0.9, [])
        opened.learn_one({"time": "2024-01-05", "asset": "p1", "kind": "removed"})
        assert [change.status for change in opened.alerts()] == ["resolved"]
    assert [site.sql(f"FROM {table}") for table in ("alerts", "alert_states", "outbox", "snapshots")] == [[]] * 4


def test_it_works_through_a_running_service_and_outlives_it(plant):
    site = plant(m=KNOWN, top=alerts(RULE | {"below": 0.9}))
    service = site.serve()
    frame = pd.DataFrame({"time": pd.to_datetime(["2024-02-01", "2024-03-01"]), "asset": "p2", "state": ["up", "down"]})
    with site.open() as remote, in_memory() as local:
        for each in remote, local:
            each.learn_one(NEW | {"values": {"x": np.float32(2.8)}})
            assert each.learn_many(frame.assign(x=[1.5, np.nan]), signals=["x"]).readings == 1
        assert remote.predict_one("p1") == local.predict_one("p1") and remote.model() == local.model()
        assert remote.backtest(every="10d") == local.backtest(every="10d")
        assert "p1" in [change.asset for change in remote.alerts()] and remote.alerts() == []
        rows = json.loads(site.run("status", "--json").stdout)
        assert list(rows[0]) == list(remote.predict_many()) and rows[2] == msgspec.to_builtins(remote.predict_one("p1"))

        code = "from wearline.pipeline.cli.commands.status import *; show_status(Path(sys.argv[1]), None, False)"
        code += "; assert not {'numpy', 'pandas', 'duckdb'} & set(sys.modules)"
        subprocess.run([sys.executable, "-c", code, site.path], check=True, capture_output=True)

        # These are more than one request may hold.
        for second in range(4000):
            remote.learn_one({"time": 1_710_000_000 + second, "asset": "p1", "values": {"é" * 250: 1}})
        remote.alerts()
        remote.learn_one({"time": "2024-04-01", "asset": "p1", "state": "down"})
        service.stop()
        assert remote.predict_one("p1").state == "down"
    assert site.sql("SELECT value, count(*) FROM readings GROUP BY 1 ORDER BY 1") == [(1, 4000), (1.5, 1), (2.8, 1)]


def test_the_servers_events_one_by_one_end_at_the_commands_forecasts(plant, shared, monkeypatch):
    site, history = plant(), shared / "data/servers_states.csv"
    site.path.write_text((shared / "data/servers.toml").read_text())
    site.load(history)
    events, rebuilds, rebuild = list(csv.DictReader(history.read_text().splitlines())), [], tracker.rebuild
    expected = site.status()
    monkeypatch.setattr(tracker, "rebuild", lambda *given: rebuilds.append(1) or rebuild(*given))
    with Plant({"classes": site.settings.class_tables}) as live:
        for left, event in zip(range(len(events), 0, -1), events, strict=True):
            live.learn_one(event)
            if left in (150, 100, 50) or left < 8:
                assert live.predict_one(event["asset"]).asset == event["asset"]
        assert_alike(live.predict_many().to_dict("records"), expected, 0.005)
    assert len(rebuilds) <= 2
