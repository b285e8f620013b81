"""What an asset's signals show, in sentences and in the signals' own units."""

from __future__ import annotations

from collections.abc import Iterable

from ...connectors.store.results import FlagRow
from ...connectors.times import SECOND
from ...models.checks.flags import ABNORMAL, OVER_LIMIT, STEPPED, STUCK
from ...models.life.description import Trend
from ..settings.asset_class import AssetClass
from ..text import between, reading, roughly

_FOUND = {
    ABNORMAL: "has been outside its normal range",
    OVER_LIMIT: "has been past its limit",
    STUCK: "has been stuck",
    STEPPED: "has been at a new level, after a jump that looks like the sensor's doing,",
}
_FLAGS_NAMED = 4
_NO_CHANGE = 0.02


def trend_sentences(trend: Trend, asset_class: AssetClass) -> str:
    """Say how a signal has moved, and when it would reach its level."""
    unit, running = asset_class.unit, " of running" if asset_class.off else ""
    signal = f"Its {trend.signal}, allowing for {asset_class.load}," if asset_class.load else f"Its {trend.signal}"
    start, present = reading(trend.start, trend.level - trend.start), reading(trend.present, trend.level - trend.start)
    if start == present or abs(trend.present - trend.start) < _NO_CHANGE * abs(trend.level - trend.start):
        moved = f"{signal} stands at {present}."
    else:
        took = f" in {roughly(trend.since * unit)}{running}" if trend.since * unit >= SECOND else ""
        moved = f"{signal} has {'risen' if trend.present > trend.start else 'fallen'} from {start} to {present}{took}."
    if trend.is_given:
        level = f"Its limit is {trend.level:.12g}"
    elif trend.is_guessed:
        guess = reading(trend.level, trend.level - trend.start)
        level = f"No failure has shown its level. Replacements here suggest about {guess}"
    else:
        level = f"Lives here have ended at about {reading(trend.level, trend.level - trend.start)}"
    if _has_reached(trend, asset_class):
        return f"{moved} {level}, which it has reached."
    return f"{moved} {level}, which it would reach in {between(trend.soonest * unit, trend.latest * unit)}{running}."


def _has_reached(trend: Trend, asset_class: AssetClass) -> bool:
    # A life may have begun beyond its limit, so the settings say which side is bad.
    for limit in asset_class.fails_at if trend.is_given else ():
        if (limit.signal, limit.level) == (trend.signal, trend.level):
            return trend.present >= trend.level if limit.is_upper else trend.present <= trend.level
    return (trend.present - trend.level) * (trend.level - trend.start) >= 0


def flag_sentences(flags: Iterable[FlagRow], now: int) -> str:
    """Say what the checks have found. A signal that is past its limit is not also called abnormal."""
    flags = list(flags)
    over = {flag.signal for flag in flags if flag.kind == OVER_LIMIT}
    flags = sorted((f for f in flags if f.kind != ABNORMAL or f.signal not in over), key=lambda f: f.kind != OVER_LIMIT)
    sentences = []
    for flag in flags[:_FLAGS_NAMED]:
        lasted = f"for {roughly(now - flag.since)}" if now - flag.since >= SECOND else "since its latest reading"
        sentences.append(f"Its {flag.signal} {_FOUND[flag.kind]} {lasted}.")
    if more := len(flags[_FLAGS_NAMED:]):
        sentences.append(f"Further flags: {more}.")
    return " ".join(sentences)
