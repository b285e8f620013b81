"""Figures as people read them."""

from __future__ import annotations

import math
from datetime import datetime, tzinfo

from ..connectors.times import UNITS

_UNIT_WORDS = {"s": "second", "min": "minute", "h": "hour", "d": "day", "y": "year"}


def percent(p: float) -> str:
    """Write a percentage, rounded down so that a risk never shows as none.

    >>> percent(0.99999), percent(1.0), percent(0.0)
    ('99.9%', '100.0%', '0.0%')
    """
    return f"{math.floor(p * 1000 + 1e-10) / 10:.1f}%"


def chance(p: float) -> str:
    """Write a probability for a sentence, where neither end may sound certain.

    >>> chance(1e-9), chance(0.0234), chance(0.4567), chance(0.9999)
    ('under 0.1%', '2.3%', '46%', 'over 99%')
    """
    return "under 0.1%" if p < 0.001 else "over 99%" if p > 0.99 else f"{100 * p:.2g}%"


def number(x: float | None) -> str:
    if x is None:
        return "–"
    return f"{x:,.0f}" if 100 <= abs(x) < 1e7 else f"{x:.3g}"


def reading(x: float, span: float) -> str:
    """Write a signal's value to two digits, or to as many as show a tenth of the `span` over which it moves.

    >>> reading(6.713, 5), reading(1013.27, 4), reading(0.01234, 0.05), reading(88.2, 30)
    ('6.7', '1013.3', '0.012', '88')
    """
    if not (size := min(filter(None, (abs(x), abs(span))), default=0)):
        return "0"
    return f"{round(x, 1 - math.floor(math.log10(max(size, abs(span) / 100)))):.12g}"


def counted(count: float, thing: str) -> str:
    return f"{round(count):,} {thing}{'' if round(count) == 1 else 's'}"


def length(x: float, unit: str) -> str:
    """Write a length of time with its unit.

    >>> length(1, "d"), length(0.5, "h")
    ('1 day', '0.5 hours')
    """
    return f"{number(x)} {_UNIT_WORDS[unit]}{'' if number(x) == '1' else 's'}"


def roughly(microseconds: float) -> str:
    """Write a duration in the largest unit of which there are two.

    >>> roughly(90 * UNITS["min"]), roughly(3.4 * UNITS["d"])
    ('90 minutes', '3 days')
    """
    unit = next((name for name, size in reversed(UNITS.items()) if microseconds >= 2 * size), "s")
    return counted(microseconds / UNITS[unit], _UNIT_WORDS[unit])


def between(least: float, most: float) -> str:
    """Write a range of durations in microseconds, of which the longer may be NaN or without end.

    >>> between(3.2 * UNITS["d"], 12 * UNITS["d"]), between(5 * UNITS["h"], 3 * UNITS["d"]), between(6e7 * 9, math.nan)
    ('3 to 12 days', '5 hours to 3 days', '9 minutes or more')
    """
    if not math.isfinite(least):
        return "a very long time"
    if not math.isfinite(most):
        return f"{roughly(least)} or more"
    first, last = roughly(least), roughly(most)
    if first == last:
        return f"about {first}"
    return f"{first.split()[0] if first.split()[1] == last.split()[1] else first} to {last}"


def moment(time: str, zone: tzinfo) -> str:
    return f"{datetime.fromisoformat(time).astimezone(zone):%Y-%m-%d %H:%M}"
