"""Warnings that point at the user's own line, however deep in the library they arise."""

from __future__ import annotations

import inspect
import warnings

from ..kernel import Kernel, graph

_PACKAGE = __name__.rsplit(".", 2)[0] + "."


def caution(text: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def caution_if_never_down(kernel: Kernel) -> None:
    if not kernel.down:
        caution("No state is down, so the asset cannot fail and is always available. Name the down states with down=.")


def caution_if_ageless(kernel: Kernel, argument: str, instead: str) -> None:
    if not graph(kernel).on_age.any():
        caution(f'{argument} has no effect, since no Transition has clock="age". {instead}')
