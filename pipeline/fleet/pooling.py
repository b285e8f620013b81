"""One class of a fleet: its model here, and a learner for each shard of its assets with the workers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ...models.data.history import select_signals
from ...models.life.class_model import ClassModel
from ...models.statistics import Statistics
from ..learning import shards
from ..learning.learner import GROWTH_FOR_A_REBUILD, Learner
from ..learning.pooled_prior import Contribution, PooledPrior
from ..learning.rebuild import learn_class, total_extent
from ..learning.unexplained import UnexplainedEvents
from ..settings.asset_class import AssetClass
from . import forecasts
from .source import Fleet, FleetSource


@dataclass(frozen=True)
class Pool:
    """One class, learned from the exports of all plants together."""

    source: FleetSource
    whole: Learner
    """It has the model and the statistics of all assets, and no cohorts."""
    loaded: list[Any]
    members: list[Any]
    """The handles of each loaded shard, and of its learner."""

    @classmethod
    def learn(cls, fleet: Fleet, asset_class: AssetClass, time: int) -> Pool | None:
        """Return the settled answer, or None if the class has no events by then."""
        if not fleet.inventory.assets(asset_class.name, time):
            return None
        source = FleetSource(fleet, asset_class.name, time)
        return cls._following(source, *learn_class(source, asset_class))

    def moved_on(self, time: int) -> Pool | None:
        """Take one round of EM, as a service does between rebuilds. Return None if it is time for a rebuild."""
        source, sampling = replace(self.source, time=time), self.whole.rebuild.sampling
        whole = replace(self.whole, position=source.position)
        if whole.growth >= GROWTH_FOR_A_REBUILD:
            return None
        loaded = source.workers.keep(partial(shards.load, whole.asset_class, sampling), source.shards(sampling.step))
        whole.extent = total_extent(source.workers(shards.size, loaded))
        if whole.growth >= GROWTH_FOR_A_REBUILD:
            return None
        whole.retired_statistics = whole.retired_statistics.layout.zeros()
        pool = self._following(source, whole, loaded)
        pool.whole.model = pool.whole.model.with_core(pool.whole.model.core.m_step())
        return pool

    @classmethod
    def _following(cls, source: FleetSource, whole: Learner, loaded: list[Any]) -> Pool:
        members = source.workers.keep(partial(shards.follow, whole), loaded)
        whole = replace(whole, retired_statistics=source.workers.total(attrgetter("statistics"), members))
        whole.recount()
        return cls(source, whole, loaded, members)

    def forecast(self, how: Callable[[float, forecasts.FilteredShard], Any]) -> list[Any]:
        workers = self.source.workers
        filtered = workers.keep(partial(forecasts.filtered, self.whole.model), self.members)
        return workers(partial(how, max(workers(attrgetter("oldest"), filtered))), filtered)

    def with_unexplained(self, found: Iterable[UnexplainedEvents] | None = None) -> Learner:
        """Return the whole, with the latest of what the shards could not explain."""
        found = self.source.workers(attrgetter("unexplained"), self.members) if found is None else found
        whole = replace(self.whole, unexplained=UnexplainedEvents())
        whole.unexplained.record(case for some in found for case in some.cases)
        return whole

    def prior(self) -> PooledPrior:
        info, model = self.whole.rebuild, self.whole.model
        return PooledPrior(info.time, info.sampling, model, self._contributions() if model.core.learns_online else [])

    def _contributions(self) -> list[Contribution]:
        """Count each service's assets apart."""
        plants = {plant.name: plant for plant in self.source.fleet.inventory.plants}
        numbers: dict[tuple[str, tuple[int, ...]], int] = {}
        assets: dict[int, list[str]] = defaultdict(list)
        sets: list[dict[int, set[str]]] = []
        for (some,) in (shard.wanted for shard in self.source.shards(self.whole.rebuild.step)):
            sets.append(own := {})
            for asset, owners in zip(some.assets, plants[some.plant].assets["owners"][some.assets], strict=True):
                assets[number := numbers.setdefault((some.plant, owners), len(numbers))].append(asset)
                own.setdefault(number, set()).add(f"{some.plant}/{asset}")
        workers, model = self.source.workers, self.whole.model
        totals: dict[int, Statistics] = defaultdict(model.core.statistics.layout.zeros)
        apart = workers.keep(partial(_counted_apart, model), self.loaded, sets)
        for number, statistics in (pair for some in workers.fetch(apart) for pair in some.items()):
            totals[number] += statistics
        return [
            Contribution(name, [e.manifest.store for e in plants[name].exports], "\n".join(assets[k]), totals[k])
            for (name, _), k in numbers.items()
        ]


def _counted_apart(model: ClassModel, loaded: shards.LoadedShard, sets: dict[int, set[str]]) -> dict[int, Statistics]:
    """Return the statistics of each set of a shard's assets."""
    found = {}
    for key, names in sets.items():
        history, until = loaded.observations.take(np.flatnonzero([name in names for name in loaded.names]))
        history, blank = select_signals(history, loaded.signals, model.signals), model.initial_state(len(history))
        model.annotate(blank, history)
        found[key] = model.e_step(blank, history, until, np.full(len(history), -np.inf))[1]
    return found
