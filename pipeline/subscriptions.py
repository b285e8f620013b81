"""The service's connections to the broker: one that it keeps a session for, and a clean one for Sparkplug."""

from __future__ import annotations

from collections.abc import Sequence

from ..connectors.mqtt.broker import Broker
from ..connectors.mqtt.subscriber import Session, Subscriber
from ..connectors.payloads.message import TOPIC_PREFIX, Message
from ..connectors.store.database import Store
from ..connectors.store.memory import former_filters
from .ingest import Decoded, Intake
from .scheduler import wall_time
from .settings import Settings


def subscribers(settings: Settings, broker: Broker, store: Store, intake: Intake, client_id: str) -> list[Subscriber]:
    filters, largest = intake.decoder().filters, settings.limits.message_bytes
    session = Session(client_id, filters, former_filters(store, filters, TOPIC_PREFIX + "#"), largest=largest)
    found = [Subscriber(broker, session, intake.commit, wall_time, intake.decode)]
    if any(source.format == "sparkplug" for source in settings.sources):
        found.append(_sparkplug(broker, intake, f"{client_id}-sparkplug", largest))
    return found


def _sparkplug(broker: Broker, intake: Intake, client_id: str, largest: int) -> Subscriber:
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
    subscriber = Subscriber(broker, session, intake.commit, wall_time, decode, consumer.forget)
    return subscriber
