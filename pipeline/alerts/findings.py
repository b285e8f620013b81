"""What a tick says of each asset under a rule."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...connectors.subscriber import Subscriber
from ...models.arrays import Array
from ..monitor import Tick
from ..outlook import Outlook
from ..words import counted, length, percent, roughly
from .machine import Alert, Finding, Key, Verdict, step
from .rules import CHANCES, SILENT, Rule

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
    rule: Rule, alerts: Mapping[Key, Alert], tick: Tick, listening: bool
) -> Iterator[tuple[Alert, Alert, Finding]]:
    """Each alert that the rule has or needs, before and after. Unless `listening`, silence says nothing."""
    known = {a.asset: a for a in alerts.values() if (a.name, a.asset_class) == (rule.name, rule.asset_class)}
    outlook = tick.outlooks.get(rule.asset_class or "")
    found = _findings(rule, known, outlook, listening) if outlook else {}
    for asset in known | found:
        if asset in found:
            finding = found[asset]
        elif rule.asset_class in tick.unavailable:
            finding = Finding(Verdict.UNKNOWN)
        else:
            covered = rule.covers(asset or "")
            finding = Finding(Verdict.CLEAR, "It has left service." if covered else "The rule no longer covers it.")
        before = known.get(asset) or Alert(rule.name, rule.asset_class, asset)
        yield before, step(rule, before, finding, tick.time), finding


def broker_finding(subscriber: Subscriber | None) -> Finding:
    if subscriber is None or subscriber.subscribed:
        return Finding(Verdict.CLEAR, "The connection to the broker is back.")
    if not subscriber.problem:
        return Finding(Verdict.UNKNOWN)
    return Finding(Verdict.BREACH, f"No connection to the broker at {subscriber.broker}: {subscriber.problem}.")


def _findings(rule: Rule, known: Mapping[Any, Alert], outlook: Outlook, listening: bool) -> dict[str | None, Finding]:
    horizons, table = outlook.asset_class.horizons, outlook.forecasts.table
    rows = slice(horizons.index(rule.horizon or horizons[0]), None, len(horizons))
    names, stale, last_seen = (table[column].to_numpy()[rows] for column in ("asset", "stale", "last_seen"))
    down = outlook.down[rows]
    if rule.measure == SILENT:
        values, breach, clear = (outlook.position.time - last_seen) / outlook.asset_class.unit, stale, ~stale
    else:
        values, sign = _values(rule, outlook)[rows], 1 if rule.below else -1
        breach, clear = sign * values < sign * (rule.threshold or 0), sign * values >= sign * (rule.clear or 0)
    if outlook.groundless and rule.needs_a_life:
        breach = np.zeros_like(breach)
    watched = [outlook.assets[asset] for asset in known if asset in outlook.assets]
    failures, mostly_prior = table["failures_seen"].iloc[0], table["mostly_prior"].iloc[0]
    caveat = f" This rests mostly on the prior, with {counted(failures, 'failure')} seen." * bool(mostly_prior)
    found = {}
    for k in sorted({*np.flatnonzero(breach & ~down).tolist(), *watched}):
        if not rule.covers(asset := names[k]):
            continue
        value, seen, quiet = float(values[k]), int(last_seen[k]), outlook.position.time - last_seen[k]
        # Where data are expected, only new data can show a recovery.
        news = asset not in known or known[asset].phase != "firing" or seen > (known[asset].last_seen or seen - 1)
        if down[k] and (stale[k] or rule.measure != SILENT):
            verdict = Verdict.BETWEEN
        elif breach[k]:
            verdict = Verdict.BREACH if listening or not stale[k] else Verdict.UNKNOWN
        elif clear[k] and (rule.measure == SILENT or (news if outlook.expects_data[k] else listening)):
            verdict = Verdict.CLEAR
        else:
            verdict = Verdict.BETWEEN
        if rule.measure == SILENT:
            text = f"No data for {roughly(quiet)}. Its forecast is stale." if stale[k] else "Data arrive again."
        elif down[k]:
            text = "It is down."
        else:
            text = _sentence(rule, value, outlook.asset_class.unit_name, breach[k], clear[k])
            text += " It stays open until new data confirm that." * bool(clear[k] and verdict is not Verdict.CLEAR)
            text += caveat + f" Its last data are {roughly(quiet)} old." * bool(stale[k])
        found[asset] = Finding(verdict, text, value if math.isfinite(value) else None, seen)
    return found


def _values(rule: Rule, outlook: Outlook) -> Array:
    forecasts = outlook.forecasts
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
    return f"{_subject(rule, unit)} is {figure}, {how} {good} {recovery}. It fired {bad} {threshold}."


def describe(rule: Rule, unit: str) -> str:
    """The rule in words."""
    held = f" for {roughly(rule.hold)}" * bool(rule.hold)
    if rule.threshold is None:
        return f"{'Expected data have stopped' if rule.measure == SILENT else 'No connection to the broker'}{held}."
    threshold, recovery = _level(rule, rule.threshold, unit), _level(rule, rule.clear, unit)
    return f"{_subject(rule, unit)} is {'below' if rule.below else 'above'} {threshold}{held}. It clears at {recovery}."
