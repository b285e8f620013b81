"""One call from a DataFrame to a fitted model. It picks the estimator that the data allow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from ..data.history import CHANGE, INSPECTION, NEW
from ..data.misclassification import check_misclassification
from ..hidden.model import Indicator
from ..kernel import Kernel, Transition, graph
from ..laws import FAMILIES, Empirical, Exponential, Law, as_law, make_law
from ..numerics.arrays import Array
from .caution import caution
from .estimators.estimate import Estimate
from .estimators.exact import fit_exact
from .estimators.hidden import fit_smoothed
from .estimators.markov import fit_markov
from .fitted import Fit
from .frames import distinct, listed, numbered
from .own_laws import FAMILY_TYPES, check_parameters, first_guess
from .reading.records import Reader
from .reading.spelling import caution_if_alike
from .reading.stays import Stays, at_midpoints, first_states, read_stays, stays_in_events

Family = str | type[Law] | Law


def fit(
    data: pd.DataFrame,
    model: Kernel | Family | Mapping[tuple[Any, Any], Any] = "weibull",
    *,
    down: Sequence[Any] = (),
    probabilities: bool = False,
    until: Any = None,
    kind: Literal["change", "inspection"] = "change",
    announced: Sequence[Any] | None = None,
    midpoints: bool = False,
    misclassification: Mapping[Any, Sequence[Any]] | None = None,
    readings: pd.DataFrame | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    columns: Mapping[str, Any] | None = None,
    unit: str = "d",
) -> Fit:
    """Fits a model to events (`time`, `asset`, `state`, `kind`) or to stays (`state`, `next`, `duration`).

    model: a family for every move in the data, a family for each `(from, to)`, or a Kernel, whose parameters
        are then only first guesses. A distribution of scipy.stats is kept as it is, with a warning.
    down, probabilities: unless a Kernel says so, the down states, and whether exits are drawn rather than compete.
    until: when watching ended. Otherwise each asset's record ends with its last row.
    kind: of the events that have none. Those of an announced state are changes all the same.
    announced: the states whose entry and exit are always reported: all, or the down states if paths are hidden.
    midpoints: take each move that an inspection finds to lie halfway since the row before.
    misclassification: for each true state, the states that an inspection may report instead.
    readings, edges: a long or wide table of indicators, and where to cut each into bands.
    columns, unit: which of your columns has each role, or None for none, and the unit in which dates are counted.

    >>> stays = pd.DataFrame({"state": "up", "next": ["down", "down", None], "duration": [3.0, 5.0, 4.0]})
    >>> round(fit(stays, "exponential").kernel.transitions[0].law.scale, 4)
    6.0
    """
    reader, down = _reader(model, columns or {}, unit), listed(down)
    if isinstance(model, Kernel) and (len(down) or probabilities):
        raise ValueError("a Kernel has its own down states and probabilities, so leave these arguments out")
    if (readings is None) != (edges is None):
        raise ValueError("readings and edges go together: edges says where to cut each indicator into bands")
    states = _states(model, reader, data, down)
    if reader.holds_stays(data):
        if midpoints or misclassification or edges or kind != "change" or until is not None:
            raise ValueError("until, inspections and readings need a table of events, and this is one of stays")
        stays, first = read_stays(reader, data, states, until)
        kernel = _kernel(model, states, np.argwhere(stays.counts(len(states))), down, probabilities)
        return Fit(_exactly(kernel, stays), first, stays)

    events, bands = reader.events(data, states, kind), _checked_edges(edges or {})
    kernel = _kernel(model, states, _pairs(events), down, probabilities)
    net = graph(kernel)
    unseen = readings is not None and len(set(events["state"]) - {-1}) < net.size
    hidden = unseen or INSPECTION in events["kind"].to_numpy()
    told = np.isin(
        np.arange(net.size), numbered((kernel.down if hidden else states) if announced is None else announced, states)
    )
    events.loc[~events["stated"] & told[events["state"]], "kind"] = CHANGE
    values = None if readings is None else reader.readings(readings, list(bands))
    if values is not None:
        values = _watched(values, events, reader, until)
    events = reader.closed(events, until, net.any_exit(np.ones(len(net.source), bool)))
    wrong = _wrong_grades(misclassification or {}, kernel, told)
    if midpoints or (told.all() and INSPECTION not in events["kind"].to_numpy()):
        if wrong.any():
            raise ValueError("a misclassification needs inspections, and cannot go with midpoints")
        events = at_midpoints(events, kernel, net.size) if midpoints else events
        stays = stays_in_events(events, kernel)
        estimate = _exactly(kernel, stays)
        return Fit(
            estimate if values is None else _with_emissions(estimate, events, values, bands),
            first_states(events),
            stays,
            bands,
        )
    if values is None and all(type(t.law) is Exponential and t.probability is None for t in kernel.transitions):
        return Fit(fit_markov(kernel, events, told, wrong), first_states(events), None)
    return Fit(
        fit_smoothed(kernel, events, told, wrong, values, list(bands.values())), first_states(events), None, bands
    )


def _reader(model: Any, columns: Mapping[str, Any], unit: str) -> Reader:
    if isinstance(model, Kernel):
        if graph(model).on_age.any():
            return Reader(columns, unit)
        laws = [move.law for move in model.transitions]
    else:
        laws = [_law(family) for family in (model.values() if isinstance(model, Mapping) else [model])]
    if all(type(law) is Exponential for law in laws):
        # A constant rate is the same on either clock.
        return Reader({**columns, "age": None}, unit)
    return Reader(columns, unit, 'that takes a Kernel with a Transition on clock="age"')


def _states(model: Any, reader: Reader, data: pd.DataFrame, down: Sequence[Any]) -> Sequence[Any]:
    if isinstance(model, Kernel):
        return model.states
    if isinstance(model, Mapping) and model:
        states = distinct(state for pair in model for state in pair)
        caution_if_alike(states)
        return states
    return reader.states(data, down)


def _pairs(events: pd.DataFrame) -> Array:
    """Each state with the one that was reported next."""
    ordered = events.sort_values("time", kind="stable")
    pairs = np.column_stack([ordered.groupby("asset")["state"].shift(fill_value=-1), ordered["state"]])
    return np.unique(pairs[(pairs.min(axis=1) >= 0) & (pairs[:, 0] != pairs[:, 1]) & (ordered["kind"] != NEW)], axis=0)


def _kernel(model: Any, states: Sequence[Any], seen: Array, down: Sequence[Any], probabilities: bool) -> Kernel:
    if isinstance(model, Kernel):
        return model
    families = model if isinstance(model, Mapping) else {(states[i], states[j]): model for i, j in seen}
    if not families:
        raise ValueError("the data hold no move from one state to another")
    sources = [source for source, _ in families]
    moves = [
        Transition(source, target, _law(family), probability=1 / sources.count(source) if probabilities else None)
        for (source, target), family in families.items()
    ]
    return Kernel(states, moves, [states[k] for k in numbered(down, states)])


def _law(family: Any) -> Law:
    name = family
    if isinstance(family, type) and issubclass(family, Law):
        if family not in FAMILY_TYPES:
            return first_guess(family)
        name = family.name
    if not isinstance(name, str):
        return as_law(family)
    if name.lower() not in FAMILIES:
        raise ValueError(f"the family must be one of {', '.join(FAMILIES)}, not {name!r}")
    return make_law(name.lower(), 1.0)


def _exactly(kernel: Kernel, stays: Stays) -> Estimate:
    net, counts, states = graph(kernel), stays.counts(len(kernel.states)), kernel.states
    seen = counts[net.source, net.target]
    counts[net.source, net.target] = 0
    for i, j in np.argwhere(counts):
        raise ValueError(
            f"the data hold {counts[i, j]} moves from {states[i]!r} to {states[j]!r}, which the model lacks"
        )
    if not (seen.any() and stays.duration.any()):
        raise ValueError("no stay was seen to end")
    if stays.cut.any():
        raise ValueError(
            "some stays began before they were seen. Give events whose first row is an inspection, or use fit_closed"
        )
    for m in np.flatnonzero(net.on_age).tolist():
        if np.isnan(stays.age[stays.state == net.source[m]]).any():
            raise ValueError(
                f"{kernel.transitions[m]} runs on age, so each stay needs the column age: the age at entry"
            )
        if isinstance(kernel.transitions[m].law, Empirical):
            raise ValueError(f"{kernel.transitions[m]} runs on age, which needs a family. See empirical_sojourns")
    if never := [str(move) for move, count in zip(kernel.transitions, seen, strict=True) if not count]:
        caution(f"Never seen, and so left out of the fitted model: {', '.join(never)}")
    for move in kernel.transitions:
        check_parameters(move)
    return fit_exact(kernel, stays)


def _wrong_grades(given: Mapping[Any, Sequence[Any]], kernel: Kernel, announced: Array) -> Array:
    wrong = np.zeros((len(kernel.states),) * 2, bool)
    for true, reported in given.items():
        wrong[numbered([true], kernel.states), numbered(listed(reported), kernel.states)] = True
    np.fill_diagonal(wrong, False)
    if wrong.any():
        odds = np.eye(len(wrong)) + wrong / len(wrong)
        check_misclassification(odds / odds.sum(axis=1, keepdims=True), kernel, announced)
    return wrong


def _checked_edges(edges: Mapping[str, Sequence[float]]) -> dict[str, Array]:
    bands = {name: np.array(cuts, float) for name, cuts in edges.items()}
    for name, cuts in bands.items():
        if not (cuts.ndim == 1 and len(cuts) and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
            raise ValueError(f"the edges of {name!r} must be finite numbers that rise")
    return bands


def _watched(readings: pd.DataFrame, events: pd.DataFrame, reader: Reader, until: Any) -> pd.DataFrame:
    if len(strangers := readings["asset"][~readings["asset"].isin(events["asset"])].tolist()):
        raise ValueError(f"asset {strangers[0]!r} has readings but no event")
    if until is None or (isinstance(until, str) and until == "last"):
        return readings
    return readings.loc[readings["time"] <= reader.numbers(pd.Series([until]), "time")[0]]


def _with_emissions(
    estimate: Estimate, events: pd.DataFrame, readings: pd.DataFrame, bands: Mapping[str, Array]
) -> Estimate:
    """Where the path is known, B is the share of each band among the readings in a state."""
    by_time = [
        table.sort_values("time", kind="stable") for table in (readings, events.loc[:, ["asset", "time", "state"]])
    ]
    joined = pd.merge_asof(by_time[0], by_time[1], on="time", by="asset")
    state, emissions, value, free, size = joined["state"].fillna(-1).to_numpy(np.int64), [], 0.0, 0, 0
    for k, cuts in enumerate(bands.values()):
        counts, band = (
            np.zeros((len(estimate.kernel.states), len(cuts) + 1)),
            Indicator(cuts, cuts).bands(joined[k].to_numpy()),
        )
        used = (state >= 0) & (band >= 0)
        np.add.at(counts, (state[used], band[used]), 1)
        totals = counts.sum(axis=1, keepdims=True)
        emissions.append(counts / np.where(totals > 0, totals, np.nan))
        value += np.nansum(special.xlogy(counts, emissions[-1]))
        free, size = free + int((totals > 0).sum()) * len(cuts), size + int(used.sum())
    return replace(
        estimate,
        emissions=emissions,
        log_likelihood=estimate.log_likelihood + value,
        free=estimate.free + free,
        size=estimate.size + size,
    )
