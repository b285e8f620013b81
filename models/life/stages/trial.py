"""Scoring a model on lives that it has not seen: forecasts at fixed points of each, against what happened."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...data.history import INSPECTION, NEW, READING, row_type
from ...data.lives import Lives
from ...evaluation.scores import Outcomes, brier_losses, weigh
from ...frailty import Frailty
from ...hidden.belief import Beliefs
from ...hidden.forward_backward import ForwardBackward
from ...hidden.model import HiddenModel
from ...hidden.schedule import FilterGrid, make_schedule
from ...kernel import Kernel, graph
from ...numerics.arrays import Array, Ragged
from ...solver.tables.coarse import CoarseReliability
from ...solver.tables.lattice import starts_of

# As shares of a typical life:
_HORIZONS = np.array([1 / 20, 1 / 8, 1 / 4, 1 / 2])
_SPACING = 1 / 8
_POINTS = 20


def as_histories(history: Ragged, lives: Lives, observed: Array, up: int) -> Ragged:
    """Each life as an asset of its own, with times on its own clock."""
    dtype, source = row_type(observed.shape[1]), lives.rows.rows

    def events(which: Array, time: Array, kind: Array | int, state: Array | int) -> Ragged:
        rows = np.zeros(len(lives), dtype)
        rows["time"], rows["kind"], rows["state"], rows["installed"], rows["values"] = time, kind, state, np.nan, np.nan
        return Ragged.of(1 * which, rows[which])

    readings = np.zeros(len(source), dtype)
    readings["time"], readings["kind"] = (history["time"] - history["idle"])[source], READING
    readings["installed"], readings["values"] = np.nan, observed[source]
    opening = events(np.ones(len(lives), bool), lives.start, np.where(lives.whole, NEW, INSPECTION), up)
    return opening.extend(Ragged(lives.rows.offsets, readings))


class Trial:
    """Scores a model's forecasts against the lives of a history."""

    def __init__(self, history: Ragged, lives: Lives, typical: float) -> None:
        self._history, self._lives, horizons = history, lives, typical * _HORIZONS
        # The points do not depend on how long a life turned out to be.
        phase = (np.arange(len(lives)) * 0.618034 + 0.5) % 1
        self._times = lives.start[:, None] + typical * _SPACING * (phase[:, None] + np.arange(_POINTS))
        self._alive = self._times < lives.end[:, None]
        life, point = np.nonzero(self._alive)
        left, room = (end[life] - self._times[life, point] for end in (lives.end, lives.limit))
        outcomes = Outcomes(left, np.where(lives.failed[life], left, np.inf), room)
        self._failed, self._weights = np.zeros((2, *self._alive.shape, len(horizons)))
        for k, horizon in enumerate(horizons.tolist()):
            weighed = weigh(outcomes, horizon)
            self._failed[life, point, k] = weighed.failed
            self._weights[life, point, k] = weighed.weight * lives.weight[life]
        self.cases = max(float(self._weights.sum()), 1e-300)
        oldest = 4 * typical + float(lives.length.max())

        @lru_cache(8)
        def reliability(kernel: Kernel, pace: Frailty) -> CoarseReliability:
            return CoarseReliability([kernel], kernel, pace, horizons.tolist(), oldest)

        self._reliability = reliability

    def follow(
        self, model: HiddenModel, grid: FilterGrid, observed: Array, held: Array
    ) -> list[tuple[Ragged, Array, Array]]:
        """For each point: the beliefs of the `held` lives that reach it, their numbers, and its own."""
        passes, found = ForwardBackward(model, grid), []
        rows = as_histories(self._history, self._lives.take(held), observed, graph(model.kernel).first_state)
        beliefs, which = Beliefs.blank(len(held)), held
        for point in range(_POINTS):
            going = np.flatnonzero(self._alive[which, point])
            if not len(going):
                break
            beliefs, rows, which = beliefs.take(going), rows.take(going), which[going]
            due = rows["time"] <= self._times[which, point][rows.owner]
            beliefs = passes.filter(
                make_schedule(model, grid, beliefs, rows.where(due), self._times[which, point])
            ).beliefs
            rows = rows.where(~due)
            found.append((starts_of(beliefs), which, np.full(len(which), point)))
        return found

    def losses(self, model: HiddenModel, found: list[tuple[Ragged, Array, Array]]) -> Array:
        """Each life's summed Brier loss, from what `follow` found. One thread at a time may call it."""
        if not found:
            return np.zeros(len(self._lives))
        starts, lives, points = zip(*found, strict=True)
        cases = np.concatenate(lives), np.concatenate(points)
        risk = 1 - self._reliability(model.kernel, model.pace)(Ragged.stack(starts))[:, 0]
        losses = brier_losses(risk, self._failed[cases]) * self._weights[cases]
        return np.bincount(cases[0], losses.sum(axis=1), len(self._lives))
