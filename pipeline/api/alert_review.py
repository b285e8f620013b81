"""A plant's alert rules, judged for one asker. Nothing is stored or delivered, so the service's alerts stay its own."""

from __future__ import annotations

from datetime import datetime
from typing import Literal

import msgspec

from ...connectors.times import format_time
from ..alerts.evidence import PATIENCE_WITH_THE_WALL_CLOCK
from ..alerts.findings import review
from ..alerts.state_machine import Alert, Finding
from ..monitoring.monitor import Tick
from ..settings.alerts import DRIFT, OF_THE_SERVICE
from ..settings.plant import Settings
from .results import AlertChange, AlertReview


def review_alerts(settings: Settings, tick: Tick, states: str) -> AlertReview:
    """Judge the rules about assets at a tick, going on from the `states` of the last review."""
    alerts = {alert.key: alert for alert in msgspec.json.decode(states, type=list[Alert])}
    rules = [rule for rule in settings.rules if rule.measure not in (*OF_THE_SERVICE, DRIFT)]
    patience = PATIENCE_WITH_THE_WALL_CLOCK if settings.wall_clock else 0
    changes = []
    for before, after, finding in [step for rule in rules for step in review(rule, alerts, tick, True, patience)]:
        if after.phase == "firing" and before.phase != "firing":
            changes.append(_change(after, "firing", finding, tick.time))
        elif before.phase == "firing" and after.phase != "firing":
            changes.append(_change(before, "resolved", finding, tick.time))
        alerts[after.key] = after
    kept = [alert for alert in alerts.values() if alert.phase != "clear" or alert.grace]
    return AlertReview(changes, msgspec.json.encode(kept).decode())


def _change(alert: Alert, status: Literal["firing", "resolved"], finding: Finding, time: int) -> AlertChange:
    return AlertChange(
        time=datetime.fromisoformat(format_time(time)),
        name=alert.name,
        asset=alert.asset,
        asset_class=alert.asset_class,
        status=status,
        severity=alert.severity,
        value=finding.value,
        threshold=alert.threshold,
        text=finding.text,
    )
