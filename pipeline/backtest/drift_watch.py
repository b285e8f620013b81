"""Which classes have stopped behaving like their models, by the stored forecasts."""

from __future__ import annotations

import threading
from dataclasses import dataclass

from ...connectors.store import outcomes
from ...connectors.store.database import Store
from ...connectors.times import DAY, UNITS
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings
from .cases import gather
from .drift import ClassDrift
from .results import Drift
from .stored import read_stored

# It looks back between one and two times this many periods. A start that moved with each period could flicker.
_PERIODS = 64


@dataclass(frozen=True)
class _Check:
    report: Drift
    ticks: list[tuple[int, int]]
    end: int
    """The events up to this time went into it."""
    holds: range
    """The times at which no other snapshot can join in or mature."""
    drift: ClassDrift | None = None


class DriftWatch:
    """The check for drift that the alerts and the Track page share. It reads each period once it has come true."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._checks: dict[str, _Check] = {}
        self._arrival, self._lock = store.last_arrival, threading.Lock()

    def check(self, now: int) -> dict[str, str]:
        """A sentence for each class that is drifting at present."""
        return {name: text for name in self._settings.classes if (text := self.report(name, now).now)}

    def unscored(self, now: int) -> set[str]:
        """The classes of which no forecast could be checked, so that finding no drift says nothing."""
        return {name for name in self._settings.classes if not self.report(name, now).periods}

    def report(self, name: str, now: int) -> Drift:
        with self._lock:
            self._forget_the_overtaken()
            found = self._checks.get(name)
            if found is None or now not in found.holds:
                found = self._checks[name] = self._look(self._settings.classes[name], now, found)
            return found.report

    def _forget_the_overtaken(self) -> None:
        """Drop the checks whose outcomes a late or retracted state event has changed."""
        if (arrival := self._store.last_arrival) != self._arrival:
            if self._store.last_revision > self._arrival:
                self._checks = {}
            if (earliest := outcomes.earliest_news(self._store, self._arrival)) is not None:
                self._checks = {name: found for name, found in self._checks.items() if found.end < earliest}
            self._arrival = arrival

    def _look(self, asset_class: AssetClass, now: int, before: _Check | None) -> _Check:
        if asset_class.unscorable:
            return _Check(Drift(0, None, []), [], now, range(0))
        horizon = max(round(min(asset_class.horizons) * asset_class.unit), 1)
        # Whole days or hours, whose first snapshots outlast thinning.
        grain = next(grain for grain in (DAY, UNITS["h"], 1) if grain <= horizon)
        width = -(-horizon // grain) * grain
        slot = now // width
        ticks = outcomes.spaced_ticks(self._store, (slot // _PERIODS - 1) * _PERIODS * width, now, width)
        times = [time for _, time in ticks]
        matures = [time + horizon for time in times]
        end = max([*times, *(time for time in matures if time <= now)], default=now)
        has_its_tick = bool(times) and times[-1] // width == slot
        holds = range(
            now, min([(slot + 1) * width, *(time for time in matures if time > now)]) if has_its_tick else now
        )
        if not ticks or matures[0] > now:
            return _Check(Drift(0, None, []), ticks, end, holds)
        if before and (before.ticks, before.end) == (ticks, end):
            return _Check(before.report, ticks, end, holds, before.drift)
        drift, fresh = ClassDrift(asset_class, self._settings.zone), ticks
        # An inspection can tell how an old period ended, so then all of them are gone through again.
        if before and before.drift and asset_class.failures_are_announced and _goes_on(before, ticks, end):
            drift, fresh = before.drift, [(tick, time) for tick, time in ticks if time + horizon > before.end]
        if fresh:
            numbers = [tick for tick, _ in fresh]
            record, forecasts, _ = read_stored(self._settings, self._store, asset_class, numbers, end)
            drift.update(gather(asset_class, record, forecasts, end))
        return _Check(drift.report(), ticks, end, holds, drift)


def _goes_on(before: _Check, ticks: list[tuple[int, int]], end: int) -> bool:
    return ticks[: len(before.ticks)] == before.ticks and end >= before.end
