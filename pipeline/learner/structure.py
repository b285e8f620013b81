"""What a class is learned as: its declared states with a band for each signal, or with an index, or with stages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...models.arrays import Array, Ragged
from ...models.estimation.em import Mapper
from ...models.estimation.fit import Fit, fit, suitable_grid
from ...models.hidden.course import chart
from ...models.hidden.history import Beliefs, annotate
from ...models.hidden.model import HiddenModel
from ...models.hidden.passes import Passes
from ...models.kernel import graph
from ...models.laws import Empirical
from ...models.statistics import Statistics
from ...models.wear.choosing import LEAST_FAILURES, choose
from ...models.wear.index import HealthIndex, blank_memory
from ...models.wear.lives import Lives, cut_lives
from ...models.wear.stages import Design, LifeLaw, stage_grid, whole_life
from ...models.wear.training import BANDS, Trained, Trainer
from ..asset_class import AssetClass, Signal
from .histories import stale_from, watched_until
from .signals import reading, relaid, write_index
from .version import clock_resolution, learn_edges

_ROWS_FOR_A_THREAD = 4000
_MOST_PARTS = 8
# Signals that move together would make the filter sure of anything if each were taken alone.
_MOST_SIGNALS_TAKEN_ALONE = 3


@dataclass(frozen=True)
class Staging:
    """A model with stages is read off the lives, and stays as it is until the next rebuild."""

    design: Design
    declared: Fit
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
    history: Ragged
    fit: Fit
    staging: Staging | None = None
    scores: tuple[float, float] | None = None
    """The Brier scores of the best stages and of age alone, on lives that were held out."""


def learn_structure(
    settings: AssetClass, everything: AssetClass, history: Ragged, lost: Array, now: float, mapper: Mapper
) -> Learned:
    """`history` has the columns of `everything`: the signals with given edges, and all others as inputs."""
    until = watched_until(history.from_end("time", 1, np.nan), stale_from(history, settings, lost), now)
    bare = replace(everything, signals=()).model([], clock_resolution(history, settings.unit) // 2, now)
    varying = [
        name
        for name, column in zip(everything.inputs, history["values"][:, len(everything.signals) :].T, strict=True)
        if _varies(column)
    ]
    alone = list(settings.signals) or [Signal(name, None, None) for name in varying]
    if not settings.may_have_stages:
        many = not settings.signals and len(alone) > _MOST_SIGNALS_TAKEN_ALONE
        lives = cut_lives(bare, history, until, now) if many else None
        if lives is None or (lives.failed & (lives.rows.lengths > 0)).sum() < LEAST_FAILURES:
            return _declared(reading(everything, alone, [], None), everything, history, until, bare, mapper)
        index = _trainer(everything, bare, history, lives).observe(Design(), lives)[0]
        return _declared(_with_index(everything, index), everything, history, until, bare, mapper)

    # Without stages, a signal can at most tell whether a failure has gone unreported.
    useful = settings.signals or (bare.silent.any() and len(alone) <= _MOST_SIGNALS_TAKEN_ALONE)
    plain = _declared(reading(everything, alone if useful else [], [], None), everything, history, until, bare, mapper)
    if not len(history) or not (settings.stages or everything.signals or varying):
        return plain
    lives = cut_lives(bare, history, until, now)
    trainer = _trainer(everything, replace(plain.fit.model, indicators=()), history, lives)
    pace = None if settings.pace is None else bool(settings.pace)
    choice = choose(trainer, plain.fit.grid, settings.stages, pace, lambda values: learn_edges(values, BANDS), mapper)
    if choice.trained is None:
        return replace(plain, scores=choice.scores)
    return replace(_staged(choice.trained, plain, everything, history, until, lives), scores=choice.scores)


def _varies(values: Array) -> bool:
    seen = values[~np.isnan(values)]
    return bool(len(seen) and seen.min() < seen.max())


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
    chosen: AssetClass, everything: AssetClass, history: Ragged, until: Array, bare: HiddenModel, mapper: Mapper
) -> Learned:
    history, context = relaid(history, everything, chosen), Beliefs.blank(len(history)).context
    write_index(chosen, history, context, blank_memory(len(history), len(chosen.inputs)))
    edges = [learn_edges(history["values"][:, k]) if s.edges is None else s.edges for k, s in enumerate(chosen.signals)]
    model = replace(chosen.model(edges, 0), instant=bare.instant, fading=bare.fading)
    annotate(model, history, context)
    # The parts depend on the data alone, so the sums come out the same on any machine.
    parts = np.array_split(np.arange(len(history)), min(1 + len(history.rows) // _ROWS_FOR_A_THREAD, _MOST_PARTS))
    histories = [(history.take(part), until[part]) for part in parts]
    if not chosen.learn:
        return Learned(chosen, history, Fit(model, suitable_grid(model, histories), np.zeros(0), converged=True))
    return Learned(chosen, history, fit(model, chosen.priors, histories, mapper, find_pace=chosen.pace is True))


def _staged(
    trained: Trained, plain: Learned, everything: AssetClass, history: Ragged, until: Array, lives: Lives
) -> Learned:
    chosen, model, declared = _with_index(everything, trained.index), trained.model, plain.fit
    course = chart(declared.model, declared.grid, Beliefs.blank(len(history)), plain.history, until)
    before, after = Passes(declared.model, declared.grid).smooth(course).sides
    laws, net = whole_life(model), graph(chosen.kernel)
    by_move = tuple(
        laws[target] if failure else None for target, failure in zip(net.target.tolist(), net.failures, strict=True)
    )
    exposure = float(lives.weight @ lives.length) + trained.law.median
    staging = Staging(
        trained.design, declared, before + after, trained.law.spread, trained.law.lives, exposure, by_move
    )
    return Learned(
        chosen, relaid(history, everything, chosen), Fit(model, stage_grid(model), np.zeros(0), True), staging
    )
