"""What each state event says about the rows before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.history import CHANGE, INSPECTION, NEW, READING, REMOVAL, REMOVED, UNREPORTED, is_news, last_reported
from ..data.misclassification import Explainer, as_bits
from ..kernel import graph
from ..numerics.arrays import Array, Ragged
from .model import HiddenModel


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
