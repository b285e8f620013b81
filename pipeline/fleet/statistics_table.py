"""A tick's sufficient statistics as a table, with a row for each cell that is not empty."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...models.kernel import graph
from ...models.statistics import AGE, SOJOURN
from ..monitoring.monitor import Tick
from ..monitoring.snapshot import ClassSnapshot

_TEXT = ("class", "unit", "measure", "clock", "state", "to", "indicator")
_COLUMNS = ["time", "class", "unit", "step", "measure", "clock", "state", "to", "indicator", "low", "high", "value"]


def statistics_table(tick: Tick | None) -> pd.DataFrame | None:
    """Tabulate the statistics, but for those of a class with a pooled prior, which hold other plants' too."""
    parts = [
        pd.DataFrame({"low": edges[:-1], "high": edges[1:], "value": values, **names, **_about(snapshot)})[values > 0]
        for snapshot in (tick.snapshots.values() if tick else ())
        if not snapshot.rebuild.is_pooled
        for names, edges, values in _rows(snapshot)
    ]
    if not parts:
        return None
    return pd.DataFrame(pd.concat(parts, ignore_index=True), columns=_COLUMNS).astype(dict.fromkeys(_TEXT, "string"))


def _about(snapshot: ClassSnapshot) -> dict[str, Any]:
    own = snapshot.asset_class
    step = snapshot.rebuild.step / own.unit
    return {"time": snapshot.position.time, "class": own.name, "unit": own.unit_name, "step": step}


def _rows(snapshot: ClassSnapshot) -> Iterator[tuple[dict[str, str], Any, Any]]:
    statistics, kernel = snapshot.model.core.statistics, snapshot.asset_class.kernel
    edges, net = statistics.layout.edges, graph(kernel)
    for number, move in enumerate(kernel.transitions):
        names = {"measure": "moves", "clock": move.clock, "state": move.source, "to": move.target}
        yield names, edges, statistics.occurrences[AGE if net.on_age[number] else SOJOURN, number]
    for clock, state in dict.fromkeys((move.clock, move.source) for move in kernel.transitions):
        exposure = statistics.exposure[AGE if clock == "age" else SOJOURN, kernel.states.index(state)]
        yield {"measure": "exposure", "clock": clock, "state": state}, edges, exposure * np.diff(edges)
    for name, bands in snapshot.model.core.band_counts().items():
        limits = np.concatenate([[-np.inf], bands.edges, [np.inf]])
        for state, counts in zip(kernel.states, bands.counts, strict=True):
            yield {"measure": "readings", "state": state, "indicator": name}, limits, counts
