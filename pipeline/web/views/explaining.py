"""Why a forecast is what it is, in one sentence."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....connectors.times import SECOND
from ....models.data.history import CHANGE, INSPECTION, READING
from ....models.life.description import Duration, Explanation
from ...monitoring.answers import AssetForecast
from ...monitoring.snapshot import ClassSnapshot
from ...text import chance, length, roughly

_SURE = 0.995
_WORTH_A_MENTION = 0.1
_SIGNALS_NAMED = 3
_CLEARLY_MORE = 1.5


def why(snapshot: ClassSnapshot, row: AssetForecast, explanation: Explanation) -> str:
    """Explain an asset's forecast at one horizon, which is its `row`."""
    kernel, unit = snapshot.asset_class.kernel, snapshot.asset_class.unit
    horizon, state = length(row.horizon, row.unit), row.state
    if explanation.wear and state not in kernel.down:
        return _wear(snapshot, row, explanation) + _conclusion(snapshot, row)
    sure, stayed = row.state_probability[state] >= _SURE, _time(explanation.stays.get(state), unit)
    opening = f"{row.asset} has "
    if not sure:
        opening += f"most likely ({chance(row.state_probability[state])}) "
    opening += f"been “{state}” for {stayed}" if stayed else f"only just become “{state}”"
    if state not in kernel.down and (age := _time(explanation.age, unit)):
        opening += f" and is {age} old"
    opening += f", {_basis(snapshot, row, sure)}"
    others = {other: p for other, p in row.state_probability.items() if other != state and p >= _WORTH_A_MENTION}
    if others:
        other = max(others, key=others.__getitem__)
        opening += f", but may be “{other}” ({chance(others[other])})"
    if state in kernel.down:
        if not snapshot.down[snapshot.assets[row.asset] * len(snapshot.asset_class.horizons)]:
            up = chance(row.availability)
            told = "confirmed" if snapshot.asset_class.failures_are_uncertain else "reported"
            return f"{opening}; no failure has been {told}, and its chance of being up in {horizon} is {up}."
        if row.availability == 0:
            return f"{opening}; no repair is declared, so it stays down until it is replaced."
        return f"{opening}; its chance of being up again in {horizon} is {chance(row.availability)}."
    return opening + _conclusion(snapshot, row)


def _wear(snapshot: ClassSnapshot, row: AssetForecast, explanation: Explanation) -> str:
    read = np.isfinite(snapshot.history(row.asset)["values"]).any()
    basis = f"its readings, above all of {row.drivers}" if row.drivers else "its readings" if read else "its age"
    if row.stale and read:
        basis += " (which are stale)"
    return f"{row.asset} {explanation.wear}, going by {basis}"


def _conclusion(snapshot: ClassSnapshot, row: AssetForecast) -> str:
    risk, horizon = 1 - row.reliability, length(row.horizon, row.unit)
    duty = f"if it goes on running {chance(row.duty)} of the time, " if row.duty < _SURE else ""
    return f"; so {duty}its risk of failing within {horizon} is {chance(risk)}, {_beside(snapshot, row, risk)}."


def _beside(snapshot: ClassSnapshot, row: AssetForecast, risk: float) -> str:
    when_new = 1 - snapshot.predictor.curves(snapshot.model.new_asset(), row.duty, np.array([row.horizon]))[0][0]
    table = snapshot.forecasts.table
    running = table["reliability"].to_numpy()[(table["horizon"] == row.horizon).to_numpy() & ~snapshot.down]
    typical = 1 - float(np.median(running)) if len(running) else risk
    if min(when_new, risk) > _CLEARLY_MORE * typical:
        return f"against {chance(typical)} for a typical one, since in its class failures come soon after a start"
    return (
        "the same as for a new one" if chance(risk) == chance(when_new) else f"against {chance(when_new)} for a new one"
    )


def _time(duration: Duration | None, unit: int) -> str:
    """Put a duration in words. One that is unknown, or under a second, gets none."""
    if duration is None or duration.mean * unit < SECOND:
        return ""
    return roughly(duration.mean * unit) if duration.is_exact else f"about {roughly(duration.mean * unit)}"


def _basis(snapshot: ClassSnapshot, row: AssetForecast, sure: bool) -> str:
    history, asset_class = snapshot.history(row.asset).rows, snapshot.asset_class

    def ago(time: float) -> str:
        since = (snapshot.now - time) * asset_class.unit
        return f"{roughly(since)} ago" if since >= SECOND else "just now"

    reports = np.flatnonzero(history["kind"] > READING)
    since = history[history["time"] > history["time"][reports[-1]]] if len(reports) else history
    read = [name for k, name in enumerate(snapshot.model.signals) if np.isfinite(since["values"][:, k]).any()]
    sources, stale = [], f" (its data stopped {ago(history['time'][-1])})" if row.stale else ""
    if len(reports):
        last: Any = history[reports[-1]]
        if sure and last["kind"] != INSPECTION and asset_class.kernel.states[last["state"]] == row.state:
            return f"as reported{stale}"
        reported = f"“{asset_class.kernel.states[last['state']]}”"
        found = f"found it {reported}" if asset_class.misclassification is None else f"graded it {reported}"
        what = {INSPECTION: f"an inspection that {found}", CHANGE: f"the report that it was {reported}"}
        sources.append(f"{what.get(last['kind'], 'the start of its life')} {ago(last['time'])}")
        if last["kind"] == INSPECTION and asset_class.misclassification is not None:
            if asset_class.kernel.states[last["state"]] != row.state:
                sources[-1] += " (a grade that can be wrong)"
            if len(reports) > 1:
                sources.append("its earlier record")
    if read and row.state not in asset_class.announced:
        named = ", ".join(read) if len(read) <= _SIGNALS_NAMED else f"{len(read)} signals"
        sources.append(f"its readings of {named} since" if sources else f"its readings of {named}")
    return f"going by {' and '.join(sources) or 'the usual life of its class'}{stale}"
