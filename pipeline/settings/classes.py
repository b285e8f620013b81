"""Reading and checking the table of one class."""

from __future__ import annotations

import hashlib
import math
from itertools import pairwise
from typing import Any, Literal, cast

import msgspec
import numpy as np

from ...connectors.events import name as checked_name
from ...connectors.times import UNITS, parse_duration
from ...models.data.misclassification import confuses_up_and_down
from ...models.kernel import Kernel, Transition, graph
from ...models.laws import FAMILIES, SCALED, SHAPED, Empirical, Exponential, Law, make_law
from ...models.life.spec import Guess, ages_through_repairs, bars_stages
from ...models.signals.transform import Signal
from .asset_class import AssetClass
from .class_options import read_costs, read_limits, read_off, read_prior, with_life
from .misclassification import read_misclassification
from .toml_files import at, convert

_MOST_STAGES = 32
# Time and memory grow with the square of the number, at least.
_MOST_STATES = 2000


class _Transition(msgspec.Struct, rename={"source": "from", "target": "to"}):
    source: str
    target: str
    law: str | None = None
    scale: float | None = None
    shape: float | None = None
    clock: str = "sojourn"
    renews: bool = False
    probability: float | None = None
    times: list[float] | None = None
    rates: list[float] | None = None


class _Indicator(msgspec.Struct):
    edges: list[float] | None = None
    matrix: dict[str, list[float]] | None = None


# Alerts store a fingerprint of its repr, which a new key must not change.
class _Class(msgspec.Struct, repr_omit_defaults=True):
    states: list[str]
    down: list[str]
    transitions: list[Any]
    assets: list[str] = msgspec.field(default_factory=lambda: ["*"])
    unit: str = "d"
    horizons: list[float] = []
    announced: list[str] | None = None
    stale_after: float | str | None = None
    step: float | str | None = None
    indicators: dict[str, Any] = {}
    learn: bool = True
    stages: int | None = None
    pace: bool | float | None = None
    half_life: float | str | None = None
    prior: Any = None
    off: Any = None
    load: str | None = None
    mode: str | None = None
    costs: Any = None
    fails_at: dict[str, Any] = {}
    on_change: list[str] | bool = False
    misclassification: Any = msgspec.field(default_factory=dict)


def read_class(name: str, table: object, *, complete: bool = False) -> AssetClass:
    """Raises ValueError. A `complete` class, like one that does not learn, must give all its parameters."""
    given = convert(table, _Class)
    complete = complete or not given.learn
    if given.unit not in UNITS:
        raise ValueError(f"unit must be one of {', '.join(UNITS)}, not {given.unit!r}")
    unit = UNITS[given.unit]
    if len(given.states) > _MOST_STATES:
        raise ValueError(f"states: there are {len(given.states):,}, and the limit is {_MOST_STATES:,}")
    for state in given.states:
        if checked_name(state, "name of a state") != state:
            raise ValueError(f"states: remove the spaces around {state!r}")
    if not (given.down and given.transitions):
        raise ValueError("list at least one state in down, and at least one move in transitions")
    moves, guesses = [], []
    for number, entry in enumerate(given.transitions, 1):
        with at(f"transition {number}"):
            move = convert(entry, _Transition)
            clock = cast(Literal["sojourn", "age"], move.clock)
            law = _law(move, complete)
            moves.append(
                Transition(move.source, move.target, law, clock=clock, renews=move.renews, probability=move.probability)
            )
            scale = float(law.inverse_cumulative_hazard(1.0)) if move.rates else move.scale
            guesses.append(Guess(move.law, scale, move.shape, move.probability))
    kernel = Kernel(given.states, moves, given.down)
    announced = tuple(given.down if given.announced is None else given.announced)
    if unknown := set(announced) - set(given.states):
        raise ValueError(f"announced: {min(unknown)!r} is not one of the states: {', '.join(given.states)}")
    signals = []
    for signal, entry in given.indicators.items():
        with at(f"indicators.{signal}"):
            needed = set(given.states) - set(announced) if complete else None
            signals.append(_signal(checked_name(signal, "name"), convert(entry, _Indicator), given.states, needed))
    lengths = {}
    for setting in ("step", "stale_after", "half_life"):
        with at(setting):
            length = getattr(given, setting)
            lengths[setting] = None if length is None else parse_duration(length, unit)
    with at("horizons"):
        for horizon in given.horizons:
            parse_duration(horizon, unit)
    with at("prior"):
        prior = None if given.prior is None else read_prior(given.prior, unit)
        guesses = with_life(kernel, guesses, *prior) if prior else guesses
    with at("off"):
        off = None if given.off is None else read_off(given.off, unit, given.horizons)
    with at("costs"):
        costs = None if given.costs is None else read_costs(given.costs, unit)
    with at("fails_at"):
        limits = read_limits(given.fails_at)
    with at("on_change"):
        held = given.on_change
        held = held if isinstance(held, bool) else tuple(checked_name(signal, "signal") for signal in held)
    with at("misclassification"):
        grades = read_misclassification(given.misclassification, kernel, announced, complete)
        if grades is not None and (given.stages or 1) > 1:
            raise ValueError("it cannot go with stages, which are learned from failures that are certain")
        if off and confuses_up_and_down(grades, kernel):
            raise ValueError("an error between an up and a down state cannot go with off, which must know what is down")
    _check_wear(given, kernel, complete)
    load = given.mode if given.load is None else given.load
    return AssetClass(
        name=name,
        patterns=tuple(given.assets),
        kernel=kernel,
        guesses=tuple(guesses),
        announced=announced,
        signals=tuple(signals),
        unit=unit,
        unit_name=given.unit,
        horizons=tuple(sorted(set(given.horizons))),
        learn=given.learn,
        stages=given.stages,
        pace=given.pace,
        prior=prior,
        off=off,
        load=None if load is None else checked_name(load, "load or mode"),
        by_mode=given.mode is not None,
        costs=costs,
        fails_at=limits,
        on_change=held,
        misclassification=grades,
        fingerprint=hashlib.sha256(repr(given).encode()).hexdigest(),
        **lengths,
    )


