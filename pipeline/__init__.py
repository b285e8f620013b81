"""Wires the connectors to the models, and owns the clock.

The names exported here are public. The modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..connectors.errors import UserError
    from .api.plant import Plant
    from .api.results import EventError

__all__ = ["EventError", "Plant", "UserError"]

_HOMES = {"EventError": ".api.results", "Plant": ".api.plant", "UserError": "..connectors.errors"}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
