"""When a run of forecasts stops fitting what happens."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..numerics.arrays import Array

Direction = Literal["more", "fewer"]
# The odds of failing are tested against twice and half the forecast. So errors of under a third or so never add up.
_FACTORS: dict[Direction, float] = {"more": 2.0, "fewer": 0.5}
# Log likelihood ratios. One period gives less than either, so that a single bad day is no drift.
_TO_RAISE, _TO_CLEAR, _MOST_IN_A_PERIOD = 6.0, 4.0, 2.5
_ZEROS_FOR_A_VALUE = 20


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


def find_drift(periods: Sequence[Period]) -> list[Episode]:
    episodes: list[Episode] = []
    for direction, factor in _FACTORS.items():
        values = np.array([period.evidence(factor) for period in periods])
        start: int | None = 0
        while start is not None and (found := _first_alarm(values, start, _TO_RAISE)) is not None:
            sums = np.append(0, np.cumsum(np.minimum(values[start:found], _MOST_IN_A_PERIOD)))
            cleared = _first_alarm(-values, found + 1, _TO_CLEAR)
            episodes.append(Episode(direction, found - int(sums[::-1].argmin()), found, cleared))
            start = None if cleared is None else cleared + 1
    return sorted(episodes, key=lambda episode: episode.found)


def _first_alarm(values: Array, start: int, threshold: float) -> int | None:
    capped = np.minimum(values[start:], _MOST_IN_A_PERIOD)
    if not (capped > 0).any():
        return None
    from river.drift import PageHinkley

    detector = PageHinkley(min_instances=1, delta=0, threshold=threshold, alpha=1, mode="up")
    # It measures from the running mean, and would get used to a model that is wrong. Zeros pin that mean down.
    for _ in range(_ZEROS_FOR_A_VALUE * len(capped)):
        detector.update(0.0)
    for k, value in enumerate(capped.tolist(), start):
        detector.update(value)
        if detector.drift_detected:
            return k
    return None
