"""InfluxDB's line protocol."""

from __future__ import annotations

import re
from typing import Any

_NAME = r"(?:[^\\, =\n]|\\.)++"
_FIELD = re.compile(rf'({_NAME})=("(?:[^"\\]|\\[\s\S])*+"|[^", \r\n]++)')
_TAG = re.compile(rf",({_NAME})=((?:[^\\, \n]|\\.)++)")
_POINT = re.compile(
    rf"(?P<measurement>(?:[^\\, \n]|\\.)++)(?P<tags>(?:{_TAG.pattern})*+) ++"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*+)(?: ++(?P<time>-?\d{{1,20}}))? *+\r?(?:\n|\Z)"
)
_BLANK = re.compile(r"(?:\s|#.*+)*+")
_INTEGER = re.compile(r"-?\d{1,20}[iu]")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def parse_lines(text: str) -> list[Any]:
    r"""A table for each point. A line that is no point gives a ValueError in its place, so that the others count.

    >>> parse_lines(r'pump,at=Hall\ 1 on=t,starts=3i 17')
    [{'measurement': 'pump', 'tags': {'at': 'Hall 1'}, 'fields': {'on': True, 'starts': 3}, 'time': 17}]
    """
    points, start = [], 0
    while (start := _BLANK.match(text, start).end()) < len(text):  # pyright: ignore[reportOptionalMemberAccess]
        if found := _POINT.match(text, start):
            points.append(
                {
                    "measurement": _unescaped(found["measurement"]),
                    "tags": {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(found["tags"])},
                    "fields": {_unescaped(key): _value(value) for key, value in _FIELD.findall(found["fields"])},
                    "time": found["time"] and int(found["time"]),
                }
            )
            start = found.end()
        else:
            end = text.find("\n", start) + 1 or len(text)
            points.append(ValueError(f"{text[start:end].strip()[:60]!r} is not Influx line protocol"))
            start = end
    return points


def _unescaped(name: str) -> str:
    return re.sub(r"\\([, =])", r"\1", name) if "\\" in name else name


def _value(text: str) -> Any:
    if text[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if _INTEGER.fullmatch(text):
        return int(text[:-1])
    try:
        return float(text)
    except ValueError:
        return _BOOLEANS.get(text.lower(), text)
