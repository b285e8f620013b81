"""Each asset's latest reading of a signal, as it came. The models see only the median of a step."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import NamedTuple

from ...connectors.store.log import START, Log


class Reading(NamedTuple):
    """A value, with its time in microseconds."""

    time: int
    value: float


class _Known(NamedTuple):
    log: Log
    revision: int
    readings: Mapping[str, Reading]


class LatestReadings:
    """Remembers its answers, so that the next question reads only the new events. Any thread may ask."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], _Known] = {}
        self._lock = threading.Lock()

    def of(self, log: Log, asset_class: str, signal: str) -> Mapping[str, Reading]:
        """Return the readings by asset, in the log as a class sees it. Assets of other classes are among them."""
        with self._lock:
            since, readings, revision = START, {}, log.store.last_revision
            known = self._known.get((asset_class, signal))
            if known and (known.revision, known.log.corrections) == (revision, log.corrections):
                if known.log.position == log.position:
                    return known.readings
                if known.log.position.arrival <= log.position.arrival and known.log.position.time <= log.position.time:
                    since, readings = known.log.position, dict(known.readings)
            for asset, time, value in log.latest(signal, since):
                if asset not in readings or time >= readings[asset].time:
                    readings[asset] = Reading(time, value)
            self._known[asset_class, signal] = _Known(log, revision, readings)
            return readings
