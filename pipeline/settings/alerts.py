"""The `[[alerts]]` of the settings, and those that are built in."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from ...connectors.events import name as checked_name
from ...connectors.times import SECOND, parse_duration
from .asset_class import AssetClass, matches
from .toml_files import at, convert

BROKER, LOSS, SPARKPLUG = OF_THE_SERVICE = "broker", "loss", "sparkplug"
SILENT, DRIFT = "silent", "drift"
ABNORMAL, SENSOR = OF_FLAGS = "abnormal", "sensor"
BUILT_IN = (SILENT, DRIFT, *OF_FLAGS, *OF_THE_SERVICE)
READING = "reading"
CHANCES = ("reliability", "availability", "state_probability")
_OVER_A_HORIZON = ("reliability", "availability", "operational_time")
_LIVES = ("life_p05", "life_p50", "life_p95", "life_mean")
_MEASURES = (*_OVER_A_HORIZON, "remaining_life", *_LIVES, "state_probability", READING, *BUILT_IN)
SEVERITIES = ("critical", "warning", "info")
# Time enough to connect again, or for a node to answer a request for a birth.
_HOLDS = {BROKER: 30 * SECOND, SPARKPLUG: 30 * SECOND}
# Without a clear level, a figure must come back by this share of the way to the nearer end of its range.
_MARGIN = 0.2
_KEYS = {"asset_class": "class", "hold": "for"}


class _Rule(msgspec.Struct, rename=_KEYS):
    name: str
    measure: str
    asset_class: str | None = None
    assets: list[str] | None = None
    horizon: float | None = None
    state: str | None = None
    signal: str | None = None
    below: float | None = None
    above: float | None = None
    clear: float | None = None
    hold: str | None = None
    severity: str = "warning"
    notify: list[str] | str = []
    enabled: bool = True


@dataclass(frozen=True)
class Rule:
    """One table of the settings gives a rule for each class that it covers."""

    name: str
    measure: str
    asset_class: str | None
    severity: str = "warning"
    hold: int = 0
    notify: tuple[str, ...] = ()
    patterns: tuple[str, ...] | None = None
    horizon: float | None = None
    state: str | None = None
    below: bool = True
    threshold: float | None = None
    clear: float | None = None
    signal: str | None = None

    @property
    def needs_a_life(self) -> bool:
        """Whether it says nothing until something is known of how long assets last."""
        return self.measure in (*_OVER_A_HORIZON, *_LIVES)

    @property
    def subject(self) -> str:
        """What it watches. An alert does not outlive a change of this."""
        return repr((self.measure, self.horizon, self.signal or self.state, self.below))

    def covers(self, asset: str) -> bool:
        return self.patterns is None or matches(asset, self.patterns)


def read_rules(tables: Sequence[Any], classes: Mapping[str, AssetClass], has_broker: bool) -> list[Rule]:
    """Raises ValueError."""
    rules: list[Rule] = []
    replaced = set()
    for number, table in enumerate(tables, 1):
        with at(f"alert {number}"):
            given = convert(table, _Rule)
            made = _read(given, classes)
            if {(rule.name, rule.asset_class) for rule in rules} & {(rule.name, rule.asset_class) for rule in made}:
                raise ValueError(f"an earlier alert has the name {given.name!r}. Give each its own.")
        replaced |= {(rule.measure, rule.asset_class) for rule in made}
        rules += made if given.enabled else []

    # Whoever relies on a class's alerts must hear when its data stop.
    def receivers(name: str | None) -> tuple[str, ...]:
        return tuple(dict.fromkeys(to for rule in rules if name in (None, rule.asset_class) for to in rule.notify))

    built_in = [Rule("gone silent", SILENT, name, notify=receivers(name)) for name in classes]
    built_in += [Rule("model has drifted", DRIFT, name, "info", notify=receivers(name)) for name in classes]
    built_in += [
        Rule("broker is away", BROKER, None, "critical", _HOLDS[BROKER], receivers(None)),
        Rule("messages may be lost", LOSS, None, "warning", 0, receivers(None)),
        Rule("Sparkplug node cannot be read", SPARKPLUG, None, "critical", _HOLDS[SPARKPLUG], receivers(None)),
    ]
    built_in = [rule for rule in built_in if (rule.measure, rule.asset_class) not in replaced]
    if taken := {(r.name, r.asset_class) for r in built_in} & {(r.name, r.asset_class) for r in rules}:
        raise ValueError(f"alerts: the name {taken.pop()[0]!r} belongs to a built-in alert. Choose another.")
    for name, measure in (("machine is abnormal", ABNORMAL), ("sensor is faulty", SENSOR)):
        of_flags = [
            Rule(name, measure, own, notify=receivers(own)) for own in classes if (measure, own) not in replaced
        ]
        built_in += [_under_a_free_name(rule, rules) for rule in of_flags]
    return [rule for rule in rules + built_in if has_broker or rule.measure not in OF_THE_SERVICE]


def _under_a_free_name(built_in: Rule, rules: Sequence[Rule]) -> Rule:
    """Leave a name to the user's rule that has it, since settings may be older than the built-in alert."""
    while any((rule.name, rule.asset_class) == (built_in.name, built_in.asset_class) for rule in rules):
        built_in = replace(built_in, name=f"{built_in.name} (built in)")
    return built_in


