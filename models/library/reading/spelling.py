"""Names that differ only in letter case or spacing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ..caution import caution


def folded(name: Any) -> str:
    """What all spellings of a name have in common.

    >>> folded(" Worn out"), folded(2.0)
    ('wornout', '2')
    """
    text = str(int(name) if isinstance(name, float) and name.is_integer() else name)
    return "".join(text.split()).casefold()


def spellings(names: Iterable[Any]) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for name in dict.fromkeys(names):
        found[folded(name)].append(name)
    return dict(found)


def places(names: Iterable[Any], states: Sequence[Any]) -> list[int | None]:
    """The number of each name among the states: that of the same spelling, or else of the only one like it."""
    number = {str(state): k for k, state in enumerate(states)} | {state: k for k, state in enumerate(states)}
    alike = {key: number[own[0]] for key, own in spellings(states).items() if len(own) == 1}
    return [number.get(name, alike.get(folded(name))) for name in names]


def merged(found: Sequence[Any], named: Sequence[Any] = ()) -> list[Any]:
    """The states of some data, each under the spelling that the user has `named`, or else under its first.

    Single letters stay apart, since a and A are often two symbols.
    """
    states, chosen = [], spellings(named)
    for key, own in spellings(found).items():
        letters = all(isinstance(name, str) and len(name) == 1 for name in own)
        kept = [name for name in own if letters or name in chosen.get(key, ())] or own[:1]
        if len(kept) < len(own):
            caution(f"{_listed(own)} are taken as one state, {kept[0]!r}. To keep them apart, declare the states.")
        states += kept
    caution_if_alike(states)
    return sorted(states, key={name: k for k, name in enumerate(dict.fromkeys(found))}.__getitem__)


def caution_if_alike(states: Iterable[Any]) -> None:
    for own in spellings(states).values():
        if len(own) > 1:
            caution(f"{_listed(own)} are taken as different states, though they differ only in case or spacing.")


def _listed(names: Sequence[Any]) -> str:
    return " and ".join(map(repr, names))
