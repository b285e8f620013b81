"""Every message that a real Mosquitto accepted at QoS 1 is stored exactly once, whatever broke meanwhile."""

import itertools
import json
import threading
from contextlib import closing, contextmanager

import duckdb
import pytest

from support.faults import LIFE, Line, Load, files_at_most, kill_at_random, settings
from support.needs import eventually
from wearline.connectors.mqtt.client import Client
from wearline.connectors.store.database import StoreFailed
from wearline.pipeline.ingest.subscriptions import subscribers


def test_kills_a_broker_restart_a_cut_line_and_a_failing_disk_under_load(plant, mosquitto):
    with closing(Line(mosquitto.port)) as line:
        site = plant(m=LIFE, top=settings(line.port))
        service = site.serve().ready()

        def flows():
            before = service.ready().metric("messages_total")
            eventually(lambda: service.metric("messages_total") > before, "more messages")

        with closing(Load(mosquitto.port, 1000)) as load:
            service = kill_at_random(site, service, kills=2, seed=5)
            for _ in range(3):
                flows()
                line.cut()
            flows()
            mosquitto.stop()
            mosquitto.start()
            flows()
            journal = site.settings.store.with_name("plant.duckdb.wal")
            # First the disk fills in the middle of a write, and then it takes nothing at all.
            for room in (lambda: journal.stat().st_size + 5000, lambda: 0):
                with files_at_most(service.process, room()):
                    eventually(lambda: "cannot be written" in service.get("/readyz")[1], "/readyz to fail")
                    sent, committed = load.sent, service.metric("messages_total")
                    eventually(lambda: load.sent > sent + 500, "a backlog")  # noqa: B023
                    assert service.get("/readyz")[0] == 503 and service.metric("messages_total") == committed
                flows()
            site.run("backup", backup := site.folder / "copies" / "it's.duckdb")
            with files_at_most(service.process, 0):
                eventually(lambda: service.get("/readyz")[0] == 503, "/readyz to fail")
                service.kill()
            service = site.serve().ready()
            load.finish(service)
        service.stop()
    load.check(site)

    # The copy was made under load, and holds the messages up to one moment.
    site.restart()
    assert "replaced-1" in site.run("restore", backup).stdout
    ((last,),) = site.sql("SELECT max(value)::INT FROM readings")
    assert 0 < last < load.sent - 1
    load.sent = (
        max(last, *((t - Load.event(0)[0]) // 1000 for (t,) in site.sql("SELECT epoch_us(time) FROM states"))) + 1
    )
    load.check(site)


class Crash(BaseException):
    """The end of the process, as far as the subscriber and the store can tell."""


class Failing:
    """A cursor that calls `step` before and after each statement."""

    def __init__(self, cursor, step):
        self._cursor, self._step = cursor, step

    def __getattr__(self, name):
        def call(*arguments):
            self._step()
            result = getattr(self._cursor, name)(*arguments)
            self._step()
            return result

        return call if name in ("begin", "execute", "commit") else getattr(self._cursor, name)


@contextmanager
def intake(site, step=lambda: None):
    (subscriber,) = subscribers(site.settings, site.settings.broker, site.store, site.backend.intake, "steps")
    real, stop = site.store.cursor, threading.Event()

    @contextmanager
    def cursor():
        with real() as found:
            yield Failing(found, step) if threading.current_thread().name.startswith("drain") else found

    def run():
        with pytest.raises(Crash):
            subscriber.run(stop)
            raise Crash

    site.store.cursor = cursor
    (thread := threading.Thread(target=run)).start()
    try:
        eventually(lambda: subscriber.subscribed or not thread.is_alive(), "the subscription")
        yield thread
    finally:
        stop.set()
        thread.join()
        site.store.cursor = real


@pytest.mark.parametrize("failure", [duckdb.IOException, Crash])
def test_a_failure_at_each_step_of_the_commit(plant, mosquitto, monkeypatch, failure):
    site, acknowledge = plant(m=LIFE, top=settings(mosquitto.port)), Client.acknowledge
    with intake(site):
        pass

    def step():
        if next(steps) == wanted:
            raise failure("no space")

    def acknowledging(client, receipts):
        step()
        acknowledge(client, receipts)

    def is_stored():
        return site.sql("SELECT count(*) FROM readings") == [(wanted + 1,)]

    monkeypatch.setattr("wearline.connectors.mqtt.subscriber._LONGEST_RETRY_SECONDS", 0.001)
    for name in ("_LONGEST_RETRY_SECONDS", "_BETWEEN_COMMITS_SECONDS", "_STEP_SECONDS"):
        monkeypatch.setattr(f"wearline.pipeline.ingest.inbox.{name}", 0.001)
    monkeypatch.setattr(Client, "acknowledge", acknowledging)
    for wanted in itertools.count():
        steps, asset = itertools.count(), f"m{wanted}"
        body = [{"time": 1.5e9 + 1, "state": "up", "values": {"x": 1}}, f"bad {wanted}"]
        mosquitto.send([(f"plc/{asset}", {"t": 2e9 - 5e8, "s": 1}), (f"wearline/in/{asset}", body)])
        with intake(site, step) as thread:
            eventually(lambda: is_stored() or not thread.is_alive(), "the commit or the crash")
        if next(steps) <= wanted:
            break
        if failure is Crash:
            site.restart()
            with intake(site):
                eventually(is_stored, "the messages to come again")
    assert wanted > 10
    each = "SELECT count(*), count(DISTINCT ({})) FROM {}"
    assert site.sql(each.format("asset, state", "states")) == [(2 * (wanted + 1),) * 2]
    assert site.sql(each.format("asset", "readings")) == [(wanted + 1,) * 2]
    assert site.sql(each.format("arrival", "(FROM states UNION ALL BY NAME FROM readings)")) == [
        (3 * (wanted + 1),) * 2
    ]
    assert {json.loads(text) for (text,) in site.sql("SELECT payload FROM rejected")} == {
        f"bad {k}" for k in range(wanted + 1)
    }


def test_the_store_is_opened_again_after_a_checkpoint_has_failed(plant):
    site = plant(m=LIFE).add([(0, "m", "up")])
    with pytest.raises(StoreFailed, match="disk full or read-only"):
        site.sql("SET debug_checkpoint_abort = 'before_header'; CHECKPOINT")
    assert not site.store.can_write
    site.store.probe()
    assert site.store.can_write
    site.add([(1, "m", "down")])
    assert site.sql("SELECT state, arrival FROM states") == [("up", 1), ("down", 2)]


def test_a_subscription_of_earlier_settings_is_ended(plant, mosquitto):
    site = plant(m=LIFE, top=settings(mosquitto.port))
    with intake(site):
        pass
    site.restart()
    site.path.write_text(site.path.read_text().replace("plc/", "scada/"))
    with intake(site):
        mosquitto.send([("plc/m", {"s": 0}), ("scada/m", {"s": 1})])
        eventually(lambda: site.sql("FROM states"), "the status")
    assert site.sql("SELECT state, (SELECT count(*) FROM rejected) FROM states") == [("down", 0)]
