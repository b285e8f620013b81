"""Learned state, kept so that a restart is quick. It can always be rebuilt from the log."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .database import Store, one

_NUMBERS_AT_ONCE = 2_000_000
_SPAN = "class = ? AND position >= ? AND position < ?"


def save(store: Store, name: str, description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """The arrays are stored end to end in one column of doubles, and their shapes with the description.

    A large transaction needs much memory. So the numbers are written a piece at a time, after all that are there,
    and the old ones go only when the description points to the new.
    """
    with store.cursor() as cursor:
        start = end = one(cursor.execute("SELECT max(position) + 1 FROM learned_numbers WHERE class = ?", [name])) or 0
    for values in _joined(arrays.values()):
        with store.transaction() as cursor:
            positions = np.arange(end, end := end + len(values))
            cursor.register("numbers", pd.DataFrame({"position": positions, "value": values}, copy=False))
            cursor.execute("INSERT INTO learned_numbers SELECT ?, position, value FROM numbers", [name])
    layout = {"shapes": {key: array.shape for key, array in arrays.items()}, "start": start}
    with store.transaction() as cursor:
        cursor.execute("DELETE FROM learned WHERE class = ?", [name])
        cursor.execute("INSERT INTO learned VALUES (?, ?)", [name, json.dumps({**description, **layout})])
        oldest = one(cursor.execute("SELECT min(position) FROM learned_numbers WHERE class = ?", [name]))
    for first in range(start if oldest is None else oldest, start, _NUMBERS_AT_ONCE):
        with store.transaction() as cursor:
            span = [name, first, min(first + _NUMBERS_AT_ONCE, start)]
            cursor.execute(f"DELETE FROM learned_numbers WHERE {_SPAN}", span)


def _joined(arrays: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    waiting, size = [np.zeros(0)], 0
    for array in arrays:
        waiting.append(np.ravel(array))
        if (size := size + array.size) >= _NUMBERS_AT_ONCE:
            yield np.concatenate(waiting, dtype=np.float64)
            waiting, size = [np.zeros(0)], 0
    yield np.concatenate(waiting, dtype=np.float64)


def load(store: Store, name: str) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    with store.transaction() as cursor:
        found = cursor.execute("SELECT description FROM learned WHERE class = ?", [name]).fetchone()
        if found is None:
            return None
        description = json.loads(found[0])
        shapes, start = description.pop("shapes"), description.pop("start", 0)
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        values = np.empty(ends[-1])
        query = f"SELECT position, coalesce(value, 'nan') AS value FROM learned_numbers WHERE {_SPAN}"
        for first in range(start, start + len(values), _NUMBERS_AT_ONCE):
            last = min(first + _NUMBERS_AT_ONCE, start + len(values))
            stored = cursor.execute(query, [name, first, last]).fetchnumpy()
            if len(stored["value"]) != last - first:
                return None
            values[stored["position"] - start] = stored["value"]
    pieces = zip(shapes.items(), np.split(values, ends[:-1]), strict=True)
    return description, {key: piece.reshape(shape) for (key, shape), piece in pieces}
