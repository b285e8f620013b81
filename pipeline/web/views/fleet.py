"""All assets by risk, and their totals."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from msgspec.structs import astuple

from ....connectors.store import results
from ....connectors.times import SECOND, format_time
from ...alerts.state_machine import Alert
from ...monitoring.answers import as_forecasts
from ...monitoring.snapshot import ClassSnapshot
from ...service.tick_cache import TickCache
from .. import schemas
from .alerts import open_alerts

Sort = Literal[
    "reliability", "asset", "state", "availability", "operational_time", "life", "trend", "alerts", "data_age", "due"
]
# The trend looks back by this share of the horizon: a day, for a week.
_TREND_SHARE = 1 / 7


@dataclass(frozen=True)
class FleetQuery:
    """Which page of the fleet is asked for, and in what order."""

    search: str
    asset_class: str | None
    within: float | None
    down: bool | None
    sort: Sort
    descending: bool
    limit: int
    offset: int


def fleet(tick_cache: TickCache, alerts: Iterable[Alert], wanted: FleetQuery) -> schemas.Fleet:
    time = format_time(tick_cache.tick.time) if tick_cache.tick else None
    if not tick_cache.snapshots:
        return schemas.Fleet(0, [], time, [])
    rows = tick_cache.once("fleet", lambda: _frame(tick_cache))
    if wanted.asset_class is not None:
        rows = rows.loc[rows["class"] == wanted.asset_class]
    if search := wanted.search.strip().casefold():
        rows = rows.loc[[search in name for name in rows["folded"].tolist()]]
    totals = _totals(rows)
    keep = rows["shortest"] if wanted.within is None else np.isclose(rows["seconds"], wanted.within)
    rows = rows.loc[keep if wanted.down is None else keep & (rows["down"] == wanted.down)]
    firing = defaultdict(list)
    for alert in open_alerts(alert for alert in alerts if alert.phase == "firing"):
        firing[alert.asset].append(alert)
    if wanted.sort == "alerts":
        rows = rows.assign(alerts=[len(firing.get(asset, ())) for asset in rows["name"].tolist()])
    # The frame is in order of risk, which settles ties.
    rows = rows.sort_values(wanted.sort, ascending=not wanted.descending, kind="stable")
    page = rows.iloc[wanted.offset : wanted.offset + wanted.limit]
    return schemas.Fleet(len(rows), _items(tick_cache, page, firing), time, totals)


def _items(tick_cache: TickCache, page: pd.DataFrame, firing: dict[str, list[Alert]]) -> list[schemas.FleetRow]:
    forecasts = {
        name: iter(as_forecasts(tick_cache.snapshots[str(name)].forecasts.rows(own["row"].to_numpy())))
        for name, own in page.groupby("class")
    }
    return [
        schemas.FleetRow(
            *astuple(next(forecasts[row["class"]])),
            down=row["down"],
            data_age_seconds=row["data_age"],
            trend=None if math.isnan(row["trend"]) else row["trend"],
            trend_seconds=None if math.isnan(row["trend"]) else row["trend_seconds"],
            alerts=[
                schemas.Flag(id=alert.id, name=alert.name, severity=alert.severity, handled=alert.handled)
                for alert in firing.get(row["name"], ())
            ],
        )
        for row in page.to_dict("records")
    ]


def riskiest(tick_cache: TickCache, count: int) -> set[str]:
    """Name the assets at most risk. Those that are up come first, since those that are down are known already."""
    if not tick_cache.snapshots:
        return set()
    rows = tick_cache.once("fleet", lambda: _frame(tick_cache))
    return set(rows.loc[rows["shortest"]].sort_values("down", kind="stable")["name"].iloc[:count])


def _frame(tick_cache: TickCache) -> pd.DataFrame:
    rows = pd.concat([_part(tick_cache, snapshot) for snapshot in tick_cache.snapshots.values()], ignore_index=True)
    rows["folded"] = pd.Series([name.casefold() for name in rows["name"].tolist()], dtype=object)
    rows["asset"] = pd.factorize(rows["folded"].str.replace(r"\d+", _padded, regex=True), sort=True)[0]
    rows = rows.sort_values(["risk_band", "unflagged", "reliability", "life", "asset"])
    # To sort by reliability is to come back to this order.
    return rows.assign(reliability=np.arange(len(rows)))


def _padded(digits: re.Match[str]) -> str:
    """Pad a number with zeros, so that pump-2 comes before pump-10."""
    return digits[0].zfill(20)


def _part(tick_cache: TickCache, snapshot: ClassSnapshot) -> pd.DataFrame:
    table, asset_class, now = snapshot.forecasts.table, snapshot.asset_class, snapshot.position.time
    seconds = asset_class.unit / SECOND
    trend, looked_back = np.full(len(table), np.nan), np.full(len(table), np.nan)
    for horizon in asset_class.horizons:
        if earlier := results.earlier_tick(
            tick_cache.store, now - round(horizon * asset_class.unit * _TREND_SHARE), now
        ):
            then = results.reliabilities(tick_cache.store, earlier[0], asset_class.name, horizon, asset_class.unit_name)
            own = (table["horizon"] == horizon).to_numpy()
            trend[own] = table["reliability"].to_numpy()[own] - then.reindex(table["asset"][own]).to_numpy()
            looked_back[own] = (now - earlier[1]) / SECOND
    return pd.DataFrame(
        {name: table[name] for name in ("class", "state", "horizon", "unit", "reliability", "availability")}
        | {
            "name": table["asset"],
            "row": np.arange(len(table)),
            "down": snapshot.down,
            "risk_band": table["reliability"].map(results.risk_band),
            "unflagged": ~table["flags"].to_numpy().astype(bool),
            "seconds": table["horizon"] * seconds,
            "shortest": table["horizon"] == asset_class.horizons[0],
            "operational_time": table["operational_time"] * seconds,
            "failures": table["expected_failures"],
            "mostly_prior": table["mostly_prior"] & asset_class.learn,
            "life": table["life_p50"].fillna(np.inf) * seconds,
            "data_age": (now - table["last_seen"]) / SECOND,
            "due": np.fmin(table["replace_at"], table["inspect_at"]),
            "trend": trend,
            "trend_seconds": looked_back,
        }
    )


def _totals(rows: pd.DataFrame) -> list[schemas.Total]:
    """Add up the classes whose horizons are equally long, whatever their units."""
    totals = []
    for _, own in rows.groupby(rows["seconds"].round(3)):
        first, lost = own.iloc[0], own["seconds"] - own["operational_time"]
        per_unit = first["seconds"] / first["horizon"]
        totals.append(
            schemas.Total(
                horizon=float(first["horizon"]),
                unit=str(first["unit"]),
                seconds=float(first["seconds"]),
                classes=sorted(own["class"].unique()),
                assets=len(own),
                expected_failures=float(own["failures"].to_numpy().sum()),
                expected_downtime=float(lost.sum() / per_unit),
                downtime_of_assets_down=float(lost.loc[own["down"]].sum() / per_unit),
                mostly_prior=bool(own["mostly_prior"].any()),
            )
        )
    return totals
