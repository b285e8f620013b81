import re
import struct
import tomllib
from itertools import product

import paho.mqtt.client as paho
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.gateways import NOON, connected, reasons, stored
from support.needs import ROOT
from wearline.connectors.errors import UserError
from wearline.connectors.events import Selection, StateEvent
from wearline.connectors.payloads.conversions import Field
from wearline.connectors.payloads.influx import parse_lines
from wearline.connectors.payloads.statuses import Statuses
from wearline.connectors.payloads.topics import Pattern, disjoint

SECOND = 10**6
STATUS = {"topic": "plc/{asset}", "time": "t", "state": "s", "states": {"1": "running", "3": "failed", "9": ""}}


@pytest.mark.parametrize(
    ("source", "payload", "values"),
    [
        ({"values": "@"}, {"a": "2.5", "b": "2,5", "c": " 7 ", "d": "v1.2.3", "e": True}, [2.5, 2.5, 7, 1]),
        ({"values": "@"}, b'{"a": NaN, "b": -inf, "c": "nan", "d": 1, "e": "a nan"}\0\0', [1]),
        ({"values": "@"}, '{"größe": 4}'.encode("utf-16"), [4]),
        ({"values": "pair(root().names, v)", "each": "rows"}, {"names": ["a", "b"], "rows": [{"v": [1, 2]}]}, [1, 2]),
        ({"values": "from_json(body)"}, {"body": '{"a": 3}'}, [3]),
        ({"values": "pair(['a', 'b'], split(@, ';'))", "format": "text"}, b"1,5;2\r\n", [1.5, 2]),
        ({"indicator": "'a'", "value": "match(@, '[0-9.]+')"}, "61.5 °C".encode(), [61.5]),
        ({"values": "{on: bit(word, `2`), hot: bit(word, `1`)}"}, {"word": 5}, [1, 0]),
        ({"values": "@", "indicators": {"a": {"scale": 0.1}}}, {"a": 28, "b": 1}, [2.8]),
        ({"values": "@", "indicators": {"a": {"offset": -40}}, "keep_others": True}, {"a": 50, "b": 1}, [10, 1]),
        ({"values": "@", "indicators": {"a": {"missing": [32767]}, "b": {}}}, {"a": 32767, "b": 0}, [0]),
        ({"values": "{a: from_base64(d)}", "indicators": {"a": {"type": "int16", "byte": 1}}}, {"d": "AP/+"}, [-2]),
        ({"indicator": "'a'", "format": "bytes", "indicators": {"a": {"type": "uint8"}}}, b"\xff\x00", [255]),
        ({"values": "v", "quality": "q", "good": [192]}, [{"v": {"a": 1}, "q": "192"}, {"v": {"a": 0}, "q": 0}], [1]),
        (
            {"preset": "opcua"},
            {"Payload": {"a": 0, "b": {"Value": {"Body": 2}}, "c": {"ServerPicoseconds": 5}}},
            [0, 2],
        ),
        ({"values": "v", "when": "type == 'data'"}, [{"type": "ack", "v": 7}, {"type": "data", "v": {"a": 1}}], [1]),
    ],
)
def test_other_shapes_need_only_settings(plant, source, payload, values):
    site = connected(plant, {"topic": "x/{asset}"} | source).receive([("x/m", payload)])
    assert [value for *_, value in stored(site)] == values and reasons(site) == []


