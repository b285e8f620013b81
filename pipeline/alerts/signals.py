"""What a tick says of each asset under a rule on its signals: their flags, or a reading's own value."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.checks.flags import MACHINE_KINDS, SENSOR_KINDS
from ...models.data.history import CHANGE, INSPECTION, NEW
from ..monitoring.latest_readings import Reading
from ..monitoring.signs import flag_sentences, trend_sentences
from ..monitoring.snapshot import ClassSnapshot
from ..settings.alerts import ABNORMAL, Rule
from ..text import roughly
from .evidence import ROUNDING, Situation, concerned
from .state_machine import Alert, Finding, Verdict

_DOWN = "It is down."


def flag_findings(
    rule: Rule, known: Mapping[Any, Alert], snapshot: ClassSnapshot, situation: Situation
) -> dict[str | None, Finding]:
    """Judge the flags of the rule's kinds. An alert recovers only when each signal has been read again without one."""
    kinds = MACHINE_KINDS if rule.measure == ABNORMAL else SENSOR_KINDS
    breach = np.array([bool(own) and any(flag.kind in kinds for flag in own) for own in snapshot.flags])
    found = {}
    for asset, k in concerned(rule, known, snapshot, breach):
        alert = known.get(asset)
        if breach[k]:
            flags = [flag for flag in snapshot.flags[k] if flag.kind in kinds]
            text = flag_sentences(flags, situation.now)
            if rule.measure == ABNORMAL and snapshot.on_trend[k] and (trend := snapshot.explain(asset).trend):
                text += f" {trend_sentences(trend, snapshot.asset_class)}"
            signals = tuple(dict.fromkeys(flag.signal for flag in flags))
            seen = max(snapshot.last_read(asset, signal) or 0 for signal in signals)
            found[asset] = Finding(Verdict.BREACH, text, last_seen=seen, grounds=situation.grounds, signals=signals)
        elif alert is None or alert.phase != "firing":
            found[asset] = Finding(Verdict.CLEAR)
        elif change := situation.change_since(alert):
            found[asset] = Finding(Verdict.ENDED, f"{change} It has no such flag now.")
        else:
            found[asset] = _without_a_flag(alert, snapshot, asset, k)
    return found


def _without_a_flag(alert: Alert, snapshot: ClassSnapshot, asset: str, k: int) -> Finding:
    held = Finding(Verdict.BETWEEN, last_seen=alert.last_seen, signals=alert.signals)
    names = ", ".join(alert.signals)
    if snapshot.is_down(k):
        return held._replace(text=_DOWN)
    if faulty := [signal for signal in alert.signals if signal in snapshot.faulty_sensors(k)]:
        return held._replace(text=f"The sensor of {', '.join(faulty)} looks faulty, so its readings show no recovery.")
    if not all(
        (snapshot.last_read(asset, signal) or 0) > (alert.last_seen or 0) + ROUNDING for signal in alert.signals
    ):
        return held._replace(text=f"It stays open until new readings of {names} confirm that the trouble is over.")
    return Finding(Verdict.CLEAR, f"New readings of {names} no longer show it.")


def reading_findings(
    rule: Rule,
    known: Mapping[Any, Alert],
    snapshot: ClassSnapshot,
    situation: Situation,
    readings: Mapping[str, Reading],
) -> dict[str | None, Finding]:
    """Judge each asset's latest reading of the rule's signal."""
    sign, threshold, clear = 1 if rule.below else -1, rule.threshold or 0, rule.clear or 0
    values = np.array([readings[asset].value if asset in readings else np.nan for asset in snapshot.assets])
    breach, is_clear = sign * values < sign * threshold, sign * values >= sign * clear
    found = {}
    for asset, k in concerned(rule, known, snapshot, breach):
        alert, latest = known.get(asset), readings.get(asset)
        change = situation.change_since(alert) if alert else ""
        if latest is None:
            found[asset] = Finding(Verdict.ENDED, f"{change} It has no reading of {rule.signal} now.".strip())
            continue
        text = _sentence(rule, latest.value, breach[k], is_clear[k])
        if situation.now - latest.time > snapshot.rebuild.step:
            text += f" That reading is {roughly(situation.now - latest.time)} old."
        finding = Finding(Verdict.BETWEEN, text, latest.value, latest.time)
        if reason := _why_it_says_nothing(rule.signal or "", latest, snapshot, asset, k):
            finding = finding._replace(text=reason)
        elif breach[k]:
            finding = finding._replace(verdict=Verdict.BREACH, grounds=situation.grounds)
        elif not is_clear[k] or alert is None:
            finding = finding._replace(grounds=situation.grounds)
        elif change:
            finding = finding._replace(verdict=Verdict.ENDED, text=f"{change} {text}")
        elif (alert.threshold, alert.clear) != (rule.threshold, rule.clear):
            finding = finding._replace(verdict=Verdict.ENDED, text=f"The rule's levels have changed. {text}")
        elif rule.signal in snapshot.faulty_sensors(k):
            finding = finding._replace(text=f"{text} But the sensor looks faulty, so it stays open.")
        else:
            finding = finding._replace(verdict=Verdict.CLEAR)
        found[asset] = finding
    return found


def _why_it_says_nothing(signal: str, latest: Reading, snapshot: ClassSnapshot, asset: str, k: int) -> str:
    """Say why a reading does not tell how the asset runs now, if it does not."""
    if snapshot.is_down(k):
        return _DOWN
    asset_class, rows = snapshot.asset_class, snapshot.history(asset).rows
    later = rows["time"] * asset_class.unit > latest.time + ROUNDING
    begins = (rows["kind"] == NEW) | ((rows["kind"] == CHANGE) & _follows_a_stop(rows, asset_class.down))
    if (later & begins).any():
        return f"Its {signal} has not been read since it was repaired or replaced."
    if asset_class.off and signal != asset_class.off.signal and rows["off"][~later][-1:].any():
        return f"Its {signal} was last read while it was switched off."
    return ""


def _follows_a_stop(rows: Any, down: Any) -> Any:
    """Mark the state reports whose previous one named a down state."""
    reports, marks = np.flatnonzero(rows["kind"] >= INSPECTION), np.zeros(len(rows), bool)
    marks[reports[1:]] = down[rows["state"][reports[:-1]]]
    return marks


def _sentence(rule: Rule, value: float, breach: bool, clear: bool) -> str:
    bad, good = ("below", "above") if rule.below else ("above", "below")
    if breach:
        return f"Its {rule.signal} reads {value:.6g}, {bad} {rule.threshold:.12g}."
    how = f"no longer {bad}" if clear else f"not yet {good}"
    return f"Its {rule.signal} reads {value:.6g}, {how} {rule.clear:.12g}."
