"""`wearline listen`. It has a clean session under a name of its own, opens no store and publishes nothing."""

from __future__ import annotations

import logging
import secrets
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ....connectors.errors import UserError, mistake_in, printable
from ....connectors.mqtt.connection import Session
from ....connectors.mqtt.subscriber import Subscriber
from ....connectors.payloads.message import TOPIC_PREFIX, Harvest, Message
from ....connectors.payloads.topics import Pattern, disjoint
from ....connectors.times import SECOND, format_time, parse_duration
from ...clock import wall_time
from ...ingest.intake import make_decoder
from ...settings.plant import Settings, load_settings
from ...settings.toml_files import value
from ...text import counted
from ..starter.propose_sources import family, guesses
from .run import stop_on_signals

_GROUPS_KEPT = 100
_TOPICS_COUNTED = 10_000
_SAMPLES = 30
_LINES_OF_A_KIND = 6
_LONGEST_SAMPLE = 400
_TO_FILL_IN = {
    "states": "Give each code its state. Empty ones are passed over.",
    "indicators": "The sensor's manual has the layout of its data.",
}


class _Reading:
    """What some settings make of messages, one at a time."""

    def __init__(self, settings: Settings) -> None:
        self._decoders = [make_decoder(settings, None, sparkplug=sparkplug) for sparkplug in (False, True)]

    def __call__(self, message: Message) -> tuple[str | None, Harvest]:
        """Who reads it, and with what result."""
        decoder = self._decoders[message.topic.startswith("spBv1.0/")]
        harvest, readers = decoder.decode([message]), decoder.sources_of(message.topic)
        if message.topic.startswith(TOPIC_PREFIX):
            return "wearline's own format", harvest
        return ", ".join(reader.source.label for reader, _ in readers) or (
            "names_topic" if harvest.memos else None
        ), harvest


@dataclass
class _Group:
    reader: str | None
    topics: set[str] = field(default_factory=set)
    totals: Counter[str] = field(default_factory=Counter)
    samples: deque[Message] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    shown: dict[bool, tuple[Message, Harvest]] = field(default_factory=dict)
    """The most telling message without a mistake, and one with."""

    def add(self, message: Message, harvest: Harvest) -> None:
        if len(self.topics) < _TOPICS_COUNTED:
            self.topics.add(message.topic)
        self.totals.update(message=1, event=_events(harvest), rejection=len(harvest.rejected))
        self.samples.append(message)
        before = self.shown.get(bool(harvest.rejected))
        if before is None or _events(harvest) > _events(before[1]):
            self.shown[bool(harvest.rejected)] = message, harvest


def listen(plant: Path, topics: list[str], duration: str) -> None:
    settings = load_settings(plant)
    with mistake_in("--for"):
        seconds = parse_duration(duration, SECOND) / SECOND
    with mistake_in("--topic"):
        filters = disjoint(Pattern(topic).filter for topic in topics)
    read, groups = _Reading(settings), {}

    def take(messages: Sequence[Message]) -> None:
        for message in (message for message in messages if not message.topic.startswith("wearline/out/")):
            reader, harvest = read(message)
            if (key := reader or family(message)) in groups or len(groups) < _GROUPS_KEPT:
                groups.setdefault(key, _Group(reader)).add(message, harvest)

    _subscribe(settings, filters, seconds, take)
    for line in report(settings, list(groups.values())):
        print(printable(line))


def _subscribe(settings: Settings, filters: list[str], seconds: float, take: Any) -> None:
    if settings.broker is None:
        raise UserError(f'{settings.path} names no broker. Add [mqtt], with url = "mqtt://127.0.0.1:1883".')
    logging.disable(logging.WARNING)
    name, stop = f"wearlinelisten{secrets.token_hex(4)}", stop_on_signals()
    session = Session(name, filters, persistent=False, largest=settings.limits.message_bytes)
    subscriber = Subscriber(settings.broker, session, lambda _: None, wall_time, take)
    (thread := threading.Thread(target=subscriber.run, args=(stop,))).start()
    try:
        while not (subscriber.subscribed or stop.is_set()):
            if subscriber.problem:
                raise UserError(f"No connection to the broker at {settings.broker}: {subscriber.problem}.")
            time.sleep(0.02)
        print(f"Listening to {', '.join(filters)} at {settings.broker} for {seconds:g} s.", file=sys.stderr, flush=True)
        for risk in subscriber.risks:
            print(printable(risk.text), file=sys.stderr, flush=True)
        stop.wait(seconds)
    finally:
        stop.set()
        thread.join()


