"""A fleet's exports as the past of a backtest."""

from __future__ import annotations

import logging
import zlib
from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from ...connectors.errors import UserError
from ...connectors.exchange.reading import Wanted, joined
from ...connectors.store import outcomes
from ..backtest.past import Step
from ..settings.asset_class import AssetClass
from . import forecasts
from .pooling import Pool
from .source import Fleet

# The scores are worked out in one process, from every forecast of every step.
_MOST_SCORED = 20_000

log = logging.getLogger(__name__)


class FleetPast:
    """The history in a fleet's exports, replayed on its workers."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self.end, self.notes = fleet, fleet.inventory.end, fleet.inventory.remarks(None)
        self._samples: dict[str, set[str]] = {}

    def assets(self, asset_class: AssetClass) -> tuple[dict[str, int], bool]:
        name, plants = asset_class.name, self._fleet.inventory.assets(asset_class.name, self.end)
        first = {
            f"{p.name}/{a}": time for p, own in plants for a, time in zip(own.index, own["first"].tolist(), strict=True)
        }
        if len(first) > _MOST_SCORED:
            # By a hash, so that the sample is blind to outcomes.
            sample = self._samples[name] = set(sorted(first, key=lambda a: zlib.crc32(a.encode()))[:_MOST_SCORED])
            self.notes.append(f"{name} learned from {len(first):,} assets. The scores are of {len(sample):,} of them.")
            first = {asset: time for asset, time in first.items() if asset in sample}
        stops = any(plant.end < self.end or own["readings"].to_numpy().any() for plant, own in plants)
        return first, stops or asset_class.stale_after is not None

    def steps(self, asset_class: AssetClass, times: Sequence[int]) -> Iterator[Step]:
        pool, tables = None, []
        for time in times:
            try:
                pool = (pool and pool.moved_on(time)) or Pool.learn(self._fleet, asset_class, time)
                how = partial(forecasts.to_score, self._samples.get(asset_class.name), time)
                tables = [table for table in pool.forecast(how) if table is not None] if pool else []
            except UserError:
                raise
            except Exception:
                log.exception("The fit of class %s failed", asset_class.name)
                yield Step(None, failed=True)
            else:
                table = pd.concat(tables, ignore_index=True) if tables else None
                yield Step(table, failed=False, model=pool.whole.model if pool else None)

    def state_events(self, asset_class: AssetClass, assets: Sequence[str]) -> pd.DataFrame:
        wanted, numbers = self._fleet.inventory.groups(asset_class.name, self.end, only=set(assets)), pd.Index(assets)
        found = self._fleet.workers(_state_events, wanted)
        return pd.concat([own.assign(asset=numbers.get_indexer(names)[own["asset"]]) for names, own in found])


def _state_events(wanted: Wanted) -> tuple[list[str], pd.DataFrame]:
    names = [f"{wanted.plant}/{asset}" for asset in wanted.assets]
    with joined([wanted]) as store:
        return names, outcomes.state_events(store, names, wanted.until)
