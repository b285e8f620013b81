"""The one way in: decode, append to the log, commit."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...connectors.errors import UserError
from ...connectors.events import Batch, Rules, StateEvent, as_columns, is_blank
from ...connectors.events import name as checked_name
from ...connectors.payloads.decoder import Decoder
from ...connectors.payloads.message import Message
from ...connectors.payloads.statuses import CHANGES_KEPT, Statuses
from ...connectors.store import memory
from ...connectors.store.appending import Counts, append
from ...connectors.store.database import Store
from ...connectors.store.days import Reach
from ...connectors.strays import Day, is_near_a_zero, refusal
from ...connectors.times import DAY, SECOND, format_time
from ..settings.plant import Settings
from .clock_offsets import ClockWatch
from .screening import Screen

_CLOCKS_MAY_DIFFER_BY = 60 * SECOND


class Decoded(NamedTuple):
    """The events of some messages, ready to be committed."""

    batch: Batch
    messages: int
    received: int


def make_decoder(settings: Settings, store: Store | None, *, sparkplug: bool, rules: Rules | None = None) -> Decoder:
    """Make the decoder of one connection. Without a store it starts knowing nothing."""
    sources = [source for source in settings.sources if (source.format == "sparkplug") == sparkplug]
    store = store if sources else None
    statuses, memos = _statuses(settings, store), store and memory.memos(store)
    return Decoder(rules or settings.event_rules, settings.limits, sources, statuses, memos, settings.share)


def _statuses(settings: Settings, store: Store | None) -> Statuses:
    def stale_after(asset: str) -> int | None:
        asset_class = settings.class_of(asset)
        return asset_class and asset_class.stale_after

    return Statuses(memory.latest_changes(store, CHANGES_KEPT) if store else (), stale_after, settings.limits.assets)


class Intake:
    """Decodes and commits what arrives, and counts it."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._decoders: dict[bool, tuple[Decoder, int]] = {}
        self._clocks = ClockWatch(store)
        self._verdicts: dict[tuple[str | None, int, bool], bool] = {}
        self._counting = threading.Lock()
        self.messages = 0
        """How many MQTT messages have been committed."""
        self.totals = Counts()
        self.last_message: int | None = None
        self.lag_seconds: float | None = None
        """The median time from the events of the latest messages to their arrival."""
        self.ahead: tuple[str, int] | None = None
        """The asset and time of the latest event that was dated in the future."""

    @cached_property
    def screen(self) -> Screen:
        return Screen(self._settings, self._store)

    @property
    def decoders(self) -> list[Decoder]:
        return [decoder for decoder, _ in self._decoders.values()]

    def decoder(self, *, sparkplug: bool = False) -> Decoder:
        revision = self._store.last_revision
        if sparkplug not in self._decoders:
            rules = replace(self._settings.event_rules, is_stray=self._is_unset)
            decoder = make_decoder(self._settings, self._store, sparkplug=sparkplug, rules=rules)
            self._decoders[sparkplug] = decoder, revision
        decoder, known = self._decoders[sparkplug]
        if known != revision:
            # The last status may be the very event that was retracted.
            decoder.statuses = _statuses(self._settings, self._store)
            self._decoders[sparkplug] = decoder, revision
        return decoder

    def decode(self, messages: Sequence[Message], *, sparkplug: bool = False) -> Decoded:
        """Once for each message, since a decoder remembers. What it gives must then be committed."""
        self._verdicts.clear()
        batch = self.decoder(sparkplug=sparkplug).decode(messages).batch()
        self._clocks.see(batch, messages[-1].received)
        return Decoded(batch, len(messages), messages[-1].received)

    def commit(self, decoded: Decoded) -> None:
        batch, messages, received = decoded
        self.count(append(self._store, batch, self._settings.limits), messages)
        if times := [events["time"] for events in (batch.states, batch.readings) if events]:
            times = np.concatenate(times)
            self.lag_seconds = float(received - np.median(times)) / SECOND
            if times.max() > received + _CLOCKS_MAY_DIFFER_BY:
                assets = np.concatenate([events["asset"] for events in (batch.states, batch.readings) if events])
                self.ahead = assets[times.argmax()], int(times.max())
        self.last_message = received

    def take_event(self, fields: dict[str, Any], now: int, wall: int) -> tuple[int, bool]:
        """A state event from someone who waits for the answer: its time, and whether it is new. Raises ValueError."""
        asset, rules, limits = checked_name(fields["asset"], "asset"), self._settings.event_rules, self._settings.limits
        if (share := self._settings.share) and not share.owns(asset):
            raise ValueError(f"{asset} belongs to another share: report it to the service that has it")
        if self._settings.class_of(asset) is None:
            raise ValueError(f"no class matches {asset}")
        time = now if is_blank(fields["time"]) else rules.time(fields["time"], wall)
        if time > wall + _CLOCKS_MAY_DIFFER_BY:
            raise ValueError(f"{format_time(time, rules.zone)} lies in the future")
        event = rules.state_event(time, asset, fields)
        if self.is_stray(event):
            raise ValueError(refusal(time))
        counts = append(self._store, Batch("api", as_columns([event])), limits)
        self.count(counts)
        if counts.rejected:
            raise ValueError(limits.refusal("asset"))
        return time, bool(counts.states)

    def _is_unset(self, time: int, asset: str, kind: str | None) -> bool:
        """A message is refused only at a calendar's zero. Another old one may be the first of a whole history."""
        if not is_near_a_zero(time):
            return False
        key = self._settings.class_name(asset), time // DAY, kind == "new"
        if (verdict := self._verdicts.get(key)) is None:
            try:
                verdict = self.is_stray(StateEvent(time, asset, None, kind or "change", None, None))
            except UserError:
                # The store is failing, and the message must be kept. Learning will leave it out if need be.
                verdict = False
            self._verdicts[key] = verdict
        return verdict

    def is_stray(self, event: StateEvent) -> bool:
        """Say whether an event would lie far before the rest of its class's record."""
        name, records = self._settings.class_name(event.asset), self.screen.records_for(Reach(event.time, event.time))
        if name is None or records is None:
            return False
        dates = [(event.time, event.kind == "new"), (event.installed, True)]
        own = [Day(time // DAY, install, 1, event.asset, event.asset) for time, install in dates if time is not None]
        return records[name].plus(own).strays().holds(event.time, event.kind)

    def count(self, counts: Counts, messages: int = 0) -> None:
        with self._counting:
            self.totals.add(counts)
            self.messages += messages
