"""The latest events that a class's model could not explain, kept to show to the user."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...connectors.times import format_time
from ...models.hidden.recursions import FORBIDDEN
from ...models.hidden.schedule import FilterSchedule
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass

_KEPT = 5


@dataclass
class UnexplainedEvents:
    asset_class: AssetClass
    cases: list[tuple[float, str, str]] = field(default_factory=list)
    """The time, the asset, and what happened."""

    def record(self, names: Sequence[str], schedule: FilterSchedule, flags: Array) -> None:
        if not len(flagged := np.flatnonzero(flags)):
            return
        found = set(self.cases)
        for n in flagged[np.argsort(schedule.history["time"][schedule.nodes["row"][flagged]], kind="stable")[-_KEPT:]]:
            node = schedule.nodes.rows[n]
            if flags[n] == FORBIDDEN:
                what = (
                    f"was reported {self.asset_class.kernel.states[int(node['state'])]}, where no declared move leads"
                )
            else:
                value = schedule.history["values"][node["row"], flags[n] - 1]
                what = f"read {self.asset_class.signals[flags[n] - 1].name} = {value:g}, which its matrix rules out"
            asset = names[int(np.searchsorted(schedule.nodes.offsets, n, side="right")) - 1]
            found.add((float(schedule.history["time"][node["row"]]), asset, what))
        self.cases = sorted(found)[-_KEPT:]

    def forget(self, since: Mapping[str, float]) -> None:
        """A late event may explain what seemed odd."""
        self.cases = [case for case in self.cases if case[0] < since.get(case[1], np.inf)]

    def sentences(self) -> list[str]:
        unit = self.asset_class.unit
        return [f"At {format_time(round(time * unit))}, {asset} {what}." for time, asset, what in self.cases]
