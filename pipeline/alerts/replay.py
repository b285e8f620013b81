"""How rules would have done: the live code, stepped through the stored history and never shown its future."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...connectors.errors import UserError
from ...connectors.store import history, outcomes
from ...connectors.store.corrections import Corrections
from ...connectors.store.database import Store
from ...connectors.store.log import latest_time
from ...connectors.times import format_duration, format_time
from ..ingest.screening import Screen
from ..learning.rebuild_runner import Rebuilds
from ..monitoring.monitor import Monitor
from ..settings.alerts import Rule
from ..settings.plant import Settings
from .findings import describe, review
from .state_machine import Alert, Key

_STEPS_IN_A_HORIZON = 7
_USUAL_STEPS = 300
_MOST_STEPS = 20_000


@dataclass
class _Episode:
    fired: int
    resolved: int | None = None
    foretold: bool = False


def replay(
    settings: Settings, store: Store, rebuilds: Rebuilds, rules: Sequence[Rule], every: int | None
) -> Iterator[dict[str, Any]]:
    """Yields the `progress` after each step, and last the report."""
    classes = {name: c for name, c in settings.classes.items() if name in {rule.asset_class for rule in rules}}
    last = latest_time(store, 0, store.last_arrival) or 0
    screen = Screen(settings, store)
    corrections = screen.corrections()
    firsts = (
        extent.first
        for name, asset_class in classes.items()
        for extent in outcomes.extents(store, corrections[name])
        if settings.class_of(extent.asset) is asset_class
    )
    first = min(firsts, default=last)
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
    blind = 0
    for done, time in enumerate(times, 1):
        tick = monitor.move_on(time)
        blind += bool(tick.unavailable)
        for before, after, _ in [change for rule in stepped for change in review(rule, alerts, tick, True)]:
            alerts[after.key] = after
            if after.phase == "firing" and before.phase != "firing":
                episodes[after.key].append(_Episode(time))
            elif before.phase == "firing" and after.phase != "firing":
                episodes[after.key][-1].resolved = time
            if after.phase == "clear" and not after.grace:
                del alerts[after.key]
        yield {"progress": done / len(times)}
    failures = _failures(settings, store, last, corrections)
    notes = [f"At {blind} of the {len(times)} steps a class had no forecasts."] * bool(blind)
    notes += [
        f"The failures of {name} are those that were reported. By its misclassification, some may be wrong grades."
        for name, asset_class in classes.items()
        if asset_class.failures_are_uncertain
    ]
    notes += screen.notes()
    if step > shortest / 2:
        notes.append("The steps are long beside the horizon, so brief alerts are missed. --every shortens them.")
    yield {
        "from": format_time(first),
        "to": format_time(last),
        "step_seconds": step / 1e6,
        "rules": [_score(rule, settings, episodes, failures[rule.asset_class]) for rule in rules],
        "notes": notes,
    }


def _failures(
    settings: Settings, store: Store, until: int, corrections: dict[str, Corrections]
) -> dict[str | None, list[tuple[str, int, int | None]]]:
    """For each class: the asset, when it was reported down, and when its run had begun, if that is known."""
    found, running = defaultdict(list), {}
    for asset, time, state, kind in history.reported_states(store, until):
        if (asset_class := settings.class_of(asset)) is None or corrections[asset_class.name].strays.holds(time, kind):
            continue
        is_down = state in asset_class.kernel.down
        was_up, since = running.get(asset, (None, None))
        # An asset whose record opens with its failure may have sent readings before.
        if is_down and kind != "removed" and was_up is not False:
            found[asset_class.name].append((asset, time, since))
        is_up = not is_down and kind != "removed"
        running[asset] = is_up, time if was_up is False or (kind == "new" and was_up) else since
    return found


def _score(
    rule: Rule, settings: Settings, episodes: dict[Key, list[_Episode]], failures: list[tuple[str, int, int | None]]
) -> dict[str, Any]:
    asset_class, rows = settings.classes[rule.asset_class or ""], []
    for asset, time, since in sorted(failures, key=lambda failure: failure[1]):
        if not rule.covers(asset):
            continue
        own = episodes.get((rule.name, rule.asset_class, asset), [])
        open_ = next((e for e in own if e.fired < time and (e.resolved is None or e.resolved >= time)), None)
        if open_:
            open_.foretold = True
        warning = open_ and (time - max(open_.fired, open_.fired if since is None else since)) / asset_class.unit
        rows.append({"asset": asset, "time": format_time(time), "warning": warning})
    own = {key: found for key, found in episodes.items() if key[:2] == (rule.name, rule.asset_class)}
    fired = [episode for found in own.values() for episode in found]
    warnings = [row["warning"] for row in rows if row["warning"] is not None]
    return {
        "name": rule.name,
        "class": rule.asset_class,
        "rule": describe(rule, asset_class.unit_name),
        "unit": asset_class.unit_name,
        "fired": len(fired),
        "assets": len(own),
        "followed_by_failure": sum(e.foretold for e in fired),
        "resolved_without_failure": sum(not e.foretold and e.resolved is not None for e in fired),
        "still_open": sum(not e.foretold and e.resolved is None for e in fired),
        "warned": len(warnings),
        "median_warning": statistics.median(warnings) if warnings else None,
        "failures": rows,
    }
