"""Learned values as JSON and arrays of numbers, and back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, Ragged

_T = TypeVar("_T")
_GIVEN = {"given": True}
# Nothing but these is ever made from what is read.
_KINDS: dict[str, type] = {}
_TAGS: dict[type, tuple[str, Mapping[str, str]]] = {}


def saved(tag: str, **stored_names: str) -> Callable[[type[_T]], type[_T]]:
    """Mark a dataclass or a named tuple as one that can be saved.

    Files outlive releases, so the tag never changes, and a renamed field gives the name under which it is stored.
    """

    def register(kind: type[_T]) -> type[_T]:
        if _KINDS.setdefault(tag, kind) is not kind:
            raise ValueError(f"the tag {tag!r} is taken")
        _TAGS[kind] = tag, stored_names
        return kind

    return register


saved("Ragged")(Ragged)


def encode(item: Any, arrays: dict[str, Array], given: object = _GIVEN) -> Any:
    """Return a value as JSON, and move its arrays to `arrays`. What is `given` is left out, for `decode` to put in."""
    if item is given:
        return _GIVEN
    if isinstance(item, np.ndarray) and item.dtype.names:
        return {"records": {name: encode(item[name], arrays) for name in item.dtype.names}, "axes": item.ndim}
    if isinstance(item, np.ndarray):
        key, where = str(len(arrays)), np.flatnonzero(item)
        # Statistics, above all, are mostly zeros.
        sparse = len(where) < item.size / 3
        arrays |= {key: item.flat[where], f"{key} at": where} if sparse else {key: item}
        return {"array": key, "type": item.dtype.str, "shape": item.shape}
    if type(item) in _TAGS:
        tag, stored = _TAGS[type(item)]
        names = [field.name for field in fields(item) if field.init] if is_dataclass(item) else item._fields
        return {"kind": tag, "fields": {stored.get(n, n): encode(getattr(item, n), arrays, given) for n in names}}
    if isinstance(item, list | tuple):
        return {"list" if isinstance(item, list) else "tuple": [encode(entry, arrays, given) for entry in item]}
    return item.item() if isinstance(item, np.generic) else item


def decode(stored: Any, arrays: Mapping[str, Array], given: object = None) -> Any:
    """Return the value that `encode` was given."""
    if not isinstance(stored, dict):
        return stored
    if stored == _GIVEN:
        return given
    if "records" in stored:
        columns = {name: decode(column, arrays) for name, column in stored["records"].items()}
        axes, first = stored.get("axes", 1), next(iter(columns.values()))
        records = np.zeros(first.shape[:axes], [(n, c.dtype, c.shape[axes:]) for n, c in columns.items()])
        for name, column in columns.items():
            records[name] = column
        return records
    if "array" in stored:
        array, where = np.zeros(stored["shape"], stored["type"]), arrays.get(f"{stored['array']} at")
        array.reshape(-1)[slice(None) if where is None else where.astype(np.int64)] = arrays[stored["array"]].ravel()
        return array
    if "kind" in stored:
        kind = _KINDS[stored["kind"]]
        names = {old: name for name, old in _TAGS[kind][1].items()}
        return kind(**{str(names.get(n, n)): decode(part, arrays, given) for n, part in stored["fields"].items()})
    ((sort, entries),) = stored.items()
    return {"list": list, "tuple": tuple}[sort](decode(entry, arrays, given) for entry in entries)
