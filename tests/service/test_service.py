"""`wearline run` in a process of its own, on a real Mosquitto."""

import csv
import json
import signal
import threading
import tomllib

import duckdb
import pytest

from support import truth
from support.needs import eventually
from support.plant import machine, message, move
from wearline.pipeline.service.scheduler import Scheduler, next_slot
from wearline.pipeline.service.service import Service
from wearline.pipeline.web.app import build_app

LIFE = machine(move("up", "down"), move("down", "up"))
FAST = 'schedule = { every = "0.5s", clock = "events" }\n'


def test_real_server_faults_through_a_default_mosquitto_under_3_1_1(plant, default_mosquitto, shared):
    mosquitto, top = default_mosquitto, default_mosquitto.setting + 'mqtt.version = "3.1.1"\n' + FAST
    servers = tomllib.loads((shared / "data/servers.toml").read_text())["classes"]["server"]
    site, history = plant(server=servers, top=top), shared / "data/servers_states.csv"
    service = site.serve().ready()
    mosquitto.publish((row.pop("asset"), row) for row in csv.DictReader(history.read_text().splitlines()))
    eventually(lambda: service.metric("messages_total") == 1564, "all messages")
    assert service.api("data")["losses"] == []
    live = json.loads(site.run("model", "--json").stdout)["server"]
    now = json.loads(site.run("status", "--json").stdout)
    eventually(lambda: service.rows() == now, "the final snapshot")
    service.stop()

    assert site.sql("SELECT count(*) FROM states") == [(1564,)]
    latest = "SELECT count(DISTINCT asset), count(*) FROM snapshots WHERE time = (SELECT max(time) FROM snapshots)"
    assert site.sql(latest) == [(400, 800)]
    hardware, software, other = live["transitions"][:3]
    assert [hardware["count"], software["count"], other["count"]] == [297, 24, 261]
    assert [hardware["shape"], other["shape"]] == pytest.approx([0.496, 0.296], abs=0.03)
    imported = plant(server=servers)
    imported.load(history)
    assert live["settled"] and live == imported.model()


def test_it_starts_without_the_broker_and_loses_nothing_while_either_is_away(plant, mosquitto):
    mosquitto.stop()
    site = plant(m=LIFE, top=mosquitto.setting + FAST)
    service = site.serve()
    assert service.get("/readyz")[0] == 503

    def readings(first, count):
        mosquitto.publish(message((k / 100, "m", {"x": k})) for k in range(first, first + count))

    mosquitto.start()
    service.ready()
    readings(0, 100)
    mosquitto.stop()
    eventually(lambda: service.get("/readyz")[0] == 503, "the loss to show")
    mosquitto.start()
    readings(100, 3000)
    service.kill()
    readings(3100, 1900)
    service = site.serve().ready()
    mosquitto.publish([*[("m", b"garbage")] * 2000, message((60, "last", "up"))])
    eventually(lambda: any(row["asset"] == "last" for row in service.rows()), "the good message")
    assert service.metric("rejected_total") == 2000
    service.stop(signal.SIGINT)
    assert site.sql("SELECT count(*), count(DISTINCT value) FROM readings") == [(5000, 5000)]
    assert site.sql("SELECT count(*) FROM rejected WHERE reason LIKE '%not JSON%'") == [(2000,)]


def test_commands_work_while_it_runs_and_a_second_service_is_refused(plant):
    site = plant(m=truth.unknown(truth.PUMP), top=FAST)
    service = site.serve().ready()
    assert service.rows() == []
    assert "in use" in site.run("run", status=2).stderr
    assert service.get("/internal/hello")[0] == 401

    history = site.folder / "history.csv"
    history.write_text(
        "time,asset,state\n2024-01-01,a,good\n2024-02-01,a,failed\n2024-01-05,b,good\n2024-01-06,b,odd\n"
    )
    assert "3 state events" in site.run("import", history).stdout
    assert "needs a header" in site.run("import", site.path, status=2).stderr
    now = json.loads(site.run("status", "--json").stdout)
    assert [(row["asset"], row["state"]) for row in now[::2]] == [("a", "failed"), ("b", "good")]
    past = site.run("status", "--json", "--at", "2024-01-03").stdout
    assert [row["asset"] for row in json.loads(past)] == ["a", "a"]
    eventually(service.rows, "a snapshot")
    site.run("export", site.folder / "out")
    snapshots = duckdb.read_parquet(str(site.folder / "out/snapshots.parquet"))
    assert snapshots.columns == list(now[0]) == list(service.rows()[0]) and len(snapshots) == 4
    service.stop()
    assert site.run("status", "--json", "--at", "2024-01-03").stdout == past
    assert not list(site.folder.glob("*.service"))


def test_the_service_ends_if_one_of_its_threads_dies(plant, monkeypatch):
    monkeypatch.setattr(Scheduler, "run", lambda *_: 1 / 0)
    with Service(plant(m=LIFE).settings, stopping := threading.Event(), build_app) as service:
        assert stopping.wait(30)
    assert service.crashed


def test_a_slow_tick_skips_the_slots_that_it_overran():
    assert [next_slot(100, now, every=10) for now in (100.1, 109.9, 135)] == [1, 1, 4]
