import json
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.plant import machine, move
from wearline.connectors.events import Rules
from wearline.connectors.limits import Limits
from wearline.connectors.payloads import native
from wearline.connectors.payloads.decoder import Decoder
from wearline.connectors.payloads.message import Message
from wearline.connectors.times import parse_time

LIFE = machine(move("up", "down"), assets=["m*"])
NOON = 1_700_000_000


@pytest.mark.parametrize(
    "time",
    [
        NOON,
        NOON * 10**3,
        NOON * 10**6,
        NOON * 10**9,
        float(NOON),
        str(NOON),
        "2023-11-14T22:13:20Z",
        "2023-11-14 23:13:20",
        "2023-11-14t17:13:20.000-05:00",
        "2023-11-14 22:13:20 UTC",
    ],
)
def test_spellings_of_one_time(time):
    assert parse_time(time, ZoneInfo("Europe/Berlin")) == NOON * 10**6


@pytest.mark.parametrize("time", ["2023-10-29 02:30", "2023-03-26 02:30", "20231114", "03/04/2024", True])
def test_an_ambiguous_time_is_not_guessed(time):
    with pytest.raises(ValueError, match=r"offset|ISO 8601"):
        parse_time(time, ZoneInfo("Europe/Berlin"))


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"{nope", "not JSON"),
        (b"\xff\xfe\x00", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b"3.1", "not a JSON object"),
        ({"vibration": 3}, 'neither a "state" nor "values"'),
        ({"state": "sideways"}, "use one of up, down"),
        ({"state": "up", "kind": "guess"}, "change, inspection, new, removed"),
        ({"kind": "inspection"}, "state is missing"),
        ({"state": "up", "time": "yesterday"}, "ISO 8601"),
        ({"state": "up", "time": "2999-01-01"}, "more than a day ahead"),
        ({"state": "up", "time": NOON, "installed": NOON + 1}, "installed lies after"),
        ({"values": {"x": "high"}}, "is not a number"),
        (b'{"values": {"x": 1e999}}', "infinite"),
        (b'{"values": {"\\ud800": 1}}', "cannot be printed"),
        ({"values": [1]}, "must map"),
        ({"values": {"x": 1}, "seq": 1.5}, "whole number"),
    ],
)
def test_a_bad_message_is_rejected_with_its_reason_and_the_next_goes_on(plant, payload, reason):
    site = plant(m=LIFE)
    site.send([("m", payload), ("m", {"state": "up"})])
    ((source, found),) = site.sql("SELECT source, reason FROM rejected")
    assert source == "wearline/in/m" and reason in found
    assert site.sql("SELECT (SELECT count(*) FROM states), (SELECT count(*) FROM readings)") == [(1, 0)]


def test_the_good_parts_of_a_message_are_kept(plant):
    site = plant(m=LIFE)
    site.send([("m", [{"state": "UP"}, 7, {"values": {"a": 1, "b": None, "c": float("nan"), "d": "?", "e": "2.5"}}])])
    assert site.sql("SELECT indicator, value FROM readings") == [("a", 1), ("e", 2.5)]
    assert site.sql("SELECT state, kind FROM states") == [("up", "change")]
    assert [reason[:6] for (reason,) in site.sql("SELECT reason FROM rejected")] == ["item 2", "item 3"]


def test_repeats_count_once_unless_seq_tells_them_apart(plant):
    site, reading, event = plant(m=LIFE), {"time": NOON, "values": {"x": 1}}, {"time": NOON, "state": "up"}
    for _ in range(2):
        site.send([("m", [reading, reading, reading | {"seq": 2**60 + 1}, event, event | {"kind": "change"}])])
    assert site.sql("SELECT seq FROM readings") == [(None,), (2**60 + 1,)]
    assert site.sql("SELECT count(*) FROM states") == [(1,)]


def test_a_retained_message_is_news_only_with_a_time_of_its_own(plant):
    site = plant(m=LIFE)
    site.send([("m1", {"state": "up"}), ("m2", {"state": "up", "time": NOON})], retained=True)
    assert site.sql("SELECT asset FROM states") == [("m2",)]


def test_an_asset_of_no_class_is_stored_and_pointed_out(plant):
    site = plant(m=LIFE).add([(0, "x'); DROP TABLE states; --", "whatever")])
    answer = site.ask("status")
    assert answer["result"] == [] and "DROP TABLE" in answer["notes"][0]
    assert site.sql("SELECT state FROM states") == [("whatever",)]


def test_an_unexpected_error_in_decoding_costs_only_that_message(plant, monkeypatch, caplog):
    real = native.parse_json
    monkeypatch.setattr(native, "parse_json", lambda payload: 1 / 0 if payload == b"boom" else real(payload))
    site = plant(m=LIFE)
    site.send([("m", b"boom"), ("m", {"state": "up"})])
    assert "ZeroDivisionError" in caplog.text
    assert site.sql("SELECT payload, (SELECT count(*) FROM states) FROM rejected") == [("boom", 1)]


keys = st.sampled_from(["time", "state", "kind", "values", "seq", "installed"]) | st.text(max_size=3)
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("up")
documents = st.recursive(leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=4))


@given(st.binary() | documents.map(lambda document: json.dumps(document).encode()))
def test_any_payload_gives_events_or_a_reason_in_plain_words(payload):
    batch = Decoder(Rules(UTC, lambda _: ["up"]), Limits(), [], None).decode(
        [Message("wearline/in/m", payload, False, NOON * 10**6)]
    )
    assert not any("wearline failed" in rejection.reason for rejection in batch.rejected)
