"""The settings of a class that say how it is run, what is known of it beforehand, and what it costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from ...connectors.events import name as checked_name
from ...connectors.times import DAY, parse_duration
from ...models.kernel import Kernel, graph, mean_life, with_transitions
from ...models.laws import SCALED, SHAPED, make_law
from ...models.life.spec import Guess, Limit
from ...models.maintenance.replacement import Costs
from .toml_files import at, convert

# A week takes in the nights and the weekend.
_LEAST_DUTY_MEMORY = 7 * DAY


class _Off(msgspec.Struct):
    signal: str
    below: float | None = None
    above: float | None = None
    duty_over: float | str | None = None


class _Limit(msgspec.Struct):
    above: float | None = None
    below: float | None = None


class _Prior(msgspec.Struct):
    life: float | str
    failures: float = 1.0


class _Costs(msgspec.Struct):
    replacement: float
    failure: float
    downtime: float = 0.0
    replacement_time: float | str = 0.0
    repair_time: float | str | None = None
    inspection: float | None = None


@dataclass(frozen=True)
class Off:
    """How a signal shows that an asset is switched off."""

    signal: str
    level: float
    below: bool
    memory: float
    """Over how long the duty is taken, in the class's unit."""


def read_off(table: object, unit: int, horizons: list[float]) -> Off:
    given = convert(table, _Off)
    level = given.above if given.below is None else given.below
    if level is None or not math.isfinite(level) or None not in (given.below, given.above):
        raise ValueError('give either below or above, as in { signal = "speed", below = 5 }')
    with at("duty_over"):
        usual = max([_LEAST_DUTY_MEMORY / unit, *horizons])
        memory = usual if given.duty_over is None else parse_duration(given.duty_over, unit) / unit
    return Off(checked_name(given.signal, "signal"), level, given.below is not None, memory)


def read_limits(table: Mapping[str, object]) -> tuple[Limit, ...]:
    limits = []
    for signal, entry in table.items():
        with at(signal):
            given = convert(entry, _Limit) if isinstance(entry, dict) else _Limit()
            level = given.above if given.below is None else given.below
            if level is None or not math.isfinite(level) or None not in (given.below, given.above):
                raise ValueError("give either above or below, as in { above = 7.1 }")
            limits.append(Limit(checked_name(signal, "signal"), level, given.above is not None))
    return tuple(limits)


def read_prior(table: object, unit: int) -> tuple[float, float]:
    """The mean life, and how many failures that knowledge is worth."""
    given = convert(table, _Prior)
    if not 0 < given.failures < 1e6:
        raise ValueError(f"failures must be a positive number, not {given.failures:g}")
    with at("life"):
        return parse_duration(given.life, unit) / unit, given.failures


def with_life(kernel: Kernel, guesses: list[Guess], life: float, worth: float) -> list[Guess]:
    """Scales for the moves out of up states that give this mean life. Those that are given keep their ratios."""
    net = graph(kernel)
    own = np.flatnonzero(~net.down[net.source]).tolist()
    usual = float(np.exp(np.mean([math.log(scale) for m in own if (scale := guesses[m].scale)] or [0.0])))
    laws = {
        m: make_law(g.family if g.family in SCALED | SHAPED else "exponential", g.scale or usual, g.shape or 1.0)
        for m in own
        for g in [guesses[m]]
    }
    found = mean_life(
        with_transitions(kernel, ((m, replace(kernel.transitions[m], law=law)) for m, law in laws.items()))
    )
    if not math.isfinite(found):
        raise ValueError("a life cannot be given, since an asset of this class may never fail")
    return [
        replace(g, scale=(g.scale or usual) * life / found, worth=worth) if m in laws else g
        for m, g in enumerate(guesses)
    ]


def read_costs(table: object, unit: int) -> Costs:
    given = convert(table, _Costs)
    for name in ("replacement", "failure", "downtime", "inspection"):
        if not 0 <= (getattr(given, name) or 0) < math.inf:
            raise ValueError(f"{name} must be a number that is not negative")
    if not (given.failure or given.downtime):
        raise ValueError("a failure must cost something: give failure or downtime")
    times = {}
    for name in ("replacement_time", "repair_time"):
        with at(name):
            length = given.replacement_time if getattr(given, name) is None else getattr(given, name)
            times[name] = parse_duration(length, unit, least=0) / unit
    return Costs(given.replacement, given.failure, given.downtime, inspection=given.inspection, **times)
