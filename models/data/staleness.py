"""When an asset's silence stops being a sign that it runs."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..numerics.arrays import Array, Ragged
from .history import CHANGE, READING, is_read

_RECENT_ROWS = 64
_GAPS_UNTIL_STALE = 10


@dataclass(frozen=True)
class Staleness:
    """An asset is stale `after` a set time, or else after ten of its usual gaps between readings."""

    after: float | None = None
    rest: float = 0.0
    """How long one that is switched off may be silent, since it often takes its sensors with it."""
    held: Array = field(default_factory=lambda: np.zeros(0, bool))
    """Which signals are sent only when they move, so that their gaps mean nothing."""

    def begins(self, history: Ragged, lost: Array | float = np.inf) -> Array:
        """Return when each turns stale if nothing more is heard, or when contact was `lost` if nothing came since."""
        last_seen = history.from_end("time", 1, np.nan)
        allowed = self.after
        if allowed is None:
            regular = history.where(is_read(history, ~self.held)) if self.held.any() else history
            allowed = np.maximum(_GAPS_UNTIL_STALE * _usual_gap(regular), history.from_end("off", 1, 0.0) * self.rest)
        return np.minimum(last_seen + allowed, np.where(last_seen <= lost, lost, np.inf))

    def silence(self, history: Ragged, turns_stale: Array, now: float, is_used: Array) -> tuple[Array, Array, Array]:
        """Say which assets are silent, which are clearly heard, and the time of the last data that count.

        Neither an inspection nor a signal that is not used shows that an asset's sensors work.
        """
        stale, last_seen = now > turns_stale, history.from_end("time", 1, np.nan)
        if not (expected := is_used & ~self.held).any():
            return stale, ~stale, last_seen
        used = history.where(is_read(history, expected) | history["off"])
        last_read, stops = used.from_end("time", 1, np.nan), self.begins(used)
        # After a repair the sensors get as long to speak up as they may otherwise pause.
        restart = history.where(history["kind"] >= CHANGE).from_end("time", 1, -np.inf)
        stopped = now > np.maximum(last_read, restart) + (stops - last_read)
        unread = history.where(history["kind"] == READING).lengths == 0
        return stale | stopped, ~stale & (unread | (now <= stops)), np.where(stopped, last_read, last_seen)


def _usual_gap(history: Ragged) -> Array:
    places = Ragged(history.offsets, np.arange(len(history.rows)))
    recent = places.between(np.maximum(history.lengths - _RECENT_ROWS, 0), history.lengths)
    recent = recent.where(history["kind"][recent.rows] == READING)
    time, count, first = (history[name][recent.rows] for name in ("time", "readings", "first"))
    previous = recent.carry(time, count > 0, np.full(len(recent), np.nan))[0]
    gap = np.where(np.isnan(previous), (time - first) / np.maximum(count - 1, 1), (time - previous) / count)
    gaps = Ragged(recent.offsets, gap).where(gap > 0)
    ordered = np.full((len(gaps), gaps.lengths.max(initial=0) + 1), np.inf)
    ordered[np.arange(ordered.shape[1]) < gaps.lengths[:, None]] = gaps.rows
    return np.sort(ordered, axis=1)[np.arange(len(gaps)), gaps.lengths // 2]


def watched_until(last_seen: Array, turns_stale: Array, now: float) -> Array:
    """Return where open stays are censored. Silence from a stale asset is no sign that it is running."""
    return np.where(now > turns_stale, last_seen, now)
