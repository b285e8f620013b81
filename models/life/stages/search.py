"""Which design of stages forecasts a class best, by cross-validation on its own lives, and whether any beats age."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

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
_STAGES = 8
_MOST_ROWS = 8000
# The share of a typical life over which wear shows, where it does not show from the start.
_COUNTDOWNS = (0.4, 0.1)


@dataclass(frozen=True)
class DesignChoice:
    """The stages that were chosen, or None if age alone forecasts better."""

    trained: Trained | None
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
    """Try a few designs, within what the user has fixed by `stages` and `pace`. `grid` suits the declared model."""
    everything, fixed = trainer.lives, stages is not None
    first = Design(stages=stages or min(_STAGES, trainer.most_stages), pace=pace is not False)
    read = everything.rows.lengths > 0
    if (everything.failed & read).sum() < LEAST_FAILURES or first.stages < 2:
        return DesignChoice(trainer.train(first, everything, edges_of) if fixed else None)
    lives = _sample(everything.take(np.flatnonzero(read)))
    # Failures are dealt out in turn, so that each fold has some.
    fold = np.argsort(np.argsort(~lives.failed, kind="stable")) % _FOLDS
    trial = Trial(trainer.history, lives, trainer.typical)

    def loss(design: Design) -> float:
        trained = [trainer.train(design, lives.take(np.flatnonzero(fold != k))) for k in range(_FOLDS)]

        def follow(k: int) -> list[tuple[Ragged, Array, Array]]:
            model = trained[k].model
            return trial.follow(model, stage_grid(model).finer(), trained[k].observed, np.flatnonzero(fold == k))

        followed = zip(trained, mapper(follow, range(_FOLDS)), strict=True)
        return float(sum(trial.losses(each.model, found).sum() for each, found in followed) / trial.cases)

    designs = [first, *(replace(first, countdown=share, pace=False) for share in _COUNTDOWNS if pace is not True)]
    least, best = min(((loss(design), design) for design in designs), key=lambda pair: pair[0])
    plain, unread = replace(trainer.declared, indicators=(), fading=None), np.zeros((len(trainer.history.rows), 0))
    by_age = float(
        trial.losses(plain, trial.follow(plain, grid.finer(), unread, np.arange(len(lives)))).sum() / trial.cases
    )
    is_used = fixed or least < by_age
    return DesignChoice(trainer.train(best, everything, edges_of) if is_used else None, (least, by_age))


def _sample(lives: Lives) -> Lives:
    """An even share of a large fleet's lives is enough to choose by."""
    failed, others = np.flatnonzero(lives.failed), np.flatnonzero(~lives.failed)
    share = _MOST_ROWS / max(len(lives.rows.rows), 1)

    def some(which: Array, least: int) -> Array:
        count = min(max(math.ceil(share * len(which)), least), len(which))
        return which[np.linspace(0, len(which) - 1, count).astype(np.int64)]

    return lives.take(np.sort(np.concatenate([some(failed, 24), some(others, 0)])))
