"""Drift in a class's cases, and the sentence that reports it."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np

from ...connectors.times import format_time
from ...models.evaluation.drift import Episode, Period, find_drift
from ...models.evaluation.scores import weigh
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass
from ..text import counted, moment, number
from .cases import Cases
from .results import Drift, DriftEpisode

# Ticks never fall exactly a horizon apart.
_OVERLAP_ALLOWED = 0.1
_LEAST_FOLLOWED = 0.5


def drift_report(asset_class: AssetClass, cases: Cases, zone: tzinfo) -> Drift:
    k = int(np.argmin(asset_class.horizons))
    horizon, risk = asset_class.horizons[k], cases.predictions.risk[:, k]
    span = round(horizon * asset_class.unit)
    starts: list[int] = []
    periods: list[Period] = []
    counts: list[Array] = []
    for time, places in cases.by_time():
        # In periods that overlap, one failure would count several times.
        if starts and time - starts[-1] < (1 - _OVERLAP_ALLOWED) * span:
            continue
        places = places[np.isfinite(risk[places]) & ~cases.guessed[places]]
        weighed = weigh(cases.outcomes.take(places), horizon, _LEAST_FOLLOWED)
        if weighed.weight.any():
            starts.append(time)
            # A risk reaches back to the last inspection. Only its own period's part may count.
            part = horizon / (horizon + cases.unseen[places]) * (weighed.weight > 0)
            periods.append(Period(risk[places], weighed.failed, weighed.weight * part))
            counts.append(np.array([weighed.failed @ part, risk[places] @ part]))

    def described(episode: Episode) -> DriftEpisode:
        failures, expected = np.sum(counts[episode.began : episode.cleared], axis=0).tolist()
        began = format_time(starts[episode.began])
        how = "more" if episode.direction == "more" else "less"
        return DriftEpisode(
            direction=episode.direction,
            began=began,
            found=format_time(starts[episode.found] + span),
            cleared=None if episode.cleared is None else format_time(starts[episode.cleared] + span),
            failures=failures,
            expected=expected,
            text=f"From {moment(began, zone)} on, assets of class {asset_class.name} failed {how} often than "
            f"forecast: {counted(failures, 'failure')} in the periods checked, where {number(expected)} were expected.",
        )

    episodes = [described(episode) for episode in find_drift(periods)]
    present = [episode.text for episode in episodes if episode.cleared is None]
    return Drift(len(periods), present[-1] if present else None, episodes)
