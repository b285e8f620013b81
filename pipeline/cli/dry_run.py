"""`wearline import --dry-run`: how a file is read. It opens no store."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import islice
from pathlib import Path

from ...connectors.errors import printable
from ...connectors.events import Batch, Columns, Rules
from ...connectors.files.grid import listed
from ...connectors.files.reading import Part, read_file
from ...connectors.files.recipe import Recipe
from ...connectors.times import format_time
from ..scheduler import wall_time
from ..settings import Settings

_EVENTS_SHOWN = 5
_REASONS_SHOWN = 20
_MOST_NAMES = 100_000


@dataclass
class _Totals:
    zone: tzinfo
    counts: Counter[str] = field(default_factory=Counter)
    first_events: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    span: list[int] = field(default_factory=list)
    names: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def add(self, batch: Batch) -> None:
        self.counts["rejected"] += len(batch.rejected)
        self.reasons += [row.reason for row in batch.rejected[: _REASONS_SHOWN - len(self.reasons)]]
        for table, events in (("states", batch.states), ("readings", batch.readings)):
            if not len(events.get("time", ())):
                continue
            self.first_events += islice(self._described(events), max(_EVENTS_SHOWN - self.counts[table], 0))
            self.counts[table] += len(events["time"])
            times = [*self.span, events["time"].min(), events["time"].max()]
            self.span = [min(times), max(times)]
            for column in events.keys() & {"asset", "state", "indicator"}:
                if len(self.names[column]) < _MOST_NAMES:
                    self.names[column] |= dict.fromkeys(filter(None, events[column]))

    def _described(self, events: Columns) -> Iterator[str]:
        for k, time in enumerate(events["time"]):
            if "state" in events:
                what = f"{events['state'][k] or ''} ({events['kind'][k]})"
            else:
                what = f"{events['indicator'][k]} = {events['value'][k]:.15g}"
            yield f"{format_time(time, self.zone)}  {events['asset'][k]}  {what}"


def show_reading(settings: Settings, path: Path, recipe: Recipe) -> None:
    rules = Rules(settings.zone, lambda asset: (found := settings.matching_class(asset)) and found.kernel.states)
    totals, last = _Totals(settings.zone), None
    for last in read_file(path, str(path), recipe, rules, wall_time(), settings.limits.file_bytes):
        totals.add(last.batch)
    assert last is not None
    unclassed = [asset for asset in totals.names["asset"] if settings.matching_class(asset) is None]
    for line in (f"{path}: a dry run. Nothing is stored.", *_report(last, totals, unclassed)):
        print(printable(line))


def _report(part: Part, totals: _Totals, unclassed: list[str]) -> Iterator[str]:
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
        yield f"    From {' to '.join(format_time(time, totals.zone) for time in totals.span)}"
    for column in ("asset", "state", "indicator"):
        if names := totals.names[column]:
            yield f"    {column.capitalize()}s: {listed(names, 8)}"
    more = counts["rejected"] - len(totals.reasons)
    yield from _section("Rejected", totals.reasons + [f"and {more:,} more"] * bool(more))
    no_class = [f"No class matches {listed(unclassed, 5)}."] * bool(unclassed)
    yield from _section("Notes", part.notes + no_class)


def _section(title: str, lines: list[str]) -> list[str]:
    return [f"  {title}:", *(f"    {line}" for line in lines)] if lines else []
