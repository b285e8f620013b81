"""Names in topics, and shared subscriptions."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.faults import LIFE
from support.plant import sources
from wearline.connectors.errors import UserError
from wearline.connectors.payloads.topics import escape, unescape

BROKER = 'mqtt.url = "mqtt://127.0.0.1"\n'


@given(st.text("%25FfB3/+#a"))
def test_any_name_comes_back_from_its_level(name):
    assert unescape(escape(name)) == name and not set(escape(name)) & set("/+#")


def test_input_topics_are_read_as_output_topics_are_written(plant):
    site = plant(m=LIFE, top=BROKER + sources({"topic": "plc/{asset}/{indicator}"}))
    site.receive(
        [
            ("wearline/in/hall%2Fpump %231", {"values": {"x": 1}}),
            ("wearline/in/at 50%", {"values": {"x": 2}}),
            ("plc/a%2bb/load %25", 3),
        ]
    )
    stored = site.sql("SELECT asset, indicator FROM readings ORDER BY value")
    assert stored == [("hall/pump #1", "x"), ("at 50%", "x"), ("a+b", "load %")]


def test_a_shared_subscription_is_asked_for_whole_and_matched_without_its_group(plant):
    site = plant(m=LIFE, top=BROKER + sources({"topic": "$share/wear/plc/{asset}/{indicator}"})).receive(
        [("plc/m/x", 3)]
    )
    assert site.backend.intake.decoder().filters == ["$share/wear/plc/+/+", "wearline/in/#"]
    assert site.sql("SELECT asset, indicator, value FROM readings") == [("m", "x", 3)]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"topic": "$share/{asset}/{indicator}"}, "not a shared subscription"),
        ({"topic": "$share/g/wearline/in/{asset}/{indicator}"}, "own messages"),
        ({"topic": "$share/g/spBv1.0/#", "preset": "sparkplug"}, "births"),
    ],
)
def test_a_shared_subscription_that_cannot_work_is_refused(plant, source, cause):
    with pytest.raises(UserError, match=cause):
        _ = plant(m=LIFE, top=BROKER + sources(source)).settings.sources
