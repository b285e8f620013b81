"""One class of a fleet, learned as a rebuild learns it, while its groups of assets stay with the workers."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...connectors.exchange.reading import LAST_ARRIVAL, Wanted
from ...connectors.store.log import Position
from ...models.estimation.fit import Part
from ...models.estimation.m_step import m_step
from ...models.numerics.arrays import Ragged
from ...models.numerics.workers import Mapper, Workers
from ...models.statistics import Statistics
from ..learning.learner import GROWTH_FOR_A_REBUILD, Extent, Learner
from ..learning.pooled_prior import Contribution
from ..learning.rebuild import reads_all_signals, version_of, with_all_inputs
from ..learning.structure import Corpus, learn_corpus
from ..learning.unexplained import UnexplainedEvents
from ..learning.version import ASSETS_THAT_SET_THE_STEP, step_for
from ..settings.asset_class import AssetClass
from . import forecasts, groups
from .inventory import Inventory

# What cannot be merged from statistics is learned in one process, from at most so much.
_ROWS_FOR_STAGES = 3_000_000
_EVENTS_FOR_A_LOAD = 10_000_000
_EVENTS_FOR_A_GAP = 5_000_000
_MOST_SIGNALS, _ODDITIES_SHOWN = 256, 5


@dataclass(frozen=True)
class Fleet:
    inventory: Inventory
    workers: Workers
    here: Mapper
    """For the work that stays in this process."""


@dataclass(frozen=True)
class Pool:
    fleet: Fleet
    whole: Learner
    """It has the model and the statistics of all assets, and no cohorts."""
    wanted: list[Wanted]
    loaded: list[Any]
    members: list[Any]
    """The handles of a `Group` and of a learner for each of `wanted`."""

    @classmethod
    def learn(cls, fleet: Fleet, asset_class: AssetClass, time: int) -> Pool | None:
        """The settled answer. None if the class has no events by then."""
        if not fleet.inventory.assets(asset_class.name, time):
            return None
        step, everything = _reading(fleet, asset_class, time)
        workers, wanted = fleet.workers, fleet.inventory.groups(asset_class.name, time, step)
        loaded = workers.keep(partial(groups.load, everything, step), wanted)
        sizes: list[groups.Size] = workers(groups.size, loaded)
        corpus = Corpus(
            workers.keep(groups.part, loaded), workers, partial(_together, workers, loaded, sizes), fleet.here
        )
        learned = learn_corpus(asset_class, everything, corpus, time / asset_class.unit)

        extent, chosen = _extent(sizes), learned.asset_class
        gaps = workers(partial(groups.gaps, 1 + extent.states // _EVENTS_FOR_A_GAP), loaded)
        version = version_of(learned, step, extent, time, np.concatenate(gaps), fleet.here)
        position, nothing = Position(LAST_ARRIVAL, time), learned.fit.model.layout.zeros()
        unknown = sum(size.unknown_states for size in sizes)
        whole = Learner(chosen, version, learned.fit, position, extent, nothing, UnexplainedEvents(chosen), [], unknown)
        return cls._following(fleet, whole, wanted, loaded)

    def moved_on(self, time: int) -> Pool | None:
        """After one round of EM, as between the rebuilds of a service. None if it is time for a rebuild."""
        fleet, chosen = self.fleet, self.whole.asset_class
        whole = _changed(self.whole, position=Position(LAST_ARRIVAL, time))
        if whole.growth >= GROWTH_FOR_A_REBUILD:
            return None
        wanted = fleet.inventory.groups(chosen.name, time, whole.version.step)
        loaded = fleet.workers.keep(partial(groups.load, chosen, whole.version.step), wanted)
        whole = _changed(whole, extent=_extent(fleet.workers(groups.size, loaded)))
        if whole.growth >= GROWTH_FOR_A_REBUILD:
            return None
        pool = self._following(fleet, whole, wanted, loaded)
        if not chosen.learn or whole.version.staging:
            return pool
        fit = replace(whole.fit, model=m_step(whole.fit.model, pool.whole.statistics, chosen.priors))
        return replace(pool, whole=_changed(pool.whole, fit=fit))

    @classmethod
    def _following(cls, fleet: Fleet, whole: Learner, wanted: list[Wanted], loaded: list[Any]) -> Pool:
        members = fleet.workers.keep(partial(groups.follow, whole), loaded)
        return cls(
            fleet, _changed(whole, kept=fleet.workers.total(groups.statistics, members)), wanted, loaded, members
        )

    def forecast(self, how: Callable[[float, forecasts.Believing], Any]) -> list[Any]:
        workers = self.fleet.workers
        believing = workers.keep(partial(forecasts.believing, self.whole), self.members)
        return workers(partial(how, max(workers(forecasts.oldest, believing))), believing)

    def with_oddities(self, found: Iterable[list[tuple[float, str, str]]] | None = None) -> Learner:
        """The whole, with the latest of what the groups could not explain."""
        found = self.fleet.workers(groups.oddities, self.members) if found is None else found
        cases = sorted(case for some in found for case in some)[-_ODDITIES_SHOWN:]
        return _changed(self.whole, oddities=UnexplainedEvents(self.whole.asset_class, cases))

    def contributions(self) -> list[Contribution]:
        """The statistics of each service's assets."""
        if self.whole.version.staging:
            return []
        plants = {plant.name: plant for plant in self.fleet.inventory.plants}
        numbers: dict[tuple[str, tuple[int, ...]], int] = {}
        assets: dict[int, list[str]] = defaultdict(list)
        sets: list[dict[int, set[str]]] = [{} for _ in self.wanted]
        for some, own in zip(self.wanted, sets, strict=True):
            for asset, owners in zip(some.assets, plants[some.plant].assets["owners"][some.assets], strict=True):
                assets[number := numbers.setdefault((some.plant, owners), len(numbers))].append(asset)
                own.setdefault(number, set()).add(f"{some.plant}/{asset}")
        workers, whole = self.fleet.workers, self.whole
        totals: dict[int, Statistics] = defaultdict(whole.fit.model.layout.zeros)
        apart = workers.keep(partial(groups.counted_apart, whole.asset_class, whole.fit), self.loaded, sets)
        for number, statistics in (pair for some in workers.fetch(apart) for pair in some.items()):
            totals[number] += statistics
        return [
            Contribution(name, [e.manifest.store for e in plants[name].exports], "\n".join(assets[k]), totals[k])
            for (name, _), k in numbers.items()
        ]


