"""What recent rows add to the lives that a model has already learned from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .history import INSPECTION, idle_at, rows_at
from .lives import Ages, Lives, cut_lives


@saved("Counted")
@dataclass(frozen=True, eq=False)
class Counted(PerAsset):
    """How far each asset's record has been learned from."""

    watched: Array
    """The time on its own clock up to which it has counted as at risk."""
    reported: Array
    """The time of its last state event that has counted. A failure is often reported after the fact."""

    @classmethod
    def nothing(cls, assets: int) -> Counted:
        return cls(np.full(assets, -np.inf), np.full(assets, -np.inf))

    @classmethod
    def all_of(cls, history: Ragged, until: Array) -> Counted:
        reports = history.where(history["kind"] >= INSPECTION)
        return cls(until - idle_at(history, until), reports.from_end("time", 1, -np.inf))


class NewLives(NamedTuple):
    """The lives in some recent rows. Those whose failure has already counted are given as censored."""

    history: Ragged
    lives: Lives
    entry: Array
    """For each life, the time from which its exposure is new."""


@dataclass(frozen=True, eq=False)
class News:
    """Some assets' recent rows, until when each was watched, and how much of that is old."""

    history: Ragged
    until: Array
    now: float
    counted: Counted

    def lives(self, down: Array, ages: Ages) -> NewLives:
        """Cut the rows into lives. `ages` is as of before the rows, and dates the lives that were under way then."""
        going = ages.is_up
        resumed = rows_at(ages.context["time"][going], INSPECTION, self.history["values"].shape[1])
        resumed["state"], resumed["installed"] = np.argmin(down), ages.born[going]
        history = Ragged.of(1 * going, resumed).extend(self.history)
        lives = cut_lives(down, history, self.until, self.now)
        is_old = history["time"][lives.closing_row] <= self.counted.reported[lives.asset]
        lives = replace(lives, mode=np.where(is_old, -1, lives.mode))
        return NewLives(history, lives, np.clip(self.counted.watched[lives.asset], lives.start, lives.end))
