"""From a history to the nodes that the recursions visit: its events, and a grid in the gaps between them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..data.history import (
    CHANGE,
    CONTEXT,
    INSPECTION,
    NEW,
    READING,
    REMOVED,
    WAIT,
    idle_at,
    is_news,
    last_reported,
    opens_record,
    rows_at,
)
from ..kernel import graph, longest_stay
from ..laws import sharpness
from ..numerics.arrays import Array, Ragged, runs
from ..numerics.serialization import saved
from ..statistics import CELL_BITS, Statistics
from .annotation import follow_grades
from .belief import Beliefs
from .model import HiddenModel

# Which moves can happen unseen on the way to a node:
SILENT_MOVES, ALL_MOVES, BEFORE_RECORD = range(3)

NODE = np.dtype(
    [
        ("time", "f8"),
        ("birth", "f8"),
        ("since_report", "f8"),
        ("row", "i4"),
        ("weight", "f4"),
        ("state", "i2"),
        ("kind", "i1"),
        ("mode", "i1"),
        ("side", "i1"),
        ("may_be_misgraded", "i1"),
    ],
    align=True,
)
"""A node. `may_be_misgraded` marks a grade that may be wrong, and a new life after one that may have failed."""

_MOST_STEPS_IN_A_GAP = 512
_MOST_STEPS_BEFORE_RECORD = 96
_STEPS_IN_A_HALF_LIFE = 4


@saved("Grid")
@dataclass(frozen=True)
class FilterGrid:
    """How finely hidden paths are resolved. It changes only by factors of two."""

    width: float
    """The longest step."""
    finest: float
    """The step next to an event, where short stays matter."""
    merging: tuple[int, ...]
    """For each state, and last for the age: entry times within 2 ** merging cells become one."""
    weighs: bool = True
    """Whether evidence is counted on it. Only then does its fading matter."""

    @classmethod
    def suit(cls, model: HiddenModel, least_width: float, most_halvings: int) -> FilterGrid:
        net, moves = graph(model.kernel), model.kernel.transitions
        spreads = np.array([min(b - a, m) for a, m, b in (t.law.quantile([0.25, 0.5, 0.75]) for t in moves)])
        touched = np.zeros(net.size, bool)
        touched[net.source[model.silent]] = touched[net.target[model.silent]] = True
        relevant = touched[net.source] if touched.any() else ~net.down[net.source]
        finest = spreads[relevant].min(initial=longest_stay(model.kernel, net.first_state) or 1.0) / 6

        def rounded(width: float) -> float:
            return model.origin * 2.0 ** math.floor(math.log2(max(width / model.origin, 1)))

        def merging(which: Array) -> int:
            if not which.any():
                return 30
            steepest = max(sharpness(moves[m].law) for m in np.flatnonzero(which).tolist())
            return int(np.clip(CELL_BITS - np.ceil(np.log2(2.8 * steepest)), 1, 4))

        by_state = [merging(net.source == state) for state in range(net.size)]
        width = rounded(max(finest, least_width))
        return cls(width, max(rounded(finest), width / 2**most_halvings), (*by_state, merging(net.on_age)))

    def finer(self) -> FilterGrid:
        """Errors of a belief do not average out over a fleet, so the filter takes twice the care."""
        return FilterGrid(self.width / 2, self.finest / 2, tuple(m - 1 for m in self.merging), weighs=False)


@dataclass(frozen=True)
class FilterSchedule:
    """The way of some assets from `start` through their histories."""

    start: Beliefs
    history: Ragged
    nodes: Ragged
    bands: Array
    context: Array
    """What is known for sure at the end."""
    tallies: Array
    """The reports and waits of each side, as `[side, reports or waits, state, state]`."""
    first_sights: bool
    """Whether any asset may have to start from an unknown time in state."""

    def add_tallies(self, statistics: Statistics, side: int) -> None:
        statistics.reports[:] += self.tallies[side, 0]
        statistics.waits[:] += self.tallies[side, 1]


def make_schedule(
    model: HiddenModel,
    grid: FilterGrid,
    start: Beliefs,
    history: Ragged,
    until: Array | None = None,
    split: Array | None = None,
) -> FilterSchedule:
    """Lay out annotated histories, and the silence after them up to `until`.

    Rows from each asset's `split` time on, and that silence, count towards side 1. The rest is side 0.
    """
    net, known = graph(model.kernel), start.context
    idle = None if until is None else idle_at(history, until)
    history = history.where(is_news(history, known))
    if until is not None and idle is not None:
        history = history.extend(_silence(history, known, until, idle))
    kind, state = history["kind"].copy(), history["state"]
    time = _own_clock(history, known)
    context = np.zeros(len(history), CONTEXT)
    reported, context["reported"] = last_reported(history, known)
    context["down"] = (context["reported"] >= 0) & net.down[np.maximum(context["reported"], 0)]
    restless, tallied, as_graded, marks = net.any_exit(model.silent), state, True, {}
    if (matrix := model.misclassification) is not None:
        context["possible"] = follow_grades(model, matrix, history, known).possible
        marks["may_be_misgraded"] = (kind == INSPECTION) | ((kind == NEW) & model.failures_are_uncertain)
        kind[history["confirms"]] = INSPECTION
        restless, tallied = restless @ (matrix > 0), _without_errors(model, history, reported)
        # A grade at age zero names the first state, unless it can be an error.
        as_graded = matrix[net.first_state, state] == 0
    reported_at, context["reported_at"] = history.carry(time, kind > READING, known["reported_at"])
    previous, context["time"] = history.carry(time, np.ones(len(time), bool), known["time"])
    fresh = opens_record(history, known, reported)

    # `installed` fills in an unknown age. It never overrides a known one.
    reborn = (kind == NEW) | ((kind == CHANGE) & net.only_renewed[state])
    stated = np.where(reborn, time, np.minimum(history["installed"] - history["idle"], time))
    dated = np.isfinite(history.carry(stated, np.isfinite(stated), known["birth"])[0])
    believed = np.isfinite(stated) & (reborn | fresh | ~dated)
    earlier, context["birth"] = history.carry(stated, believed, known["birth"])
    birth = np.where(believed, stated, np.where(fresh, earlier, np.nan))
    kind[fresh & (kind == INSPECTION) & (birth == time) & as_graded] = NEW

    # An asset of known age that is first seen in mid-life gets its belief from an unwatched run since birth.
    run_up = fresh & ((kind == READING) | (kind == INSPECTION)) & (birth <= time)
    mode = np.where(run_up, BEFORE_RECORD, np.where(history["overruled"], ALL_MOVES, SILENT_MOVES))
    gap = np.where(run_up, time - birth, np.where(fresh, 0.0, time - previous))
    moving = (mode != SILENT_MOVES) | np.where(reported >= 0, restless[np.maximum(reported, 0)], restless.any())
    side = (kind == WAIT) | (history["time"] >= split[history.owner] if split is not None else False)

    most = np.where(run_up, _MOST_STEPS_BEFORE_RECORD, _MOST_STEPS_IN_A_GAP)
    steps = np.where(moving, np.clip(np.ceil(gap / grid.width - 1e-6), 1, most), 1).astype(np.int64)
    # Exposure fades with the time at which it was lived, so a long gap needs several weights.
    fades = model.fading is not None and grid.weighs
    if model.fading and fades:
        steps = np.maximum(steps, np.minimum(np.ceil(gap / model.fading[0] * _STEPS_IN_A_HALF_LIFE), most)).astype(
            np.int64
        )
    width = gap / steps
    finest = np.where((kind == CHANGE) | (kind == WAIT), grid.finest / 4, grid.finest)
    halvings = np.ceil(np.log2(np.maximum(width / finest, 1)) - 1e-6).astype(np.int64)
    counts = run_up + steps + np.maximum(np.where(moving, np.minimum(halvings, 12), 0), 4 * fades * (gap > 0))
    row = np.repeat(np.arange(len(time)), counts)
    whole = steps[row] - 1 - runs(-run_up.astype(np.int64), counts)
    ends = np.cumsum(counts) - 1

    nodes = np.zeros(len(row), NODE)
    nodes["time"] = time[row] - width[row] * np.where(whole > 0, whole, np.ldexp(1.0, np.minimum(whole, 0) - 1))
    nodes["kind"], nodes["birth"] = WAIT, np.nan
    nodes["row"], nodes["mode"], nodes["side"] = row, mode[row], side[row]
    for name, column in {"time": time, "kind": kind, "state": state, "birth": birth, **marks}.items():
        nodes[name][ends] = column
    nodes["since_report"][ends] = np.where(fresh, np.nan, time - reported_at)
    births = (ends - counts + 1)[run_up]
    nodes["time"][births], nodes["kind"][births], nodes["state"][births] = birth[run_up], NEW, net.first_state
    nodes["birth"][births] = birth[run_up]

    nodes["weight"] = 1
    if model.fading and fades:
        end = nodes["time"] + history["idle"][row]
        span = width[row] * np.where(whole > 0, 1, np.ldexp(1.0, np.minimum(whole, 0) - 1))
        nodes["weight"] = np.exp2(np.clip((end - span / 2 - model.fading[1]) / model.fading[0], -100, 100))

    bands = np.empty((len(time), len(model.indicators)), np.int16)
    for k, indicator in enumerate(model.indicators):
        bands[:, k] = indicator.bands(history["values"][:, k])
    offsets = np.concatenate([[0], ends + 1])[history.offsets]
    tallies = _tallies(net.size, history, reported, tallied, fresh, gap, side, nodes["weight"][ends])
    unplaced = (fresh & (kind <= CHANGE)) | ((reported < 0) & (kind == INSPECTION))
    return FilterSchedule(start, history, Ragged(offsets, nodes), bands, context, tallies, bool(unplaced.any()))


def _own_clock(history: Ragged, known: Array) -> Array:
    """Rounding must not let a clock that stands still run backwards."""
    time = history["time"] - history["idle"]
    if not history["idle"].any():
        return time
    previous = history.carry(time, np.ones(len(time), bool), known["time"])[0]
    moved = ~(time - previous < 1e-14 * np.abs(history["time"]))
    return np.where(moved, time, history.carry(time, moved, known["time"])[0])


def _silence(history: Ragged, known: Array, until: Array, idle: Array) -> Ragged:
    """A closing row for each asset in service whose last event lies before `until`."""
    last = np.fmax(history.from_end("time", 1, np.nan) - history.from_end("idle", 1, 0.0), known["time"])
    open_ended = (last < until - idle) & (last_reported(history, known)[1] != REMOVED)
    rows = rows_at(until[open_ended], WAIT, history["values"].shape[1])
    rows["idle"] = idle[open_ended]
    return Ragged.of(open_ended.astype(np.int64), rows)


def _without_errors(model: HiddenModel, history: Ragged, reported: Array) -> Array:
    """Each row's state, or the one before if only a wrong grade leads there. Else it would pass for a failure."""
    state, before = history["state"], np.maximum(reported, 0)
    unreached = ~graph(model.kernel).reach(model.silent) & ~model.announced & ~model.announced[:, None]
    erred = history["mistaken"] | ((reported >= 0) & unreached[before, state] & ~history["overruled"])
    return np.where(erred, before, state)


def _tallies(
    states: int, history: Ragged, reported: Array, state: Array, fresh: Array, gap: Array, side: Array, weight: Array
) -> Array:
    """Count which report followed which, and after how long. No model enters, so priors can rest on this."""
    kind = history["kind"]
    before = np.where(reported < 0, states, reported)
    named = (kind == INSPECTION) | (kind == CHANGE)
    event = history.upcoming(kind > READING)
    after = np.where((event >= 0) & named[event], state[event], before)
    index = (side * (states + 1) + before) * (states + 1) + after
    size = 2 * (states + 1) ** 2
    sums = [np.bincount(index, amount * weight, size) for amount in (named & ~fresh, np.where(fresh, 0.0, gap))]
    return np.stack(sums).reshape(2, 2, states + 1, states + 1).swapaxes(0, 1)
