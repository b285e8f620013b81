"""One connection of a subscriber: its subscriptions, and when to stop reading and acknowledge."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..limits import Limits
from ..losses import Cause, Loss
from ..payloads.message import TOPIC_PREFIX, Message
from ..times import SECOND, format_duration
from .backlog import BacklogGauge
from .broker import Broker
from .client import Client
from .packets import Publish

_IN_FLIGHT = 20_000
_LARGEST_BATCH = 5_000
_LARGEST_BATCH_BYTES = 8 << 20
_LONGEST_BATCH_SECONDS = 0.25
_IDLE_SECONDS = 0.1
_PAUSE_SECONDS = 0.002
# To wake and sync the disk for each message would cost more than all the rest, so a steady stream is gathered.
_GATHER_SECONDS = 1.0
_NAP_SECONDS, _LONG_NAP_SECONDS = 0.02, 0.05
_BETWEEN_TRIES_SECONDS = 0.5
# MQTT does not mark the end of a backlog. Even a broker with a small window sends this many at once.
_TRICKLE = 10
_SMALL_WINDOW = 32
_BACKLOG_SECONDS = (1.0, 60.0)


@dataclass(frozen=True)
class Session:
    """What a subscriber asks the broker to keep for it."""

    client_id: str
    filters: Sequence[str] = (TOPIC_PREFIX + "#",)
    former_filters: Sequence[str] = ()
    """Those that the broker may still hold from earlier settings."""
    persistent: bool = True
    largest: int = Limits().message_bytes


class Connection:
    """One connection of a subscriber to its broker."""

    def __init__(
        self, broker: Broker, session: Session, version: MQTTProtocolVersion, clock: Callable[[], int]
    ) -> None:
        self.reached = self.accepted = self.resumed = False
        self.subscribed_at: int | None = None
        self.drained = False
        """Whether the broker has sent all of its backlog."""
        self.caught_up_at: int | None = None
        self.messages: list[Message] = []
        self.problem = ""
        self.risks: list[Loss] = []
        """What the broker's answers say of the future."""
        self._receipts: list[tuple[int, int]] = []
        self._bytes = self._queued = 0
        self._due = self._next_try = self._subscribed_since = 0.0
        self._gathering_since: float | None = None
        self._unanswered: dict[int | None, list[str]] = {}
        self._refusals: list[str] = []
        self._gauges: list[BacklogGauge] = []
        self._broker, self._session, self._clock = broker, session, clock
        self.client = Client(broker, session.client_id, version, clean=not session.persistent, largest=session.largest)
        self.client.on_connect = self._on_connect
        self.client.on_subscribe = self._on_subscribe
        self.client.on_message = self._on_message

    def open(self) -> None:
        properties = Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval = self._broker.session_seconds if self._session.persistent else 0
        properties.ReceiveMaximum = _IN_FLIGHT
        self.client.open(properties)
        self.reached = True

    def receive(self, *, gather: bool = True) -> None:
        """Read until the batch is full, or the socket pauses and waiting would not pay."""
        client, deadline, napped = self.client, None, False
        client.prefetch()
        while len(self.messages) < _LARGEST_BATCH and self._bytes < _LARGEST_BATCH_BYTES:
            if not client.buffered:
                now = time.monotonic()
                for gauge in self._gauges:
                    gauge.note(now, self._queued)
                if deadline and now > max(deadline, self._due):
                    break
                if not (self._goes_on() if deadline else client.readable(_IDLE_SECONDS)):
                    if not (gather and self._may_nap(in_vain=napped)):
                        break
                    client.ask_for_more()
                    time.sleep(self._nap_seconds(now))
                    napped = True
                    continue
            deadline, napped = deadline or time.monotonic() + _LONGEST_BATCH_SECONDS, False
            if publishes := client.take_publishes(_LARGEST_BATCH - len(self.messages)):
                for publish in publishes:
                    self._keep(publish)
            else:
                client.check(client.loop_read() or bool(self.problem))
        if client.want_write():
            client.check(client.loop_write())
        client.check(client.loop_misc())
        if self.subscribed_at is not None and not self.drained:
            least, most = _BACKLOG_SECONDS
            elapsed = time.monotonic() - self._subscribed_since
            self.drained = elapsed > (least if len(self.messages) < _TRICKLE else most)

    def _goes_on(self) -> bool:
        """Whether more is there. While the broker may be waiting each system call counts: it must win back the GIL."""
        client, count = self.client, len(self.messages)
        if not self.drained and (0 < count < _TRICKLE or count > _SMALL_WINDOW):
            # Only a real pause tells a trickle from the first part of a window, and a backlog is best taken in bulk.
            client.ask_for_more()
            return client.readable(_PAUSE_SECONDS)
        is_hurried = bool(self._receipts) and (not self.drained or time.monotonic() < self._next_try)
        return not (is_hurried and client.took_all) and client.readable(0)

    def _may_nap(self, *, in_vain: bool) -> bool:
        """No broker tells its window, and some overstep it. Only further messages show that it is not full.

        So gathering ends with the first nap that brings none, and is tried again only now and then.
        """
        now = time.monotonic()
        if not (self.drained and self.messages and now < self._due):
            return False
        if not self._receipts:
            return True
        if in_vain:
            self._next_try, self._gathering_since = (self._gathering_since or now) + _BETWEEN_TRIES_SECONDS, None
        if in_vain or now < self._next_try:
            return False
        self._gathering_since = self._gathering_since or now
        return True

    def _nap_seconds(self, now: float) -> float:
        has_proved_roomy = now - (self._gathering_since or now) > _BETWEEN_TRIES_SECONDS
        return _LONG_NAP_SECONDS if has_proved_roomy else _NAP_SECONDS

    def acknowledge(self) -> None:
        self._due = time.monotonic() + _GATHER_SECONDS
        receipts, self.messages, self._receipts, self._bytes = self._receipts, [], [], 0
        self.client.acknowledge(receipts)

    def expect_backlog(self) -> None:
        """The broker has had to hold messages back until now."""
        if (queue := self._broker.queue_limit) and self._session.persistent:
            windows = (0, _IN_FLIGHT) if self.client.protocol == paho.MQTTv5 else (0,)
            self._gauges = [BacklogGauge(queue, time.monotonic(), window) for window in windows]
            self._queued = len(self._receipts)

    def found_backlog_cut(self) -> bool:
        """True once for each such backlog."""
        is_cut = any(gauge.is_cut for gauge in self._gauges)
        self._gauges = [] if is_cut else [gauge for gauge in self._gauges if gauge.is_cut is None]
        return is_cut

    def _on_connect(self, _client: Any, _data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self.problem = f"it refused the connection ({reason})"
            if reason in ("Not authorized", "Bad user name or password"):
                self.problem += ": check the username and password"
            return
        self.accepted, self.resumed = True, flags.session_present
        self.client.accept(properties)
        granted, asked = self.client.terms.session_seconds, self._broker.session_seconds
        if self._session.persistent and granted is not None and granted < asked:
            text = (
                f"The broker keeps the session for {format_duration(granted * SECOND)}, not the "
                f"{format_duration(asked * SECOND)} that were asked for. Messages are lost if wearline is away longer. "
                "Raise the broker's limit, or accept it with session_expiry under [mqtt]."
            )
            self.risks.append(Loss(Cause.EXPIRY, text))
        if self.resumed:
            self.expect_backlog()
        self._subscribe()

    def _subscribe(self) -> None:
        client, terms = self.client, self.client.terms
        for pattern in self._session.filters:
            if objection := terms.objection(pattern):
                self._note_refusal(pattern, objection)
        for group in terms.in_packets(pattern for pattern in self._session.filters if not terms.objection(pattern)):
            # At QoS 2 the handshake would let the broker forget a message before it is committed.
            self._unanswered[client.subscribe([(pattern, 1) for pattern in group])[1]] = group
        for group in terms.in_packets(old for old in self._session.former_filters if not terms.objection(old)):
            client.unsubscribe(group)
        self._conclude()

    def _on_subscribe(self, _client: Any, _data: Any, packet_id: int, reasons: Any, _properties: Any) -> None:
        for pattern, reason in zip(self._unanswered.pop(packet_id, ()), reasons, strict=False):
            if reason.is_failure:
                self._note_refusal(pattern, reason)
            elif reason.value == 0 and self._session.persistent:
                text = f"The broker grants only QoS 0 on {pattern}, so messages are lost whenever wearline is away."
                self.risks.append(Loss(Cause.SUBSCRIPTION, text))
        self._conclude()

    def _note_refusal(self, pattern: str, reason: object) -> None:
        self._refusals.append(refusal := f"refused the subscription to {pattern} ({reason})")
        text = f"The broker {refusal}, so those messages do not arrive. Check what this user may read."
        self.risks.append(Loss(Cause.SUBSCRIPTION, text))

    def _conclude(self) -> None:
        if self._unanswered:
            return
        if self._refusals and len(self._refusals) == len(self._session.filters):
            self.problem = f"it {self._refusals[0]}"
        else:
            self.subscribed_at, self._subscribed_since = self._clock(), time.monotonic()

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        publish = Publish(message._topic, bytes(message.payload), message.retain, message.mid, message.qos)
        self._keep(publish, self.client.dropped)

    def _keep(self, publish: Publish, dropped: int = 0) -> None:
        try:
            topic = publish.topic.decode()
        except UnicodeDecodeError:
            topic = "(a topic that is not UTF-8)"
        self.messages.append(Message(topic, publish.payload, publish.retained, self._clock(), dropped))
        if publish.qos:
            self._receipts.append((publish.packet_id, publish.qos))
            if not publish.retained:
                self._queued += 1
        self._bytes += len(publish.payload)
