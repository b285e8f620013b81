"""What a class is learned as: its declared states with a band for each signal, or with an index, or with stages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...models.data.history import Beliefs, annotate
from ...models.data.lives import Lives, cut_lives
from ...models.estimation.em import Mapper, expectation
from ...models.estimation.fit import EmResult, Histories, Part, even_cuts, fit, scheduled, suitable_grid
from ...models.hidden.forward_backward import ForwardBackward
from ...models.hidden.model import HiddenModel
from ...models.kernel import graph
from ...models.laws import Empirical
from ...models.life.stages.search import LEAST_FAILURES, choose
from ...models.life.stages.structure import Design, LifeLaw, stage_grid, whole_life
from ...models.life.stages.training import BANDS, Trained, Trainer
from ...models.numerics.arrays import Array, Ragged
from ...models.numerics.workers import Workers
from ...models.signals.health_index import HealthIndex, blank_memory
from ...models.statistics import Statistics
from ..settings.asset_class import AssetClass, Signal
from .loading import stale_from, watched_until
from .signals import reading, relaid, write_index
from .version import clock_marks, clock_resolution, edges_of_sample, learn_edges, sample_places

# Signals that move together would make the filter sure of anything if each were taken alone.
_MOST_SIGNALS_TAKEN_ALONE = 3


@dataclass(frozen=True)
class Staging:
    """A model with stages is read off the lives, and stays as it is until the next rebuild."""

    design: Design
    declared: EmResult
    statistics: Statistics
    """Of the declared states, without stages."""
    spread: float
    lives: float
    exposure: float
    whole_life: tuple[Empirical | None, ...]
    """For each declared failure, its rate over a whole run if nothing is read."""


@dataclass(frozen=True)
class Learned:
    asset_class: AssetClass
    fit: EmResult
    staging: Staging | None = None
    scores: tuple[float, float] | None = None
    """The Brier scores of the best stages and of age alone, on lives that were held out."""


@dataclass(frozen=True)
class Corpus:
    """All histories of a class, in the order of the assets' names."""

    parts: Histories
    workers: Workers
    together: Callable[[], Part]
    """All of them in one place, or an even share if they are too many. An index and stages need that."""
    here: Mapper
    """For work on that."""

    @classmethod
    def of(cls, history: Ragged, until: Array, mapper: Mapper) -> Corpus:
        cuts, offsets = even_cuts(len(history), len(history.rows)), history.offsets
        parts = [
            (Ragged(offsets[a : b + 1] - offsets[a], history.rows[offsets[a] : offsets[b]]), until[a:b])
            for a, b in pairwise(cuts)
        ]
        return cls(parts, Workers(mapper), lambda: (history, until), mapper)


def watched(settings: AssetClass, history: Ragged, lost: Array, now: float) -> Array:
    return watched_until(history.from_end("time", 1, np.nan), stale_from(history, settings, lost), now)


def learn_structure(
    settings: AssetClass, everything: AssetClass, history: Ragged, lost: Array, now: float, mapper: Mapper
) -> Learned:
    """`history` has the columns of `everything`: the signals with given edges, and all others as inputs."""
    return learn_corpus(settings, everything, Corpus.of(history, watched(settings, history, lost, now), mapper), now)


def learn_corpus(settings: AssetClass, everything: AssetClass, corpus: Corpus, now: float) -> Learned:
    marks, ranges, assets = zip(*corpus.workers(partial(_survey, everything), corpus.parts), strict=True)
    bare = replace(everything, signals=()).model([], clock_resolution(Ragged.stack(marks), settings.unit) // 2, now)
    lowest, highest = np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]
    varying = [name for name, varies in zip(everything.inputs, lowest < highest, strict=True) if varies]
    alone = list(settings.signals) or [Signal(name, None, None) for name in varying]
    if not settings.may_have_stages:
        if not settings.signals and len(alone) > _MOST_SIGNALS_TAKEN_ALONE:
            history, until = corpus.together()
            lives = cut_lives(bare, history, until, now)
            if (lives.failed & (lives.rows.lengths > 0)).sum() >= LEAST_FAILURES:
                index = _trainer(everything, bare, history, lives).observe(Design(), lives)[0]
                return _declared(_with_index(everything, index), everything, corpus, bare)[0]
        return _declared(reading(everything, alone, [], None), everything, corpus, bare)[0]

    # Without stages, a signal can at most tell whether a failure has gone unreported.
    useful = settings.signals or (bare.silent.any() and len(alone) <= _MOST_SIGNALS_TAKEN_ALONE)
    plain, parts = _declared(reading(everything, alone if useful else [], [], None), everything, corpus, bare)
    if not sum(assets) or not (settings.stages or everything.signals or varying):
        return plain
    history, until = corpus.together()
    lives = cut_lives(bare, history, until, now)
    trainer = _trainer(everything, replace(plain.fit.model, indicators=()), history, lives)
    pace = None if settings.pace is None else bool(settings.pace)
    choice = choose(trainer, plain.fit.grid, settings.stages, pace, partial(learn_edges, bands=BANDS), corpus.here)
    if choice.trained is None:
        return replace(plain, scores=choice.scores)
    statistics = corpus.workers.total(partial(counted, plain.fit), parts)
    return replace(_staged(choice.trained, plain.fit, statistics, everything, lives), scores=choice.scores)


