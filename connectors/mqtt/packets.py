"""The two packets that make up nearly all traffic. Read by paho, they are a third of the cost of a message."""

from __future__ import annotations

from typing import NamedTuple

_PUBLISH, _PUBACK = 0x30, b"\x40\x02"


class Publish(NamedTuple):
    """A PUBLISH packet."""

    topic: bytes
    payload: bytes
    retained: bool
    packet_id: int
    qos: int


def read_publishes(data: bytes, start: int, most: int, has_properties: bool) -> tuple[list[Publish], int]:
    """Whole messages at QoS 0 or 1 and under 16 kB, and where they end. Whatever comes next is left to paho."""
    found, size = [], len(data)
    while len(found) < most and start + 4 < size and data[start] & 0xF4 == _PUBLISH:
        body, length = start + 2, data[start + 1]
        if length > 127:
            body, length = start + 3, length & 127 | data[start + 2] << 7
        end, qos = body + length, data[start] >> 1 & 1
        if not 2 < length < 1 << 14 or end > size:
            break
        after_topic = body + 2 + (data[body] << 8 | data[body + 1])
        payload = after_topic + 2 * qos
        if has_properties:
            if payload >= end or data[payload] > 127:
                break
            payload += 1 + data[payload]
        if payload > end or after_topic == body + 2:
            break
        packet_id = data[after_topic] << 8 | data[after_topic + 1] if qos else 0
        found.append(Publish(data[body + 2 : after_topic], data[payload:end], bool(data[start] & 1), packet_id, qos))
        start = end
    return found, start


def acknowledgement(packet_id: int) -> bytes:
    return _PUBACK + packet_id.to_bytes(2)
