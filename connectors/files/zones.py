"""The time zone of a file's local times."""

from __future__ import annotations

import re
from datetime import UTC, timedelta, timezone, tzinfo

from ..errors import UserError
from ..times import parse_zone
from .column_names import remark_on
from .dates import read_date
from .grid import key, text
from .layout import Layout

_STATED = re.compile(r"\W*(?:time[ _-]?zone|zeitzone)\s*[:=\s]\s*(\S.*)", re.IGNORECASE)
_OFFSET = re.compile(r"(?:utc|gmt)(?:\s*([-+])([01]?\d)(?::?([0-5]\d))?)?", re.IGNORECASE)


def zone_of(layout: Layout, default: tzinfo) -> tuple[tzinfo, str | None]:
    """The option, or else what the file states in its titles or beside the name of the time, and a note on that."""
    if layout.recipe.timezone:
        return parse_zone(layout.recipe.timezone), None
    for role in ("time", "date"):
        if role in layout.place and (zone := _zone(remark_on(name := layout.label(layout.place[role])))):
            return zone, f"Times are in {zone}, as the name {name[:60]!r} says. --timezone overrules that."
    for row in layout.header.above:
        if stated := _STATED.match(" ".join(filter(None, map(text, row)))[:200]):
            if not (zone := _zone(stated[1].strip(" ,;"))):
                raise UserError(
                    f"{layout.file} gives its time zone as {stated[1][:60]!r}, which is not known. "
                    "Name it as in --timezone Europe/Berlin."
                )
            return zone, f"Times are in {zone}, as a line above the header says. --timezone overrules that."
    _refuse_column_of_zones(layout)
    return default, None


def _refuse_column_of_zones(layout: Layout) -> None:
    """Unless the times have their offsets anyway."""
    named = [name for name in layout.header.names if key(name) in ("timezone", "tz", "utcoffset", "zeitzone")]
    place = layout.place.get("date", layout.place.get("time", 0))
    for row in layout.header.sample if named else ():
        spelling = read_date(text(row[place]), 2100) if place < len(row) else None
        if spelling and not any(moment.tzinfo for moment in spelling.readings.values()):
            raise UserError(
                f"{layout.file} has its time zones in the column {named[0]!r}, which is not read. "
                "Name the zone with --timezone, and if there are several, choose the rows of each with --where."
            )


def _zone(name: str) -> tzinfo | None:
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset else UTC
    try:
        return parse_zone(name) if re.fullmatch(r"[A-Z]{3}|[A-Za-z]+(/[\w+-]+)+", name, re.ASCII) else None
    except ValueError:
        return None
