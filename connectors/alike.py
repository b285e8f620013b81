"""Names that differ only in letter case, or in what joins their words."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from functools import lru_cache

_JOINT = re.compile(r"(?<=\w)[\s_-]+(?=\w)")
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s_-]+(?=\d)")
_LONGEST_SYMBOL = 2


def _letters(name: str) -> str:
    """Return a name without case, and without what joins its words. The sign in a grade such as "A-" counts."""
    return _JOINT.sub("", name.casefold())


def _likeness(name: str) -> str:
    """Assets and signals are often numbered, and p-1-11 is not p-11-1."""
    return _letters(_BETWEEN_DIGITS.sub("\0", name))


def state_meant(state: str, known: Collection[str]) -> str | None:
    """The one known state that a name stands for."""
    if state in known:
        return state
    alike = [other for other in known if _letters(other) == _letters(state)]
    return alike[0] if len(alike) == 1 else None


def meant(name: str, known: Collection[str]) -> str | None:
    """The one known signal that a name stands for. Among symbols, such as t and T, the case tells two apart.

    >>> meant("Oil Temp", ["oil_temp", "t"]), meant("T", ["oil_temp", "t"])
    ('oil_temp', None)
    """
    if name in known:
        return name
    key = _recent_likeness(name)
    alike = [other for other in known if _recent_likeness(other) == key]
    return alike[0] if len(alike) == 1 and len(key) > _LONGEST_SYMBOL else None


_recent_likeness = lru_cache(1 << 16)(_likeness)


class Namesakes:
    """Finds the names that are alike, as more and more are added."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._groups: dict[str, set[str]] = {}

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            if (first := self._first.setdefault(key := _likeness(name), name)) != name:
                self._groups.setdefault(key, {first}).add(name)

    @property
    def groups(self) -> list[list[str]]:
        return sorted(map(sorted, self._groups.values()))
