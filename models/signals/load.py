"""What a load or a mode of operation does to each signal, so that it is not read as wear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, Ragged
from ..numerics.serialization import saved

_KNOTS = 9
_MOST_MODES = 64


@saved("LoadEffect")
@dataclass(frozen=True, eq=False)
class LoadEffect:
    """How the load moves the signals, apart from wear."""

    knots: Array
    """Loads between which the effect is linear, or the values of the modes."""
    effects: Array
    """`[knot, signal]`, against the usual load or mode."""
    by_mode: bool

    def removed(self, values: Array, load: Array) -> Array:
        """Readings at a load that is unknown, or in a mode that was never seen, become NaN."""
        return values - _basis(self.knots, load, self.by_mode) @ self.effects

    @classmethod
    def fit(cls, values: Array, load: Array, history: Ragged, by_mode: bool) -> LoadEffect | None:
        """From the change between one reading and the next, in which neither wear nor the asset's own level shows."""
        known = load[np.isfinite(load)]
        if not len(known):
            return None
        levels, counts = np.unique(known, return_counts=True)
        if by_mode:
            knots, usual = np.sort(levels[np.argsort(-counts)[:_MOST_MODES]]), levels[counts.argmax()]
        else:
            knots = (
                levels if len(levels) <= _KNOTS else np.unique(np.quantile(known, np.linspace(0.005, 0.995, _KNOTS)))
            )
            usual = np.median(known)
        basis, effects = _basis(knots, load, by_mode), np.zeros((len(knots), values.shape[1]))
        for k, signal in enumerate(values.T):
            rows = np.flatnonzero(np.isfinite(signal) & np.isfinite(basis[:, 0]))
            same = np.diff(history.owner[rows]) == 0
            x, y = np.diff(basis[rows], axis=0)[same], np.diff(signal[rows])[same]
            weight = np.ones(len(y))
            # A repair or a wild reading is a jump too. Two more rounds weigh those down.
            for _ in range(3 if len(y) else 0):
                effects[:, k] = np.linalg.solve((x.T * weight) @ x + 1e-3 * np.eye(len(knots)), (x.T * weight) @ y)
                error = np.abs(y - x @ effects[:, k])
                weight = np.minimum(
                    1, (3 * np.median(error) + 1e-12 * np.abs(y).max() + 1e-300) / np.maximum(error, 1e-150)
                )
        return cls(knots, effects - _basis(knots, np.array([usual]), by_mode) @ effects, by_mode)


def _basis(knots: Array, load: Array, by_mode: bool) -> Array:
    """Weights `[row, knot]`."""
    if by_mode or len(knots) == 1:
        hit = load[:, None] == knots if by_mode else np.isfinite(load)[:, None]
        return np.where(hit.any(axis=1, keepdims=True), hit, np.nan)
    left = np.clip(np.searchsorted(knots, load) - 1, 0, len(knots) - 2)
    share = (load - knots[left]) / np.diff(knots)[left]
    return np.eye(len(knots))[left] * (1 - share[:, None]) + np.eye(len(knots))[left + 1] * share[:, None]
