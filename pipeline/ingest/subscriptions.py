"""The service's connections to the broker: one that it keeps a session for, and a clean one for Sparkplug."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from ...connectors.mqtt.broker import Broker
from ...connectors.mqtt.connection import Session
from ...connectors.mqtt.subscriber import Subscriber
from ...connectors.payloads.message import TOPIC_PREFIX, Message
from ...connectors.store.database import Store
from ...connectors.store.memory import former_filters
from ..clock import wall_time
from ..settings.plant import Settings
from .inbox import Drain
from .intake import Decoded, Intake
from .losses import Losses


class _InboxSubscriber(Subscriber):
    """It acknowledges what the inbox has. A second thread stores that, so a busy store does not hold up the broker."""

    def __init__(self, broker: Broker, session: Session, drain: Drain, losses: Losses) -> None:
        super().__init__(broker, session, drain.inbox.put, wall_time, witness=losses)
        self._drain = drain

    @property
    def stuck(self) -> bool:
        return super().stuck or self._drain.stuck

    @property
    def unstored(self) -> int:
        return self._drain.inbox.waiting

    def run(self, stop: threading.Event) -> None:
        with closing(self._drain):
            with ThreadPoolExecutor(1, "drain") as pool:
                draining = pool.submit(self._drain.run, stop)
                draining.add_done_callback(lambda _: stop.set())
                try:
                    super().run(stop)
                finally:
                    stop.set()
            draining.result()
            self._drain.empty()


def subscribers(
    settings: Settings, broker: Broker, store: Store, intake: Intake, client_id: str, losses: Losses | None = None
) -> list[Subscriber]:
    losses = losses or Losses(store)
    filters, largest = intake.decoder().filters, settings.limits.message_bytes
    session = Session(client_id, filters, former_filters(store, filters, TOPIC_PREFIX + "#"), largest=largest)
    found: list[Subscriber] = [_InboxSubscriber(broker, session, Drain(store, intake, losses), losses)]
    if any(source.format == "sparkplug" for source in settings.sources):
        found.append(_sparkplug(broker, intake, f"{client_id}-sparkplug", largest, losses))
    return found


def _sparkplug(broker: Broker, intake: Intake, client_id: str, largest: int, losses: Losses) -> Subscriber:
    decoder = intake.decoder(sparkplug=True)
    consumer = decoder.sparkplug
    assert consumer

    def decode(messages: Sequence[Message]) -> Decoded:
        decoded = intake.decode(messages, sparkplug=True)
        while consumer.requests:
            subscriber.publish(*consumer.requests.pop())
        return decoded

    # The specification wants a clean session of whoever reads.
    session = Session(client_id, decoder.filters, persistent=False, largest=largest)
    subscriber = Subscriber(broker, session, intake.commit, wall_time, decode, consumer.was_away, losses)
    return subscriber
