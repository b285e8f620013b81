"""Each forecast for an asset that was up, beside what followed it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.data.dataset import Dataset, Observations
from ...models.data.history import silence_until
from ...models.evaluation.scores import Outcomes
from ...models.life.figures import life_quantiles, reliability_at
from ...models.life.registry import baselines
from ...models.numerics.arrays import Array
from ..learning.record import Record
from ..settings.asset_class import AssetClass

QUANTILES = ("life_p05", "life_p50", "life_p95")
COLUMNS = ["time", "asset", "horizon", "reliability", *QUANTILES, "last_seen", "stale", "mostly_prior", "down"]


@dataclass(frozen=True)
class Predictions:
    """One forecaster's risks `[case, horizon]`, NaN where it gave none, and its lives `[case, quantile]`."""

    risk: Array
    life: Array


@dataclass(frozen=True)
class Cases:
    """The cases to score, in order of time. A case is one asset at one time."""

    time: Array
    asset: Array
    run: Array
    guessed: Array
    """Whether the model had yet to learn."""
    unseen: Array
    """How long ago it was last known to be up. That is 0 where failures are announced."""
    predictions: Predictions
    outcomes: Outcomes

    def by_time(self) -> list[tuple[int, Array]]:
        times, starts = np.unique(self.time, return_index=True)
        return list(zip(times.tolist(), np.split(np.arange(len(self.time)), starts[1:]), strict=False))


def gather(asset_class: AssetClass, record: Record, forecasts: pd.DataFrame, end: int) -> Cases:
    """Set each forecast beside its outcome.

    The `forecasts` have COLUMNS, with assets as numbers. The latest say whose data had stopped by the `end`.
    """
    lives, announced = (
        record.lives(end, forecasts.loc[forecasts["time"] == forecasts["time"].max()]),
        asset_class.failures_are_announced,
    )
    rows = forecasts.loc[~forecasts["down"] & ~forecasts["stale"] & (forecasts["time"] < end)]
    heads = rows.drop_duplicates(["time", "asset"]).sort_values(["time", "asset"])
    time, asset = heads["time"].to_numpy(np.int64), heads["asset"].to_numpy(np.int64)
    run, unseen = np.full(len(heads), -1), np.zeros(len(heads))
    for moment in np.unique(time):
        here = np.flatnonzero(time == moment)
        run[here] = lives.under_way(asset[here], moment)
        if not announced:
            then, here = record.lives(moment), here[run[here] >= 0]
            unseen[here] = (moment - then.up_until(announced)[then.under_way(asset[here], moment)]) / asset_class.unit
    # The others were down, though the report of it came later.
    up = run >= 0
    heads, time, asset, run = heads.loc[up], time[up], asset[up], run[up]

    wide = rows.pivot(index=["time", "asset"], columns="horizon", values="reliability")
    wide = wide.reindex(index=pd.MultiIndex.from_arrays([time, asset]), columns=list(asset_class.horizons))
    life = heads[list(QUANTILES)].to_numpy(float)
    predictions = Predictions(np.clip(1 - wide.to_numpy(float), 0, 1), np.where(np.isnan(life), np.inf, life))
    outcomes = Outcomes(
        *((t - time) / asset_class.unit for t in (lives.up_until(announced)[run], lives.down_by[run], end))
    )
    guessed = heads["mostly_prior"].to_numpy(bool) & asset_class.learn
    return Cases(time, asset, run, guessed, unseen[up], predictions, outcomes)


def baseline_forecasts(
    asset_class: AssetClass, record: Record, forecasts: pd.DataFrame, cases: Cases
) -> dict[str, Predictions]:
    """Fit each baseline again at each time, to the events up to then, and forecast the cases with it."""
    predictions = {
        name: Predictions(np.zeros_like(cases.predictions.risk), np.zeros_like(cases.predictions.life))
        for name in baselines()
    }
    for time, places in cases.by_time():
        history, until = record.observations(time, forecasts.loc[forecasts["time"] == time])
        for column in ("time", "installed"):
            history[column][:] /= asset_class.unit
        now, own = time / asset_class.unit, history.take(cases.asset[places])
        data = Dataset.of(Observations(history, until / asset_class.unit), (), now)
        oldest = now - np.fmin(own["time"], own["installed"]).min()
        for name, kind in baselines().items():
            model = kind.fit(asset_class, data)
            state = model.filter(model.initial_state(len(own)), own.extend(silence_until(own, now)))
            prediction = model.predictor(oldest).predict(state)
            predictions[name].risk[places] = 1 - reliability_at(
                prediction, np.tile(asset_class.horizons, (len(own), 1))
            )
            predictions[name].life[places] = np.nan_to_num(life_quantiles(prediction), nan=np.inf)
    return predictions
