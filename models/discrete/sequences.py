"""Sequences of states in any usual form, as numbers, and the counts of their runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from ..kernel import unknown_state
from ..library.caution import caution
from ..library.reading.spelling import merged, places
from ..numerics.arrays import Array

_ORDERED = (list, tuple, np.ndarray, pd.Series, pd.Categorical, pd.Index, range)


@dataclass(frozen=True)
class Sequences:
    """Sequences of states, one state for each step."""

    states: tuple[Any, ...]
    codes: Array
    """The number of the state at each step, one sequence after another."""
    lengths: Array

    @property
    def starts(self) -> Array:
        return np.cumsum(self.lengths) - self.lengths


def checked_states(states: Iterable[Any]) -> tuple[Any, ...]:
    found = tuple(state.item() if isinstance(state, np.generic) else state for state in states)
    if twice := [state for k, state in enumerate(found) if state in found[:k]]:
        raise ValueError(f"{twice[0]!r} is listed twice in states")
    return found


def read_sequences(given: Any, states: Iterable[Any] | None) -> Sequences:
    """One sequence or many. In a string, each letter is a step."""
    named = None if states is None else checked_states(states)
    parts = [part for part in _parts(given, named) if len(part)]
    if not parts:
        raise ValueError("there is no sequence with a step in it")
    lengths = np.array([len(part) for part in parts])
    if all(isinstance(part, str) for part in parts):
        codes, letters = pd.factorize(np.frombuffer("".join(parts).encode("utf-32-le"), np.uint32))
        seen = [chr(letter) for letter in letters.tolist()]
    else:
        codes, found = pd.factorize(_joined(parts))
        seen = [state.item() if isinstance(state, np.generic) else state for state in found.tolist()]
    if codes.min() < 0:
        raise ValueError(f"{_place(lengths, int(codes.argmin()))} is missing. Split the sequence there")
    named = _own_states(parts, merged(seen)) if named is None else named
    numbers = places(seen, named)
    for k, state in enumerate(seen):
        if numbers[k] is None:
            raise ValueError(f"{_place(lengths, int((codes == k).argmax()))}: {unknown_state(state, named)}")
    return Sequences(named, np.array(numbers, np.int32)[codes], lengths)


def _parts(given: Any, states: tuple[Any, ...] | None) -> Sequence[Any]:
    if isinstance(given, str):
        return [given]
    if isinstance(given, pd.DataFrame | Mapping | set) or not isinstance(given, Iterable):
        raise TypeError(f"give a sequence of states or a list of sequences, not a {type(given).__name__}")
    if isinstance(given, pd.Series) and given.index.nlevels > 1 and given.index.get_level_values(0).nunique() > 1:
        caution("This Series is taken as one sequence. If its index tells assets apart, give a list with one for each.")
    items: Any = given if isinstance(given, _ORDERED) else list(given)
    first = next(iter(items), None)
    if isinstance(first, _ORDERED) and not (isinstance(first, tuple) and first in (states or ())):
        return list(items)
    return list(items) if isinstance(first, str) and _are_sequences(items, states) else [items]


def _are_sequences(texts: Any, states: tuple[Any, ...] | None) -> bool:
    """Strings may be the names of states, or whole sequences with a letter for each step."""
    if isinstance(getattr(texts, "dtype", None), pd.CategoricalDtype):
        return False
    if states is not None:
        # Among names, a stray long one is an unknown state, so the majority decides.
        some = [len(text) > 1 for text in islice(texts, 1000) if isinstance(text, str)]
        return all(len(str(state)) == 1 for state in states) and 2 * sum(some) >= len(some)
    distinct = {text for text in texts if isinstance(text, str)}
    letters = "".join(distinct)
    if max(map(len, distinct)) == 1:
        return False
    repetitive = len(letters) >= 4 * len(set(letters))
    if repetitive and (len(distinct) == len(texts) or len(distinct) > 50):
        return True
    if 2 * len(distinct) <= len(texts) and not repetitive:
        return False
    raise ValueError("these strings could be names of states, or sequences of letters. Give states= to tell which")


def _joined(parts: Sequence[Any]) -> Any:
    if len(parts) == 1 and hasattr(parts[0], "dtype"):
        return parts[0]
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    return np.fromiter(chain.from_iterable(parts), object, sum(map(len, parts)))


def _own_states(parts: Sequence[Any], seen: list[Any]) -> tuple[Any, ...]:
    """In the order of a categorical, or else sorted."""
    if isinstance(kind := getattr(parts[0], "dtype", None), pd.CategoricalDtype):
        return tuple(dict.fromkeys([*(state for state in kind.categories.tolist() if state in seen), *seen]))
    with suppress(TypeError):
        return tuple(sorted(seen))
    return tuple(seen)


def _place(lengths: Array, position: int) -> str:
    number = int(np.searchsorted(np.cumsum(lengths), position, "right"))
    return f"step {position - lengths[:number].sum()}" + f" of sequence {number}" * (len(lengths) > 1)


@dataclass(frozen=True)
class Tally:
    """Distinct lengths, and how many runs had each. Counts may be shares of runs."""

    lengths: Array
    counts: Array

    @classmethod
    def of(cls, parts: Iterable[Tally]) -> Tally:
        parts = [NONE, *parts]
        lengths, place = np.unique(np.concatenate([part.lengths for part in parts]), return_inverse=True)
        counts = np.bincount(place, np.concatenate([part.counts for part in parts]))
        return cls(lengths[counts > 0], counts[counts > 0])

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    @property
    def longest(self) -> int:
        return int(self.lengths.max(initial=0))


NONE = Tally(np.zeros(0), np.zeros(0))
Pair = tuple[int, int]


@dataclass(frozen=True)
class Runs:
    """All that the likelihood needs. After this, the length of the sequences costs nothing."""

    whole: dict[Pair, Tally]
    cut: dict[Pair, Tally]
    """Their start was not seen."""
    open: dict[int, Tally]
    """Their end was not seen."""
    passing: dict[int, Tally]
    """Neither was seen. Only the exact term for a censored start tells these from open runs."""
    exact: bool

    @classmethod
    def of(cls, sequences: Sequences, censored_start: bool | str, censored_end: bool) -> Runs:
        if censored_start not in (False, True, "exact"):
            raise ValueError(f"censored_start must be False, True or 'exact', not {censored_start!r}")
        codes, size, exact = sequences.codes, len(sequences.states), censored_start == "exact"
        begins = np.append(True, codes[1:] != codes[:-1])
        begins[sequences.starts] = True
        starts = np.flatnonzero(begins)
        state, length, first = (
            codes[starts].astype(np.int64),
            np.diff(starts, append=len(codes)),
            np.zeros(len(starts), bool),
        )
        first[np.searchsorted(starts, sequences.starts)] = True
        last, pair = np.roll(first, -1), state * size + np.roll(state, -1)
        cut, kept = first & bool(censored_start), last & bool(censored_end)
        whole, begun = (
            {divmod(key, size): own for key, own in _tallies(pair[k], length[k]).items()}
            for k in (~last & ~cut, ~last & cut)
        )
        going, passing = (_tallies(state[k], length[k]) for k in (kept & ~(cut & exact), kept & cut & exact))
        return cls(whole, begun, going, passing, exact)

    def moves(self, size: int) -> Array:
        counts = np.zeros((size, size))
        for pair, tally in (*self.whole.items(), *self.cut.items()):
            counts[pair] += tally.total
        return counts

    def windows(self, size: int) -> Array:
        """For each state, how many runs have the exact term, which divides by its mean stay."""
        counts = np.zeros(size)
        for state, tally in (*((i, own) for (i, _), own in self.cut.items()), *self.passing.items()):
            counts[state] += tally.total * self.exact
        return counts


def _tallies(keys: Array, lengths: Array) -> dict[int, Tally]:
    room = lengths.max(initial=0) + 1
    found, counts = np.unique(keys * room + lengths, return_counts=True)
    key, length = np.divmod(found, room)
    return {k: Tally(1.0 * length[key == k], 1.0 * counts[key == k]) for k in np.unique(key).tolist()}
