"""Each life model's Brier score on the service's own forecasts, kept up as they come true."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from river import stats

from ...connectors.store.log import Log
from ...models.data.history import CHANGE, INSPECTION, NEW
from ...models.evaluation.scores import brier_losses
from ...models.numerics.arrays import Array
from ...models.numerics.serialization import saved
from ..settings.asset_class import AssetClass
from .loading import Sampling, load_histories

MOST_ASSETS = 2000
_ROUNDS_IN_A_HORIZON = 4


@saved("Round")
class Round(NamedTuple):
    """The models' risks `[asset, model]` for the shortest horizon from one time, in microseconds."""

    time: int
    assets: list[str]
    models: list[str]
    risks: Array


@saved("RunningScores")
@dataclass
class RunningScores:
    """It outlives rebuilds, since a model is known by its name."""

    waiting: list[Round] = field(default_factory=list)
    totals: list[tuple[str, float, float]] = field(default_factory=list)
    """Each model's name, mean loss and number of forecasts."""

    @property
    def briers(self) -> dict[str, float]:
        return {name: mean for name, mean, _ in self.totals}

    def is_due(self, asset_class: AssetClass, time: int) -> bool:
        """Say whether it is time for another round. Only failures that are announced are known in time."""
        has_waited = not self.waiting or time - self.waiting[-1].time >= _span(asset_class) / _ROUNDS_IN_A_HORIZON
        return has_waited and asset_class.failures_are_announced

    def open(self, time: int, assets: list[str], models: Sequence[str], risks: Array) -> None:
        if assets:
            self.waiting.append(Round(time, assets, list(models), risks))

    def settle(self, log: Log, asset_class: AssetClass) -> None:
        """Score the rounds whose horizon has passed."""
        while self.waiting and self.waiting[0].time + _span(asset_class) <= log.position.time:
            due, means = self.waiting.pop(0), {name: _mean(mean, count) for name, mean, count in self.totals}
            failed, is_known = _outcomes(log, asset_class, due)
            for name, risk in zip(due.models, due.risks.T, strict=True) if is_known.any() else ():
                means.setdefault(name, stats.Mean()).update_many(brier_losses(risk, failed)[is_known])
            self.totals = [(name, float(mean.get()), float(mean.n)) for name, mean in means.items()]


def _span(asset_class: AssetClass) -> int:
    return round(min(asset_class.horizons) * asset_class.unit)


def _mean(value: float, count: float) -> stats.Mean:
    mean = stats.Mean()
    mean.update(value, count)
    return mean


def _outcomes(log: Log, asset_class: AssetClass, due: Round) -> tuple[Array, Array]:
    """Mark the assets that failed within the horizon, and those that were not replaced or removed first."""
    events = load_histories(log, asset_class, Sampling(None), dict.fromkeys(due.assets, due.time + 1))[0]
    fails = np.isin(events["kind"], (INSPECTION, CHANGE)) & asset_class.down[events["state"]]
    ends = (fails | (events["kind"] >= NEW)) & (events["time"] <= (due.time + _span(asset_class)) / asset_class.unit)
    first = events.where(ends).between(np.zeros(len(events), np.int64), np.minimum(events.where(ends).lengths, 1))
    kind = first.from_end("kind", 1, -1)
    return np.isin(kind, (INSPECTION, CHANGE)) * 1.0, kind < NEW
