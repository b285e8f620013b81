"""When a run of forecasts stops fitting what happens."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..numerics.arrays import Array

if TYPE_CHECKING:
    from river.base import DriftDetector

Direction = Literal["more", "fewer"]
# The odds of failing are tested against twice and half the forecast. So errors of under a third or so never add up.
_FACTORS: dict[Direction, float] = {"more": 2.0, "fewer": 0.5}
# Log likelihood ratios. One period gives less than either, so that a single bad day is no drift.
_TO_RAISE, _TO_CLEAR, _MOST_IN_A_PERIOD = 6.0, 4.0, 2.5
_WEIGHT_OF_THE_KNOWN_MEAN = 1e12


class Period(NamedTuple):
    """Forecasts made at one time, and their outcomes. Periods must not overlap."""

    risk: Array
    failed: Array
    weight: Array

    def evidence(self, factor: float) -> float:
        """The log likelihood ratio for odds of failing that are `factor` times the forecast."""
        return float(self.weight @ (self.failed * np.log(factor) - np.log1p((factor - 1) * self.risk)))


@dataclass(frozen=True)
class Episode:
    """A span of drift, by the numbers of its periods."""

    direction: Direction
    began: int
    found: int
    cleared: int | None


class DriftStream:
    """Takes one period after another, and keeps a detector for each direction."""

    def __init__(self) -> None:
        self._sides = [_Side(direction) for direction in _FACTORS]

    def update(self, period: Period) -> None:
        for side in self._sides:
            side.update(period.evidence(_FACTORS[side.direction]))

    @property
    def episodes(self) -> list[Episode]:
        return sorted((episode for side in self._sides for episode in side.episodes), key=lambda episode: episode.found)


class _Side:
    """Waits for evidence of drift in one direction, and then for evidence against it."""

    def __init__(self, direction: Direction) -> None:
        self.direction: Direction = direction
        self.episodes: list[Episode] = []
        self._detector, self._number = _detector(_TO_RAISE), 0
        self._began, self._lead = 0, 0.0

    def update(self, evidence: float) -> None:
        is_drifting = bool(self.episodes) and self.episodes[-1].cleared is None
        value = min(-evidence if is_drifting else evidence, _MOST_IN_A_PERIOD)
        self._detector.update(value)
        # The detector does not say when the change began. That is where its sum last stood at its lowest.
        self._began, self._lead = (self._began, self._lead + value) if self._lead > 0 else (self._number, value)
        if self._detector.drift_detected:
            if is_drifting:
                self.episodes[-1] = replace(self.episodes[-1], cleared=self._number)
            else:
                self.episodes.append(Episode(self.direction, self._began, self._number, None))
            self._detector, self._lead = _detector(_TO_RAISE if is_drifting else _TO_CLEAR), 0.0
        self._number += 1


def _detector(threshold: float) -> DriftDetector:
    """Return a Page-Hinkley test of values whose mean is 0 while nothing has changed."""
    from river.drift import PageHinkley

    detector = PageHinkley(min_instances=1, delta=0, threshold=threshold, alpha=1, mode="up")
    detector.update(0.0)
    # It would measure from the stream's own mean, and so get used to a model that is wrong from the start.
    detector._x_mean.update(0.0, _WEIGHT_OF_THE_KNOWN_MEAN)
    return detector
