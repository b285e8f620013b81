"""Which design forecasts a class best, by cross-validation on its own lives, and whether any beats age alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...data.lives import Lives
from ...hidden.schedule import FilterGrid
from ...numerics.arrays import Array, Ragged
from ...numerics.workers import Mapper
from ...signals.health_index import LEAST_FAILURES
from .structure import Design, stage_grid
from .training import Trained, Trainer
from .trial import Trial

_FOLDS = 3
_ROUNDS = (0, 2, 6, 14)
_MOST_ROWS = 12_000
_LEAST_CORRELATION = 0.1
# A design must win by this share, so that noise does not pick it.
_MARGIN = 0.01
_MARGIN_OF_EM = 0.03
_STANDARD_ERRORS = 1.5


@dataclass(frozen=True)
class DesignChoice:
    """The outcome of the search for a design."""

    trained: Trained | None
    """None if age alone forecasts as well."""
    scores: tuple[float, float] | None = None
    """The Brier scores of the best design and of age alone, on lives that were held out."""


def choose(
    trainer: Trainer,
    grid: FilterGrid,
    stages: int | None,
    pace: bool | None,
    edges_of: Callable[[Array], Array],
    mapper: Mapper,
) -> DesignChoice:
    """Search for the design of stages that forecasts best.

    `stages` and `pace` are what the user has fixed. `grid` suits the declared model.
    """
    everything, fixed = trainer.lives, stages is not None
    first = Design(stages=stages or min(8, trainer.most_stages), pace=pace is not False)
    read = everything.rows.lengths > 0
    if (everything.failed & read).sum() < LEAST_FAILURES or first.stages < 2:
        return DesignChoice(trainer.train(first, everything, edges_of) if fixed else None)
    lives = _sample(everything.take(np.flatnonzero(read)))
    # Failures are dealt out in turn, so that each fold has some.
    fold = np.argsort(np.argsort(~lives.failed, kind="stable")) % _FOLDS
    splits = [(lives.take(np.flatnonzero(fold != k)), np.flatnonzero(fold == k)) for k in range(_FOLDS)]
    if not fixed and _correlation(trainer, lives, splits) < _LEAST_CORRELATION:
        return DesignChoice(None)
    trial = Trial(trainer.history, lives, trainer.typical)

    @cache
    def trained(design: Design) -> list[Trained]:
        if design.rounds:
            before = max(r for r in _ROUNDS if r < design.rounds)
            pairs = list(zip(trained(replace(design, rounds=before)), splits, strict=True))
            return list(mapper(lambda pair: trainer.refine(pair[0], pair[1][0], design.rounds - before), pairs))
        return [trainer.train(design, own) for own, _ in splits]

    @cache
    def losses(design: Design) -> Array:
        def held_out(pair: tuple[Trained, tuple[Lives, Array]]) -> list[tuple[Ragged, Array, Array]]:
            return trial.follow(pair[0].model, stage_grid(pair[0].model).finer(), pair[0].observed, pair[1][1])

        followed = zip(trained(design), mapper(held_out, list(zip(trained(design), splits, strict=True))), strict=True)
        return np.sum([trial.losses(each.model, found) for each, found in followed], axis=0)

    best = first
    for ladder in _ladders(trainer, stages, pace):
        for design in ladder(best):
            if not losses(design).sum() < (1 - (_MARGIN_OF_EM if design.rounds else _MARGIN)) * losses(best).sum():
                break
            best = design
    plain = replace(trainer.declared, indicators=(), fading=None)
    by_age = trial.losses(
        plain, trial.follow(plain, grid.finer(), np.zeros((len(trainer.history.rows), 0)), np.arange(len(lives)))
    )
    gain = by_age - losses(best)
    scores = float(losses(best).sum() / trial.cases), float(by_age.sum() / trial.cases)
    if not fixed and not gain.mean() > _STANDARD_ERRORS * gain.std() / math.sqrt(len(gain)):
        return DesignChoice(None, scores)
    return DesignChoice(
        trainer.refine(trainer.train(replace(best, rounds=0), everything, edges_of), lives, best.rounds), scores
    )


def _ladders(trainer: Trainer, stages: int | None, pace: bool | None) -> Iterator[Callable[[Design], list[Design]]]:
    """Each gives designs near the best so far, to be tried in turn while they gain."""

    def varied(name: str, *values: object, **also: object) -> Callable[[Design], list[Design]]:
        return lambda best: [replace(best, **{name: value}, **also) for value in values]

    if pace is not True:
        yield varied("countdown", 0.4, pace=False)
        yield varied("countdown", 0.15, 0.05, pace=False)
    if pace is None:
        yield varied("pace", False)
    if trainer.has_index:
        yield varied("baseline", False)
    yield varied("tempering", 0.3, 0.1)
    if stages is None:
        yield varied("stages", *[count for count in (16,) if count <= trainer.most_stages])
        yield lambda best: [replace(best, stages=count) for count in (4, 2) if count < best.stages <= 8]
    # A pace makes each round many times as dear, and leaves less for EM to mend.
    yield lambda best: varied("rounds", *_ROUNDS[1 : 3 if best.pace else None])(best)


def _sample(lives: Lives) -> Lives:
    """An even share of a large fleet's lives is enough to choose by."""
    failed, others = np.flatnonzero(lives.failed), np.flatnonzero(~lives.failed)
    share = _MOST_ROWS / max(len(lives.rows.rows), 1)

    def some(which: Array, least: int) -> Array:
        count = min(max(math.ceil(share * len(which)), least), len(which))
        return which[np.linspace(0, len(which) - 1, count).astype(np.int64)]

    return lives.take(np.sort(np.concatenate([some(failed, 24), some(others, 0)])))


def _correlation(trainer: Trainer, lives: Lives, splits: Sequence[tuple[Lives, Array]]) -> float:
    """The best that any input does at telling the end of a life from the rest of it, on lives held out."""
    best = 0.0
    for design in (Design(), Design(baseline=False), Design(countdown=0.15)):
        parts = []
        for own, held in splits:
            ended = lives.take(held[lives.failed[held]])
            rows = ended.rows.rows
            near = trainer.clock[rows] > ended.end[ended.rows.owner] - trainer.reach(design) / 4
            parts.append(np.column_stack([near, trainer.observe(design, own)[1][rows]]))
        near, *columns = np.concatenate(parts).T
        for column in columns:
            seen = np.isfinite(column)
            if seen.any() and np.ptp(column[seen]) and np.ptp(near[seen]):
                best = max(best, abs(np.corrcoef(near[seen], np.argsort(np.argsort(column[seen])))[0, 1]))
    return best
