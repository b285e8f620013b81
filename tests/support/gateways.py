"""A plant with sources, and Sparkplug payloads from an encoder that shares nothing with wearline's decoder."""

import struct

from .plant import machine, move, sources

BROKER = 'mqtt.url = "mqtt://127.0.0.1:1"\n'  # Never connected to.
NOON = 1_741_089_600 * 10**6
MACHINE = machine(
    *(move("running", state) for state in ("stopped", "maintenance", "fault", "failed")),
    move("failed", "running"),
    down=["fault", "failed"],
    announced=["stopped", "maintenance", "fault", "failed"],
)
_EVENTS = """
    SELECT arrival, asset, epoch_us(time), state, NULL FROM states
    UNION ALL SELECT arrival, asset, epoch_us(time), indicator, value FROM readings ORDER BY arrival
"""


def connected(plant, *tables, top="", **changes):
    return plant(m=MACHINE | changes, top=BROKER + sources(*tables) + top)


def stored(site, after=0):
    """Each event as its asset, time, state or indicator, and value."""
    return [event for arrival, *event in site.sql(_EVENTS) if arrival > after]


def reasons(site):
    return [reason for (reason,) in site.sql("SELECT reason FROM rejected ORDER BY rowid")]


def field(number, item):
    """Protobuf's wire format. A float is a double."""
    if isinstance(item, float):
        return _varint(number << 3 | 1) + struct.pack("<d", item)
    if isinstance(item, int):
        return _varint(number << 3) + _varint(item)
    item = item.encode() if isinstance(item, str) else item
    return _varint(number << 3 | 2) + _varint(len(item)) + item


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def metric(name, value, alias=None, datatype=None, more=b""):
    given = {1: name, 2: alias, 4: datatype, {int: 10, float: 13, str: 15, bytes: 18}[type(value)]: value}
    return field(2, b"".join(field(number, item) for number, item in given.items() if item is not None) + more)


def payload(time, seq, *metrics):
    return field(1, time // 1000) + b"".join(metrics) + field(3, seq)
