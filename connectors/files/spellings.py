"""The spellings of times and numbers that DuckDB reads just as `Clock` and `Numbers` do."""

from __future__ import annotations

import re
from typing import NamedTuple

from .grid import text
from .layout import Layout
from .plain import NotPlain


class Spelling(NamedTuple):
    """One way to write a time, and what it means."""

    pattern: str
    """In the syntax that Python and DuckDB share."""
    meaning: str
    """SQL for the value of the text `{0}`. A time comes in microseconds."""
    is_local: bool = False


_DATE, _MINUTE = r"(?:19|20)\d\d-\d\d-\d\d", r"[T ](?:[01]\d|2[0-3]):[0-5]\d"
_SECOND = r":[0-5]\d(?:\.\d{1,9})?"
_TIMES = [
    Spelling(rf"{_DATE}{_MINUTE}{_SECOND}Z", "epoch_us({0}::TIMESTAMP)"),
    Spelling(rf"{_DATE}{_MINUTE}{_SECOND}(?:Z|[-+][01]\d(?::[0-5]\d)?)", "epoch_us({0}::TIMESTAMPTZ)"),
    Spelling(rf"{_DATE}(?:{_MINUTE}(?:{_SECOND})?)?", "epoch_us({0}::TIMESTAMP)", is_local=True),
    Spelling(r"[1-9]\d{9}", "{0}::BIGINT * 1000000"),
    Spelling(r"[1-9]\d{12}", "{0}::BIGINT * 1000"),
    Spelling(r"[1-9]\d{15}", "{0}::BIGINT"),
    Spelling(r"[1-9]\d{18}", "{0}::BIGINT // 1000"),
]
SEQUENCE = Spelling(r"(?:-?\d{1,18})?", "nullif({0}, '')::BIGINT")
_NO_VALUE = "|NaN|nan|NA|N/A|n/a|NULL|null"
# No more digits than keep it finite.
_WHOLE, _FRACTION, _EXPONENT = r"\d{1,40}", r"\d{1,40}", r"(?:[eE][-+]?\d\d?)?"


def time_spelling(layout: Layout) -> Spelling:
    """That of the first rows."""
    for spelling in _TIMES:
        if all(re.fullmatch(spelling.pattern, cell, re.ASCII) for cell in _sample(layout, [layout.place["time"]])):
            return spelling
    raise NotPlain


def number_spelling(layout: Layout, places: list[int]) -> Spelling:
    """Its meaning is null where there is no value."""
    given = layout.recipe.decimal
    has_comma = given == "comma" or (not given and any("," in cell for cell in _sample(layout, places)))
    mark, exponent = (",", "") if has_comma else (r"\.", _EXPONENT)
    number = rf"{_WHOLE}(?:{mark}{_FRACTION})?{exponent}"
    if not given and (has_comma or layout.grid.delimiter == ";"):
        # Here 1,234 and 1.234 may have their thousands grouped.
        number = rf"(?:0|\d{{4,40}}){mark}\d{{3}}|{_WHOLE}(?:{mark}(?:\d\d?|\d{{4,40}}))?{exponent}"
    spelt = "replace({0}, ',', '.')" if has_comma else "{0}"
    return Spelling(rf"-?(?:{number})|{_NO_VALUE}", f"nullif(try_cast({spelt} AS DOUBLE), 'nan')")


def _sample(layout: Layout, places: list[int]) -> list[str]:
    return [text(row[place]) for row in layout.header.sample for place in places if place < len(row)]
