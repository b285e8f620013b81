"""Why a forecast is what it is, in one sentence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.arrays import Array
from ...models.hidden.history import CHANGE, INSPECTION, READING
from ...models.kernel import graph
from ...models.solver.forecast import START
from ..outlook import Outlook
from ..words import chance, length, roughly

_SURE = 0.995
_WORTH_A_MENTION = 0.1
_SIGNALS_NAMED = 3


def why(outlook: Outlook, row: Mapping[str, Any], belief: Array) -> str:
    """`row` is the asset's forecast at one horizon."""
    kernel, unit = outlook.model.kernel, outlook.asset_class.unit
    horizon, state = length(row["horizon"], row["unit"]), row["state"]
    likely = belief[belief["state"] == kernel.states.index(state)]
    sure = row["state_probability"][state] >= _SURE
    has_been = "has been" if sure else f"has most likely ({chance(row['state_probability'][state])}) been"
    opening = f"{row['asset']} {has_been} in the state “{state}” for {_time(likely, 'elapsed', unit)}"
    if state not in kernel.down and graph(kernel).on_age.any():
        opening += f" and is {_time(belief, 'age', unit)} old"
    opening += f", {_basis(outlook, row)}"
    others = {other: p for other, p in row["state_probability"].items() if other != state and p >= _WORTH_A_MENTION}
    if others:
        other = max(others, key=others.__getitem__)
        opening += f", but may be “{other}” ({chance(others[other])})"
    if state in kernel.down:
        if row["availability"] == 0:
            return f"{opening}; no repair is declared, so it stays down until it is replaced."
        return f"{opening}; its chance of being up again in {horizon} is {chance(row['availability'])}."
    new = np.array([(graph(kernel).first_state, 0, 0, 1)], START)
    risk, risk_when_new = 1 - row["reliability"], 1 - outlook.forecaster.curves(new, np.array([row["horizon"]]))[0][0]
    beside = "the same as" if chance(risk) == chance(risk_when_new) else f"against {chance(risk_when_new)}"
    return f"{opening}; so its risk of failing within {horizon} is {chance(risk)}, {beside} for a new one."


def _time(cells: Array, clock: str, unit: int) -> str:
    mean = np.average(cells[clock], weights=cells["mass"])
    return "about " * bool(np.ptp(cells[clock]) > 0.02 * mean) + roughly(mean * unit)


def _basis(outlook: Outlook, row: Mapping[str, Any]) -> str:
    history, asset_class = outlook.history(row["asset"]).rows, outlook.asset_class

    def ago(time: float) -> str:
        seconds = (outlook.now - time) * asset_class.unit
        return f"{roughly(seconds)} ago" if seconds >= 1e6 else "just now"

    reports = np.flatnonzero(history["kind"] > READING)
    since = history[reports[-1] + 1 :] if len(reports) else history
    read = [s.name for k, s in enumerate(asset_class.signals) if np.isfinite(since["values"][:, k]).any()]
    sources = []
    if len(reports):
        last: Any = history[reports[-1]]
        said = f"“{asset_class.kernel.states[last['state']]}”"
        what = {INSPECTION: f"an inspection that found it {said}", CHANGE: f"the report that it was {said}"}
        sources.append(f"{what.get(last['kind'], 'the start of its life')} {ago(last['time'])}")
    if read and row["state"] not in asset_class.announced:
        named = ", ".join(read) if len(read) <= _SIGNALS_NAMED else f"{len(read)} signals"
        sources.append(f"its readings of {named}" + " since" * bool(sources))
    stale = f" (its data stopped {ago(history['time'][-1])})" * row["stale"]
    return f"going by {' and '.join(sources) or 'the usual life of its class'}{stale}"
