"""Times as whole microseconds since the Unix epoch, and how people write them."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

SECOND = 1_000_000
DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": DAY, "y": 365 * DAY + DAY // 4}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST, _LATEST = -100_000 * DAY, 2_900_000 * DAY
_MINUTES = 15 * UNITS["min"]
_SUFFIXES = UNITS | {"ms": 1000, "m": UNITS["min"], "w": 7 * DAY}
_DURATION = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]+)\s*")
_NUMBER = re.compile(r"\d+(\.\d*)?([eE]\+?\d+)?")
_HOW = "write it as ISO 8601, such as 2025-03-14T09:30:00Z, or as Unix time"


def parse_time(value: object, zone: tzinfo, near: int | None = None) -> int:
    """ISO 8601, in `zone` unless it has an offset, or Unix time in s, ms, µs or ns.

    A local time that comes twice is refused, unless one of the two is within minutes of `near`.

    >>> parse_time("1970-01-02T01:00:00+01:00", UTC) == DAY
    True
    >>> parse_time(1_700_000_000, UTC) == parse_time(1_700_000_000_000, UTC)
    True
    """
    if isinstance(value, str):
        text = value.strip()
        if len(text) == 8 and text.isdigit():
            raise ValueError(f"{text} may be a date or Unix time in 1970: {_HOW}")
        if _NUMBER.fullmatch(text):
            return _from_unix(int(text) if text.isdigit() and len(text) < 30 else float(text))
        try:
            value = datetime.fromisoformat(text.upper().removesuffix(" UTC") + ("Z" if text.endswith(" UTC") else ""))
        except ValueError:
            raise ValueError(f"{text[:60]!r} is not a time: {_HOW}") from None
    if isinstance(value, datetime):
        time = (_localise(value, zone, near) - _EPOCH) // _MICROSECOND
        if not _EARLIEST <= time <= _LATEST:
            raise ValueError(f"the year {value.year} is out of range")
        return time
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _from_unix(value)
    raise ValueError(f"{str(value)[:60]} is not a time: {_HOW}")


def _from_unix(number: float) -> int:
    if not 0 <= number < 1e20:
        raise ValueError(f"the number is out of range for Unix time: {_HOW}")
    if number < 1e11:
        return round(number * SECOND)
    if number < 1e14:
        return round(number * 1000)
    return round(number) if number < 1e17 else int(number) // 1000


def _localise(moment: datetime, zone: tzinfo, near: int | None) -> datetime:
    if moment.tzinfo is not None:
        return moment
    local = moment.replace(tzinfo=zone)
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        for meant in (local, local.replace(fold=1)) if near is not None else ():
            if abs((meant - _EPOCH) // _MICROSECOND - (near or 0)) < _MINUTES:
                return meant
        raise ValueError(f"{moment} falls in the hour when the clocks change in {zone}: add its UTC offset")
    return local


def parse_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'timezone: {name!r} is not known. Use a name such as "Europe/Berlin" or "UTC".') from None


def format_time(time: int, zone: tzinfo = UTC) -> str:
    return (_EPOCH + timedelta(microseconds=int(time))).astimezone(zone).isoformat().replace("+00:00", "Z")


def parse_duration(value: str | float, unit: int | None = None, least: int = 1) -> int:
    """A text such as "30s", "10m" or "1.5h". Where a `unit` is given, a bare number counts in it."""
    if isinstance(value, str) and (match := _DURATION.fullmatch(value.lower())) and match[2] in _SUFFIXES:
        length = float(match[1]) * _SUFFIXES[match[2]]
    else:
        try:
            length = float(value) * (unit or math.nan)
        except ValueError:
            length = math.nan
    if not least <= length <= 1000 * UNITS["y"]:
        raise ValueError(f'{value!r} is not a duration: write a positive one, such as "30s", "10m", "2h" or "7d"')
    return round(length)


def format_duration(length: float) -> str:
    name, unit = next(((n, u) for n, u in reversed(UNITS.items()) if length >= u), ("s", SECOND))
    return f"{length / unit:.3g} {name}"
