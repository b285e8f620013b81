"""The life of one alert, as a pure function of what is found and when."""

from __future__ import annotations

import enum
import uuid
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from ...connectors.times import UNITS
from ..monitoring.grounds import Grounds
from ..settings.alerts import SILENT, Rule

_BRIEF_SILENCE = 10 * UNITS["min"]

Key = tuple[str, str | None, str | None]
"""The name of the rule, the class, and the asset or the Sparkplug node."""


class Verdict(enum.Enum):
    """What one look at an asset means for its alert."""

    BREACH = enum.auto()
    BETWEEN = enum.auto()
    """Not bad enough to fire, and no proof of recovery."""
    CLEAR = enum.auto()
    """There is evidence of recovery."""
    ENDED = enum.auto()
    """It is over for another reason, which the text gives."""
    UNKNOWN = enum.auto()


class Finding(NamedTuple):
    """A verdict, with the figure and the sentence behind it."""

    verdict: Verdict
    text: str = ""
    value: float | None = None
    last_seen: int | None = None
    node: str | None = None
    grounds: Grounds | None = None
    """The grounds on which the trouble has been seen, if it has."""
    good_since: int | None = None
    on_trend: bool | None = None
    """Whether a forecast in breach rests on the asset's own trend."""
    signals: tuple[str, ...] = ()


class Alert(msgspec.Struct, frozen=True):
    """The state of one rule for one asset. It is stored as JSON, so a new field needs a default."""

    name: str
    asset_class: str | None
    asset: str | None
    phase: Literal["clear", "pending", "firing"] = "clear"
    since: int = 0
    id: str = ""
    severity: str = ""
    threshold: float | None = None
    value: float | None = None
    text: str = ""
    last_seen: int | None = None
    acknowledged: int | None = None
    shelved_until: int | None = None
    """The end of its shelf, which outlasts a recovery, so that an alert which comes and goes stays quiet."""
    subject: str = ""
    grace: int = 0
    """An extra hold time, for an asset whose data come in bursts."""
    told: tuple[str, ...] = ()
    """The receivers that a notice of its firing was posted to."""
    node: str | None = None
    clear: float | None = None
    grounds: Grounds | None = None
    """The grounds on which the trouble was last seen."""
    good_since: int | None = None
    """When a recovery began that is not yet believed."""
    on_trend: bool = False
    """Whether the forecast rested on the asset's own trend when the trouble was last seen."""
    signals: tuple[str, ...] = ()
    """The signals whose flags raised it."""

    @property
    def key(self) -> Key:
        return self.name, self.asset_class, self.asset or self.node

    @property
    def blank(self) -> Alert:
        """The alert as it is before anything has been found."""
        return Alert(self.name, self.asset_class, self.asset, node=self.node)

    @property
    def handled(self) -> bool:
        return self.acknowledged is not None or self.shelved_until is not None


def step(rule: Rule, alert: Alert, finding: Finding, now: int) -> Alert:
    if alert.shelved_until is not None and now >= alert.shelved_until:
        alert = replace(alert, shelved_until=None)
    if finding.verdict is Verdict.UNKNOWN:
        return alert
    is_over = finding.verdict in (Verdict.CLEAR, Verdict.ENDED)
    if is_over or (finding.verdict is Verdict.BETWEEN and alert.phase != "firing"):
        is_heard_again = rule.measure == SILENT and alert.phase == "firing" and finding.verdict is Verdict.CLEAR
        brief = is_heard_again and now - alert.since < _BRIEF_SILENCE
        grace = min(2 * (now - alert.since + alert.grace), 2 * _BRIEF_SILENCE) if brief else alert.grace
        # The id stays with a shelf, so that it can be lifted.
        kept = {"id": alert.id, "severity": alert.severity, "text": finding.text} if alert.shelved_until else {}
        return replace(alert.blank, shelved_until=alert.shelved_until, grace=grace, **kept)
    if alert.phase == "clear":
        alert = replace(alert, phase="pending", since=now)
    elif alert.since > now:
        alert = replace(alert, since=now)  # The clock was set back.
    if alert.phase == "pending" and now - alert.since >= max(rule.hold, alert.grace):
        alert = replace(alert, phase="firing", since=now, id=uuid.uuid4().hex[:16])
    found = {"value": finding.value, "text": finding.text, "last_seen": finding.last_seen}
    found |= {"grounds": finding.grounds or alert.grounds, "good_since": finding.good_since}
    found |= {"on_trend": alert.on_trend if finding.on_trend is None else finding.on_trend, "signals": finding.signals}
    return replace(
        alert, clear=rule.clear, subject=rule.subject, severity=rule.severity, threshold=rule.threshold, **found
    )
