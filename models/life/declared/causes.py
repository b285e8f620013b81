"""Which down state an asset's next failure leads to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...hidden.model import HiddenModel
from ...kernel import Kernel, slowed
from ...numerics.arrays import Array, Ragged
from ...solver.tables.coarse import CoarseReliability
from ...solver.tables.duty_ladder import LEAST_DUTY, in_calendar_time


class Causes:
    """Solves the kernel roughly once for each down state, with the others as places where an asset is safe for good."""

    def __init__(self, model: HiddenModel, down: Sequence[str], horizons: Sequence[float], oldest: float) -> None:
        self._model, self._down, self._horizons, self._oldest = model, down, horizons, oldest
        self._levels: dict[float, list[CoarseReliability]] = {}

    def __call__(self, beliefs: Ragged, duty: Array) -> Array:
        """Return the shares `[asset, horizon, down state]`."""
        kernel, risks = self._model.kernel, np.zeros((len(beliefs), len(self._horizons), len(self._down)))
        is_up = np.array([state not in kernel.down for state in kernel.states])
        nearest = np.exp2(np.rint(np.log2(duty.clip(LEAST_DUTY))))
        for level in np.unique(nearest).tolist():
            assets = np.flatnonzero(nearest == level)
            own = in_calendar_time(kernel, beliefs.take(assets), level)
            for k, (cause, reliability) in enumerate(zip(self._down, self._at(level), strict=True)):
                there = np.bincount(own.owner, own["mass"] * (own["state"] == kernel.states.index(cause)), len(own))
                risks[assets, :, k] = 1 - there[:, None] - reliability(own)[:, 0]
        # Where the risks are too small to resolve, every down state that an up one leads to gets an equal share.
        entered = {move.target for move in kernel.transitions if is_up[kernel.states.index(move.source)]}
        risks = (risks.clip(0) + 1e-12) * np.array([cause in entered for cause in self._down])
        return risks / np.maximum(risks.sum(axis=2, keepdims=True), 1e-300)

    def _at(self, duty: float) -> list[CoarseReliability]:
        if duty not in self._levels:
            kernel = self._model.kernel if duty == 1 else slowed(self._model.kernel, 1 / duty)
            moves = [move for move in kernel.transitions if move.source not in kernel.down]
            alone = (Kernel(kernel.states, moves, [cause]) for cause in self._down)
            self._levels[duty] = [
                CoarseReliability([own], own, self._model.pace, self._horizons, self._oldest / duty) for own in alone
            ]
        return self._levels[duty]
