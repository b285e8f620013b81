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
from ..monitoring.snapshot import ClassSnapshot
from ..settings.alerts import BROKER, CHANCES, DRIFT, LOSS, SILENT, SPARKPLUG, Rule
from ..text import counted, length, percent, roughly
from .evidence import Situation, Standing, judge_recovery, news_of
from .state_machine import Alert, Finding, Key, Verdict, step

_BUILT_IN = {
    SILENT: "Expected data have stopped",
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
}


def review(
    rule: Rule, alerts: Mapping[Key, Alert], tick: Tick, listening: bool, patience: int = 0
) -> Iterator[tuple[Alert, Alert, Finding]]:
    """Yield each alert that the rule has or needs, before and after."""
    known = {a.asset: a for a in alerts.values() if (a.name, a.asset_class) == (rule.name, rule.asset_class)}
    snapshot = tick.snapshots.get(rule.asset_class or "")
    situation = Situation(tick.time, tick.grounds.get(rule.asset_class or ""), listening, patience)
    judge = _silences if rule.measure == SILENT else _crossings
    found = judge(rule, known, snapshot, situation) if snapshot else {}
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
    for asset, k in _concerned(rule, known, snapshot, silent):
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
    is_a_guess = snapshot.groundless and rule.needs_a_life
    caveat = ""
    if asset_class.learn and table["mostly_prior"].iloc[0]:
        caveat = f" This rests mostly on the prior, with {counted(table['failures_seen'].iloc[0], 'failure')} seen."
    found = {}
    for asset, k in _concerned(rule, known, snapshot, breach & ~down & (not is_a_guess)):
        value, seen, alert = float(values[k]), int(last_seen[k]), known.get(asset)
        text = _sentence(rule, value, asset_class.unit_name, breach[k], clear[k]) + caveat
        if stale[k]:
            text += f" Its last data are {roughly(snapshot.position.time - seen)} old."
        finding = Finding(
            Verdict.BETWEEN, "It is down." if down[k] else text, value if value < math.inf else None, seen
        )
        if breach[k] and not down[k] and not is_a_guess:
            verdict = Verdict.BREACH if situation.listening or not stale[k] else Verdict.UNKNOWN
            finding = finding._replace(verdict=verdict, grounds=situation.grounds)
        elif alert and alert.phase == "firing":
            standing = Standing(bool(clear[k] and not down[k]), bool(stale[k]), is_a_guess)
            finding = judge_recovery(rule, alert, finding, standing, news_of(alert, snapshot, k), situation)
        found[asset] = finding
    return found


def _concerned(rule: Rule, known: Mapping[Any, Alert], snapshot: ClassSnapshot, breach: Array) -> list[tuple[str, int]]:
    """The name and number of each asset that is in breach or has an alert already."""
    names = list(snapshot.assets)
    numbers = {
        *np.flatnonzero(breach).tolist(),
        *(snapshot.assets[asset] for asset in known if asset in snapshot.assets),
    }
    return [(names[k], k) for k in sorted(numbers) if rule.covers(names[k])]


def _values(rule: Rule, snapshot: ClassSnapshot) -> Array:
    forecasts = snapshot.forecasts
    if rule.state is not None:
        return forecasts.probabilities[:, forecasts.states.index(rule.state)]
    # A life figure that is never reached is longer than any threshold.
    return np.nan_to_num(forecasts.table[rule.measure].to_numpy(), nan=np.inf if "life" in rule.measure else np.nan)


def _level(rule: Rule, number: float | None, unit: str) -> str:
    return f"{100 * (number or 0):.6g}%" if rule.measure in CHANCES else length(number or 0, unit)


def _subject(rule: Rule, unit: str) -> str:
    return _SUBJECTS[rule.measure].format(horizon=length(rule.horizon or 0, unit), state=rule.state)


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
