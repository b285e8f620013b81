"""Each message to the reader that its topic calls for."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..events import Rules, name
from ..limits import Limits
from .formats import PARSERS, parse_json
from .message import TOPIC_PREFIX, Harvest, Message
from .native import read_native
from .share import Share
from .sources import Source, SourceReader
from .sparkplug import Consumer, note_contact
from .statuses import Statuses
from .topics import Pattern, disjoint, unescape

NAMES = "names "
"""Before a topic, it makes the key of the memo that holds the last message there."""
_NAME_TABLES_KEPT = 1000
_OF_ANOTHER_SHARE = "of another share"

log = logging.getLogger(__name__)


@dataclass
class SourceTally:
    """What a source has made of its messages."""

    messages: int = 0
    events: int = 0
    rejected: int = 0
    left_out: Counter[str] = field(default_factory=Counter)


class Decoder:
    """It serves one connection: either the Sparkplug sources, or the others and wearline's own messages."""

    def __init__(
        self,
        rules: Rules,
        limits: Limits,
        sources: Sequence[Source],
        statuses: Statuses,
        memos: Mapping[str, str] | None = None,
        share: Share | None = None,
    ) -> None:
        self._rules, self._limits, self.statuses = rules, limits, statuses
        self._readers = [SourceReader(source, rules) for source in sources]
        self.sparkplug = Consumer(limits, memos) if any(source.format == "sparkplug" for source in sources) else None
        self.tallies = {source.label: SourceTally() for source in sources}
        self._tables = {key[len(NAMES) :]: text for key, text in (memos or {}).items() if key.startswith(NAMES)}
        self._names: dict[tuple[str, str], dict[str, str]] = {}
        patterns = [pattern for source in sources for pattern in (source.topic, source.names_topic) if pattern]
        native = (TOPIC_PREFIX + "#",) if share is None or share.topics is None else share.topics
        self.filters = disjoint([*(pattern.filter for pattern in patterns), *native * (not self.sparkplug)])
        self._share, self._native_topics = share, [Pattern(text) for text in native]
        self._subscribed = [Pattern(text) for text in self.filters]

    def decode(self, messages: Iterable[Message]) -> Harvest:
        """Every message becomes events, rejections or both. None can stop the others."""
        harvest = Harvest()
        for message in messages:
            harvest.left_out.clear()
            try:
                self._message(message, harvest)
            except ValueError as error:
                harvest.reject(message, str(error))
            except Exception as error:
                log.exception("Could not decode a message on %r", message.topic)
                harvest.reject(message, f"wearline failed on this message, please report it: {error!r}")
        return harvest

    def sources_of(self, topic: str) -> list[tuple[SourceReader, dict[str, str]]]:
        """The first whose pattern matches, and any others with the same pattern."""
        if not topic.startswith("wearline/out/") and topic.startswith("spBv1.0/") == bool(self.sparkplug):
            for first in self._readers:
                if (parts := first.source.topic.match(topic)) is not None:
                    return [(r, parts) for r in self._readers if r.source.topic.text == first.source.topic.text]
        return []

    def _message(self, message: Message, harvest: Harvest) -> None:
        if (size := len(message.payload) + message.dropped) > (most := self._limits.message_bytes):
            reason = f"it has {size:,} bytes, and {most:,} is the most: raise message_bytes under [limits]"
            if self.sparkplug:
                self.sparkplug.skip(message, reason, harvest)
            raise ValueError(reason)
        if message.topic.startswith(TOPIC_PREFIX):
            self._native(message, harvest)
        elif any(r.source.names_topic.match(message.topic) is not None for r in self._readers if r.source.names_topic):
            self._learn_names(message, harvest)
        elif sources := self.sources_of(message.topic):
            self._mapped(message, sources, harvest)
        elif any(pattern.match(message.topic) is not None for pattern in self._subscribed):
            # A subscription can be wider than the patterns that it serves.
            harvest.leave("no source matches")
        else:
            raise ValueError(f"no source matches the topic: add one, or publish to {TOPIC_PREFIX}ASSET")

    def _native(self, message: Message, harvest: Harvest) -> None:
        if self._share and not self._is_ours(message.topic, self._share):
            return harvest.leave(_OF_ANOTHER_SHARE)
        first = len(harvest.states)
        try:
            read_native(message, self._rules, harvest)
        finally:
            # These are all stored, but a source's next status is judged by them.
            for event in harvest.states[first:] if self._readers else ():
                self.statuses.news(event)

    def _is_ours(self, topic: str, share: Share) -> bool:
        """A backlog can hold messages of topics that the share has since given up."""
        wanted = any(pattern.match(topic) is not None for pattern in self._native_topics)
        return wanted and share.owns(name(unescape(topic[len(TOPIC_PREFIX) :]), "asset in the topic"))

    def _mapped(self, message: Message, sources: list[tuple[SourceReader, dict[str, str]]], harvest: Harvest) -> None:
        report = None
        for number, (reader, parts) in enumerate(sources):
            source, tally = reader.source, self.tallies[reader.source.label]
            states, readings, rejected, left = map(
                len, (harvest.states, harvest.readings, harvest.rejected, harvest.left_out)
            )
            try:
                if self.sparkplug:
                    report = report if number else self.sparkplug.read(message, source.rebirth, harvest)
                    if report:
                        reader.read(message, parts, report.items, None, harvest)
                elif message.payload.strip():
                    content = PARSERS[source.format](message.payload)
                    reader.read(message, parts, content, self._names_for(reader, message.topic, parts), harvest)
                else:
                    harvest.leave("no value")  # This is how a retained message is deleted.
            except ValueError as error:
                harvest.reject(message, f"{source.label}: {error}")
            if self._share:
                _drop_others(harvest, self._share, states, readings)
            if report:
                note_contact(
                    report, [*harvest.states[states:], *harvest.readings[readings:]], message.received, harvest
                )
            self._drop_repeats(harvest, states)
            tally.messages += 1
            tally.events += len(harvest.states) - states + len(harvest.readings) - readings
            tally.rejected += len(harvest.rejected) - rejected
            tally.left_out.update(why for why, _ in harvest.left_out[left:])

    def _drop_repeats(self, harvest: Harvest, first: int) -> None:
        reported, harvest.states[first:] = harvest.states[first:], []
        for event in reported:
            if news := self.statuses.news(event):
                harvest.states += news
            else:
                harvest.leave("the same state as before", event.state)

    def _learn_names(self, message: Message, harvest: Harvest) -> None:
        if message.topic not in self._tables and len(self._tables) >= _NAME_TABLES_KEPT:
            raise ValueError(f"names have come on {_NAME_TABLES_KEPT:,} topics already: narrow names_topic")
        # Even one that cannot be read ends the old table. It is stored, since a backlog comes before retained messages.
        self._tables[message.topic] = text = message.payload.decode(errors="replace").replace("\0", "")
        harvest.memos[NAMES + message.topic] = text
        self._names.clear()
        harvest.leave("names only")

    def _names_for(self, reader: SourceReader, topic: str, parts: dict[str, str]) -> dict[str, str] | None:
        if (pattern := reader.source.names_topic) is None:
            return None
        if (key := (reader.source.label, topic)) not in self._names:
            if len(self._names) >= _NAME_TABLES_KEPT:
                self._names.clear()
            names: dict[str, str] = {}
            for other, text in self._tables.items():
                found = pattern.match(other)
                if text and found is not None and all(parts.get(name, part) == part for name, part in found.items()):
                    names |= reader.names(parts, parse_json(text.encode()))
            self._names[key] = names
        return self._names[key]


def _drop_others(harvest: Harvest, share: Share, states: int, readings: int) -> None:
    """Drop the events of other shares, from the places `states` and `readings` on."""
    before = len(harvest.states) + len(harvest.readings)
    harvest.states[states:] = [event for event in harvest.states[states:] if share.owns(event.asset)]
    harvest.readings[readings:] = [event for event in harvest.readings[readings:] if share.owns(event.asset)]
    if len(harvest.states) + len(harvest.readings) < before:
        harvest.leave(_OF_ANOTHER_SHARE)