def named(rules: Sequence[Rule], name: str | None) -> list[Rule]:
    """All of them, if there is no name."""
    if name is not None and all(rule.name != name for rule in rules):
        raise ValueError(f"no alert is called {name!r}. There are: {', '.join(dict.fromkeys(r.name for r in rules))}")
    return [rule for rule in rules if name in (None, rule.name)]


def _read(given: _Rule, classes: Mapping[str, AssetClass]) -> list[Rule]:
    if given.measure not in _MEASURES:
        raise ValueError(f"measure must be one of {', '.join(_MEASURES)}, not {given.measure!r}")
    if given.severity not in SEVERITIES:
        raise ValueError(f"severity must be one of {', '.join(SEVERITIES)}, not {given.severity!r}")
    if given.asset_class is not None and given.asset_class not in classes:
        raise ValueError(f"class must be one of {', '.join(classes)}, not {given.asset_class!r}")
    measure = "life_p50" if given.measure == "remaining_life" else given.measure
    applies = dict.fromkeys(("below", "above", "clear", "horizon"), measure not in BUILT_IN)
    applies |= {"asset_class": measure not in OF_THE_SERVICE, "assets": measure not in (*OF_THE_SERVICE, DRIFT)}
    applies |= {"state": measure == "state_probability", "hold": measure != LOSS, "signal": measure == READING}
    applies["horizon"] &= measure != READING
    if spare := [key for key, allowed in applies.items() if not allowed and getattr(given, key) is not None]:
        raise ValueError(f"{_KEYS.get(spare[0], spare[0])} does not go with the measure {given.measure}")
    with at("for"):
        hold = _HOLDS.get(measure, 0) if given.hold is None else parse_duration(given.hold, least=0)
    common = {
        "name": checked_name(given.name, "name"),
        "measure": measure,
        "severity": given.severity,
        "hold": hold,
        "notify": tuple(dict.fromkeys([given.notify] if isinstance(given.notify, str) else given.notify)),
        "patterns": None if given.assets is None else tuple(given.assets),
    }
    if measure in OF_THE_SERVICE:
        return [Rule(asset_class=None, **common)]
    covered = [c for c in classes.values() if given.asset_class in (None, c.name)]
    if measure == READING:
        return [Rule(asset_class=c.name, **common, **_levels_of_a_reading(given)) for c in covered]
    return [Rule(asset_class=c.name, **common, **({} if measure in BUILT_IN else _levels(given, c))) for c in covered]


def _threshold(given: _Rule) -> tuple[bool, float]:
    """Return whether it fires below its level, and that level."""
    level = given.above if given.below is None else given.below
    if level is None or None not in (given.below, given.above):
        raise ValueError("give either below or above")
    return given.below is not None, level


def _check_clear(below: bool, level: float, clear: float) -> None:
    if clear < level if below else clear > level:
        raise ValueError(f"clear must be at {'least' if below else 'most'} {level:g}, the level at which it fires")


def _levels_of_a_reading(given: _Rule) -> dict[str, Any]:
    if given.signal is None:
        raise ValueError('the measure reading needs a signal, such as signal = "vibration"')
    below, level = _threshold(given)
    # A signal's zero may lie anywhere, so no share of the level makes a safe margin.
    clear = level if given.clear is None else given.clear
    for key, number in (("below" if below else "above", level), ("clear", clear)):
        if not math.isfinite(number):
            raise ValueError(f"{key} must be a finite number, not {number:g}")
    _check_clear(below, level, clear)
    return {"signal": checked_name(given.signal, "signal"), "below": below, "threshold": level, "clear": clear}


def _levels(given: _Rule, asset_class: AssetClass) -> dict[str, Any]:
    horizon = asset_class.horizons[0] if given.horizon is None else given.horizon
    if given.measure not in _OVER_A_HORIZON:
        horizon = asset_class.horizons[0]
    elif horizon not in asset_class.horizons:
        listed = ", ".join(f"{h:g}" for h in asset_class.horizons)
        raise ValueError(f"horizon {horizon:g} is not forecast for {asset_class.name}. Use {listed}, or add it there.")
    states = asset_class.kernel.states
    if given.measure == "state_probability" and given.state not in states:
        raise ValueError(f"state must name one of the states of {asset_class.name}: {', '.join(states)}")
    if given.state in asset_class.kernel.down and given.above is not None and given.state in asset_class.announced:
        raise ValueError(f"an asset that is down raises no alerts, so this would never fire for {given.state!r}")
    below, level = _threshold(given)
    top = 1.0 if given.measure in CHANCES else horizon if given.measure == "operational_time" else math.inf
    clear = level + (1 if below else -1) * _MARGIN * min(level, top - level) if given.clear is None else given.clear
    for key, number in (("below" if below else "above", level), ("clear", clear)):
        if not 0 < number < top:
            allowed = "a probability between 0 and 1, such as 0.9" if given.measure in CHANCES else "a positive time"
            limit = f" under the horizon of {top:g}" if given.measure == "operational_time" else ""
            raise ValueError(f"{key} must be {allowed}{limit}, not {number:g}")
    _check_clear(below, level, clear)
    return {"horizon": horizon, "state": given.state, "below": below, "threshold": level, "clear": clear}
