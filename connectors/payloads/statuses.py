"""Telling a change of state from a status that is merely sent again."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable
from operator import itemgetter

from ..events import StateEvent

CHANGES_KEPT = 8


class Statuses:
    """It starts from each asset's latest stored `changes`, in order, as asset, time and state.

    An asset that turns stale after a set time keeps one repeat in each half of that time, as a sign of life.
    """

    def __init__(
        self, changes: Iterable[tuple[str, int, str]], stale_after: Callable[[str], int | None], most_assets: int
    ) -> None:
        self._changes: dict[str, list[tuple[int, str | None]]] = {}
        self._repeats: dict[str, StateEvent] = {}
        self._stale_after, self._most_assets = stale_after, most_assets
        for asset, time, state in changes:
            self._changes.setdefault(asset, []).append((time, state))

    def news(self, event: StateEvent) -> list[StateEvent]:
        """What to store for an event."""
        asset = event.asset
        if event.kind != "change" or (asset not in self._changes and len(self._changes) >= self._most_assets):
            return [event]
        changes, repeat = self._changes.setdefault(asset, []), self._repeats.get(asset)
        place = bisect_right(changes, event.time, key=itemgetter(0))
        if changes and not place:
            return [event]  # What held before it is not known here.
        if changes and changes[place - 1][1] == event.state:
            stale_after = self._stale_after(asset)
            if stale_after is None or 2 * (event.time - changes[place - 1][0]) < stale_after:
                if repeat is None or repeat.time < event.time:
                    self._repeats[asset] = event
                return []
        changes.insert(place, (event.time, event.state))
        del changes[:-CHANGES_KEPT]
        if repeat is not None and repeat.time > event.time:
            # This one came late, so what looked like a repeat may have been a change.
            return [event, *self.news(self._repeats.pop(asset))]
        return [event]
