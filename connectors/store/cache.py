"""Learned state, kept so that a restart is quick. It can always be rebuilt from the log."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .database import Store


def save(store: Store, name: str, description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """The arrays are stored end to end in one column of doubles, and their shapes with the description."""
    shapes = {key: array.shape for key, array in arrays.items()}
    values = np.concatenate([np.ravel(array) for array in arrays.values()], dtype=np.float64)
    with store.transaction() as cursor:
        cursor.execute("DELETE FROM learned WHERE class = ?", [name])
        cursor.execute("DELETE FROM learned_numbers WHERE class = ?", [name])
        cursor.execute("INSERT INTO learned VALUES (?, ?)", [name, json.dumps({**description, "shapes": shapes})])
        cursor.register("numbers", pd.DataFrame({"position": np.arange(len(values)), "value": values}, copy=False))
        cursor.execute("INSERT INTO learned_numbers SELECT ?, position, value FROM numbers", [name])


def load(store: Store, name: str) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    with store.transaction() as cursor:
        found = cursor.execute("SELECT description FROM learned WHERE class = ?", [name]).fetchone()
        query = "SELECT position, coalesce(value, 'nan') AS value FROM learned_numbers WHERE class = ?"
        stored = cursor.execute(query, [name]).fetchnumpy()
    if found is None:
        return None
    description = json.loads(found[0])
    shapes = description.pop("shapes")
    ends = np.cumsum([np.prod(shape, dtype=np.int64) for shape in shapes.values()])
    if len(stored["value"]) != ends[-1]:
        return None
    values = np.empty(ends[-1])
    values[stored["position"]] = stored["value"]
    pieces = zip(shapes.items(), np.split(values, ends[:-1]), strict=True)
    return description, {key: piece.reshape(shape) for (key, shape), piece in pieces}
