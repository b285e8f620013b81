"""`wearline import --dry-run`: how a file is read. It only reads the store, and does without if it cannot."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import pandas as pd

from ....connectors.errors import UserError, printable
from ....connectors.events import Batch, Columns, Rules
from ....connectors.files.grid import listed
from ....connectors.files.reading import Part, read_file
from ....connectors.files.recipe import Recipe
from ....connectors.store.database import Store
from ....connectors.store.days import Reach
from ....connectors.strays import Day, Record
from ....connectors.times import DAY, format_time
from ...clock import wall_time
from ...ingest.file_screening import WARNING_OF_1970, Verdict, falls_in_1970
from ...ingest.screening import Names, Screen, notes_on_strays
from ...settings.plant import Settings

_EVENTS_SHOWN = 5
_REASONS_SHOWN = 20
_MOST_NAMES = 100_000


@dataclass
class _Totals:
    settings: Settings
    counts: Counter[str] = field(default_factory=Counter)
    first_events: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    span: list[int] = field(default_factory=list)
    names: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    records: dict[str, Record] = field(default_factory=lambda: defaultdict(Record))

    def add(self, batch: Batch) -> None:
        self.counts["rejected"] += len(batch.rejected)
        self.reasons += [row.reason for row in batch.rejected[: _REASONS_SHOWN - len(self.reasons)]]
        for table, events in (("states", batch.states), ("readings", batch.readings)):
            if not len(events.get("time", ())):
                continue
            self.first_events += islice(self._described(events), max(_EVENTS_SHOWN - self.counts[table], 0))
            self.counts[table] += len(events["time"])
            self._note_days(events)
            times = [*self.span, events["time"].min(), events["time"].max()]
            self.span = [min(times), max(times)]
            for column in events.keys() & {"asset", "state", "indicator"}:
                if len(self.names[column]) < _MOST_NAMES:
                    self.names[column] |= dict.fromkeys(filter(None, events[column]))

    @property
    def days(self) -> dict[str, list[Day]]:
        return {name: list(record.days.values()) for name, record in self.records.items()}

    def _note_days(self, events: Columns) -> None:
        dates = pd.DataFrame({"asset": events["asset"], "day": events["time"] // DAY, "install": False})
        if "kind" in events:
            given = pd.notna(events["installed"])
            installs = {"asset": events["asset"][given], "day": events["installed"][given].astype(int) // DAY}
            dates["install"] = events["kind"] == "new"
            dates = pd.concat([dates, pd.DataFrame(installs).assign(install=True)])
        for asset, day, is_install, count in dates.value_counts().reset_index().itertuples(index=False):
            if name := self.settings.class_name(asset):
                self.records[name].add([Day(day, is_install, count, asset, asset)])

    def _described(self, events: Columns) -> Iterator[str]:
        for k, time in enumerate(events["time"]):
            if "state" in events:
                what = f"{events['state'][k] or ''} ({events['kind'][k]})"
            else:
                what = f"{events['indicator'][k]} = {events['value'][k]:.15g}"
            yield f"{format_time(time, self.settings.zone)}  {events['asset'][k]}  {what}"


def show_reading(settings: Settings, path: Path, recipe: Recipe) -> None:
    last, totals = _read(settings, path, recipe, settings.event_rules)
    stored, names, notes = _known(settings, totals)
    verdict = Verdict.of(settings, stored, [totals.days])
    if stricter := verdict.rules_for(totals.days):
        last, totals = _read(settings, path, recipe, stricter)
        verdict = Verdict.of(settings, stored, [totals.days])
    if totals.span and falls_in_1970(*totals.span):
        notes.append(WARNING_OF_1970)
    names.add(totals.names["asset"], list(totals.names["indicator"]))
    notes += notes_on_strays(verdict.records, verdict.strays) + names.notes()
    if unclassed := [asset for asset in totals.names["asset"] if settings.matching_class(asset) is None]:
        notes.append(f"No class matches {listed(unclassed, 5)}.")
    for line in (f"{path}: a dry run. Nothing is stored.", *_report(last, totals, notes)):
        print(printable(line))


def _read(settings: Settings, path: Path, recipe: Recipe, rules: Rules) -> tuple[Part, _Totals]:
    totals, last = _Totals(settings), None
    for last in read_file(path, str(path), recipe, rules, wall_time(), settings.limits.file_bytes):
        totals.add(last.batch)
    assert last is not None
    return last, totals


def _known(settings: Settings, totals: _Totals) -> tuple[dict[str, Record], Names, list[str]]:
    """The dates and the names in the store, and a note if it cannot be read."""
    if not settings.store.exists():
        return {}, Names(settings.classes), []
    dates = [day.number * DAY for days in totals.days.values() for day in days]
    try:
        with Store(settings.store, read_only=True) as store:
            screen = Screen(settings, store)
            return screen.records_for(Reach(min(dates), max(dates)) if dates else Reach()) or {}, screen.names, []
    except UserError:
        note = "The store cannot be read now, so dates and names were not set against those in it. `import` does that."
        return {}, Names(settings.classes), [note]


def _report(part: Part, totals: _Totals, notes: list[str]) -> Iterator[str]:
    counts = totals.counts
    yield from (f"  {what}: {fact}" for what, fact in part.facts.items())
    uses: dict[str, list[str]] = defaultdict(list)
    for name, use in part.columns:
        uses[use].append(name)
    yield from _section("Columns", [f"{use}: {listed(names, 60)}" for use, names in uses.items()])
    yield from _section("First events", totals.first_events)
    events = f"{counts['states']:,} state events and {counts['readings']:,} readings"
    yield f"  In all: {events}, {counts['rejected']:,} rows rejected"
    if totals.span:
        yield f"    From {' to '.join(format_time(time, totals.settings.zone) for time in totals.span)}"
    for column in ("asset", "state", "indicator"):
        if names := totals.names[column]:
            yield f"    {column.capitalize()}s: {listed(names, 8)}"
    more = counts["rejected"] - len(totals.reasons)
    yield from _section("Rejected", totals.reasons + ([f"and {more:,} more"] if more else []))
    yield from _section("Notes", part.notes + notes)


def _section(title: str, lines: list[str]) -> list[str]:
    return [f"  {title}:", *(f"    {line}" for line in lines)] if lines else []
