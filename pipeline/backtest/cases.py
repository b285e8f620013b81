"""Each forecast for an asset that was up, beside what followed it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...connectors.times import SECOND
from ...models.evaluation.scores import Outcomes
from ...models.life import baseline
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass
from .runs import Record

QUANTILES = {"life_p05": 0.05, "life_p50": 0.5, "life_p95": 0.95}
COLUMNS = ["time", "asset", "horizon", "reliability", *QUANTILES, "last_seen", "stale", "mostly_prior", "down"]
BASELINES = {"constant_rate": baseline.constant_rate, "weibull": baseline.weibull}


@dataclass(frozen=True)
class Predictions:
    """One forecaster's risks `[case, horizon]`, NaN where it gave none, and its lives `[case, quantile]`."""

    risk: Array
    life: Array


@dataclass(frozen=True)
class Cases:
    """A case is one asset at one time. They are in order of time."""

    time: Array
    asset: Array
    run: Array
    guessed: Array
    """Whether the model had yet to learn."""
    unseen: Array
    """How long ago it was last known to be up. That is 0 where failures are announced."""
    said: Predictions
    outcomes: Outcomes

    def by_time(self) -> list[tuple[int, Array]]:
        times, starts = np.unique(self.time, return_index=True)
        return list(zip(times.tolist(), np.split(np.arange(len(self.time)), starts[1:]), strict=False))


def gather(asset_class: AssetClass, record: Record, forecasts: pd.DataFrame, end: int) -> Cases:
    """`forecasts` has COLUMNS, with assets as numbers. The latest of them say whose data had stopped by the `end`."""
    runs = record.runs(end, forecasts.loc[forecasts["time"] == forecasts["time"].max()])
    rows = forecasts.loc[~forecasts["down"] & ~forecasts["stale"] & (forecasts["time"] < end)]
    heads = rows.drop_duplicates(["time", "asset"]).sort_values(["time", "asset"])
    time, asset = heads["time"].to_numpy(np.int64), heads["asset"].to_numpy(np.int64)
    run, unseen = np.full(len(heads), -1), np.zeros(len(heads))
    for moment in np.unique(time):
        here = np.flatnonzero(time == moment)
        run[here] = runs.find(asset[here], moment)
        if not record.announced:
            then, here = record.runs(moment, rows.iloc[:0]), here[run[here] >= 0]
            unseen[here] = (moment - then.up_until[then.find(asset[here], moment)]) / asset_class.unit
    # The others were down, though the report of it came later.
    up = run >= 0
    heads, time, asset, run = heads.loc[up], time[up], asset[up], run[up]

    wide = rows.pivot(index=["time", "asset"], columns="horizon", values="reliability")
    wide = wide.reindex(index=pd.MultiIndex.from_arrays([time, asset]), columns=list(asset_class.horizons))
    life = heads[list(QUANTILES)].to_numpy(float)
    said = Predictions(np.clip(1 - wide.to_numpy(float), 0, 1), np.where(np.isnan(life), np.inf, life))
    outcomes = Outcomes(*((t - time) / asset_class.unit for t in (runs.up_until[run], runs.down_by[run], end)))
    guessed = heads["mostly_prior"].to_numpy(bool) & asset_class.learn
    return Cases(time, asset, run, guessed, unseen[up], said, outcomes)


def baseline_forecasts(
    asset_class: AssetClass, record: Record, forecasts: pd.DataFrame, cases: Cases
) -> dict[str, Predictions]:
    """Each is fitted again at each time, to the events up to then."""
    unit = asset_class.unit
    said = {name: Predictions(np.zeros_like(cases.said.risk), np.zeros_like(cases.said.life)) for name in BASELINES}
    for time, places in cases.by_time():
        runs = record.runs(time, forecasts.loc[forecasts["time"] == time])
        stays, run = runs.stays(unit), runs.find(cases.asset[places], time)
        known, age = stays.up_until[run], (time - runs.origin[run]) / unit
        for name, fit in BASELINES.items():
            law = fit(stays, SECOND / unit)
            said[name].risk[places] = np.transpose([law.risk(known, age, h) for h in asset_class.horizons])
            said[name].life[places] = np.transpose([law.life(known, age, share) for share in QUANTILES.values()])
    return said
