"""What is put right as a class's events are read. The log itself keeps them as they came."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..strays import Span, Strays
from .archive import literal


class Corrections(NamedTuple):
    """Its methods turn one table expression into another, with the same columns."""

    strays: Strays = Strays()
    spellings: tuple[tuple[str, str], ...] = ()
    """Signals as they are stored, each with its name in the settings."""

    def states(self, table: str = "states") -> str:
        if self.strays == Strays():
            return table
        events, installs = self.strays
        installed = f"if({_within('installed', events + installs)}, NULL, installed)"
        stray = f"{_within('time', events)} OR (kind IS NOT DISTINCT FROM 'new' AND {_within('time', installs)})"
        return f"(SELECT * REPLACE ({installed} AS installed) FROM {table} WHERE NOT ({stray}))"

    def readings(self, table: str) -> str:
        if self.strays.events:
            table = f"(FROM {table} WHERE NOT {_within('time', self.strays.events)})"
        if self.spellings:
            cases = " ".join(f"WHEN {literal(stored)} THEN {literal(named)}" for stored, named in self.spellings)
            table = f"(SELECT * REPLACE (CASE indicator {cases} ELSE indicator END AS indicator) FROM {table})"
        return table


UNCORRECTED = Corrections()


def _within(column: str, spans: Sequence[Span]) -> str:
    tests = [f"epoch_us({column}) BETWEEN {start:d} AND {end - 1:d}" for start, end in spans]
    return f"({' OR '.join(tests) or 'false'})"
