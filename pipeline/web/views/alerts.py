"""Alerts, open and past."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ....connectors.store import alerts as stored
from ....connectors.store.database import Store
from ....connectors.times import format_time
from ...alerts.state_machine import Alert
from ...settings.alerts import SEVERITIES


def open_alerts(alerts: Iterable[Alert], phase: str = "firing") -> list[Alert]:
    """Those that nobody has dealt with come first, the gravest and then the newest.

    A shelf is listed with the open alerts until it ends, also if its alert has recovered.
    """
    return sorted(
        (alert for alert in alerts if ("firing" if alert.shelved_until else alert.phase) == phase),
        key=lambda a: (a.shelved_until is not None, a.acknowledged is not None, SEVERITIES.index(a.severity), -a.since),
    )


def shown(alert: Alert) -> dict[str, Any]:
    firing = alert.phase == "firing"
    times = {
        "fired": alert.since if firing else None,
        "pending_since": alert.since if alert.phase == "pending" else None,
    }
    times |= {"acknowledged": alert.acknowledged, "shelved_until": alert.shelved_until}
    plain = {name: getattr(alert, name) for name in ("name", "asset", "severity", "value", "threshold", "text")}
    return (
        {
            "id": alert.id or None,
            "class": alert.asset_class,
            "status": "resolved" if alert.phase == "clear" else alert.phase,
        }
        | plain
        | _readable(times)
    )


def past_alerts(store: Store, asset: str | None, limit: int, offset: int) -> dict[str, Any]:
    total, rows = stored.past(store, asset, limit, offset)
    times = ("fired", "acknowledged", "resolved")
    items = [row | {"status": "resolved"} | _readable({name: row[name] for name in times}) for row in rows]
    return {"total": total, "items": items}


def _readable(times: dict[str, int | None]) -> dict[str, str | None]:
    return {name: None if time is None else format_time(time) for name, time in times.items()}
