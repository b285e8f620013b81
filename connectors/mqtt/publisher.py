"""Publishing over MQTT. Each delivery has a connection of its own, so intake never waits for it."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any, NamedTuple

from paho.mqtt.enums import MQTTProtocolVersion

from .broker import Broker
from .client import PATIENCE_SECONDS, Client, versions

_AT_ONCE = 200


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


def topic(asset: str | None, subject: str) -> str:
    """A name stays one level of the topic, and is never a wildcard.

    >>> topic("hall/pump #1", "health"), topic(None, "alert")
    ('wearline/out/hall%2Fpump %231/health', 'wearline/out/alert')
    """
    level = "" if asset is None else re.sub("[/+#%]", lambda found: f"%{ord(found[0]):02X}", asset) + "/"
    return f"wearline/out/{level}{subject}"


class Publisher:
    def __init__(self, broker: Broker, client_id: str) -> None:
        self._broker, self._client_id = broker, client_id
        # Only version 5 tells when the broker refuses a message.
        self._versions = versions(broker)

    def send(self, publications: Iterable[Publication]) -> None:
        """Returns when the broker has accepted all, at QoS 1 and in order. Raises OSError."""
        for version in list(self._versions):
            with closing(_Delivery(self._broker, self._client_id, version)) as delivery:
                if delivery.is_accepted():
                    self._versions.sort(key=lambda other: other != version)
                    delivery.send(publications)
                    return
        raise ConnectionError("the broker did not accept the connection")


class _Delivery:
    def __init__(self, broker: Broker, client_id: str, version: MQTTProtocolVersion) -> None:
        self._client = Client(broker, client_id, version)
        self._client.on_publish = self._on_publish
        self._owed, self._refusal = 0, ""

    def close(self) -> None:
        self._client.close()

    def is_accepted(self) -> bool:
        self._client.open()
        try:
            self._until(self._client.is_connected)
        except OSError:
            return False
        return True

    def send(self, publications: Iterable[Publication]) -> None:
        for publication in publications:
            self._owed += 1
            self._client.publish(publication.topic, publication.payload, 1, publication.retain)
            if self._owed >= _AT_ONCE:
                self._until(lambda: not self._owed)
        self._until(lambda: not self._owed)

    def _until(self, done: Callable[[], bool]) -> None:
        client, deadline = self._client, time.monotonic() + PATIENCE_SECONDS
        while not done():
            if client.socket() is None or (client.want_write() and client.loop_write()):
                raise ConnectionError("the broker closed the connection")
            if client.readable(0.05):
                deadline = time.monotonic() + PATIENCE_SECONDS
                client.loop_read()
            elif time.monotonic() > deadline:
                raise TimeoutError("the broker does not answer")
        if self._refusal:
            raise PermissionError(f"the broker refused a message ({self._refusal})")

    def _on_publish(self, _client: Any, _data: Any, _mid: int, reason: Any, _properties: Any) -> None:
        self._owed -= 1
        if reason.is_failure:
            self._refusal = str(reason)
