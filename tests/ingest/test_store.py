import duckdb
import pytest

from support.plant import machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.store import appending, log
from wearline.connectors.store.database import Store

LIFE = machine(move("up", "down"))


def test_the_client_id_is_made_once(tmp_path):
    ids = []
    for name in ("a", "a", "b"):
        with Store(tmp_path / name) as store:
            ids.append(store.client_id)
    assert ids[0] == ids[1] != ids[2]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [("UPDATE meta SET value = '99' WHERE key = 'format'", "Upgrade wearline"), ("DROP TABLE meta", "not wearline's")],
)
def test_a_store_that_is_not_understood_is_refused(tmp_path, statement, cause):
    Store(path := tmp_path / "plant.duckdb").close()
    with duckdb.connect(str(path)) as connection:
        connection.execute(statement)
    with pytest.raises(UserError, match=cause):
        Store(path)


def test_a_batch_is_committed_whole_or_not_at_all(plant, monkeypatch):
    site, messages = plant(m=LIFE), [("m", {"time": 1, "state": "up"}), ("m", b"bad")]
    monkeypatch.setattr(appending, "_reject", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        site.send(messages)
    assert site.sql("FROM states") == [] and not site.store.can_write and site.backend.intake.messages == 0
    monkeypatch.undo()
    site.send(messages)
    assert site.sql("SELECT arrival, source FROM states") == [(1, "mqtt")] and site.store.can_write


def test_steps_count_from_the_epoch_and_pool_by_median_or_last_value(plant, monkeypatch):
    monkeypatch.setattr(log, "_READINGS_AT_ONCE", 3)
    site = plant(m=LIFE)
    values = {"1969-12-31T23:59:59": 7, 10: 5, 12: 1, 19: 2, 20: 9}
    site.send(
        [("m", {"time": time, "values": {"a": value, "b": value * (time != 12)}}) for time, value in values.items()]
    )
    site.send([("m", {"time": 11, "values": {"a": 4}})])
    steps = log.Log(site.store, log.Position(99, 10**9)).steps(
        {"m": log.BEGINNING}, 10**7, {"a": False, "b": True}, log.Gates()
    )
    found = sorted(zip(steps["time"] / 10**6, steps["value_0"], steps["value_1"], strict=True))
    assert found == [(-1, 7, 7), (19, 3, 2), (20, 9, 9)]
