"""What goes into the filter and what comes out: each asset's history, and its belief."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..hidden.misclassification import Explainer, as_bits
from ..hidden.model import HiddenModel
from ..kernel import graph
from ..numerics.arrays import Array, Ragged

# The kinds of row. Those above READING are state events.
WAIT, READING, INSPECTION, CHANGE, NEW, REMOVAL = range(6)
# In place of a reported state:
UNREPORTED, REMOVED = -1, -2

CELL = np.dtype([("state", "i2"), ("entry", "f8"), ("birth", "f8"), ("mass", "f8"), ("pace", "i2")])
CONTEXT = np.dtype(
    [("time", "f8"), ("reported", "i8"), ("reported_at", "f8"), ("birth", "f8"), ("possible", "i8"), ("down", "?")]
)


def row_type(columns: int) -> np.dtype:
    """A row of a history: one state event, or the pooled readings of one step.

    `readings` is how many were pooled, and `first` the time of the first of them. `overruled`
    marks a row before which an announced move may have gone unreported. The first columns
    of `values` are the model's indicators.

    Where inspections can be wrong, one is `mistaken` if its grade is sure to be. A change `confirms`
    if it repeats a grade that was in doubt: it says that the asset is in that state, but not since when.

    `idle` is how long the asset's clocks have stood still so far. They do so after a row that is
    `off`, unless it is `down`. `duty` is the share of the recent time for which they ran, and
    `level` the latest load. Beliefs and their times are on the asset's own clock.
    """
    return np.dtype(
        [
            ("time", "f8"),
            ("installed", "f8"),
            ("first", "f8"),
            ("readings", "i4"),
            ("state", "i2"),
            ("kind", "i1"),
            ("overruled", "?"),
            ("mistaken", "?"),
            ("confirms", "?"),
            ("idle", "f8"),
            ("level", "f8"),
            ("duty", "f4"),
            ("duty_weight", "f4"),
            ("off", "?"),
            ("down", "?"),
            ("values", "f8", (columns,)),
        ]
    )


@dataclass(frozen=True)
class Beliefs:
    """Each asset's belief over its state, the time it entered it, and its time of birth.

    `context` holds what is known for sure: the time of the belief, the last reported state
    and its time, and the last known birth. Where inspections can be wrong, `possible` has a bit for
    each state that the reports leave open. `down` says that the last report left the asset probably down.
    An asset out of service has no cells.
    """

    cells: Ragged
    context: Array

    @classmethod
    def blank(cls, assets: int) -> Beliefs:
        context = np.array([(np.nan, UNREPORTED, np.nan, np.nan, 0, False)] * assets, CONTEXT)
        return cls(Ragged.empty(assets, CELL), context)

    @classmethod
    def stack(cls, parts: Sequence[Beliefs]) -> Beliefs:
        return cls(Ragged.stack([p.cells for p in parts]), np.concatenate([p.context for p in parts]))

    def take(self, assets: Array) -> Beliefs:
        return Beliefs(self.cells.take(assets), self.context[assets])

    def put(self, assets: Array, other: Beliefs) -> Beliefs:
        context = self.context.copy()
        context[assets] = other.context
        return Beliefs(self.cells.put(assets, other.cells), context)


def idle_at(history: Ragged, time: Array) -> Array:
    """Each asset's `idle` at a time after its last row."""
    paused = history.from_end("off", 1, 0.0) * (1 - history.from_end("down", 1, 0.0))
    return history.from_end("idle", 1, 0.0) + np.where(paused > 0, time - history.from_end("time", 1, np.nan), 0)


def last_reported(history: Ragged, context: Array) -> tuple[Array, Array]:
    """The last reported state before each row, and after each asset's last row. A mistaken one does not count."""
    told = np.where(history["kind"] == REMOVAL, REMOVED, history["state"]).astype(np.int64)
    return history.carry(told, (history["kind"] > READING) & ~history["mistaken"], context["reported"])


def is_news(history: Ragged, context: Array) -> Array:
    """False for a repeat of the last reported state, and for readings of a removed asset."""
    reported, kind = last_reported(history, context)[0], history["kind"]
    repeat = (kind == CHANGE) & (history["state"] == reported) & ~history["confirms"]
    return ~(repeat | ((kind == READING) & (reported == REMOVED)))


@dataclass(frozen=True)
class Graded:
    """Marks for each row, and each asset's possible states after its last."""

    overrules: Array
    mistaken: Array
    confirms: Array
    possible: Array


def follow_grades(model: HiddenModel, matrix: Array, history: Ragged, context: Array) -> Graded:
    """What each state event means if inspections err as in `matrix`. That depends on all since the last exact one."""
    net, events = graph(model.kernel), np.flatnonzero(history["kind"] > READING)
    explainer, candidates = Explainer(net.reach(model.silent), net.reach()), as_bits(matrix.T > 0).tolist()
    reported = context["reported"].tolist()
    possible = np.where(context["reported"] == UNREPORTED, as_bits(model.unreported), context["possible"]).tolist()
    marks = np.zeros((3, len(history.rows)), bool)
    overrules, mistaken, confirms = marks
    columns = (events, history.owner[events], history["kind"][events], history["state"][events])
    for row, asset, kind, state in zip(*(column.tolist() for column in columns), strict=True):
        last, alone = reported[asset], 1 << max(state, 0)
        if kind == INSPECTION:
            now, overrules[row], follows = explainer.after(possible[asset], candidates[state])
            mistaken[row] = wrong = follows and not now & alone and last >= 0 and now >> last & 1
            possible[asset], reported[asset] = now, last if wrong else state
        elif kind == CHANGE and state == last and possible[asset] != alone:
            confirms[row] = True
            possible[asset], overrules[row], _ = explainer.after(possible[asset], alone)
        else:
            possible[asset], reported[asset] = (0, REMOVED) if kind == REMOVAL else (alone, state)
    return Graded(overrules, mistaken, confirms, np.array(possible, np.int64))


def annotate(model: HiddenModel, history: Ragged, context: Array) -> None:
    """Write into each row what the next state event says about it, so that a history can be cut anywhere."""
    net, kind = graph(model.kernel), history["kind"]
    graded = None
    if model.misclassification is not None:
        graded = follow_grades(model, model.misclassification, history, context)
    history["mistaken"][:], history["confirms"][:] = (graded.mistaken, graded.confirms) if graded else (False, False)
    reported = last_reported(history, context)[0]
    state = np.maximum(history["state"], 0)

    def leads_there(reach: Array) -> Array:
        # The extra row is the one that UNREPORTED picks.
        return np.vstack([reach, reach[model.unreported].any(axis=0)])[np.maximum(reported, -1), state]

    if graded:
        overrules = graded.overrules
    else:
        overrules = (kind == INSPECTION) & (reported != REMOVED)
        overrules &= leads_there(net.reach()) & ~leads_there(net.reach(model.silent))
    event = history.upcoming((kind > READING) & is_news(history, context))
    history["overruled"][:] = (event >= 0) & overrules[event]
    early = (kind == READING) & (reported == UNREPORTED) & (event >= 0) & (kind[event] != NEW)
    installed = history["installed"][event]
    history["installed"][early] = np.where(installed <= history["time"], installed, np.nan)[early]
