"""What is put right as a class's events are read. The log itself keeps them as they came."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..strays import Span, Strays
from .archive import literal

Spellings = tuple[tuple[str, str], ...]
"""Names as they are stored, each with its spelling in the settings."""


class Corrections(NamedTuple):
    """Its methods turn one table expression into another, with the same columns."""

    strays: Strays = Strays()
    signal_names: Spellings = ()
    state_names: Spellings = ()

    def states(self, table: str = "states") -> str:
        table = _respelt(table, "state", self.state_names)
        if self.strays == Strays():
            return table
        events, installs = self.strays
        installed = f"if({_within('installed', events + installs)}, NULL, installed)"
        stray = f"{_within('time', events)} OR (kind IS NOT DISTINCT FROM 'new' AND {_within('time', installs)})"
        return f"(SELECT * REPLACE ({installed} AS installed) FROM {table} WHERE NOT ({stray}))"

    def readings(self, table: str) -> str:
        if self.strays.events:
            table = f"(FROM {table} WHERE NOT {_within('time', self.strays.events)})"
        return _respelt(table, "indicator", self.signal_names)


UNCORRECTED = Corrections()


def _within(column: str, spans: Sequence[Span]) -> str:
    tests = [f"epoch_us({column}) BETWEEN {start:d} AND {end - 1:d}" for start, end in spans]
    return f"({' OR '.join(tests) or 'false'})"


def _respelt(table: str, column: str, spellings: Spellings) -> str:
    if not spellings:
        return table
    cases = " ".join(f"WHEN {literal(stored)} THEN {literal(named)}" for stored, named in spellings)
    return f"(SELECT * REPLACE (CASE {column} {cases} ELSE {column} END AS {column}) FROM {table})"
