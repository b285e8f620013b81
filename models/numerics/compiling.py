"""Decorators for the few loops that numba compiles."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable)
# A structured array or one of its records, whose fields type checkers cannot follow.
Records = Any

# The loops allocate nothing, so they can do without reference counts, which would cost more than the work.
_jit = partial(cast(Any, numba.njit), nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def compiled(function: _F) -> _F:
    """For a function that only compiled code calls. Leaving out its Python wrapper saves time in compiling."""
    return _jit(no_cpython_wrapper=True)(function)


def entry_point(function: _F) -> _F:
    try:
        return _jit(cache=True)(function)
    except RuntimeError:  # There is no folder to write the cache to.
        return _jit()(function)
