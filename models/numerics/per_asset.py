"""Values that hold something for each asset of a fleet, and can be cut up and joined by asset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from .arrays import Array


@dataclass(frozen=True, eq=False)
class PerAsset:
    """A frozen dataclass whose fields each have one entry for each asset.

    A field is an array with the assets on its first axis, a `Ragged`, another `PerAsset`, or a tuple of those.
    """

    def take(self, assets: Array) -> Self:
        return type(self)(*_take(self._fields(), assets))

    def put(self, assets: Array, other: Self) -> Self:
        """Return a copy in which `assets` have the entries of `other`."""
        return type(self)(*_put(self._fields(), assets, other._fields()))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """Return the assets of all parts, one part after another."""
        return cls(*_stack([part._fields() for part in parts]))

    def _fields(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))


def _take(value: Any, assets: Array) -> Any:
    if isinstance(value, tuple):
        return tuple(_take(entry, assets) for entry in value)
    return value[assets] if isinstance(value, np.ndarray) else value.take(assets)


def _put(value: Any, assets: Array, other: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_put(old, assets, new) for old, new in zip(value, other, strict=True))
    if isinstance(value, np.ndarray):
        value = value.copy()
        value[assets] = other
        return value
    return value.put(assets, other)


def _stack(values: Sequence[Any]) -> Any:
    if isinstance(values[0], tuple):
        return tuple(map(_stack, zip(*values, strict=True)))
    return np.concatenate(values) if isinstance(values[0], np.ndarray) else type(values[0]).stack(values)
