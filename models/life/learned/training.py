"""The table that a forest or a regression learns from: features at landmarks, and what followed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...data.dataset import Dataset
from ...data.history import WAIT, is_read, rows_at, select_signals
from ...data.lives import Lives, cut_lives
from ...features.extractor import FeatureExtractor
from ...features.levels import find_trends
from ...numerics.arrays import Array, Ragged
from ..landmarks import Landmarks
from ..spec import ClassSpec

LEAST_FAILURES = 2
_MOST_LANDMARKS = 20_000
# The times ahead at which splits and fits are judged, as shares of the longest horizon.
_JUDGED_AT = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1, 1.5, 3])
_tables: WeakKeyDictionary[Dataset, TrainingTable] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class TrainingTable:
    extractor: FeatureExtractor
    landmarks: Landmarks
    features: Array
    leading: int
    """How many of the first features sum the others up."""
    survived: Array
    """Whether each life lasted each of a few times ahead."""
    failures: int
    spacing: float
    """The mean time between the landmarks of a life."""

    @classmethod
    def of(cls, spec: ClassSpec, data: Dataset) -> TrainingTable:
        """Make the table, once for all the models that are fitted to these data."""
        if data not in _tables:
            _tables[data] = cls._made(spec, data)
        return _tables[data]

    @classmethod
    def _made(cls, spec: ClassSpec, data: Dataset) -> TrainingTable:
        (history, until), horizon = data.gathered(), max(spec.horizons)
        lives = cut_lives(spec.down, history, until, data.now, spec.half_life and spec.half_life / spec.unit)
        is_sensed = (lives.ends_by_failing & (lives.rows.lengths > 0)).sum() >= LEAST_FAILURES
        signals = data.signals if is_sensed and spec.learns_from_signals else ()
        extractor = FeatureExtractor.of(
            spec.down, horizon, select_signals(history, data.signals, signals), signals, lives
        )
        history = select_signals(history, data.signals, extractor.signals)
        if extractor.signals:
            banks, _ = find_trends(history, extractor.signals, lives, spec.fails_at, min(spec.horizons), learn=True)
            extractor = extractor.with_levels(banks)
            landmarks, rows = _at_readings(history, lives)
        else:
            landmarks = Landmarks.spaced(lives, max(lives.length.sum() / _MOST_LANDMARKS, min(spec.horizons) / 8))
            history, rows = _with_waits(history, landmarks)
        summary, past = extractor.at_rows(history, rows)
        failures = len(np.unique(landmarks.life[landmarks.failed]))
        extractor = extractor.with_baselines(summary[lives.whole[landmarks.life]])
        known = landmarks.failed | (landmarks.left > horizon)
        if known.any():
            wear = np.clip(1 - landmarks.left / horizon, 0, 1) ** 2
            extractor = extractor.with_index(summary[known], wear[known], max(failures, 1))
        times = np.union1d(horizon * _JUDGED_AT, spec.horizons)
        spacing = max(float(lives.length.sum()) / max(len(landmarks), 1), horizon * 1e-6)
        features = extractor.columns(summary, past)
        return cls(extractor, landmarks, *features, landmarks.survived(times), failures, spacing)


def recent_landmarks(history: Ragged, lives: Lives, spacing: float) -> tuple[Landmarks, Ragged, Array]:
    """Place landmarks about as densely as a fit did. Also return the rows, and which of them are the landmarks."""
    if not history["values"].shape[1]:
        landmarks = Landmarks.at_multiples(lives, spacing)
        return landmarks, *_with_waits(history, landmarks)
    read = lives.rows.where(is_read(history)[lives.rows.rows])
    clock = (history["time"] - history["idle"])[read.rows]
    slot = np.floor(clock / spacing)
    is_first = slot > read.carry(slot, np.ones(len(slot), bool), np.floor(lives.start / spacing))[0]
    return Landmarks.at(lives, read.owner[is_first], clock[is_first]), history, read.rows[is_first]


def _at_readings(history: Ragged, lives: Lives) -> tuple[Landmarks, Array]:
    read = lives.rows.where(is_read(history)[lives.rows.rows])
    some = slice(None, None, max(math.ceil(len(read.rows) / _MOST_LANDMARKS), 1))
    rows = read.rows[some]
    return Landmarks.at(lives, read.owner[some], (history["time"] - history["idle"])[rows]), rows


def _with_waits(history: Ragged, landmarks: Landmarks) -> tuple[Ragged, Array]:
    """Add a row for each landmark, and say where those are."""
    waits = rows_at(landmarks.time, WAIT, history["values"].shape[1])
    rows, owner = np.concatenate([history.rows, waits]), np.concatenate([history.owner, landmarks.asset])
    order = np.lexsort((rows["time"] - rows["idle"], owner))
    merged = Ragged.of(np.bincount(owner, minlength=len(history)), rows[order])
    return merged, np.flatnonzero(order >= len(history.rows))
