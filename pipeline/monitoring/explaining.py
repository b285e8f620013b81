"""Why a forecast is what it is, in a few sentences."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...connectors.times import SECOND
from ...models.checks.flags import MACHINE_KINDS
from ...models.data.history import CHANGE, INSPECTION, READING
from ...models.life.description import Duration, Explanation
from ..text import chance, length, roughly
from .answers import ITS_TREND, AssetForecast
from .signs import flag_sentences, trend_sentences
from .snapshot import ClassSnapshot

_SURE = 0.995
_WORTH_A_MENTION = 0.1
_SIGNALS_NAMED = 3
_CLEARLY_MORE = 1.5


def why(snapshot: ClassSnapshot, row: AssetForecast, explanation: Explanation) -> str:
    """Explain an asset's forecast at one horizon, which is its `row`."""
    flags, trend = snapshot.flags[snapshot.assets[row.asset]], explanation.trend
    if row.state in snapshot.asset_class.kernel.down or not (flags or trend):
        return _by_state(snapshot, row, explanation)
    signs = [trend_sentences(trend, snapshot.asset_class)] if trend else []
    signs.append(flag_sentences(flags, snapshot.position.time))
    if row.rests_on == ITS_TREND and trend:
        stale = f"Its data stopped {roughly((row.time - row.last_seen).total_seconds() * SECOND)} ago."
        sentences = [*signs, stale if row.stale else "", f"So {_risk(snapshot, row)}."]
    else:
        sentences = [*signs, _by_state(snapshot, row, explanation)]
    return " ".join(filter(None, [*sentences, _doubt(snapshot, row, explanation)]))


def _doubt(snapshot: ClassSnapshot, row: AssetForecast, explanation: Explanation) -> str:
    """Say what the forecast cannot make of the asset's flags."""
    core, known = snapshot.model.core, {*(row.drivers or "").split(", ")}
    if explanation.trend:
        known.add(explanation.trend.signal)
    # Bands tell of a declared state, which says something of a life once the class knows how long lives are.
    if core.reads_wear and core.evidence.can_alert and not explanation.wear:
        known.update(core.signals)
    abnormal = {flag.signal for flag in row.flags if flag.kind in MACHINE_KINDS}
    if abnormal and not abnormal & known:
        return "But no model knows what such readings mean for its life, so the forecast cannot vouch for it."
    if faulty := snapshot.faulty_sensors(snapshot.assets[row.asset]):
        return f"Check the sensor of {', '.join(faulty)}: the forecast cannot vouch for what it would have shown."
    return ""


def _by_state(snapshot: ClassSnapshot, row: AssetForecast, explanation: Explanation) -> str:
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
    read = bool(_signals_read(snapshot, snapshot.history(row.asset)["values"]))
    basis = f"its readings, above all of {row.drivers}" if row.drivers else "its readings" if read else "its age"
    if row.stale and read:
        basis += " (which are stale)"
    return f"{row.asset} {explanation.wear}, going by {basis}"


def _signals_read(snapshot: ClassSnapshot, values: Any) -> list[str]:
    """Name the signals that shape the forecasts, and have a reading among these."""
    model, has_any = snapshot.model, np.isfinite(values).any(axis=0)
    return [name for name, read in zip(model.signals, has_any, strict=True) if read and name in model.used_signals]


def _conclusion(snapshot: ClassSnapshot, row: AssetForecast) -> str:
    return f"; so {_risk(snapshot, row)}."


def _risk(snapshot: ClassSnapshot, row: AssetForecast) -> str:
    risk, horizon = 1 - row.reliability, length(row.horizon, row.unit)
    duty = f"if it goes on running {chance(row.duty)} of the time, " if row.duty < _SURE else ""
    said = f"{duty}its risk of failing within {horizon} is {chance(risk)}"
    # A comparison would reassure where there is no ground for it, or rest on a guess at how long new ones last.
    if row.flags or (row.rests_on == ITS_TREND and not snapshot.model.core.evidence.can_alert):
        return said
    return f"{said}, {_beside(snapshot, row, risk)}"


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
    read = _signals_read(snapshot, since["values"])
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
