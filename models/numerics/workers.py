"""Who does the work on the parts of a fleet. The estimators ask for sums and samples, and never touch a part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`. The caller may spread the work over threads or machines, or end it by raising."""


class Workers:
    """A mapper for parts in this process. A subclass may hold them elsewhere, and give out only handles."""

    def __init__(self, mapper: Mapper = map) -> None:
        self._mapper = mapper

    @staticmethod
    def of(mapper: Mapper) -> Workers:
        return mapper if isinstance(mapper, Workers) else Workers(mapper)

    def __call__(self, function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
        """Each part's result, brought here."""
        return list(self._mapper(function, parts))

    def keep(self, function: Callable[..., Any], *parts: Sequence[Any]) -> list[Any]:
        """Results that stay with their parts, as parts for further work. Several sequences are zipped."""
        return list(map(function, *parts))

    def fetch(self, parts: Sequence[Any]) -> list[Any]:
        return list(parts)

    def total(self, function: Callable[[Any], Any], parts: Sequence[Any]) -> Any:
        return reduce(add, self._mapper(function, parts))
