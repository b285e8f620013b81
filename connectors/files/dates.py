"""The ways in which people spell a date and a time of day."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from typing import NamedTuple

_MONTH_NAMES = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,?\s+"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?|(?=\s*[ap]))"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|uhr)?"
    r"\s*(?:(?:utc|gmt)?\s*(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?\s*\(?(?P<zone>[a-z]{1,5})?\)?"
)
_THEN_CLOCK = rf"(?:(?:\s*[,t_]\s*|\s+(?:at\s+|-\s+)?){_CLOCK})?"
_IN_NUMBERS = re.compile(
    rf"(?:{_WEEKDAY})?(?P<a>\d{{1,4}})(?P<mark>[-/.年])\s?(?P<b>\d\d?)(?:(?P=mark)|月)\s?(?P<c>\d{{1,4}})[.日]?{_THEN_CLOCK}"
)
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[^\W\d_]{3,10})\.?"
_IN_WORDS = [
    re.compile(rf"(?:{_WEEKDAY})?{spelling}{_THEN_CLOCK}")
    for spelling in (
        rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}[-/ ]{_DAY},?[-/ ](?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    )
]
_C_LIBRARY = re.compile(r"([a-z]{3} [a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: [a-z]{3,5})?) (\d{4})")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d)(?::?(\d\d)([.,]\d+)?)?(z|[-+][\d:]+)?)?")
DATE_IN_NUMBERS = re.compile(r"(?<![\d:./-])(\d\d?)([-/.])\s?\d\d?\2\s?(\d{4}|\d\d?)(?!\d)")
TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)


class Spelling(NamedTuple):
    """The ways to read the text of one date."""

    readings: dict[str, datetime]
    """What it means in each order of day, month and year that gives a real date. The order is "" if none is needed."""
    zone: str | None = None
    """An abbreviation such as CEST."""


def iso_time(text: str) -> datetime | None:
    """The usual case, quickly. Python alone would take 09.30 for nine o'clock and a fraction of a second."""
    if text[4:5] == "-" and (len(text) == 10 or (text[13:14] == ":" and text[10] in "T " and text[16:17] != ".")):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    return None


def read_date(text: str, this_year: int) -> Spelling | None:
    """Read a date, or return None if the text is none.

    >>> list(read_date("03/04/2024 5:45 PM", 2025).readings), list(read_date("13/04/2024", 2025).readings)
    (['dmy', 'mdy'], ['dmy'])
    """
    if len(text) > 80:
        return None
    if moment := iso_time(text):
        return Spelling({"": moment})
    text = " ".join(text.lower().lstrip("'").split())
    if match := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, fraction, zone = match.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{fraction}{zone}"
    elif match := _C_LIBRARY.fullmatch(text):
        text = match.expand(r"\1 \3 \2")
    if match := _IN_NUMBERS.fullmatch(text):
        a, b, c = match["a"], match["b"], match["c"]
        orders = {"": (a, b, c)} if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _IN_WORDS)), None):
        orders = {"": (match["year"], _month(match["month"]), match["day"])}
    else:
        return None
    readings = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError, OverflowError):
            readings[order] = _at_time_of_day(date(_year(year, this_year), int(month), int(day)), match)
    zone = None if match["sign"] or match["zone"] in (None, "z", "utc", "gmt") else match["zone"].upper()
    return Spelling(readings, zone) if readings else None


def _month(word: str) -> int:
    months = [k for k, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(months) == 1 else 0


def _year(digits: str, this_year: int) -> int:
    if len(digits) == 2:
        return int(digits) + (2000 if 2000 + int(digits) <= this_year + 1 else 1900)
    return int(digits) if len(digits) == 4 else 0


def _at_time_of_day(day: date, match: re.Match[str]) -> datetime:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (match["half"] == "p")
    if (hour, minute, second) == (24, 0, 0):
        day, hour = day + timedelta(days=1), 0
    zone = UTC if match["zone"] in ("z", "utc", "gmt") else None
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        zone = timezone(-offset if match["sign"] == "-" else offset)
    microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
    return datetime(day.year, day.month, day.day, hour, minute, second, microsecond, zone)


def from_serial(days: float) -> datetime:
    """A spreadsheet's day number. Files keep too few of its digits for more than milliseconds.

    >>> str(from_serial(45413.25)), str(from_serial(45413.39583))
    ('2024-05-01 06:00:00', '2024-05-01 09:30:00')
    """
    # The whole second is meant if it lies within the rounding of the digits that are there.
    digits = len(repr(days).partition(".")[2])
    seconds = days * 86_400
    is_whole = abs(seconds - round(seconds)) <= 86_400 * 10.0**-digits / 2
    return datetime(1899, 12, 30) + timedelta(milliseconds=round(seconds) * 1000 if is_whole else round(seconds * 1000))


def mid_year(year: int) -> datetime:
    """Where only the year is known, its middle is never more than half a year off."""
    return datetime(year, 7, 1)
