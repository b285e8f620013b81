"""Whether a figure that is good again shows a recovery."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...connectors.times import DAY
from ...models.numerics.arrays import Array
from ..monitoring.grounds import Grounds
from ..monitoring.snapshot import ClassSnapshot
from ..settings.alerts import Rule
from .state_machine import Alert, Finding, Verdict

# A wall clock may be wrong for a while, so what only the passing of time supports must last this long.
PATIENCE_WITH_THE_WALL_CLOCK = DAY
# Microseconds that a time may gain on its way through a class's unit.
ROUNDING = 10
_CLOCK_WENT_BACK = "The plant's clock has gone back to before it fired."


@dataclass(frozen=True)
class Situation:
    """What holds for all the assets of a class."""

    now: int
    grounds: Grounds | None
    listening: bool = True
    """Whether the service is listening. Unless it is, silence says nothing."""
    patience: int = 0

    def change_since(self, alert: Alert) -> str:
        """What has changed under a firing alert, other than its asset: a sentence, or nothing."""
        if alert.since > self.now:
            return _CLOCK_WENT_BACK
        return self.grounds.change_since(alert.grounds) if self.grounds else ""

    def has_forgotten(self, alert: Alert) -> bool:
        return self.grounds is not None and self.grounds.has_forgotten(alert.grounds)

    def once_it_has_lasted(self, alert: Alert, recovery: Finding) -> Finding:
        """Hold back a recovery that no fresh data confirm, until it has lasted."""
        since = self.now if alert.good_since is None else min(alert.good_since, self.now)
        if self.now - since >= self.patience:
            return recovery
        text = f"{recovery.text} It stays open until that has lasted a day, or new data confirm it."
        return recovery._replace(verdict=Verdict.BETWEEN, text=text, good_since=since)


def concerned(rule: Rule, known: Mapping[Any, Alert], snapshot: ClassSnapshot, breach: Array) -> list[tuple[str, int]]:
    """The name and number of each asset that is in breach or has an alert already."""
    names = list(snapshot.assets)
    numbers = {
        *np.flatnonzero(breach).tolist(),
        *(snapshot.assets[asset] for asset in known if asset in snapshot.assets),
    }
    return [(names[k], k) for k in sorted(numbers) if rule.covers(names[k])]


def _ended(finding: Finding, reason: str) -> Finding:
    return finding._replace(verdict=Verdict.ENDED, text=f"{reason} {finding.text}".strip())


def _held(finding: Finding, reason: str) -> Finding:
    return finding._replace(verdict=Verdict.BETWEEN, text=f"{finding.text} {reason}")


class Standing(NamedTuple):
    """How an asset's figure stands at this tick."""

    is_good: bool
    """The asset is up, and its figure beyond the level that clears."""
    is_stale: bool
    is_a_guess: bool
    has_a_faulty_sensor: bool
    """One of the signals that shape its forecast cannot be trusted."""


class News(NamedTuple):
    """What has come from an asset since its alert was last judged."""

    expected: bool
    data: bool
    report: bool
    """A state event, such as a repair or an inspection."""


def news_of(alert: Alert, snapshot: ClassSnapshot, k: int) -> News:
    known = -math.inf if alert.last_seen is None else (alert.last_seen + ROUNDING) / snapshot.asset_class.unit
    return News(snapshot.expects_data[k], snapshot.silence[2][k] > known, snapshot.last_reported[k] > known)


def judge_recovery(
    rule: Rule, alert: Alert, finding: Finding, standing: Standing, news: News, situation: Situation
) -> Finding:
    """Judge a firing alert whose asset is no longer in breach. It recovers only on evidence."""
    change = situation.change_since(alert)
    if alert.since > situation.now:
        return _ended(finding, change)
    if standing.is_a_guess or situation.has_forgotten(alert):
        reason = change if situation.has_forgotten(alert) else "The class has nothing left to base a life on."
        if standing.is_good and news.report:
            return _ended(finding, f"A new state has been reported. {reason}")
        return _held(finding, f"{reason} So it stays open.")
    if not standing.is_good:
        return finding._replace(grounds=situation.grounds)
    if change:
        return _ended(finding, change)
    if alert.threshold != rule.threshold or alert.clear not in (None, rule.clear):
        return _ended(finding, "The rule's levels have changed.")
    if standing.has_a_faulty_sensor and not news.report:
        return _held(finding, "But a sensor looks faulty, so it stays open.")
    # Where data are expected, only new data can show a recovery.
    has_data = news.report or news.data or alert.good_since is not None
    if not (has_data if news.expected else situation.listening):
        return _held(finding, "It stays open until new data confirm that.")
    recovery = finding._replace(verdict=Verdict.CLEAR)
    # To a clock that is ahead all data look old. So does a repair that is entered late, but that turns the figure.
    is_recent = not situation.patience or situation.now - (finding.last_seen or 0) < situation.patience
    if (news.report and alert.good_since is None) or (news.data and is_recent and not standing.is_stale):
        return recovery
    return situation.once_it_has_lasted(alert, recovery)
