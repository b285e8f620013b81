"""What a tick says of each asset under a rule."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...connectors.mqtt.subscriber import Subscriber
from ...connectors.payloads.decoder import Decoder
from ...models.numerics.arrays import Array
from ..monitoring.monitor import Tick
from ..monitoring.signs import trend_sentences
from ..monitoring.snapshot import ClassSnapshot
from ..settings.alerts import ABNORMAL, BROKER, CHANCES, DRIFT, LOSS, OF_FLAGS, READING, SENSOR, SILENT, SPARKPLUG, Rule
from ..text import counted, length, percent, roughly
from .evidence import Situation, Standing, concerned, judge_recovery, news_of
from .signals import flag_findings, reading_findings
from .state_machine import Alert, Finding, Key, Verdict, step

_BUILT_IN = {
    SILENT: "Expected data have stopped",
    ABNORMAL: "A signal has left the asset's normal range, or is past its limit",
    SENSOR: "A signal is stuck, or has jumped in a way that looks like the sensor's doing",
    BROKER: "No connection to the broker",
    LOSS: "The broker may have dropped messages",
    SPARKPLUG: "A Sparkplug node sends data that cannot be read without its birth",
    DRIFT: "The class fails clearly more or less often than forecast",
}
_SUBJECTS = {
    "reliability": "Reliability over the next {horizon}",
    "availability": "Availability in {horizon}",
    "operational_time": "Expected time up in the next {horizon}",
    "life_p05": "Remaining life (5% point)",
    "life_p50": "Median remaining life",
    "life_p95": "Remaining life (95% point)",
    "life_mean": "Mean remaining life",
    "state_probability": "The chance of being {state}",
    READING: "The latest reading of {signal}",
}


def review(
    rule: Rule, alerts: Mapping[Key, Alert], tick: Tick, listening: bool, patience: int = 0
) -> Iterator[tuple[Alert, Alert, Finding]]:
    """Yield each alert that the rule has or needs, before and after."""
    known = {a.asset: a for a in alerts.values() if (a.name, a.asset_class) == (rule.name, rule.asset_class)}
    snapshot = tick.snapshots.get(rule.asset_class or "")
    situation = Situation(tick.time, tick.grounds.get(rule.asset_class or ""), listening, patience)
    found = _findings(rule, known, tick, snapshot, situation) if snapshot else {}
    for asset in known | found:
        before = known.get(asset) or Alert(rule.name, rule.asset_class, asset)
        if asset in found:
            finding = found[asset]
        elif not rule.covers(asset or ""):
            finding = Finding(Verdict.ENDED, "The rule no longer covers it.")
        elif rule.asset_class in tick.unavailable or (snapshot is None and before.since > tick.time and patience):
            # A wall clock that starts in 1970 lies before all the class's events.
            finding = Finding(Verdict.UNKNOWN)
        elif change := situation.change_since(before):
            finding = Finding(Verdict.ENDED, f"{change} The class has no forecast for it now.")
        else:
            finding = Finding(Verdict.ENDED, "It has left service.")
        yield before, step(rule, before, finding, tick.time), finding


def _findings(
    rule: Rule, known: Mapping[Any, Alert], tick: Tick, snapshot: ClassSnapshot, situation: Situation
) -> dict[str | None, Finding]:
    if rule.signal is not None:
        readings = tick.readings[snapshot.asset_class.name](rule.signal)
        return reading_findings(rule, known, snapshot, situation, readings)
    if rule.measure in OF_FLAGS:
        return flag_findings(rule, known, snapshot, situation)
    return (_silences if rule.measure == SILENT else _crossings)(rule, known, snapshot, situation)


def unread_signals(rules: Iterable[Rule], tick: Tick) -> list[str]:
    """Say which rules watch a signal that no asset has sent."""
    return list(
        dict.fromkeys(
            f"No readings of {rule.signal} have arrived, so the alert “{rule.name}” cannot fire. Check the name."
            for rule in rules
            if rule.signal and (readings := tick.readings.get(rule.asset_class or "")) and not readings(rule.signal)
        )
    )


def drift_finding(alert: Alert, drift: str | None, is_scored: bool, situation: Situation) -> Finding:
    if drift is not None:
        return Finding(Verdict.BREACH, drift, grounds=situation.grounds)
    recovery = Finding(Verdict.CLEAR, "Its forecasts fit again.")
    if alert.phase != "firing":
        return recovery
    if situation.grounds is None:
        return Finding(Verdict.UNKNOWN)
    if change := situation.change_since(alert):
        return Finding(Verdict.ENDED, f"{change} No drift is found now.")
    return situation.once_it_has_lasted(alert, recovery) if is_scored else Finding(Verdict.UNKNOWN)


def broker_finding(subscriber: Subscriber | None) -> Finding:
    if subscriber is None or subscriber.subscribed:
        return Finding(Verdict.CLEAR, "The connection to the broker is back.")
    if not subscriber.problem:
        return Finding(Verdict.UNKNOWN)
    return Finding(Verdict.BREACH, f"No connection to the broker at {subscriber.broker}: {subscriber.problem}.")


def node_findings(decoders: Iterable[Decoder], alerts: Mapping[Key, Alert]) -> list[Finding]:
    """Judge each Sparkplug node that cannot be read, or has an alert."""
    alerted = {alert.node for alert in alerts.values() if alert.node}
    found = {node: Finding(Verdict.ENDED, f"No source reads {node} any longer.", node=node) for node in alerted}
    for decoder in decoders:
        for node, standing in decoder.sparkplug.standings.copy().items() if decoder.sparkplug else ():
            if standing.trouble:
                verdict = Verdict.BREACH
                text = f"Data of the node {node} are lost, and failures may be missed: {standing.trouble}."
            elif node not in alerted:
                continue
            elif standing.dead:
                verdict, text = Verdict.ENDED, f"The node {node}, or its device, has gone offline."
            else:
                verdict, text = Verdict.CLEAR, f"The node {node} can be read again."
            if decoder.sources_of("spBv1.0/" + node.replace("/", "/NDATA/")):
                found[node] = Finding(verdict, text, node=node)
    return list(found.values())


def gone_silent(snapshot: ClassSnapshot) -> Array:
    """Mark the assets that are up as far as is known, and whose data have stopped."""
    return snapshot.silence[0] & ~snapshot.down[:: len(snapshot.asset_class.horizons)]


def _silences(
    rule: Rule, known: Mapping[Any, Alert], snapshot: ClassSnapshot, situation: Situation
) -> dict[str | None, Finding]:
    silent, (_, heard, last) = gone_silent(snapshot), snapshot.silence
    down, found = snapshot.down[:: len(snapshot.asset_class.horizons)], {}
    for asset, k in concerned(rule, known, snapshot, silent):
        quiet, alert = float(snapshot.now - last[k]), known.get(asset)
        change = situation.change_since(alert) if alert and alert.phase == "firing" else ""
        if down[k]:
            verdict, text = Verdict.ENDED, "It has been reported down."
        elif silent[k]:
            verdict = Verdict.BREACH if situation.listening else Verdict.UNKNOWN
            text = f"Its latest data are {roughly(quiet * snapshot.asset_class.unit)} old, and more were expected."
        elif heard[k] and change:
            verdict, text = Verdict.ENDED, f"{change} Its data are not overdue now."
        elif heard[k]:
            verdict, text = Verdict.CLEAR, "Data arrive again."
        else:
            verdict, text = Verdict.BETWEEN, "Its readings have not come back."
        found[asset] = Finding(verdict, text, quiet, grounds=situation.grounds)
    return found


def _crossings(
    rule: Rule, known: Mapping[Any, Alert], snapshot: ClassSnapshot, situation: Situation
) -> dict[str | None, Finding]:
    asset_class, table = snapshot.asset_class, snapshot.forecasts.table
    rows = slice(asset_class.horizons.index(rule.horizon or 0), None, len(asset_class.horizons))
    stale, last_seen, down = table["stale"].to_numpy()[rows], table["last_seen"].to_numpy()[rows], snapshot.down[rows]
    values, sign = _values(rule, snapshot)[rows], 1 if rule.below else -1
    breach, clear = sign * values < sign * (rule.threshold or 0), sign * values >= sign * (rule.clear or 0)
    guessed, mostly_prior = snapshot.groundless & rule.needs_a_life, table["mostly_prior"].to_numpy()[rows]
    caveat = f" This rests mostly on the prior, with {counted(table['failures_seen'].iloc[0], 'failure')} seen."
    found = {}
    for asset, k in concerned(rule, known, snapshot, breach & ~down & ~guessed):
        value, seen, alert = float(values[k]), int(last_seen[k]), known.get(asset)
        text = _sentence(rule, value, asset_class.unit_name, breach[k], clear[k])
        if asset_class.learn and mostly_prior[k]:
            text += caveat
        if breach[k] and snapshot.on_trend[k] and (trend := snapshot.explain(asset).trend):
            text += f" {trend_sentences(trend, asset_class)}"
        if stale[k]:
            text += f" Its last data are {roughly(snapshot.position.time - seen)} old."
        finding = Finding(
            Verdict.BETWEEN, "It is down." if down[k] else text, value if value < math.inf else None, seen
        )
        if breach[k] and not down[k] and not guessed[k]:
            verdict = Verdict.BREACH if situation.listening or not stale[k] else Verdict.UNKNOWN
            finding = finding._replace(verdict=verdict, grounds=situation.grounds, on_trend=bool(snapshot.on_trend[k]))
        elif alert and alert.phase == "firing":
            news, is_good = news_of(alert, snapshot, k), bool(clear[k])
            # What a trend raised is over with that trend, though only a guess is left, which may never reach the level.
            if alert.on_trend and guessed[k] and not (is_good or down[k]) and snapshot.shows_no_wear(asset):
                is_good, finding = True, finding._replace(text="Its signals no longer head for a limit.")
            faulty = any(signal in snapshot.model.used_signals for signal in snapshot.faulty_sensors(k))
            standing = Standing(is_good and not down[k], bool(stale[k]), guessed[k] and not alert.on_trend, faulty)
            finding = judge_recovery(rule, alert, finding, standing, news, situation)
        found[asset] = finding
    return found


def _values(rule: Rule, snapshot: ClassSnapshot) -> Array:
    forecasts = snapshot.forecasts
    if rule.state is not None:
        return forecasts.probabilities[:, forecasts.states.index(rule.state)]
    # A life figure that is never reached is longer than any threshold.
    return np.nan_to_num(forecasts.table[rule.measure].to_numpy(), nan=np.inf if "life" in rule.measure else np.nan)


def _level(rule: Rule, number: float | None, unit: str) -> str:
    if rule.measure == READING:
        return f"{number:.12g}"
    return f"{100 * (number or 0):.6g}%" if rule.measure in CHANCES else length(number or 0, unit)


def _subject(rule: Rule, unit: str) -> str:
    return _SUBJECTS[rule.measure].format(horizon=length(rule.horizon or 0, unit), state=rule.state, signal=rule.signal)


def _sentence(rule: Rule, value: float, unit: str, breach: bool, clear: bool) -> str:
    figure = percent(value) if rule.measure in CHANCES else "without end" if value > 1e300 else length(value, unit)
    bad, good = ("below", "above") if rule.below else ("above", "below")
    threshold, recovery = _level(rule, rule.threshold, unit), _level(rule, rule.clear, unit)
    if breach:
        return f"{_subject(rule, unit)} is {figure}, {bad} {threshold}."
    how = "back" if clear else "not yet"
    return f"{_subject(rule, unit)} is {figure}, {how} {good} {recovery}. The threshold is {threshold}."


def describe(rule: Rule, unit: str) -> str:
    """Put the rule in words."""
    held = f" for {roughly(rule.hold)}" if rule.hold else ""
    if rule.threshold is None:
        return f"{_BUILT_IN[rule.measure]}{held}."
    threshold, recovery = _level(rule, rule.threshold, unit), _level(rule, rule.clear, unit)
    return f"{_subject(rule, unit)} is {'below' if rule.below else 'above'} {threshold}{held}. It clears at {recovery}."