def report(settings: Settings, groups: list[_Group]) -> Iterator[str]:
    if not groups:
        yield "Nothing arrived. Listen for longer with --for, or check that this user may read the topics."
    for group in sorted(groups, key=lambda group: (group.reader is None, min(group.topics))):
        others = f" and {counted(len(group.topics) - 1, 'other topic')}" * (len(group.topics) > 1)
        yield f"{min(group.topics)}{others}: {counted(group.totals['message'], 'message')}"
        if group.reader:
            totals = ", ".join(counted(group.totals[what], what) for what in ("event", "rejection"))
            yield f"  Read by {group.reader}: {totals}."
            for message, harvest in group.shown.values():
                yield from _example(settings, message, harvest)
        else:
            yield from _proposal(settings, list(group.samples), [other.samples[-1] for other in groups])
        yield ""
    if len(groups) >= _GROUPS_KEPT:
        yield "There may be more. Narrow it down with --topic."


def _proposal(settings: Settings, samples: list[Message], others: list[Message]) -> Iterator[str]:
    if (found := propose(settings, samples, others)) is None:
        yield f"  {_sample(samples[-1])}"
        yield "  No source reads this, and none can be guessed. docs/sources.md says how to write one."
        return
    table, message, harvest = found
    yield "  No source reads this. Here is a guess, to check and add to the settings:"
    yield from ("", "[[sources]]")
    for key, given in table.items():
        note = "Name the machine." if given == "'machine-1'" else _TO_FILL_IN.get(key)
        yield f"{key} = {value(given)}" + (f"  # {note}" if note else "")
    yield from ("", "  With it:")
    yield from _example(settings, message, harvest)


def propose(
    settings: Settings, samples: list[Message], others: Sequence[Message] = ()
) -> tuple[dict[str, Any], Message, Harvest] | None:
    """The first guess that reads the samples without a mistake, and the sample that it makes most of.

    Among the `others` may be a table of names.
    """
    states = [state for asset_class in settings.classes.values() for state in asset_class.kernel.states]
    for table in guesses(samples, states):
        try:
            read = _Reading(replace(settings, source_tables=[table]))
        except UserError:
            continue
        for other in (other for other in others if other not in samples):
            read(other)
        # A retained message would otherwise show nothing of what its successors give.
        results = [(message, read(message._replace(retained=False))[1]) for message in samples]
        message, harvest = max(results, key=lambda result: (_events(result[1]), not result[1].rejected))
        # These give no events before a table is filled in, or a birth or the names have come.
        is_sure = "states" in table or table.get("preset") in ("sparkplug", "siemens-edge")
        if (_events(harvest) and not harvest.rejected) or is_sure:
            return table, message, harvest
    return None


def _example(settings: Settings, message: Message, harvest: Harvest) -> Iterator[str]:
    def when(time: int) -> str:
        return "on arrival" if time == message.received else format_time(time, settings.zone)

    yield f"  {_sample(message)}"
    assets = {event.asset for event in (*harvest.states, *harvest.readings)}
    for lines in (
        [f"{e.asset}  {when(e.time)}  {e.kind} {e.state or ''}" for e in harvest.states],
        [f"{e.asset}  {when(e.time)}  {e.indicator} = {e.value:.15g}" for e in harvest.readings],
        [f"left out, {why}{what and ': '}{what}" for why, what in harvest.left_out],
        [f"rejected: {rejection.reason}" for rejection in harvest.rejected],
        [f"No class matches {asset}." for asset in sorted(assets) if settings.matching_class(asset) is None],
        sorted(set(_unannounced(settings, harvest))),
    ):
        yield from (f"    → {line}" for line in lines[:_LINES_OF_A_KIND])
        if len(lines) > _LINES_OF_A_KIND:
            yield f"      and {len(lines) - _LINES_OF_A_KIND:,} more"


def _unannounced(settings: Settings, harvest: Harvest) -> Iterator[str]:
    for event in (event for event in harvest.states if event.kind == "change"):
        if (own := settings.class_of(event.asset)) and len(set(own.kernel.states) - set(own.announced)) > 1:
            yield f"If every change of state is reported like this, list the states of {own.name} under announced."


def _sample(message: Message) -> str:
    text = message.payload[: 4 * _LONGEST_SAMPLE].decode(errors="replace").strip()
    if "\ufffd" in text[:_LONGEST_SAMPLE] or message.topic.startswith("spBv1.0/"):
        text = f"{len(message.payload) + message.dropped:,} bytes: {message.payload[:24].hex()}"
    cut = "…" * (len(text) > _LONGEST_SAMPLE)
    return f"{message.topic}{' (retained)' if message.retained else ''}  {text[:_LONGEST_SAMPLE]}{cut}"


def _events(harvest: Harvest) -> int:
    return len(harvest.states) + len(harvest.readings)
