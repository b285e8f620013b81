"""Semi-Markov models: build one, fit it to a DataFrame, solve it, simulate it and plot it.

The names exported here, and in `wearline.models.discrete`, are public. The modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .kernel import Kernel, Transition
from .laws import (
    Empirical,
    ErlangTruncatedExponential,
    Exponential,
    Gamma,
    Gumbel,
    Law,
    Lognormal,
    Maximum,
    Minimum,
    Pareto,
    Power,
    Rayleigh,
    Weibull,
)

if TYPE_CHECKING:
    from .library.closed import closed_kernel, fit_closed
    from .library.empirical_kernel import EmpiricalKernel
    from .library.fitted import Fit
    from .library.fitting import fit
    from .library.plots import plot
    from .library.sampling import simulate
    from .library.sojourns import Sojourns, empirical_sojourns, sojourns
    from .library.solution import AccuracyWarning, Solution, solve

__all__ = [
    "AccuracyWarning",
    "Empirical",
    "EmpiricalKernel",
    "ErlangTruncatedExponential",
    "Exponential",
    "Fit",
    "Gamma",
    "Gumbel",
    "Kernel",
    "Law",
    "Lognormal",
    "Maximum",
    "Minimum",
    "Pareto",
    "Power",
    "Rayleigh",
    "Sojourns",
    "Solution",
    "Transition",
    "Weibull",
    "closed_kernel",
    "empirical_sojourns",
    "fit",
    "fit_closed",
    "plot",
    "simulate",
    "sojourns",
    "solve",
]

# Loaded at first use, since every import of a module below `models` runs this file.
_LIBRARY = {
    "closed": ("closed_kernel", "fit_closed"),
    "fitted": ("Fit",),
    "fitting": ("fit",),
    "plots": ("plot",),
    "empirical_kernel": ("EmpiricalKernel",),
    "sampling": ("simulate",),
    "sojourns": ("Sojourns", "empirical_sojourns", "sojourns"),
    "solution": ("AccuracyWarning", "Solution", "solve"),
}


def __getattr__(name: str) -> Any:
    for module, names in _LIBRARY.items():
        if name in names:
            return getattr(import_module(f".library.{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