def _survey(everything: AssetClass, part: Part) -> tuple[Ragged, Array, int]:
    """The marks of the clock, the least and greatest value of each input, and the number of assets."""
    history = part[0]
    values = history["values"][:, len(everything.signals) :]
    ends = np.fmin.reduce(values, axis=0, initial=np.inf), np.fmax.reduce(values, axis=0, initial=-np.inf)
    return clock_marks(history, everything.unit), np.array(ends), len(history)


def prepared(chosen: AssetClass, everything: AssetClass, model: HiddenModel, part: Part) -> Part:
    """With the columns of `chosen` and its index, and annotated."""
    history, context = relaid(part[0], everything, chosen), Beliefs.blank(len(part[0])).context
    write_index(chosen, history, context, blank_memory(len(history), len(chosen.inputs)))
    annotate(model, history, context)
    return history, part[1]


def counted(found: EmResult, part: Part) -> Statistics:
    """Of a part that is `prepared`."""
    return expectation(ForwardBackward(found.model, found.grid), scheduled(found.model, found.grid, part)).statistics


def _trainer(everything: AssetClass, declared: HiddenModel, history: Ragged, lives: Lives) -> Trainer:
    given = everything.given_life
    crude = max(lives.length.sum() / max(lives.failed.sum(), 1), min(everything.horizons) * (not lives.failed.any()))
    typical = LifeLaw.fit(lives, lives.failed, *(given or (max(crude, declared.origin), 0.3))).median
    return Trainer(
        declared, history, lives, [np.asarray(signal.edges) for signal in everything.signals], typical, given
    )


def _with_index(everything: AssetClass, index: HealthIndex | None) -> AssetClass:
    used = np.flatnonzero(index.weights) if index else np.zeros(0, np.int64)
    inputs = [everything.inputs[k] for k in used]
    return reading(everything, list(everything.signals), inputs, index.only(used) if index else None)


def _declared(
    chosen: AssetClass, everything: AssetClass, corpus: Corpus, bare: HiddenModel
) -> tuple[Learned, Histories]:
    workers = corpus.workers
    parts = workers.keep(partial(prepared, chosen, everything, bare), corpus.parts)
    edges = [_edges(workers, parts, k) if s.edges is None else s.edges for k, s in enumerate(chosen.signals)]
    model = replace(chosen.model(edges, 0), instant=bare.instant, fading=bare.fading)
    if not chosen.learn:
        return Learned(
            chosen, EmResult(model, suitable_grid(model, parts, workers), np.zeros(0), converged=True)
        ), parts
    return Learned(chosen, fit(model, chosen.priors, parts, workers, find_pace=chosen.pace is True)), parts


def _edges(workers: Workers, parts: Histories, column: int) -> Array:
    """As `learn_edges` gives them, though only the sample leaves the parts."""
    counts = workers(partial(_count, column), parts)
    places, starts = sample_places(sum(counts)), np.cumsum([0, *counts])
    owner = np.searchsorted(starts, places, side="right") - 1
    wanted = [places[owner == k] - start for k, start in enumerate(starts[:-1])]
    sample = np.empty(len(places))
    for k, values in enumerate(workers.fetch(workers.keep(partial(_picked, column), parts, wanted))):
        sample[owner == k] = values
    return edges_of_sample(sample)


def _picked(column: int, part: Part, places: Array | slice) -> Array:
    values = part[0]["values"][:, column]
    return values[~np.isnan(values)][places]


def _count(column: int, part: Part) -> int:
    return len(_picked(column, part, slice(None)))


def _staged(
    trained: Trained, declared: EmResult, statistics: Statistics, everything: AssetClass, lives: Lives
) -> Learned:
    chosen, model = _with_index(everything, trained.index), trained.model
    laws, net = whole_life(model), graph(chosen.kernel)
    by_move = tuple(
        laws[target] if failure else None for target, failure in zip(net.target.tolist(), net.failures, strict=True)
    )
    exposure = float(lives.weight @ lives.length) + trained.law.median
    staging = Staging(trained.design, declared, statistics, trained.law.spread, trained.law.lives, exposure, by_move)
    return Learned(chosen, EmResult(model, stage_grid(model), np.zeros(0), True), staging)