def _changed(whole: Learner, **changes: Any) -> Learner:
    """Without what it has cached."""
    names = ("asset_class", "version", "fit", "position", "extent", "kept", "oddities", "unknown_states")
    return Learner(**{name: getattr(whole, name) for name in names} | changes)


def _extent(sizes: list[groups.Size]) -> Extent:
    extents = [size.extent for size in sizes]
    first = min((extent.first for extent in extents if extent.first is not None), default=None)
    return Extent(sum(extent.states for extent in extents), sum(extent.readings for extent in extents), first)


def _reading(fleet: Fleet, asset_class: AssetClass, time: int) -> tuple[int, AssetClass]:
    """The step, and the class with all its inputs and the effect of its load."""
    inventory, workers, name, step, found = fleet.inventory, fleet.workers, asset_class.name, asset_class.step, []
    readings = sum(int(own["readings"].to_numpy().sum()) for _, own in inventory.assets(name, time))
    all_signals = reads_all_signals(asset_class, Extent(readings=readings))
    outlines: list[groups.Outline] = []
    if all_signals or (step is None and readings):
        outlines = workers(partial(groups.outline, asset_class), inventory.groups(name, time))
    if step is None:
        sensed = set([asset for some in outlines for asset in some.sensed][:ASSETS_THAT_SET_THE_STEP])
        (gap,) = workers(groups.usual_gap, [inventory.groups(name, time, only=sensed)]) if sensed else (None,)
        step = step_for(asset_class, sum((some.service for some in outlines), np.zeros(3)), gap)
    if all_signals:
        counts = sum((some.indicators for some in outlines), Counter[str]())
        found = sorted(sorted(counts, key=lambda signal: (-counts[signal], signal))[:_MOST_SIGNALS])
    everything = with_all_inputs(asset_class, found)
    if asset_class.load is not None:
        sample = inventory.sample(name, time, _EVENTS_FOR_A_LOAD)
        (everything,) = workers(partial(groups.with_effect, everything, step), [sample])
    return step, everything


def _together(workers: Workers, loaded: list[Any], sizes: list[groups.Size]) -> Part:
    stride = max(math.ceil(sum(size.rows for size in sizes) / _ROWS_FOR_STAGES), 1)
    before = np.cumsum([0, *(size.assets for size in sizes[:-1])]).tolist()
    histories, untils = zip(*workers.fetch(workers.keep(partial(groups.every, stride), loaded, before)), strict=True)
    return Ragged.stack(histories), np.concatenate(untils)