@pytest.mark.parametrize(
    ("source", "payload", "reason"),
    [
        ({"values": "@"}, {"a": "1,234"}, "is not a number"),
        ({"values": "@", "indicators": {"a": {}}}, {"a": "high"}, "is not a number"),
        ({"values": "v"}, {"v": 3}, "not an object"),
        ({"values": "v", "asset": "pump7"}, {"v": {"a": 1}}, "single quotes"),
        ({"values": "v", "quality": "q"}, {"v": {"a": 1}, "q": 0}, "list the good codes"),
        ({"values": "v", "quality": "q"}, {"v": {"a": 1}}, "finds nothing"),
        ({"values": "v", "time": "t"}, {"v": {"a": 1}, "t": "2999-01-01"}, "more than a day ahead"),
        ({"values": "@", "indicators": {"a": {"type": "int32"}}}, {"a": "00FF"}, "needs 4 bytes"),
        ({"state": "@", "states": {"1": "running"}}, 2, "'2' is not under states"),
        ({"values": "@"}, b"{broken", "not JSON"),
        ({"preset": "influx"}, b"no fields", "not Influx line protocol"),
    ],
)
def test_what_cannot_be_read_is_rejected_under_the_name_of_its_source(plant, source, payload, reason):
    site = connected(plant, {"topic": "x/{asset}", "name": "hall"} | source).receive([("x/m", payload)])
    (found,) = reasons(site)
    assert found.startswith("hall: ") and reason in found and stored(site) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"vaules": "@"}, r"line 3: source 1: there is no key 'vaules'. Did you mean 'values'"),
        ({"preset": "Kepwar"}, "Did you mean 'kepware'"),
        ({"topic": "x/+"}, "nothing names the asset"),
        ({"topic": "x/{asset"}, "not a topic pattern"),
        ({"topic": "x/#/{asset}"}, "# must come last"),
        ({"topic": "wearline/in/{asset}"}, "wearline's own"),
        ({"topic": "spBv1.0/{asset}"}, 'preset = "sparkplug"'),
        ({"values": None}, "say what to read"),
        ({"asset": "pump-7"}, "single quotes"),
        ({"asset": "topic('line')"}, "a name from the topic's pattern"),
        ({"asset": "slice(id)"}, "no function slice"),
        ({"asset": "split(id)"}, "takes 2, not 1"),
        ({"states": {"1": "running"}}, "states needs state"),
        ({"indicators": {"a": {"byte": 2}}}, "indicators.a: .* need a type"),
        ({"indicators": {"a": {"type": "float32", "shift": 1}}}, "need a whole number"),
    ],
)
def test_a_bad_source_is_named(plant, change, cause):
    with pytest.raises(UserError, match=cause):
        _ = connected(plant, {"topic": "x/{asset}", "values": "@"} | change).settings.sources


@pytest.mark.parametrize("time", [252, "1970-01-01T00:04:12", "2000-01-03 10:00", "0001-01-01T00:00:00Z", -1, None])
def test_a_clock_that_was_never_set_gets_the_time_of_arrival_unless_the_message_is_retained(plant, time):
    site = connected(plant, {"topic": "x/{asset}", "time": "t", "values": "v"})
    for asset, retained in (("live", False), ("old", True)):
        site.receive([(f"x/{asset}", {"t": time, "v": {"a": 1}})], retained, NOON)
    assert stored(site) == [["live", NOON, "a", 1]]


def test_a_live_local_time_in_the_repeated_hour_is_the_one_near_its_arrival(plant):
    source = {"topic": "x/{asset}", "time": "t", "values": "v", "timezone": "Europe/Berlin"}
    site, first = connected(plant, source | {"time_format": "%d.%m.%Y %H:%M"}), 1_698_539_400 * SECOND  # 00:30 UTC
    for delay in (2, 3602, 86400):
        site.receive([("x/m", {"t": "29.10.2023 02:30", "v": {"a": 1}})], now=first + delay * SECOND)
    assert [time for _, time, *_ in stored(site)] == [first, first + 3600 * SECOND]
    assert "clocks change" in reasons(site)[0]


def test_the_first_matching_pattern_reads_a_topic_with_all_sources_that_share_it(plant):
    both = ({"topic": "x/{hall}/io", "asset": f"'{name}'", "values": name} for name in "ab")
    site = connected(plant, *both, {"topic": "x/{asset}/{indicator}", "assets": {"7f": "c"}})
    site.receive([("x/1/io", {"a": {"v": 1}, "b": {"v": 2}}), ("x/7f/w", 3), ("y", 4)])
    assert [(asset, value) for asset, *_, value in stored(site)] == [("a", 1), ("b", 2), ("c", 3)]
    assert ["no source matches" in reason for reason in reasons(site)] == [True]


