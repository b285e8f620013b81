"""Stray dates in files. They show only once all rows are known, so a file that has some is read a second time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...connectors.events import Rules
from ...connectors.strays import Day, Record, Strays
from ...connectors.times import DAY
from ..settings.plant import Settings

_DAYS_OF_1970 = range(-1, 365)
# Fewer are a slip, and no file of counts.
_LEAST_COUNTS = 10

Days = Mapping[str, list[Day]]
"""Those of one file, by class."""


def falls_in_1970(first: int, last: int) -> bool:
    return first // DAY in _DAYS_OF_1970 and last // DAY in _DAYS_OF_1970


WARNING_OF_1970 = (
    "All its times fall in 1970. Bare numbers, such as counts of cycles, are read as seconds since then. "
    "If they are ages at failure, use fit_lives in the library instead."
)


@dataclass(frozen=True)
class Verdict:
    """What is stray once some files have joined the record."""

    settings: Settings
    records: Mapping[str, Record]
    strays: Mapping[str, Strays]

    @classmethod
    def of(cls, settings: Settings, stored: Mapping[str, Record], files: Sequence[Days]) -> Verdict:
        records = defaultdict(Record, stored)
        for name, days in (pair for file in files for pair in file.items()):
            records[name] = records[name].plus(days)
        return cls(settings, records, {name: record.strays() for name, record in records.items()})

    def rules_for(self, file: Days) -> Rules | None:
        """Those that reject a file's stray rows. None if it has none, or if it is a whole file of counts."""
        days = [day for own in file.values() for day in own]
        if all(day.number in _DAYS_OF_1970 for day in days) and sum(day.events for day in days) >= _LEAST_COUNTS:
            return None
        if not any(self.strays[name].holds_day(day) for name, own in file.items() for day in own):
            return None
        return replace(self.settings.event_rules, is_stray=self._is_stray)

    def _is_stray(self, time: int, asset: str, kind: str | None) -> bool:
        strays = self.strays.get(self.settings.class_name(asset) or "")
        return strays is not None and strays.holds(time, kind)
