"""Alerts, open and past."""

from __future__ import annotations

from collections.abc import Iterable

import msgspec

from ....connectors.store import alerts as stored
from ....connectors.store.database import Store
from ....connectors.times import format_time
from ...alerts.state_machine import Alert
from ...settings.alerts import SEVERITIES
from .. import schemas


def open_alerts(alerts: Iterable[Alert], phase: str = "firing") -> list[Alert]:
    """Sort the alerts in a phase: first those that nobody has dealt with, the gravest and then the newest.

    A shelf is listed with the open alerts until it ends, also if its alert has recovered.
    """
    return sorted(
        (alert for alert in alerts if ("firing" if alert.shelved_until else alert.phase) == phase),
        key=lambda a: (a.shelved_until is not None, a.acknowledged is not None, SEVERITIES.index(a.severity), -a.since),
    )


def shown(alert: Alert) -> schemas.Alert:
    return schemas.Alert(
        id=alert.id or None,
        name=alert.name,
        asset=alert.asset,
        asset_class=alert.asset_class,
        status="resolved" if alert.phase == "clear" else alert.phase,
        severity=alert.severity,
        value=alert.value,
        threshold=alert.threshold,
        text=alert.text,
        fired=format_time(alert.since) if alert.phase == "firing" else None,
        pending_since=format_time(alert.since) if alert.phase == "pending" else None,
        acknowledged=_readable(alert.acknowledged),
        shelved_until=_readable(alert.shelved_until),
    )


def past_alerts(store: Store, asset: str | None, limit: int, offset: int) -> schemas.Page[schemas.Alert]:
    total, rows = stored.past(store, asset, limit, offset)
    items = []
    for row in rows:
        times = {name: _readable(getattr(row, name)) for name in ("fired", "acknowledged", "resolved")}
        items.append(
            msgspec.convert(row._asdict() | times | {"class": row.asset_class, "status": "resolved"}, schemas.Alert)
        )
    return schemas.Page(total, items)


def _readable(time: int | None) -> str | None:
    return None if time is None else format_time(time)