def poll(site, *codes, first=0):
    site.receive(("plc/m", {"t": NOON + k * SECOND, "s": code}) for k, code in enumerate(codes, first))
    return [((time - NOON) // SECOND, state) for _, time, state, _ in stored(site)]


def test_a_repeated_status_is_one_change_also_over_a_restart_and_a_redelivery(plant):
    site, changes = connected(plant, STATUS), [(0, "running"), (4, "failed")]
    assert poll(site, 1, "1", 9, 1.0, 3, 3) == changes
    site.restart()
    assert poll(site, 1, 1, 3, 3, 3, 3, first=2) == changes
    site.backend.retract(Selection("m", NOON + 4 * SECOND, NOON + 4 * SECOND), "")
    assert poll(site, 1, 1, first=8) == changes[:1]


def test_a_polled_status_keeps_its_asset_from_turning_stale(plant):
    site = connected(plant, STATUS, top='schedule.clock = "wall"', stale_after="20s")
    assert [second for second, _ in poll(site, *[1] * 35)] == [0, 10, 20, 30]
    assert [site.backend.status(NOON + k * SECOND).result[0]["stale"] for k in (35, 55)] == [False, True]


@given(st.lists(st.sampled_from("ab"), min_size=1, max_size=8).flatmap(lambda s: st.permutations(list(enumerate(s)))))
def test_in_whatever_order_statuses_come_the_latest_holds(polled):
    statuses = Statuses([], lambda _: None, 10)
    kept = [e for time, state in polled for e in statuses.news(StateEvent(time, "m", state, "change", None, None))]
    assert max(kept).state == max(polled)[1]


def test_ids_are_named_by_the_last_table_that_came_also_after_a_restart(plant):
    source = {"topic": "d/{app}/{asset}", "values": "@", "names_topic": "m/{app}", "names": "[].[id, name]"}
    site = connected(plant, source).receive([("d/s7/m", {"1": 0})])
    site.receive([("m/s7", [{"id": 1, "name": "heat"}]), ("m/other", [{"id": 1, "name": "not this"}])]).restart()
    site.receive([("d/s7/m", {"1": 5}), ("m/s7", [{"id": 1, "name": "flow"}]), ("d/s7/m", {"1": 6})])
    assert [event[2:] for event in stored(site)] == [["heat", 5], ["flow", 6]]
    assert ["has named the id '1'" in reason for reason in reasons(site)] == [True]


@given(st.floats(width=32, allow_nan=False), st.integers(-(2**11), 2**11 - 1), st.integers(0, 15))
def test_process_data_in_each_byte_order(real, whole, flags):
    a, b, c, d = struct.pack(">f", real)
    for order, data in (("big", [a, b, c, d]), ("little", [d, c, b, a]), ("swapped", [c, d, a, b])):
        found = Field("float32", 1, order, 0, None).read(bytes([0, *data]).hex(), "x")
        assert struct.pack(">f", found) == bytes([a, b, c, d])
    word = f"{(whole & 0xFFF) << 2 | (flags >> 2) << 14 | flags & 3:04X}"
    assert Field("int16", 0, "big", 2, 12).read(word, "x") == whole


def test_a_bad_line_of_influx_costs_only_that_line():
    first, bad, last = parse_lines(
        '# note\na\\,b,k\\==v\\ w s="x \\"y\\",\nz=1",n=-2e3 5\r\nbad line\n\nc u=7u,f=FALSE'
    )
    assert first == {"measurement": "a,b", "tags": {"k=": "v w"}, "fields": {"s": 'x "y",\nz=1', "n": -2000}, "time": 5}
    assert isinstance(bad, ValueError) and (last["fields"], last["time"]) == ({"u": 7, "f": False}, None)


filters = st.tuples(st.lists(st.sampled_from("ab+"), min_size=1, max_size=3), st.sampled_from([[], ["#"]]))
TOPICS = ["/".join(levels) for depth in range(1, 5) for levels in product("abc", repeat=depth)]


@given(st.lists(filters.map(lambda parts: "/".join(parts[0] + parts[1])), min_size=1, max_size=4))
def test_each_wanted_topic_matches_exactly_one_subscription(wanted):
    subscribed, pattern = [Pattern(text) for text in disjoint(wanted)], Pattern(wanted[0])
    for topic in TOPICS:
        assert (pattern.match(topic) is not None) == paho.topic_matches_sub(wanted[0], topic)
        copies = sum(each.match(topic) is not None for each in subscribed)
        assert copies == 1 or (not copies and not any(paho.topic_matches_sub(text, topic) for text in wanted))


def test_the_examples_of_the_manual_read_what_they_say(plant):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/sources.md").read_text(), re.DOTALL)
    site = connected(plant, *(table for text in examples for table in tomllib.loads(text)["sources"]))
    tags = {"id": "pump-7", "tags": [{"n": "Vib", "v": "31", "q": 192, "t": 1741075200}]}
    site.receive([("plant/a/status", 150), ("plant/a/status", 7), ("plant/a/amps", 2), ("edge/1/data", tags)])
    found = [(asset, *what) for asset, _, *what in stored(site)]
    assert found == [("a", "failed", None), ("a", "amps", 2), ("pump-7", "vibration", 3.1)] and not reasons(site)
