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


def moment(time: str, zone: tzinfo) -> str:
    return f"{datetime.fromisoformat(time).astimezone(zone):%Y-%m-%d %H:%M}"
