"""The tables `[share]` and `[fleet]`."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import msgspec

from ...connectors.exchange.location import Location
from ...connectors.payloads.share import Share
from ...connectors.payloads.topics import Pattern
from .toml_files import at, convert

_MOST_SHARES = 10_000


class _Share(msgspec.Struct):
    number: int | None = None
    of: int | None = None
    topics: list[str] | None = None


class _Fleet(msgspec.Struct):
    plant: str
    prior: str | None = None


class Membership(NamedTuple):
    """The table `[fleet]`: the plant's name, and where its pooled prior lies."""

    plant: str
    prior: Location | None


def read_share(table: object, has_sources: bool) -> Share:
    from ...connectors.payloads.message import TOPIC_PREFIX

    given = convert(table, _Share)
    if (given.number is None) != (given.of is None) or (given.of is None and given.topics is None):
        raise ValueError("give number and of, as in number = 1 and of = 3, or topics, or all three")
    number, of = (1, 1) if given.number is None or given.of is None else (given.number, given.of)
    if not 1 <= number <= of <= _MOST_SHARES:
        raise ValueError(f"number must be from 1 to the value of `of`, and that at most {_MOST_SHARES:,}")
    with at("topics"):
        for topic in given.topics or ():
            if not topic.startswith(TOPIC_PREFIX) or Pattern(topic).names:
                raise ValueError(
                    f'{topic!r} is not a filter such as "{TOPIC_PREFIX}hall-a/#". Other topics go under [[sources]].'
                )
    return Share(number, of, None if given.topics is None else tuple(given.topics), has_sources)


def read_membership(table: object, folder: Path) -> Membership:
    given = convert(table, _Fleet)
    if not re.fullmatch(r"\w([\w .-]{0,62}\w)?", plant := unicodedata.normalize("NFC", given.plant)):
        raise ValueError('plant must be a name such as "north", of at most 64 letters, digits, spaces, dots and dashes')
    with at("prior"):
        return Membership(plant, None if given.prior is None else Location.of(given.prior, folder))
