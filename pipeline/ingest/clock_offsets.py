"""Devices whose times differ from their arrival by whole hours, as local times do that are read in the wrong zone."""

from __future__ import annotations

import json
import threading
from collections import defaultdict
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from ...connectors.errors import printable
from ...connectors.events import Batch
from ...connectors.store.database import Store
from ...connectors.times import DAY, SECOND, UNITS
from ..text import length

_MEMO = "clock offsets"
_HOUR = UNITS["h"]
# Some zones are off by half an hour more.
_HALF_HOUR, _LARGEST = _HOUR // 2, 14 * _HOUR
_TOLERANCE = 2 * UNITS["min"]
_LEAST_SIGHTINGS, _LEAST_WATCH = 3, 2 * SECOND
_MOST_ASSETS, _SHOWN = 100, 3
_FORGOTTEN_AFTER = 7 * DAY


@dataclass
class _Sighting:
    """An asset's run of events at one offset."""

    offset: int
    time: int
    received: int
    """The time and the arrival of the first."""
    latest: int
    count: int = 1

    def is_sure(self, received: int) -> bool:
        """A backlog or a replay passes through whole hours too, but its times run faster than the clock."""
        waited, passed = received - self.received, self.latest - self.time
        keeps_pace = waited >= _LEAST_WATCH and abs(passed - waited) <= waited / 4 + SECOND
        return self.offset > 0 or (self.count >= _LEAST_SIGHTINGS and keeps_pace)


class ClockWatch:
    """What it finds goes into a batch's memos, so that `status` can tell it with or without the service."""

    def __init__(self, store: Store) -> None:
        self._lock = threading.Lock()
        self._sightings: dict[str, _Sighting] = {}
        self._found = _stored(store)

    def see(self, batch: Batch, received: int) -> None:
        if not (tables := [events for events in (batch.states, batch.readings) if events]):
            return
        times = np.concatenate([events["time"] for events in tables])
        offsets = _whole_hours(times - received)
        if not (offsets.any() or self._sightings or self._found):
            return
        assets, order = np.concatenate([events["asset"] for events in tables]), times.argsort()
        latest = dict(zip(assets[order].tolist(), order.tolist(), strict=True))
        with self._lock:
            before = dict(self._found)
            suspects = {*assets[offsets != 0].tolist(), *self._sightings, *self._found}
            for asset in sorted(suspects & latest.keys()):
                self._judge(asset, int(times[latest[asset]]), int(offsets[latest[asset]]), received)
            self._found = {asset: own for asset, own in self._found.items() if received - own[1] < _FORGOTTEN_AFTER}
            self._sightings = {a: s for a, s in self._sightings.items() if received - s.latest < _FORGOTTEN_AFTER}
            if self._found != before:
                batch.memos[_MEMO] = json.dumps(self._found)

    def _judge(self, asset: str, time: int, offset: int, received: int) -> None:
        sighting = self._sightings.get(asset)
        if not offset:
            self._sightings.pop(asset, None)
            # A late event says nothing of the clock, but one that is on time does.
            if abs(time - received) < _HALF_HOUR:
                self._found.pop(asset, None)
            return
        if sighting and sighting.offset == offset:
            sighting.count += time > sighting.latest
            sighting.latest = max(sighting.latest, time)
        elif sighting or asset in self._found or len(self._sightings) < _MOST_ASSETS:
            sighting = self._sightings[asset] = _Sighting(offset, time, received, time)
        if sighting and sighting.is_sure(received):
            # By the day, so that the memo is seldom written.
            self._found[asset] = [offset, received // DAY * DAY]


def notes_on_clocks(store: Store, zone: tzinfo) -> list[str]:
    by_offset = defaultdict(list)
    for asset, (offset, _) in sorted(_stored(store).items()):
        by_offset[offset].append(printable(asset))
    notes = []
    for offset, assets in sorted(by_offset.items()):
        some = ", ".join(assets[:_SHOWN]) + (" and others" if len(assets) > _SHOWN else "")
        how = "ahead of their arrival, and count only from then on"
        if offset < 0:
            how = "behind their arrival, so its data may look stale"
        notes.append(
            f"The times of {some} are {length(abs(offset) / _HOUR, 'h')} {how}. Times without a UTC offset are read "
            f"in {zone}: set timezone, for the plant or the source, or correct the device's clock."
        )
    return notes


def _whole_hours(differences: np.ndarray) -> np.ndarray:
    """Each rounded to the offset between two zones that it is near to, or else 0."""
    nearest = (differences + _HALF_HOUR // 2) // _HALF_HOUR * _HALF_HOUR
    fits = (abs(differences - nearest) <= _TOLERANCE) & (abs(nearest) >= _HOUR) & (abs(nearest) <= _LARGEST)
    return np.where(fits, nearest, 0)


def _stored(store: Store) -> dict[str, list[int]]:
    """For each asset, its offset and the day on which that was last seen."""
    with store.cursor() as cursor:
        rows = cursor.execute("SELECT value FROM memos WHERE key = ?", [_MEMO]).fetchall()
    return json.loads(rows[0][0]) if rows else {}
