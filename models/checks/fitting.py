"""Learning what is usual for each signal of a class. It needs no failure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..data.lives import Lives
from ..features.levels import Limit, find_levels
from ..features.noise import first_readings, last_readings, readings_by_life, robust_spread, usual_gap
from ..numerics.arrays import Array, Ragged
from .recursion import COLLAPSE, COLLAPSED, FLAT, JUMPED, KEPT, RULE, STANDING
from .season import Season
from .signal_checks import SignalChecks

_LEAST_CHANGES = 8
_MOST_GRADES = 5
_LEAST_REPEATS = 0.004
_LEAST_PATIENCE = 3
_READINGS_IN_A_BLOCK = 5
# A departure counts beyond so many deviations: of the means of blocks, and of single readings.
_MARGIN_IN_WANDER, _MARGIN_IN_NOISE = 5.5, 2.5
# A departure has foretold failures if this share of them showed it.
_SHARE_FORETOLD = 0.1
# A machine is worn after this share of the way to a level, if the way is so many deviations of a reading long.
_WORN, _CLEAR_WAY = 0.75, 6


def fit_checks(
    down: Array,
    history: Ragged,
    signals: tuple[str, ...],
    lives: Lives,
    *,
    limits: Sequence[Limit],
    held: Array,
    by_state: Array,
) -> SignalChecks:
    """Learn from whole histories. See `RULE` for the signals that are `held`, and those that go `by_state`."""
    clock, rules = history["time"] - history["idle"], np.zeros(len(signals), RULE)

    def by_life(values: Array) -> list[Ragged]:
        return [readings_by_life(lives.rows, clock, column) for column in values.T]

    rules["held"], rules["by_state"] = held, by_state
    for limit in limits:
        if limit.signal in signals:
            rule = rules[signals.index(limit.signal)]
            rule["limit"], rule["side"] = limit.level, 1 if limit.is_upper else -1
    judged = [k for k, readings in enumerate(by_life(history["values"])) if _describe(rules[k], readings)]
    checks = SignalChecks(down, signals, rules, Season.none(len(signals)), np.zeros((len(signals), 2), bool))
    blank = checks.initial_state(len(history))

    # A first pass shows the standstills, and the odd spells that pass by themselves.
    verdicts, read = checks.filter(blank, history).verdicts, np.isfinite(history["values"])
    stands = np.isin(verdicts, (COLLAPSED, STANDING)).any(axis=1, keepdims=True)
    running, spells = by_life(np.where(stands, np.nan, history["values"])), by_life(np.where(read, verdicts, np.nan))
    for k in judged:
        rules["leap"][k] = _leap(running[k])
        if not rules["held"][k]:
            rules["patience"][k] = _patience(spells[k])

    kept = np.where(read & (checks.filter(blank, history).verdicts == KEPT), history["values"], np.nan)
    rows, season = lives.rows.rows, checks.season
    if judged:
        # The readings of a signal that is sent on change are no fair sample of any time.
        regular = np.where(rules["held"], np.nan, kept[rows])
        season = Season.fit(history.owner[rows], history["time"][rows], regular, float(rules["gap"][judged].min()))
    rules["sway"], rules["sway_rate"] = season.sway()
    adjusted, raw = by_life(kept - season.at(history["time"])), by_life(kept)
    for k in judged:
        rules["margin"][k] = _margin(rules[k], raw[k], adjusted[k])
    foretells = np.array([_foretells(rules[k], own, lives) for k, own in enumerate(raw)])
    for found in find_levels({signals[k]: raw[k] for k in judged}, lives, limits, learn=True):
        k, way = signals.index(found.signal), found.level - found.start
        if not found.is_relative and abs(way) > _CLEAR_WAY * rules["noise"][k]:
            rules["worn"][k], rules["worn_side"][k] = found.start + _WORN * way, np.sign(way)
            foretells[k, int(way > 0)] = True
    return replace(checks, season=season, foretells=foretells)


def _early(readings: Ragged) -> Ragged:
    """Return the first third of each life, in which most machines and their sensors are sound."""
    return first_readings(readings, np.maximum(readings.lengths // 3, 2 * _READINGS_IN_A_BLOCK))


def _changes(readings: Ragged) -> Ragged:
    values = readings["value"]
    changes = values - readings.carry(values, np.ones(len(values), bool), np.full(len(readings), np.nan))[0]
    return Ragged(readings.offsets, changes).where(np.isfinite(changes))


def _means(owner: Array, values: Array, count: int) -> Array:
    sizes = np.bincount(owner, minlength=count)
    return np.bincount(owner, values, count) / np.where(sizes, sizes, np.nan)


def _describe(rule: Array, readings: Ragged) -> bool:
    """Fill in what the readings show by themselves, and say whether they can be judged by more than a limit."""
    rule["noise"] = rule["gap"] = rule["repeats"] = 1.0
    rule["leap"] = rule["margin"] = rule["high"] = np.inf
    rule["low"], rule["patience"] = -np.inf, 1 if rule["held"] else _LEAST_PATIENCE
    early, gap = _early(readings), usual_gap(readings)
    changes = _changes(early)
    sizes = np.abs(changes.rows)
    if np.count_nonzero(sizes) < _LEAST_CHANGES or len(np.unique(readings["value"])) <= _MOST_GRADES or np.isnan(gap):
        return False
    repeats = float(np.nanmedian(_means(changes.owner, sizes == 0, len(changes))))
    # A coarse signal moves by whole steps, however quiet it is.
    rule["noise"] = max(1.2 * np.median(sizes), np.median(sizes[sizes > 0]) / 2)
    rule["gap"], rule["leap"] = gap, 0.0
    rule["repeats"] = max(repeats, _LEAST_REPEATS, 1 / len(sizes))
    starts = first_readings(readings, _READINGS_IN_A_BLOCK)["value"]
    start, spread = np.median(starts), max(robust_spread(starts), rule["noise"])
    rule["floor"], rule["low"], rule["high"] = COLLAPSE * start, start - 3 * spread, start + 3 * spread
    return True


def _leap(readings: Ragged) -> float:
    """Return twice the size of the lasting changes that are common, as of a setpoint or of wear that comes in leaps."""
    steady = Ragged(readings.offsets, readings.rows.copy())
    steady["value"][:] = ndimage.median_filter(readings["value"], 3, mode="nearest")
    sizes = np.abs(_changes(steady).rows)
    return 2 * float(np.quantile(sizes, 0.99, method="lower")) if len(sizes) else 0.0


def _patience(verdicts: Ragged) -> Array:
    """Return for each verdict a length that few of its runs reached, of those that ended by themselves."""
    found, owner = np.full(STANDING, float(_LEAST_PATIENCE)), verdicts.owner
    verdict = np.where(verdicts["value"] == STANDING, COLLAPSED, verdicts["value"])
    starts = np.flatnonzero((np.diff(verdict, prepend=-1) != 0) | (np.diff(owner, prepend=-1) != 0))
    lengths, passed = np.diff(starts), (np.diff(owner[starts]) == 0) & (verdict[starts[1:]] == KEPT)
    for kind in (JUMPED, COLLAPSED, FLAT):
        own = lengths[passed & (verdict[starts[:-1]] == kind)]
        if (own > 1).sum() >= max(3, np.count_nonzero(verdicts.lengths) / 4):
            found[kind] = max(1.25 * np.quantile(own, 0.98) + 1, _LEAST_PATIENCE)
    return found


def _margin(rule: Array, readings: Ragged, adjusted: Ragged) -> float:
    """Return how far a sound machine may stray from its baseline. `adjusted` has the season taken out."""
    if not rule["side"] and not (_changes(readings).rows < 0).any():
        return np.inf  # A counter, as of hours run.
    if rule["held"]:
        return float(_MARGIN_IN_NOISE * rule["noise"])
    early = _early(adjusted)
    blocks = early.lengths // _READINGS_IN_A_BLOCK
    blocks[blocks < 2] = 0
    whole = first_readings(early, blocks * _READINGS_IN_A_BLOCK)
    means, life = whole["value"].reshape(-1, _READINGS_IN_A_BLOCK).mean(axis=1), whole.owner[::_READINGS_IN_A_BLOCK]
    errors = (means - _means(life, means, len(early))[life]) / np.sqrt(1 - 1 / blocks[life])
    wander = robust_spread(errors) if len(errors) >= _LEAST_CHANGES else rule["noise"]
    return float(max(_MARGIN_IN_WANDER * wander, _MARGIN_IN_NOISE * rule["noise"] * (1 + rule["repeats"])))


def _foretells(rule: Array, readings: Ragged, lives: Lives) -> list[bool]:
    """Say whether the settings or the failures so far show what a fall of the signal means, and what a rise does."""
    first, last = first_readings(readings, 3), last_readings(readings, 3)
    moves = _means(last.owner, last["value"], len(last)) - _means(first.owner, first["value"], len(first))
    moves = moves[lives.failed & np.isfinite(moves)]
    return [
        bool(
            rule["by_state"]
            or rule["side"] == way
            or (way * moves > rule["margin"]).sum() > _SHARE_FORETOLD * len(moves)
        )
        for way in (-1, 1)
    ]
