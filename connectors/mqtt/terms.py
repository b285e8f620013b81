"""What a broker allows on a connection, as its CONNACK says."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from paho.mqtt.properties import Properties

# AWS IoT Core takes no more, and does not say so.
_FILTERS_AT_ONCE = 8
# The fixed header at its longest, a packet id and the length of the properties.
_FRAME_BYTES = 8


@dataclass(frozen=True)
class Terms:
    """The defaults are MQTT's own, and so hold under 3.1.1. paho heeds Server Keep Alive by itself."""

    receive_maximum: int = 65_535
    maximum_qos: int = 2
    retain_available: bool = True
    maximum_packet_size: int = 1 << 28
    shared_subscriptions: bool = True
    session_seconds: int | None = None
    """None if the broker grants what was asked for, or cannot say."""

    @classmethod
    def of(cls, connack: Properties) -> Terms:
        return cls(
            getattr(connack, "ReceiveMaximum", cls.receive_maximum),
            getattr(connack, "MaximumQoS", cls.maximum_qos),
            bool(getattr(connack, "RetainAvailable", True)),
            getattr(connack, "MaximumPacketSize", cls.maximum_packet_size),
            bool(getattr(connack, "SharedSubscriptionAvailable", True)),
            getattr(connack, "SessionExpiryInterval", None),
        )

    def fits(self, topic: str, payload: bytes) -> bool:
        return _FRAME_BYTES + 2 + len(topic.encode()) + len(payload) <= self.maximum_packet_size

    def objection(self, topic_filter: str) -> str | None:
        """Why the broker would hang up on a subscription to it."""
        if not self.fits(topic_filter, b"\1"):
            return f"packets may have only {self.maximum_packet_size:,} bytes"
        if topic_filter.startswith("$share/") and not self.shared_subscriptions:
            return "it has no shared subscriptions"
        return None

    def in_packets(self, filters: Iterable[str]) -> Iterator[list[str]]:
        """Yield the filters, as many at a time as one SUBSCRIBE or UNSUBSCRIBE may hold."""
        group, size = [], _FRAME_BYTES
        for topic_filter in filters:
            more = 3 + len(topic_filter.encode())
            if group and (len(group) == _FILTERS_AT_ONCE or size + more > self.maximum_packet_size):
                yield group
                group, size = [], _FRAME_BYTES
            group.append(topic_filter)
            size += more
        if group:
            yield group
