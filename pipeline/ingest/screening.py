"""Slips in a store that would pass in silence: stray dates, and names under two spellings."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress

from ...connectors.alike import Namesakes, meant, state_meant
from ...connectors.errors import printable
from ...connectors.store import days
from ...connectors.store.archive import ArchiveDamaged
from ...connectors.store.corrections import Corrections
from ...connectors.store.database import Store
from ...connectors.store.days import Reach
from ...connectors.store.ledger import names_from, states_after
from ...connectors.strays import Day, Record, Strays
from ...connectors.times import DAY, format_time
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings
from ..text import counted

_SHOWN = 3


class _Respelling:
    """For each class, the stored names that stand for one of its own. One that some class has stays as it is."""

    def __init__(self, named: Mapping[str, set[str]], stands_for: Callable[[str, set[str]], str | None]) -> None:
        self._named, self._stands_for = named, stands_for
        self.all_named: set[str] = set().union(*named.values())
        self.of_class: dict[str, set[tuple[str, str]]] = {name: set() for name in named}

    def add(self, names: Iterable[str]) -> None:
        for stored in set(names) - self.all_named:
            for name, named in self._named.items():
                if own := self._stands_for(stored, named):
                    self.of_class[name].add((stored, own))

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return sorted(set().union(*self.of_class.values()))


class Names:
    """The assets, signals and states of a plant, and which of them are spelt alike."""

    def __init__(self, classes: Mapping[str, AssetClass]) -> None:
        self._signals = _Respelling({name: own.named_signals for name, own in classes.items()}, meant)
        self._states = _Respelling({name: set(own.kernel.states) for name, own in classes.items()}, state_meant)
        self._alike_assets, self._alike_signals = Namesakes(), Namesakes()
        self._alike_signals.add(self._signals.all_named)

    def add(self, assets: Iterable[str], signals: Collection[str], states: Iterable[str] = ()) -> None:
        self._alike_assets.add(assets)
        self._alike_signals.add(signals)
        self._signals.add(signals)
        self._states.add(states)

    def corrections(self, name: str, strays: Strays) -> Corrections:
        signals, states = self._signals.of_class[name], self._states.of_class[name]
        return Corrections(strays, tuple(sorted(signals)), tuple(sorted(states)))

    def notes(self) -> list[str]:
        notes = [
            f"The {kind} {stored!r} is read as {named!r}."
            for kind, respelling in (("signal", self._signals), ("state", self._states))
            for stored, named in respelling.pairs[:_SHOWN]
        ]
        settled = self._signals.all_named | {stored for stored, _ in self._signals.pairs}
        signals = [group for group in self._alike_signals.groups if not settled.issuperset(group)]
        for kind, groups, remedy in (
            ("signals", signals, "If they are one, send one spelling, or name it under the class's indicators."),
            ("assets", self._alike_assets.groups, "If they are one, correct the sender or the file."),
        ):
            if groups:
                some = "; ".join(" and ".join(map(repr, group[:_SHOWN])) for group in groups[:_SHOWN])
                more = f"; and {len(groups) - _SHOWN:,} more" if len(groups) > _SHOWN else ""
                notes.append(f"These {kind} differ only in case or spacing, and count apart: {some}{more}. {remedy}")
        return notes


class Screen:
    """It follows a store as it grows. The days of its events are read only once they reach far enough for a stray."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings, self._store, self._lock = settings, store, threading.RLock()
        self._start()

    def _start(self) -> None:
        self._revision, self._arrival, self._days_read, self._names_read = self._store.last_revision, 0, 0, 0
        self._reach = Reach()
        self._records: dict[str, Record] = defaultdict(Record)
        self._strays: dict[str, Strays] = {}
        self.names = Names(self._settings.classes)

    def corrections(self) -> dict[str, Corrections]:
        """By class, for all that has been stored."""
        with self._lock:
            self._catch_up()
            return {
                name: self.names.corrections(name, self._strays.get(name, Strays())) for name in self._settings.classes
            }

    def records_for(self, reach: Reach) -> dict[str, Record] | None:
        """By class, to judge further events of this reach by. None if nothing could be stray even with them."""
        with self._lock:
            self._catch_up()
            if not self._reach.plus(reach).may_have_strays:
                return None
            self._read_days()
            return {name: self._records[name].plus([]) for name in self._settings.classes}

    def notes(self) -> list[str]:
        with self._lock:
            self._catch_up()
            return notes_on_strays(self._records, self._strays) + self.names.notes()

    def _catch_up(self) -> None:
        arrival = self._store.last_arrival
        if self._revision != self._store.last_revision:
            self._start()
        if arrival <= self._arrival:
            return
        with self._store.transaction() as cursor:
            self._reach = self._reach.plus(days.stored_reach(cursor, self._arrival, arrival))
            assets, signals = names_from(cursor, self._names_read)
            states = states_after(cursor, self._arrival)
        self.names.add(assets, signals, states)
        self._arrival, self._names_read = arrival, self._names_read + len(assets) + len(signals)
        if self._reach.may_have_strays:
            self._read_days()

    def _read_days(self) -> None:
        if self._days_read == self._arrival:
            return
        # Whoever learns from a damaged archive reports it. The models that the service has must go on serving.
        with suppress(ArchiveDamaged), self._store.transaction() as cursor:
            dates = days.stored_dates(cursor, self._days_read, self._arrival)
            for name, found in days.days_of(cursor, dates, self._settings.class_name).items():
                self._records[name].add(found)
                self._strays[name] = self._records[name].strays()
            self._days_read = self._arrival


def corrections_of(settings: Settings, store: Store, name: str) -> Corrections:
    """Find the corrections of one class, for a question that is asked once."""
    return Screen(settings, store).corrections()[name]


def notes_on_strays(records: Mapping[str, Record], strays: Mapping[str, Strays]) -> list[str]:
    notes = []
    for name, own in sorted(strays.items()):
        found = sorted(filter(own.holds_day, records[name].days.values())) if own != Strays() else []
        if events := [day for day in found if not day.is_install]:
            notes.append(
                f"{name}: Left out of learning, as far before the rest of the record: {_some(events, 'event')}. "
                "Check the date, or the sender's clock. `wearline retract` removes wrong events."
            )
        if installs := [day for day in found if day.is_install]:
            notes.append(
                f"{name}: Taken as unknown, since that is what an empty date turns into: "
                f"{_some(installs, 'install date')}. If it is true, give another day of that year."
            )
    return notes


def _some(found: list[Day], thing: str) -> str:
    day = format_time(found[0].number * DAY)[:10]
    return f"{counted(sum(d.events for d in found), thing)}, first that of {printable(found[0].first_asset)} on {day}"
