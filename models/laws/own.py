"""The parameters of a law that a user wrote: the numbers that its constructor takes, and that it keeps by name."""

from __future__ import annotations

import inspect
import math
from functools import lru_cache
from numbers import Real
from typing import Any


@lru_cache(maxsize=64)
def constructor(family: type) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(family).parameters.values())


def arguments_of(law: object) -> dict[str, Any]:
    """Those that would build the law again. Empty unless it keeps each under its own name."""
    found = {}
    for parameter in constructor(type(law)):
        kept = [name for name in (parameter.name, f"_{parameter.name}") if hasattr(law, name)]
        kept = [name for name in kept if not inspect.ismethod(getattr(law, name))]
        if not kept or parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            return {}
        found[parameter.name] = getattr(law, kept[0])
    return found


def numbers_of(law: object) -> dict[str, float]:
    arguments = arguments_of(law).items()
    return {name: float(value) for name, value in arguments if isinstance(value, Real) and not isinstance(value, bool)}


def free_numbers(law: object) -> dict[str, float]:
    """Those that can be fitted, which is done on the scale of logarithms."""
    whole = {parameter.name for parameter in constructor(type(law)) if parameter.annotation in (int, "int")}
    return {name: value for name, value in numbers_of(law).items() if name not in whole and 0 < value < math.inf}
