"""The MQTT subscriber. One thread receives, commits and only then acknowledges."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.enums import MQTTProtocolVersion

from ..losses import Cause, Loss
from ..payloads.message import Message
from .broker import Broker
from .client import PATIENCE_SECONDS, versions
from .connection import Connection, Session
from .publisher import SharedPublisher

_LONGEST_RETRY_SECONDS = 5.0
_STALL_SECONDS = 0.5

log = logging.getLogger(__name__)


class Witness:
    """It is told when messages may be lost. This one only logs, and remembers nothing over a restart."""

    had_a_session = False

    def session_began(self) -> None:
        self.had_a_session = True

    def report(self, loss: Loss) -> None:
        log.warning("%s", loss.text)


class Subscriber:
    """Hands batches of messages to `commit` until stopped, whatever becomes of the broker.

    `decode` sees a batch once, while `commit` is tried with its result until it succeeds.
    `clock` stamps each message with its time of arrival. `begin` is called before each connection.
    """

    def __init__(
        self,
        broker: Broker,
        session: Session,
        commit: Callable[[Any], object],
        clock: Callable[[], int],
        decode: Callable[[Sequence[Message]], Any] = list,
        begin: Callable[[], None] = lambda: None,
        witness: Witness | None = None,
    ) -> None:
        self.broker, self.session = broker, session
        self._commit, self._clock, self._decode, self._begin = commit, clock, decode, begin
        self._witness = witness or Witness()
        self._connection: Connection | None = None
        self._stuck, self._committed = False, 0
        self.publisher = SharedPublisher(broker)
        """Publishes on this subscriber's connection."""
        self.problem = ""
        """Why the last attempt failed. Empty before the first has, and while subscribed."""
        self.risks: list[Loss] = []
        """Those of the latest subscription."""

    @property
    def stuck(self) -> bool:
        """Whether it holds messages that it cannot commit."""
        return self._stuck

    @property
    def unstored(self) -> int:
        """How many of the committed messages the store's readers cannot see yet."""
        return 0

    @property
    def caught_up_at(self) -> int | None:
        """Since when an asset's silence is its own: the subscription stands, and its backlog has been stored."""
        connection = self._connection
        return connection.caught_up_at if connection else None

    @property
    def subscribed_at(self) -> int | None:
        connection = self._connection
        return connection.subscribed_at if connection else None

    @property
    def subscribed(self) -> bool:
        return self.subscribed_at is not None

    def publish(self, topic: str, payload: bytes) -> None:
        """At QoS 0, and only from within `decode` or `commit`."""
        if self._connection:
            self._connection.client.publish(topic, payload)

    def run(self, stop: threading.Event) -> None:
        delay = 0.1
        while not stop.is_set():
            first, *older = versions(self.broker)
            connection = self._connect(first, stop)
            if older and connection.reached and not (connection.accepted or stop.is_set()):
                connection = self._connect(older[0], stop)
            delay = 0.1 if connection.subscribed_at is not None else min(2 * delay, 2.0)
            if connection.problem != self.problem and not stop.is_set():
                log.warning("No connection to the broker at %s: %s. Trying again.", self.broker, connection.problem)
                self.problem = connection.problem
            stop.wait(delay)

    def _connect(self, version: MQTTProtocolVersion, stop: threading.Event) -> Connection:
        """Returns the connection when it has ended."""
        self._connection = connection = Connection(self.broker, self.session, version, self._clock)
        try:
            self._begin()
            connection.open()
            self._serve(connection, stop)
        except OSError as error:
            connection.problem = connection.problem or str(error)
        except Exception as error:
            log.exception("Intake failed and will start again")
            connection.problem = repr(error)
        finally:
            # Acknowledgements still owed go with the connection: the broker may reuse their ids.
            self._connection = None
            self.publisher.detach()
            connection.client.close()
        return connection

    def _serve(self, connection: Connection, stop: threading.Event) -> None:
        deadline, greeted, end_of_backlog = time.monotonic() + PATIENCE_SECONDS, False, None
        while not (connection.accepted or stop.is_set()):
            if time.monotonic() > deadline:
                raise ConnectionError("it does not answer as an MQTT broker")
            try:
                self._take_batch(connection, stop)
            finally:
                # Even if the line broke at once: the next connection would find the new session, and no sign of loss.
                if connection.accepted and self.session.persistent:
                    self._check_session(connection)
        while not stop.is_set():
            self.publisher.advance(connection.client)
            if connection.subscribed_at is not None and not greeted:
                self._greet(connection)
                greeted = True
            self._take_batch(connection, stop)
            if connection.drained and connection.caught_up_at is None:
                end_of_backlog = self._committed if end_of_backlog is None else end_of_backlog
                if self._committed - self.unstored >= end_of_backlog:
                    connection.caught_up_at = self._clock()
            if connection.found_backlog_cut():
                text = (
                    f"A backlog ended at about {self.broker.queue_limit:,} queued messages, so the broker's queue was "
                    "probably full and has dropped others. Lengthen it, and set queue_limit under [mqtt] to its length."
                )
                self._witness.report(Loss(Cause.QUEUE, text))

    def _check_session(self, connection: Connection) -> None:
        if self._witness.had_a_session and not connection.resumed:
            text = (
                "The broker has not kept the session, so what was sent meanwhile is lost. "
                "Check that it keeps sessions on disk, and for long enough."
            )
            self._witness.report(Loss(Cause.SESSION, text))
        self._witness.session_began()

    def _greet(self, connection: Connection) -> None:
        log.info("Subscribed to %s at %s", ", ".join(self.session.filters), self.broker)
        for risk in connection.risks:
            if risk not in self.risks:
                self._witness.report(risk)
        self.problem, self.risks = "", connection.risks

    def _take_batch(self, connection: Connection, stop: threading.Event) -> None:
        try:
            connection.receive(gather=not self.publisher.busy)
        finally:
            # What has arrived whole is kept even if the line then broke. A repeat counts once.
            began = time.monotonic()
            committed = self._commit_until_done(connection, stop)
        if committed:
            if time.monotonic() - began > _STALL_SECONDS:
                connection.expect_backlog()
            connection.acknowledge()

    def _commit_until_done(self, connection: Connection, stop: threading.Event) -> bool:
        """Nothing more is read meanwhile, so the backlog stays with the broker."""
        if not connection.messages:
            return False
        decoded, delay = self._decode(connection.messages), 0.1
        while True:
            try:
                self._commit(decoded)
                if self._stuck:
                    log.info("Messages are being taken in again")
                self._stuck = False
                self._committed += len(connection.messages)
                return True
            except Exception as error:
                if not self._stuck:
                    log.error("Cannot take in %d messages, and will keep trying: %s", len(connection.messages), error)
                self._stuck = True
                # A new connection would bring these again, and those without a time would count twice.
                connection.client.stay_connected()
                delay = min(2 * delay, _LONGEST_RETRY_SECONDS, connection.client.ping_seconds)
                if stop.wait(delay):
                    return False
