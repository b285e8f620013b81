"""The past that a backtest replays, and that of one store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import pandas as pd

from ...connectors.store import outcomes
from ...connectors.store.corrections import UNCORRECTED
from ...connectors.store.database import Store
from ...models.life.class_model import ClassModel
from ..ingest.screening import Screen
from ..learning.pooled_prior import load_priors
from ..learning.rebuild_runner import Rebuilds
from ..monitoring.monitor import Monitor
from ..monitoring.snapshot import ClassSnapshot
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings


class Step(NamedTuple):
    """What one step of a replay gave."""

    table: pd.DataFrame | None
    """The forecasts, if there were any."""
    failed: bool
    model: ClassModel | None = None


class Past(Protocol):
    """A history that can be replayed: that of a store, or of a fleet's exports."""

    end: int
    notes: list[str]

    def assets(self, asset_class: AssetClass) -> tuple[dict[str, int], bool]:
        """The time of each one's first event, and whether the data of any can have stopped before the end."""
        ...

    def steps(self, asset_class: AssetClass, times: Sequence[int]) -> Iterator[Step]: ...

    def state_events(self, asset_class: AssetClass, assets: Sequence[str]) -> pd.DataFrame: ...


def forecasts_to_score(snapshot: ClassSnapshot) -> pd.DataFrame:
    return snapshot.forecasts.table.assign(down=snapshot.down)


class StoredPast:
    """The history in one store."""

    def __init__(self, settings: Settings, store: Store, rebuilds: Rebuilds) -> None:
        self._settings, self._store, self._rebuilds = settings, store, rebuilds
        self._extents = outcomes.extents(store)
        self.end = max((extent.last for extent in self._extents), default=0)
        screen = Screen(settings, store)
        self._corrections = screen.corrections()
        self.notes = screen.notes()

    def assets(self, asset_class: AssetClass) -> tuple[dict[str, int], bool]:
        corrections = self._corrections[asset_class.name]
        extents = self._extents if corrections == UNCORRECTED else outcomes.extents(self._store, corrections)
        own = [extent for extent in extents if self._settings.class_of(extent.asset) is asset_class]
        turns_stale = asset_class.stale_after is not None or any(extent.has_readings for extent in own)
        return {extent.asset: extent.first for extent in own}, turns_stale

    def steps(self, asset_class: AssetClass, times: Sequence[int]) -> Iterator[Step]:
        settings, name = self._settings, asset_class.name
        if (prior := load_priors(settings).get(name)) and prior.time > times[0]:
            settings = replace(settings, fleet=None)
            self.notes.append(f"{name} was replayed without its pooled prior, which has seen later events.")
        monitor = Monitor(settings, self._store, self._rebuilds, times[0], settles=False, only={name})
        for time in times:
            tick = monitor.move_on(time)
            if snapshot := tick.snapshots.get(name):
                yield Step(forecasts_to_score(snapshot), name in tick.unavailable, snapshot.model)
            else:
                yield Step(None, name in tick.unavailable)

    def state_events(self, asset_class: AssetClass, assets: Sequence[str]) -> pd.DataFrame:
        return outcomes.state_events(self._store, assets, self.end, corrections=self._corrections[asset_class.name])
