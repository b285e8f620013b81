"""The live code, stepped through the stored history and never shown its future."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from msgspec.structs import replace

from ...connectors.errors import UserError
from ...connectors.store.database import Store
from ...connectors.times import format_time
from ..learning.rebuild_runner import Rebuilds
from ..learning.record import Record
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings
from ..text import counted
from .cases import COLUMNS, baseline_forecasts, gather
from .drift import drift_report
from .past import Past, StoredPast
from .plan import Plan
from .results import BacktestReport
from .scoring import score_class


@dataclass(frozen=True)
class _Job:
    asset_class: AssetClass
    first_seen: dict[str, int]
    times: list[int]


def backtest(settings: Settings, store: Store, rebuilds: Rebuilds, plan: Plan) -> Iterator[float | BacktestReport]:
    return replay(settings, StoredPast(settings, store, rebuilds), plan)


def replay(settings: Settings, past: Past, plan: Plan) -> Iterator[float | BacktestReport]:
    """Yield the share that is done after each step, and last the report."""
    if plan.name is not None and plan.name not in settings.classes:
        raise UserError(f"--class: there is no class {plan.name}. The classes are {', '.join(settings.classes)}.")
    end, jobs, notes, obstacles = past.end, [], [], []
    for name, asset_class in settings.classes.items():
        if plan.name not in (None, name):
            continue
        if asset_class.unscorable:
            obstacles.append(asset_class.unscorable)
            continue
        first_seen, turns_stale = past.assets(asset_class)
        first = min(first_seen.values(), default=end)
        if first == end:
            obstacles.append(f"There is no history of {name} to replay. `wearline import` adds some.")
        elif times := plan.times(first, end, min(asset_class.horizons) * asset_class.unit):
            # One more step tells whose data had stopped when the record ends.
            jobs.append(_Job(asset_class, first_seen, [*times, end] if turns_stale else times))
        else:
            span = f"{format_time(first, settings.zone)} to {format_time(end, settings.zone)}"
            obstacles.append(f"No step lies in the history of {name}, {span}. Choose times before its end.")
    if not jobs:
        raise UserError(obstacles[0])

    done, total, classes, complete = 0, sum(len(job.times) for job in jobs), [], True
    for job in jobs:
        asset_class, name, assets = job.asset_class, job.asset_class.name, pd.Index(list(job.first_seen))
        tables, failed_steps, last_model = [], 0, None
        for time, (table, failed, model) in zip(job.times, past.steps(asset_class, job.times), strict=True):
            # A step at the very end is not scored.
            if model and time < end:
                last_model = model
            if table is not None:
                numbers = assets.get_indexer(table["asset"].to_numpy())
                # An asset may have sent its first events since the replay began.
                tables.append(table.assign(asset=numbers).loc[numbers >= 0, COLUMNS])
            failed_steps += failed
            done += 1
            yield done / total
        if failed_steps:
            complete = False
            notes.append(f"{name} had no forecasts at {counted(failed_steps, 'step')}, because its model failed.")
        if not tables:
            notes.append(f"{name} had no asset with a forecast at any step.")
            continue
        events = past.state_events(asset_class, list(assets))
        record = Record(asset_class, events, np.array(list(job.first_seen.values()), float))
        forecasts = pd.concat(tables, ignore_index=True)
        cases = gather(asset_class, record, forecasts, end)
        baselines = baseline_forecasts(asset_class, record, forecasts, cases)
        scores = score_class(asset_class, cases, baselines, drift_report(asset_class, cases, settings.zone))
        if last_model:
            described = last_model.describe()
            scores = replace(scores, models=described.models, held_out=described.held_out)
        classes.append(scores)
        if left_out := len(set(plan.at) - (set(job.times) - {end})):
            notes.append(f"--at: left out {counted(left_out, 'time')} outside the history of {name}.")
    yield BacktestReport(format_time(end), classes, obstacles + past.notes + notes, complete)
