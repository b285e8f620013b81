"""The latest events that a class's model could not explain, kept to show to the user."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...connectors.times import format_time
from ...models.numerics.serialization import saved

_KEPT = 5


@saved("UnexplainedEvents")
@dataclass
class UnexplainedEvents:
    """Events that the model cannot account for."""

    cases: list[tuple[float, str, str]] = field(default_factory=list)
    """The time, the asset, and what happened."""

    def record(self, cases: Iterable[tuple[float, str, str]]) -> None:
        self.cases = sorted({*self.cases, *cases})[-_KEPT:]

    def forget(self, since: Mapping[str, float]) -> None:
        """A late event may explain what seemed odd."""
        self.cases = [case for case in self.cases if case[0] < since.get(case[1], np.inf)]

    def sentences(self, unit: int) -> list[str]:
        return [f"At {format_time(round(time * unit))}, {asset} {what}." for time, asset, what in self.cases]
