"""Keeps the alerts of a plant. Each change is stored, with its notices, before anyone sees it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from ...connectors.notify import key
from ...connectors.store import alerts as stored
from ...connectors.store.alerts import AlertRow
from ...connectors.store.database import Store
from ...connectors.times import UNITS, format_time
from ..monitoring.grounds import Grounds
from ..monitoring.monitor import Tick
from ..settings.alerts import DRIFT, LOSS, OF_THE_SERVICE, Rule
from ..settings.plant import Settings
from ..text import counted, moment
from .delivery import MQTT, DeliveryWorker, Route
from .evidence import PATIENCE_WITH_THE_WALL_CLOCK, Situation
from .findings import drift_finding, review
from .notices import Notice, link
from .state_machine import Alert, Finding, Key, Verdict, step

_SECONDS_TO_FINISH_A_DELIVERY = 3.0
# Losses that follow each other more closely than this share an alert.
_BETWEEN_LOSSES = UNITS["h"]

Change = tuple[Alert, Alert, Finding]
"""An alert before and after a finding."""

log = logging.getLogger(__name__)


class Alerter:
    """Judges the service's alerts, stores their changes, and hands the notices on for delivery."""

    def __init__(self, settings: Settings, store: Store, routes: Mapping[str, Route], site: str) -> None:
        self._settings, self._store, self._site = settings, store, site
        self._rules = {(rule.name, rule.asset_class): rule for rule in settings.rules}
        self._lock = threading.Lock()
        self._patience = PATIENCE_WITH_THE_WALL_CLOCK if settings.wall_clock else 0
        self._grounds: Mapping[str, Grounds] = {}
        self.alerts: Mapping[Key, Alert] = {
            alert.key: alert for alert in (msgspec.json.decode(state, type=Alert) for state in stored.states(store))
        }
        """It is replaced whole, so any thread may read it."""
        self.revision = 0
        notices = stored.outbox(store)
        # Open alerts go to a new receiver anyway, so mending a wrong address loses none of them.
        if orphans := [notice for notice in notices if notice.receiver not in routes]:
            log.warning("Dropping %s for receivers that have left the settings", counted(len(orphans), "notice"))
            for receiver in {notice.receiver for notice in orphans}:
                stored.take_out(store, receiver, orphans[-1].entry)
        self.delivery_workers = {receiver: DeliveryWorker(store, receiver, route) for receiver, route in routes.items()}
        for delivery_worker in self.delivery_workers.values():
            delivery_worker.take(notices)

    def judge(self, tick: Tick, listening: bool) -> None:
        with self._lock:
            rules = [rule for rule in self._rules.values() if rule.measure not in (*OF_THE_SERVICE, DRIFT)]
            self._apply(self._ruleless(lambda alert: alert.asset_class is not None), tick.time)
            self._grounds = tick.grounds
            reviews = [review(rule, self.alerts, tick, listening, self._patience) for rule in rules]
            self._apply([change for changes in reviews for change in changes], tick.time)

    def judge_service(self, measure: str, findings: Sequence[Finding], wall: int) -> None:
        """Raise or resolve the service's alerts about itself. An alert of which nothing is found stays as it is.

        It goes by the wall clock, since a clock that follows events stands still without the broker.
        """
        with self._lock:
            self._apply(self._ruleless(lambda alert: alert.asset_class is None), wall)
            rules = [rule for rule in self._rules.values() if rule.measure == measure]
            self._apply([change for rule in rules for change in self._of_service(rule, findings, wall)], wall)

    def _of_service(self, rule: Rule, findings: Sequence[Finding], wall: int) -> list[Change]:
        alerts = {alert.node: alert for alert in self.alerts.values() if alert.key[:2] == (rule.name, None)}
        changes = []
        # The first round lets shelves run out.
        for finding in [*(Finding(Verdict.UNKNOWN, node=node) for node in alerts), *findings]:
            before = alerts.get(finding.node) or Alert(rule.name, None, None, node=finding.node)
            is_another_loss = rule.measure == LOSS and finding.verdict is Verdict.BREACH and before.phase == "firing"
            if is_another_loss and before.shelved_until is None and abs(wall - before.since) >= _BETWEEN_LOSSES:
                changes.append((before, before.blank, Finding(Verdict.ENDED, "A later loss takes its place.")))
                before = before.blank
            alerts[finding.node] = step(rule, before, finding, wall)
            changes.append((before, alerts[finding.node], finding))
        return changes

    def judge_drift(self, drifting: Mapping[str, str], now: int, unscored: Container[str] = ()) -> None:
        """Judge the classes that are `drifting`, each with a sentence. No forecast of the `unscored` was checked."""
        with self._lock:
            changes = []
            for (name, asset_class), rule in self._rules.items():
                if rule.measure == DRIFT and asset_class:
                    before = self.alerts.get((name, asset_class, None)) or Alert(name, asset_class, None)
                    situation = Situation(now, self._grounds.get(asset_class), patience=self._patience)
                    finding = drift_finding(before, drifting.get(asset_class), asset_class not in unscored, situation)
                    changes.append((before, step(rule, before, finding, now), finding))
            self._apply(changes, now)

    def find(self, id_: str) -> Alert:
        """Raises LookupError unless that alert is firing or on the shelf."""
        for alert in self.alerts.values():
            if id_ and alert.id == id_ and (alert.phase == "firing" or alert.shelved_until):
                return alert
        raise LookupError(id_)

    def acknowledge(self, id_: str, now: int) -> Alert:
        """A loss never recovers, so this ends its alert."""
        with self._lock:
            alert = self.find(id_)
            if alert.acknowledged is not None or alert.phase != "firing":
                return alert
            seen, rule = replace(alert, acknowledged=now), self._rules.get(alert.key[:2])
            if rule is None or rule.measure != LOSS:
                self._amend(alert, seen, "acknowledged", "Acknowledged.", now)
                return seen
            ended = Finding(Verdict.ENDED, "Someone has acknowledged it. What was lost has not come back.")
            self._apply([(alert, alert.blank, ended)], now, [_entry(seen, "acknowledged", "Acknowledged.", None, now)])
            return replace(seen, phase="clear")

    def shelve(self, id_: str, until: int | None, now: int) -> Alert:
        """Shelve an alert until a time, or with None take it off the shelf."""
        with self._lock:
            alert, zone = self.find(id_), self._settings.zone
            if until is not None:
                status, text = "shelved", f"Shelved until {moment(format_time(until), zone)} ({zone})."
            else:
                status, text = "unshelved", "Taken off the shelf."
            if until != alert.shelved_until:
                self._amend(alert, replace(alert, shelved_until=until), status, text, now)
            return replace(alert, shelved_until=until)

    def close(self) -> None:
        for delivery_worker in self.delivery_workers.values():
            delivery_worker.close()
        deadline = time.monotonic() + _SECONDS_TO_FINISH_A_DELIVERY
        for delivery_worker in self.delivery_workers.values():
            delivery_worker.join(max(deadline - time.monotonic(), 0))

    def _ruleless(self, among: Callable[[Alert], bool]) -> list[Change]:
        gone = Finding(Verdict.ENDED, "Its rule or its class has been renamed, changed or taken out.")
        subjects = {key: ("", rule.subject) for key, rule in self._rules.items()}
        return [
            (alert, alert.blank, gone)
            for alert in self.alerts.values()
            if among(alert) and alert.subject not in subjects.get(alert.key[:2], ())
        ]

    def _amend(self, before: Alert, after: Alert, status: str, text: str, now: int) -> None:
        self._apply([(before, after, Finding(Verdict.UNKNOWN))], now, [_entry(after, status, text, after.value, now)])

    def _apply(self, changes: Iterable[Change], now: int, noted: Iterable[AlertRow] = ()) -> None:
        alerts, entries, notices = dict(self.alerts), list(noted), []
        for before, after, finding in changes:
            if before.phase == "firing" and after.phase != "firing":
                entries.append(_entry(before, "resolved", finding.text, finding.value, now))
                notices += self._notices(entries[-1], before.told, finding.verdict is Verdict.CLEAR)
            if after.phase == "firing":
                firing = _entry(after, "firing", after.text, after.value, after.since)
                if before.phase != "firing":
                    entries.append(firing)
                if after.shelved_until is None and (untold := self._untold(after)):
                    notices += self._notices(firing, untold)
                    after = replace(after, told=after.told + untold)
            alerts[after.key] = after
            if after.phase == "clear" and after.shelved_until is None and not after.grace:
                del alerts[after.key]
        if alerts == self.alerts and not entries:
            return
        states = [msgspec.json.encode(alert).decode() for alert in alerts.values()]
        posted = stored.record(self._store, states, entries, notices)
        self.alerts, self.revision = alerts, self.revision + 1
        for delivery_worker in self.delivery_workers.values():
            delivery_worker.take(posted)

    def _untold(self, alert: Alert) -> tuple[str, ...]:
        rule = self._rules.get(alert.key[:2])
        receivers = (MQTT, *map(key, rule.notify)) if rule else ()
        return tuple(
            receiver for receiver in receivers if receiver in self.delivery_workers and receiver not in alert.told
        )

    def _notices(
        self, entry: AlertRow, receivers: Iterable[str], recovered: bool | None = None
    ) -> list[tuple[str, str]]:
        fields: dict[str, Any] = {**entry._asdict(), "time": format_time(entry.time)}
        notice = Notice(**fields, link=link(self._site, entry.asset, entry.asset_class), recovered=recovered)
        return [(to, msgspec.json.encode(notice).decode()) for to in receivers if to in self.delivery_workers]


def _entry(alert: Alert, status: str, text: str, value: float | None, time: int) -> AlertRow:
    about = alert.id, alert.name, alert.asset, alert.asset_class
    return AlertRow(time, *about, status, alert.severity, value, alert.threshold, text)
