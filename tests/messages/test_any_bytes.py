"""Whatever comes, each decoder gives events that can be stored, or a reason in plain words."""

import json
import math
from datetime import UTC

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.gateways import NOON, metric, payload
from wearline.connectors.events import Rules
from wearline.connectors.limits import Limits
from wearline.connectors.payloads.decoder import Decoder
from wearline.connectors.payloads.message import Message
from wearline.connectors.payloads.statuses import Statuses
from wearline.pipeline.cli.starter.propose_sources import family, guesses
from wearline.pipeline.settings.sources import presets, read_sources

WORDS = (
    "values v q t id ts Time vals val qc Messages Payload Value StatusCode metrics fields tags host data payload a.b.c"
)
keys = st.sampled_from([*WORDS.split(), "state", "object", "/port[1]/pdin"]) | st.text(max_size=2)
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | keys | st.just("00ff")
documents = st.recursive(leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=5))
SEEDS = [
    b'm,host=a x=1.5,s="a b",n=3i 1741089600000000000\n',
    b'{"values": [{"id": "a.b.c", "v": 1, "q": true, "t": 1741089600}]}',
    payload(NOON, 1, metric("State", "up", 1, 12), metric("a", 233, 2, 1), metric("T", metric("b", 1.5), 3, 19)),
]


@st.composite
def damaged(draw):
    seed = draw(st.sampled_from(SEEDS))
    start = draw(st.integers(0, len(seed)))
    return seed[:start] + draw(st.binary(max_size=3)) + seed[start + draw(st.integers(0, 3)) :]


payloads = st.binary() | damaged() | documents.map(lambda document: json.dumps(document).encode())
MORE = [
    {"indicator": "'a'", "format": "bytes", "indicators": {"a": {"type": "float32", "scale": 1e300}}},
    {"indicator": "'a'", "format": "text", "time": "@", "time_format": "%Y%z"},
    {"values": "@", "indicators": {"v": {"type": "int8"}}, "keep_others": True, "seq": "id", "kind": "q", "state": "t"},
    {"state": "bit(@, `3`)", "states": {"1..5": "up"}, "values": "from_json(from_base64(to_string(v)))"},
]
# Sources that share a pattern all read its messages.
SOURCES = read_sources(
    [{"preset": name, "topic": "x/{asset}/{app}"} for name in presets() if name != "sparkplug"]
    + [{"topic": "x/{asset}/{app}"} | table for table in MORE]
)
TOPICS = {
    False: ["x/m/s7", "ie/m/j/simatic/v1/s7/dp", "x/m/s7"],
    True: [f"spBv1.0/g/{rest}" for rest in ("NBIRTH/n", "DBIRTH/n/m", "DDATA/n/m", "DDEATH/n/m", "NDEATH/n", "?")],
}


@pytest.mark.parametrize("sparkplug", [False, True])
@settings(max_examples=250)
@given(payloads)
def test_any_bytes_give_events_or_a_reason(sparkplug, body):
    sources = read_sources([{"preset": "sparkplug"}]) if sparkplug else SOURCES
    decoder = Decoder(Rules(UTC, lambda _: None), Limits(), sources, Statuses([], lambda _: None, 10))
    harvest = decoder.decode([Message(topic, body, False, NOON) for topic in TOPICS[sparkplug]])
    assert not [rejection for rejection in harvest.rejected if "wearline failed" in rejection.reason]
    assert all(math.isfinite(reading.value) and reading.indicator.encode() for reading in harvest.readings)
    assert len(harvest.batch().readings.get("time", ())) == len(harvest.readings)


@given(payloads, st.text("ab/{1", min_size=1, max_size=6))
def test_a_guess_can_be_made_of_any_message(body, topic):
    message = Message(topic, body, False, NOON)
    assert family(message)[0] == topic.split("/")[0]
    assert all("topic" in table or "preset" in table for table in guesses([message], ["up"]))
