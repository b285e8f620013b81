"""The settled answer: one class learned afresh from all its events, in one store or in the exports of a fleet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ...connectors.store.log import Log, Position
from ...models.data.dataset import Dataset
from ...models.data.step import SECOND, choose_step
from ...models.life.fitting import fit_class
from ...models.numerics.workers import Mapper, Workers
from ..settings.asset_class import AssetClass
from . import shards
from .learner import ClassExtent, Learner, RebuildInfo
from .loading import Sampling
from .pooled_prior import Borrower, PooledPrior
from .shards import ASSETS_THAT_SET_THE_STEP, LoadedShard, Shard, Size

_MOST_SIGNALS = 256
_EVENTS_FOR_A_GAP = 5_000_000


class ClassSource(Protocol):
    """The events of one class up to a position, in shards that `workers` can open."""

    @property
    def workers(self) -> Workers: ...

    @property
    def position(self) -> Position: ...

    @property
    def has_readings(self) -> bool: ...

    def shards(self, step: int | None) -> Sequence[Shard]:
        """Return all the assets. With a `step`, the shards are even once their readings are pooled by it."""
        ...

    def shard_with(self, assets: Sequence[str]) -> Shard: ...

    def sample(self) -> Shard:
        """Return all the assets, or as many as one process can hold."""
        ...

    def dataset(
        self, loaded: Sequence[Any], sizes: Sequence[Size], signals: tuple[str, ...], now: float
    ) -> Dataset: ...


@dataclass(frozen=True)
class _Store:
    """One store as a source, and as its only shard."""

    log: Log
    changes: pd.DataFrame
    mapper: Mapper

    @property
    def workers(self) -> Workers:
        return Workers(self.mapper)

    @property
    def position(self) -> Position:
        return self.log.position

    @property
    def has_readings(self) -> bool:
        return bool(self.changes["readings"].to_numpy().any())

    def open(self) -> AbstractContextManager[tuple[Log, pd.DataFrame]]:
        return nullcontext((self.log, self.changes))

    def shards(self, step: int | None) -> Sequence[Shard]:
        return [self]

    def shard_with(self, assets: Sequence[str]) -> Shard:
        return self

    def sample(self) -> Shard:
        return self

    def dataset(
        self, loaded: Sequence[LoadedShard], sizes: Sequence[Size], signals: tuple[str, ...], now: float
    ) -> Dataset:
        return Dataset.of(loaded[0].observations, signals, now, self.mapper)


def rebuild(
    log: Log, asset_class: AssetClass, changes: pd.DataFrame, prior: PooledPrior | None, mapper: Mapper
) -> Learner:
    """Learn a class from one store. `changes` sums up all its events, by asset."""
    borrower = prior and Borrower(prior, log.store.client_id, set(changes["asset"]))
    whole, (loaded,) = learn_class(_Store(log, changes, mapper), asset_class, borrower)
    return shards.follow(replace(whole, corrections=log.corrections), loaded)


def learn_class(
    source: ClassSource, asset_class: AssetClass, borrower: Borrower | None = None
) -> tuple[Learner, list[Any]]:
    """Return a learner that has the class's model but no assets yet, and the handles of the loaded shards."""
    workers, time = source.workers, source.position.time
    sampling = borrower.prior.sampling if borrower else _choose_sampling(source, asset_class)
    loaded = workers.keep(partial(shards.load, asset_class, sampling), source.shards(sampling.step))
    sizes: list[Size] = workers(shards.size, loaded)
    data = source.dataset(loaded, sizes, sampling.signals, time / asset_class.unit)
    if borrower:
        model, borrowed = borrower.refit(data, time)
    else:
        model = fit_class(asset_class, data)
        borrowed = model.core.statistics.layout.zeros()

    extent = total_extent(sizes)
    gaps = np.concatenate(workers(partial(shards.inspection_gaps, 1 + extent.states // _EVENTS_FOR_A_GAP), loaded))
    inspect_every = float(np.median(gaps)) if len(gaps) else None
    read_every = sampling.step / asset_class.unit if sampling.step and (extent.readings or asset_class.step) else None
    info = RebuildInfo(
        sampling=sampling.narrowed(model.signals),
        extent=extent,
        time=time,
        inspect_every=inspect_every,
        advice=model.core.advise(read_every, inspect_every, data.here),
        unknown_states=sum(size.unknown_states for size in sizes),
        is_pooled=borrower is not None,
    )
    return Learner(asset_class, info, model, source.position, extent, borrowed), loaded


def total_extent(sizes: Sequence[Size]) -> ClassExtent:
    extents = [size.extent for size in sizes]
    first = min((extent.first for extent in extents if extent.first is not None), default=None)
    return ClassExtent(sum(extent.states for extent in extents), sum(extent.readings for extent in extents), first)


def _choose_sampling(source: ClassSource, asset_class: AssetClass) -> Sampling:
    """Choose the step, the signals that are followed, and the effect of the load on them."""
    workers, step = source.workers, asset_class.step
    outlines: list[shards.Outline] = []
    if source.has_readings:
        outlines = workers(partial(shards.outline, asset_class), source.shards(None))
    signals = [signal.name for signal in sorted(asset_class.signals, key=lambda signal: signal.edges is None)]
    counts = sum((some.indicators for some in outlines), Counter[str]())
    commonest = sorted(counts, key=lambda name: (-counts[name], name))[:_MOST_SIGNALS]
    signals += sorted(set(commonest) - asset_class.operating_signals)
    signals += [limit.signal for limit in asset_class.fails_at if limit.signal not in signals]
    if step is None:
        sensed = [asset for some in outlines for asset in some.sensed][:ASSETS_THAT_SET_THE_STEP]
        (gap,) = workers(partial(shards.usual_gap, sensed), [source.shard_with(sensed)]) if sensed else (None,)
        if gap and asset_class.held(signals).all():
            gap = min(gap, SECOND)  # Such readings may come at any time, and their time is half of what they say.
        service, stays = sum((some.service for some in outlines), np.zeros(3)), gap and asset_class.given_stays
        life, horizon = (
            None if stays is None else stays * asset_class.unit,
            min(asset_class.horizons) * asset_class.unit,
        )
        step = choose_step(service, gap, life, asset_class.learn, horizon)
    sampling = Sampling(step, tuple(dict.fromkeys(signals)))
    if asset_class.load is not None:
        (sampling,) = workers(partial(shards.load_effect, asset_class, sampling), [source.sample()])
    return sampling
