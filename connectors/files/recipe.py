"""How to read a file, where the file itself does not tell."""

from __future__ import annotations

import io
import math
import re
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import msgspec

from ..times import parse_zone

ROLES = ("time", "date", "asset", "state", "kind", "installed", "seq", "indicator", "value", "end", "end_date")
CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "repeated_hour": ("earlier", "later"),
    "kind": ("change", "inspection", "new", "removed"),
}

Value = str | int | float


class Recipe(msgspec.Struct, frozen=True, omit_defaults=True):
    """The keys of a `[[files]]` table. docs/files.md explains each."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    columns: dict[str, str | int] = {}
    """For a role, the name or the number of its column."""
    signals: list[str] = []
    where: dict[str, Value | list[Value]] = {}
    unless: dict[str, Value | list[Value]] = {}
    missing: list[Value] = []
    decimal: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    repeated_hour: str | None = None
    asset: str | None = None
    asset_from_name: str | None = None
    indicator: str | None = None
    state: str | None = None
    state_after: str | None = None
    kind: str | None = None
    codes: dict[str, str] = {}
    edges: list[float] = []
    grades: list[str] = []

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if (given := getattr(self, option)) not in (None, *choices):
                raise ValueError(f"{option} must be one of {', '.join(choices)}, not {given!r}")
        if unknown := [role for role in self.columns if role not in ROLES]:
            raise ValueError(f"columns: {unknown[0]!r} is not one of the roles {', '.join(ROLES)}")
        if self.delimiter not in (None, "tab") and not re.fullmatch(r'[^\w"\r\n\0]', self.delimiter):
            raise ValueError(f'delimiter must be one sign, such as ";", or "tab", not {self.delimiter!r}')
        if self.header_line is not None and self.header_line < 1:
            raise ValueError("header_line counts from 1")
        if self.asset_from_name is not None and self.asset_from_name.count("{asset}") != 1:
            raise ValueError('asset_from_name must hold {asset} once, as in "log_{asset}_*.csv"')
        if (self.edges or self.grades) and not 1 < len(self.grades) == len(self.edges) + 1:
            raise ValueError("grades must name one state more than there are edges, from the lowest score up")
        if not all(low < high for low, high in pairwise([-math.inf, *self.edges, math.inf])):
            raise ValueError("edges must be numbers that rise")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            parse_zone(self.timezone)
        if self.time_format not in (None, "excel", "unix"):
            _check_time_format(self.time_format)


def _check_encoding(encoding: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(b"\xff"), encoding, "replace").read()
    except (LookupError, ValueError):
        raise ValueError(f"{encoding!r} is not a known encoding. Try utf-8, cp1252 or latin-1.") from None


def _check_time_format(pattern: str) -> None:
    example = datetime(2025, 3, 14, tzinfo=ZoneInfo("UTC"))
    try:
        has_year = datetime.strptime(example.strftime(pattern), pattern).year == example.year
    except (ValueError, re.error):
        has_year = False
    if not has_year:
        raise ValueError('time_format must be "excel", "unix" or a pattern with a year, such as "%d.%m.%Y %H:%M"')
