"""How rules would have done: the live code, stepped through the stored history and never shown its future."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...connectors.errors import UserError
from ...connectors.store import outcomes
from ...connectors.store.corrections import Corrections
from ...connectors.store.database import Store
from ...connectors.store.log import latest_time
from ...connectors.times import format_duration, format_time
from ..ingest.screening import Screen
from ..learning.rebuild_runner import Rebuilds
from ..learning.record import Record
from ..monitoring.monitor import Monitor
from ..settings.alerts import Rule
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings
from .findings import describe, review, unread_signals
from .results import ReplayedFailure, ReplayReport, RuleScores
from .state_machine import Alert, Key

_STEPS_IN_A_HORIZON = 7
_USUAL_STEPS = 300
_MOST_STEPS = 20_000


class _Failure(NamedTuple):
    asset: str
    time: int
    since: int
    """When its life had begun, or was first seen."""


@dataclass
class _Episode:
    fired: int
    resolved: int | None = None
    foretold: bool = False


def replay(
    settings: Settings, store: Store, rebuilds: Rebuilds, rules: Sequence[Rule], every: int | None
) -> Iterator[float | ReplayReport]:
    """Yield the share that is done after each step, and last the report."""
    classes = {name: c for name, c in settings.classes.items() if name in {rule.asset_class for rule in rules}}
    last = latest_time(store, 0, store.last_arrival) or 0
    screen = Screen(settings, store)
    corrections = screen.corrections()
    first_seen = {
        name: {
            e.asset: e.first for e in outcomes.extents(store, corrections[name]) if settings.class_of(e.asset) is own
        }
        for name, own in classes.items()
    }
    first = min((time for own in first_seen.values() for time in own.values()), default=last)
    if first == last:
        raise UserError("There is no history to replay. `wearline import` adds some.")
    shortest = min(classes[r.asset_class].unit * (r.horizon or 1) for r in rules if r.asset_class)
    step = every or max(round(shortest / _STEPS_IN_A_HORIZON), -(-(last - first) // _USUAL_STEPS), 1)
    if (steps := -(-(last - first) // step)) > _MOST_STEPS:
        least = format_duration((last - first) / _MOST_STEPS * 1.01)
        raise UserError(f"--every: that makes {steps:,} steps, and the limit is {_MOST_STEPS:,}. Give {least} or more.")
    times = [*range(first + step, last, step), last]
    # What happens between two steps is not seen, so a shorter hold would count as a whole step.
    stepped = [replace(rule, hold=0) if rule.hold < step else rule for rule in rules]
    monitor = Monitor(settings, store, rebuilds, first, settles=False, only=classes)
    alerts: dict[Key, Alert] = {}
    episodes: dict[Key, list[_Episode]] = defaultdict(list)
    failed_steps, unread = 0, []
    for done, time in enumerate(times, 1):
        tick = monitor.move_on(time)
        failed_steps += bool(tick.unavailable)
        for before, after, _ in [change for rule in stepped for change in review(rule, alerts, tick, True)]:
            alerts[after.key] = after
            if after.phase == "firing" and before.phase != "firing":
                episodes[after.key].append(_Episode(time))
            elif before.phase == "firing" and after.phase != "firing":
                episodes[after.key][-1].resolved = time
            if after.phase == "clear" and not after.grace:
                del alerts[after.key]
        if time == last:
            unread = unread_signals(rules, tick)
        yield done / len(times)
    failures = {name: _failures(store, own, first_seen[name], last, corrections[name]) for name, own in classes.items()}
    notes = [f"At {failed_steps} of the {len(times)} steps a class had no forecasts."] if failed_steps else []
    notes += [
        f"The failures of {name} are those that were reported. By its misclassification, some may be wrong grades."
        for name, asset_class in classes.items()
        if asset_class.failures_are_uncertain
    ]
    notes += screen.notes() + unread
    if step > shortest / 2:
        notes.append("The steps are long beside the horizon, so brief alerts are missed. --every shortens them.")
    yield ReplayReport(
        first=format_time(first),
        last=format_time(last),
        step_seconds=step / 1e6,
        rules=[_score(rule, settings, episodes, failures[rule.asset_class or ""]) for rule in rules],
        notes=notes,
    )


def _failures(
    store: Store, asset_class: AssetClass, first_seen: Mapping[str, int], until: int, corrections: Corrections
) -> list[_Failure]:
    assets = list(first_seen)
    events = outcomes.state_events(store, assets, until, corrections=corrections)
    lives = Record(asset_class, events, np.array(list(first_seen.values()), float)).lives(until)
    ended = lives.take(np.flatnonzero(lives.failed))
    columns = (column.astype(np.int64).tolist() for column in (ended.asset, ended.end, ended.start))
    return [_Failure(assets[asset], time, since) for asset, time, since in zip(*columns, strict=True)]


def _score(rule: Rule, settings: Settings, episodes: dict[Key, list[_Episode]], failures: list[_Failure]) -> RuleScores:
    asset_class, rows = settings.classes[rule.asset_class or ""], []
    for asset, time, since in sorted(failures, key=lambda failure: failure.time):
        if not rule.covers(asset):
            continue
        own = episodes.get((rule.name, rule.asset_class, asset), [])
        open_ = next((e for e in own if e.fired < time and (e.resolved is None or e.resolved >= time)), None)
        if open_:
            open_.foretold = True
        warning = open_ and (time - max(open_.fired, since)) / asset_class.unit
        rows.append(ReplayedFailure(asset, format_time(time), warning))
    own = {key: found for key, found in episodes.items() if key[:2] == (rule.name, rule.asset_class)}
    fired = [episode for found in own.values() for episode in found]
    warnings = [row.warning for row in rows if row.warning is not None]
    return RuleScores(
        name=rule.name,
        asset_class=asset_class.name,
        rule=describe(rule, asset_class.unit_name),
        unit=asset_class.unit_name,
        fired=len(fired),
        assets=len(own),
        followed_by_failure=sum(e.foretold for e in fired),
        resolved_without_failure=sum(not e.foretold and e.resolved is not None for e in fired),
        still_open=sum(not e.foretold and e.resolved is None for e in fired),
        warned=len(warnings),
        median_warning=statistics.median(warnings) if warnings else None,
        failures=rows,
    )
