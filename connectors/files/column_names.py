"""What plants commonly call the columns that wearline needs."""

from __future__ import annotations

import re
from datetime import datetime

from .dates import iso_time, mid_year
from .grid import key, text
from .recipe import ROLES

_TIMES = "time timestamp datetime zeit zeitstempel zeitpunkt"
_ASSETS = "asset machine equipment device maschine anlage gerät équipement equipo máquina macchina"


def _beside(words: str, others: str) -> set[str]:
    """Each word alone, and with each of the others before or after it."""
    return {name for a in words.split() for b in ["", *others.split()] for name in (a + b, b + a)}


# Each group is a role, but for `start` and `start_date`: they are the time and date of a downtime log.
_GROUPS = {
    "time": {*_TIMES.split(), "ts", "date/time", "dateandtime", "date&time", "eventtime", "uhrzeit", "datum/zeit"}
    | {"datum/uhrzeit", "datumzeit", "heure", "horodatage", "hora", "ora", "tijd"},
    "date": {"date", "datum", "fecha", "inspectiondate", "eventdate"},
    "start": _beside("start begin beginn", _TIMES) | {"started", "startedat", "from", "von", "début", "inicio"},
    "start_date": {"startdate", "datestart", "startdatum"},
    "end": _beside("end ende", _TIMES) | {"ended", "endedat", "to", "until", "bis", "fin"},
    "end_date": {"enddate", "dateend", "enddatum"},
    "asset": _beside(_ASSETS, "id name no no. nr nr. number nummer") | {"unitid"},
    "state": {"status", "condition", "zustand", "état", "estado", "stato"},
    "indicator": _beside("tag signal sensor variable metric parameter channel", "name") | {"messgrösse"},
    "value": {"reading", "measurement", "wert", "messwert", "valeur", "valor", "valore"},
}
_GROUP_OF = {name: group for group, names in _GROUPS.items() for name in names} | {key(role): role for role in ROLES}
_REMARK = re.compile(r"[(\[]([^()\[\]]*)[)\]]$|(?<![a-z])(utc|gmt)$", re.IGNORECASE)
_YEAR = re.compile(r"(?:(\D*?)[\s_-]*)((?:19|20)\d\d)")


def group_of(name: object) -> str | None:
    """
    >>> group_of("Time Stamp (UTC)"), group_of("Machine ID"), group_of("vibration")
    ('time', 'asset', None)
    """
    return _GROUP_OF.get(key(_REMARK.sub("", text(name)[:80])).lstrip("#@"))


def remark_on(name: str) -> str:
    """What stands in brackets after a name, such as a unit or a time zone."""
    return (match[1] or match[2] or "").strip() if (match := _REMARK.search(name[:80])) else ""


def dated_columns(names: list[str]) -> tuple[str, dict[int, datetime]]:
    """The columns that are named by a year or a day, and the words that come before each year, as in "Score 2013"."""
    found: dict[str, dict[int, datetime]] = {}
    for place, name in enumerate(names):
        if match := _YEAR.fullmatch(name[:80]):
            found.setdefault(match[1], {})[place] = mid_year(int(match[2]))
        elif day := iso_time(name):
            found.setdefault("", {})[place] = day
    return max(found.items(), key=lambda entry: len(entry[1]), default=("", {}))
