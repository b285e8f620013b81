import paho.mqtt.client as paho
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from wearline.connectors.mqtt.packets import read_publishes

MESSAGES = st.tuples(
    st.text("ab/é", min_size=1, max_size=200), st.binary(max_size=400), st.booleans(), st.integers(0, 1)
)


def as_paho_sends(messages, version):
    client, sent = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=version), bytearray()
    client._sock, client._packet_queue = True, lambda _, packet, *rest: sent.extend(packet)
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = "text/plain"
    for k, (topic, payload, retained, qos) in enumerate(messages):
        client._send_publish(300 + k, topic.encode(), payload, qos, retained, properties=properties if k % 2 else None)
    client._sock = None
    return bytes(sent)


@given(st.lists(MESSAGES, max_size=5), st.sampled_from([paho.MQTTv311, paho.MQTTv5]), st.integers(0, 3000))
def test_what_paho_writes_is_read_back_wherever_the_bytes_end(messages, version, cut):
    data = as_paho_sends(messages, version)
    expected = [(t.encode(), body, kept, (300 + k) * qos, qos) for k, (t, body, kept, qos) in enumerate(messages)]
    assert read_publishes(data, 0, 99, version == paho.MQTTv5) == (expected, len(data))
    first, end = read_publishes(data[:cut], 0, 99, version == paho.MQTTv5)
    assert first + read_publishes(data, end, 99, version == paho.MQTTv5)[0] == expected


@given(st.integers(0x30, 0x3F), st.integers(0, 12), st.binary(max_size=12), st.booleans())
def test_a_broken_packet_is_never_read_past_its_end(header, length, rest, has_properties):
    found, end = read_publishes(bytes([header, length, 0]) + rest, 0, 1, has_properties)
    assert end == (2 + length if found else 0) <= 3 + len(rest)