def _check_wear(given: _Class, kernel: Kernel, complete: bool) -> None:
    net = graph(kernel)
    if given.load is not None and given.mode is not None:
        raise ValueError("give either load or mode")
    with at("stages"):
        if given.stages is not None and not 1 <= given.stages <= _MOST_STAGES:
            raise ValueError(f"give a number from 1 to {_MOST_STAGES}")
        if (given.stages or 1) > 1 and (obstacle := bars_stages(kernel, not complete)):
            raise ValueError(obstacle)
    with at("pace"):
        if not (isinstance(given.pace, bool | None) or 0 <= given.pace <= 1.5):
            raise ValueError("give true, false, or the deviation of its logarithm, such as 0.3")
        if given.pace is True and complete:
            raise ValueError("give the deviation of its logarithm, such as 0.3, since nothing is learned here")
        if given.pace and (
            ages_through_repairs(kernel) or (net.renews & ~net.down[net.source] & ~net.down[net.target]).any()
        ):
            raise ValueError("it cannot go with a renewal between two up states, or an age clock that outlasts repairs")


def _law(move: _Transition, complete: bool) -> Law:
    if move.law is not None and move.law not in FAMILIES:
        raise ValueError(f"law must be one of {', '.join(FAMILIES)}, not {move.law!r}")
    if move.shape is not None and move.law not in SHAPED:
        raise ValueError(f"a shape needs one of these laws: {', '.join(SHAPED)}")
    if move.times is not None or move.rates is not None:
        if move.law != Empirical.name:
            raise ValueError('times and rates need law = "empirical"')
        return Empirical(tuple(move.times or ()), tuple(move.rates or ()))
    for setting in ("scale", "shape"):
        if (number := getattr(move, setting)) is not None and not 1e-30 < number < 1e30:
            raise ValueError(f"{setting} must be a positive number, not {number}")
    if complete:
        needs = {None: ["law"], Empirical.name: ["times", "rates"]} | dict.fromkeys(SCALED, ("scale",))
        if missing := [s for s in needs.get(move.law, ["scale", "shape"]) if getattr(move, s) is None]:
            raise ValueError(f"give its {' and '.join(missing)}, since nothing is learned here")
    return make_law(move.law or Exponential.name, move.scale or 1.0, move.shape or 1.0)


def _signal(name: str, given: _Indicator, states: list[str], needed: set[str] | None) -> Signal:
    edges = given.edges
    if edges is not None and not (all(map(math.isfinite, edges)) and all(a < b for a, b in pairwise(edges))):
        raise ValueError("edges must be finite numbers that rise")
    if needed is not None and (given.matrix is None or needed - set(given.matrix)):
        raise ValueError(
            "give edges, and a row of matrix for each state that is not announced, since nothing is learned here"
        )
    if given.matrix is None:
        return Signal(name, None if edges is None else np.array(edges), None)
    if edges is None:
        raise ValueError("a matrix needs edges, which say what its bands are")
    matrix = np.full((len(states), len(edges) + 1), np.nan)
    for state, row in given.matrix.items():
        if state not in states:
            raise ValueError(f"matrix: {state!r} is not one of the states: {', '.join(states)}")
        if len(row) != len(edges) + 1:
            raise ValueError(
                f"matrix: {len(edges)} edges make {len(edges) + 1} bands, but {state} has {len(row)} numbers"
            )
        if not (min(row) >= 0 and abs(sum(row) - 1) <= 0.011):
            raise ValueError(f"matrix: the row of {state} must be probabilities that sum to 1")
        matrix[states.index(state)] = np.array(row) / sum(row)
    return Signal(name, np.array(edges), matrix)
