"""Drift in a class's cases, and the sentence that reports it."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np

from ...connectors.times import format_time
from ...models.evaluation.drift import DriftStream, Episode, Period
from ...models.evaluation.scores import weigh
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass
from ..text import counted, moment, number
from .cases import Cases
from .results import Drift, DriftEpisode

# Ticks never fall exactly a horizon apart.
_OVERLAP_ALLOWED = 0.1
_LEAST_FOLLOWED = 0.5


class ClassDrift:
    """Watches a class's forecasts at its shortest horizon, as one period after another comes true."""

    def __init__(self, asset_class: AssetClass, zone: tzinfo) -> None:
        self._class, self._zone, self._stream = asset_class, zone, DriftStream()
        self._horizon = min(asset_class.horizons)
        self._span = round(self._horizon * asset_class.unit)
        self._starts: list[int] = []
        self._counts: list[Array] = []

    def update(self, cases: Cases) -> None:
        """Take in the cases that are later than those so far."""
        horizon, risk = self._horizon, cases.predictions.risk[:, np.argmin(self._class.horizons)]
        for time, places in cases.by_time():
            # In periods that overlap, one failure would count several times.
            if self._starts and time - self._starts[-1] < (1 - _OVERLAP_ALLOWED) * self._span:
                continue
            places = places[np.isfinite(risk[places]) & ~cases.guessed[places]]
            weighed = weigh(cases.outcomes.take(places), horizon, _LEAST_FOLLOWED)
            if weighed.weight.any():
                self._starts.append(time)
                # A risk reaches back to the last inspection. Only its own period's part may count.
                part = horizon / (horizon + cases.unseen[places]) * (weighed.weight > 0)
                self._stream.update(Period(risk[places], weighed.failed, weighed.weight * part))
                self._counts.append(np.array([weighed.failed @ part, risk[places] @ part]))

    def report(self) -> Drift:
        episodes = [self._described(episode) for episode in self._stream.episodes]
        present = [episode.text for episode in episodes if episode.cleared is None]
        return Drift(len(self._starts), present[-1] if present else None, episodes)

    def _described(self, episode: Episode) -> DriftEpisode:
        failures, expected = np.sum(self._counts[episode.began : episode.cleared], axis=0).tolist()
        began = format_time(self._starts[episode.began])
        how = "more" if episode.direction == "more" else "less"
        return DriftEpisode(
            direction=episode.direction,
            began=began,
            found=format_time(self._starts[episode.found] + self._span),
            cleared=None if episode.cleared is None else format_time(self._starts[episode.cleared] + self._span),
            failures=failures,
            expected=expected,
            text=f"From {moment(began, self._zone)} on, assets of class {self._class.name} failed {how} often than "
            f"forecast: {counted(failures, 'failure')} in the periods checked, where {number(expected)} were expected.",
        )


def drift_report(asset_class: AssetClass, cases: Cases, zone: tzinfo) -> Drift:
    drift = ClassDrift(asset_class, zone)
    drift.update(cases)
    return drift.report()
