"""The levels at which signals foretell a failure: those that the user gave, and those at which lives have ended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..data.history import NEW
from ..data.lives import Lives
from ..numerics.arrays import Array, Ragged
from .noise import first_readings, last_readings, line_through, noise_of, readings_by_life, robust_spread, usual_gap
from .trend_bank import TrendBank

_MOST_LEARNED = 3
# A signal foretold a failure if it had moved by this many of its deviations among sound machines.
_FORETOLD = 4.0
# Before lives show it, the level is taken to vary by this share of the way to it.
_USUAL_SPREAD = 0.1
_WIDEST_SPREAD = 0.4
# A level from each life's own start must be sharper by this factor, since that start is not always seen.
_MARGIN_OF_A_RELATIVE_LEVEL = 1.3
# A life that was ended by hand after this share of the way had shown its wear.
_WORN = 0.3
# With no failure to go by, replacements by condition are taken to come after this share of the way, give or take.
_REPLACED_AT, _DOUBT_WITHOUT_A_FAILURE = 0.75, 0.15
_LEAST_REPLACEMENTS = 5


class Limit(NamedTuple):
    """The level of a signal at which an asset fails, or must be stopped."""

    signal: str
    level: float
    is_upper: bool


class Level(NamedTuple):
    """The way of a signal from where lives start to where they end, and the lives whose failure it `foretold`."""

    signal: str
    start: float
    level: float
    spread: float
    is_relative: bool
    foretold: Array
    vagueness: float
    is_guessed: bool = False


def find_trends(
    history: Ragged, signals: Sequence[str], lives: Lives, limits: Sequence[Limit], horizon: float, learn: bool
) -> tuple[list[TrendBank], Array]:
    """Return a bank for each signal that has a level, and for each life the bank that foretold its failure, or -1."""
    clock, banks, foretold_by = history["time"] - history["idle"], [], np.full(len(lives), -1)
    readings = {name: readings_by_life(lives.rows, clock, history["values"][:, k]) for k, name in enumerate(signals)}
    for k, found in enumerate(find_levels(readings, lives, limits, learn)):
        bank = TrendBank.fit(found.signal, readings[found.signal], found.start, found.level, found.spread, horizon / 10)
        banks.append(replace(bank, is_relative=found.is_relative, is_guessed=found.is_guessed))
        foretold_by[found.foretold] = k
    return banks, foretold_by


def find_levels(readings: Mapping[str, Ragged], lives: Lives, limits: Sequence[Limit], learn: bool) -> list[Level]:
    """Return the given levels, and then the sharpest ones for the failures that are still unexplained."""
    others, levels, unexplained = dict(readings), [], lives.failed
    for limit in limits:
        if limit.signal in others:
            levels.append(_given(limit, others.pop(limit.signal), lives, unexplained))
            unexplained = unexplained & ~levels[-1].foretold
    for _ in range(_MOST_LEARNED if learn else 0):
        if not (found := [c for name, own in others.items() for c in _candidates(name, own, lives, unexplained)]):
            break
        levels.append(min(found, key=lambda candidate: candidate.vagueness / candidate.foretold.sum()))
        unexplained = unexplained & ~levels[-1].foretold
        del others[levels[-1].signal]
    return levels or (_from_replacements(readings, lives) if learn else [])


def spared_time(banks: Sequence[TrendBank], history: Ragged, signals: Sequence[str], lives: Lives) -> Array:
    """Return how much longer each life would have lasted that was ended by hand while worn. The others get NaN."""
    clock, spared = history["time"] - history["idle"], np.full(len(lives), np.nan)
    ended = np.flatnonzero(lives.closing >= NEW)
    for bank in banks:
        readings = readings_by_life(lives.rows.take(ended), clock, history["values"][:, signals.index(bank.signal)])
        state = bank.filter(bank.initial_state(len(ended)), readings)
        weights, median, _ = bank.arrivals(state, bank.gap)
        chance = weights.sum(axis=1)
        left = np.exp((weights * np.log(median)).sum(axis=1) / np.maximum(chance, 1e-9))
        left = np.maximum(left - (lives.end[ended] - state.seen["last"]), bank.gap / 2)
        worn = (chance > 0.5) & (bank.progress(state) > _WORN)
        spared[ended] = np.fmin(spared[ended], np.where(worn, left, np.nan))
    return spared


def _starts(readings: Ragged) -> Array:
    """Return each life's level at its first readings."""
    early = first_readings(readings, np.clip(readings.lengths // 10, 1, 10))
    return np.bincount(early.owner, early["value"], len(early)) / np.where(early.lengths, early.lengths, np.nan)


def _ends(readings: Ragged, lives: Lives) -> Array:
    """Return each life's level at its end, from a line through its last readings. It is NaN if those came early."""
    last, gap = readings.from_end("time", 1, np.nan), usual_gap(readings)
    late = last_readings(readings, np.clip(readings.lengths // 15, 2, 6))
    return np.where(lives.end - last <= 5 * gap, line_through(late, lives.end)[0], np.nan)


def _origins(readings: Ragged, lives: Lives) -> Array:
    """Return where each life began. For one that was first seen under way, the asset's next life shows that."""
    starts = _starts(readings)
    following = np.append(np.where(np.diff(lives.asset) == 0, starts[1:], np.nan), np.nan)[: len(starts)]
    return np.where(lives.whole | np.isnan(following) | np.isnan(starts), starts, following)


def _given(limit: Limit, readings: Ragged, lives: Lives, among: Array) -> Level:
    starts, sign = _starts(readings), 1 if limit.is_upper else -1
    sound = starts[sign * (limit.level - starts) > 0]
    # With no sound machine to go by, only the side of the limit is known.
    start = float(np.median(sound)) if len(sound) else limit.level - sign * (abs(limit.level) / 2 or 1)
    has_come = (_ends(readings, lives) - start) / (limit.level - start) > 0.5
    return Level(limit.signal, start, limit.level, 0.0, False, among & has_come, 0.0)


def _from_replacements(readings: Mapping[str, Ragged], lives: Lives) -> list[Level]:
    """Return a level beyond that at which lives are ended by hand, if they are ended by a signal and not by age."""
    found, replaced = [], (lives.closing >= NEW) & ~lives.failed
    for signal, own in readings.items() if replaced.sum() >= _LEAST_REPLACEMENTS else ():
        for level in _candidates(signal, own, lives, replaced):
            ages, way = (lives.end - lives.born)[level.foretold], level.level - level.start
            # A count of hours ends at one value too, but only where the ages do.
            if len(ages) >= _LEAST_REPLACEMENTS and 1.5 * level.spread / abs(way) < ages.std() / ages.mean():
                spread = float(np.hypot(level.spread, _DOUBT_WITHOUT_A_FAILURE * way))
                further = level._replace(level=level.start + way / _REPLACED_AT, spread=spread, is_guessed=True)
                found.append(further._replace(foretold=np.zeros(len(lives), bool)))
    return sorted(found, key=lambda level: level.vagueness)[:1]


def _candidates(signal: str, readings: Ragged, lives: Lives, among: Array) -> list[Level]:
    """Return the levels at which the signal foretold some of the marked failures, by rising or by falling."""
    starts, ends, noise = _origins(readings, lives), _ends(readings, lives), noise_of(readings)
    seen = among & np.isfinite(ends)
    if not (seen.any() and noise):
        return []
    of_new, found = starts[lives.whole & np.isfinite(starts)], []
    usual = [float(np.median(own)) for own in (starts[np.isfinite(starts)], of_new) if len(own)]
    early = lives.end[readings.owner] - readings["time"] > 0.25 * lives.length[readings.owner]
    for sign, is_relative in product((1, -1), (False, True)):
        # Where most lives were first seen part of the way, only the new ones show where it begins.
        start = min(usual) if sign > 0 else max(usual)
        origins = starts if is_relative else np.full(len(starts), start)
        ways = sign * (ends - origins)
        foretold = seen & (sign * (ends - starts) > _FORETOLD * noise) & (ways > _FORETOLD * noise)
        if not ((count := int(foretold.sum())) and early.any()) or count < seen.sum() / 10:
            continue
        ways = ways[foretold]
        way = float(np.median(ways))
        observed = max(robust_spread(ways), np.std(ways, ddof=1) / 2 if count > 1 else 0)
        spread = np.sqrt((observed**2 * (count - 1) + (_USUAL_SPREAD * way) ** 2 / count) / count * (1 + 1 / count))
        # A level that running assets often pass is none.
        passed = float(np.mean((sign * (readings["value"] - origins[readings.owner]) > way)[early]))
        vagueness = float(np.hypot(spread, noise) / way + 10 * passed) * (
            _MARGIN_OF_A_RELATIVE_LEVEL if is_relative else 1
        )
        if vagueness < _WIDEST_SPREAD:
            found.append(Level(signal, start, start + sign * way, float(spread), is_relative, foretold, vagueness))
    return found
