"""The `[retention]` table: how long raw readings stay in the store."""

from __future__ import annotations

from typing import NamedTuple

import msgspec

from ...connectors.times import DAY, parse_duration
from .toml_files import at, convert


class _Table(msgspec.Struct):
    readings: str


class Retention(NamedTuple):
    """The table `[retention]`."""

    readings: int
    """In microseconds."""


def read_retention(table: object) -> Retention:
    given = convert(table, _Table).readings
    with at("readings"):
        if (length := parse_duration(given)) < DAY:
            raise ValueError(f'{given!r} is less than a day. Write a time such as "90d".')
    return Retention(length)
