"""Laws for the time until a move. Each is a frozen value defined by its cumulative hazard."""

from __future__ import annotations

from dataclasses import replace

from ..numerics.serialization import saved
from .base import Law, sharpness
from .derived import Maximum, Minimum, after
from .empirical import Empirical
from .families import (
    ErlangTruncatedExponential,
    Exponential,
    Gamma,
    Gumbel,
    Lognormal,
    Pareto,
    Power,
    Rayleigh,
    Scaled,
    Shaped,
    Weibull,
)
from .foreign import as_law

__all__ = [
    "Empirical",
    "ErlangTruncatedExponential",
    "Exponential",
    "Gamma",
    "Gumbel",
    "Law",
    "Lognormal",
    "Maximum",
    "Minimum",
    "Pareto",
    "Power",
    "Rayleigh",
    "Weibull",
    "after",
    "as_law",
    "sharpness",
]

SCALED: dict[str, type[Scaled]] = {law.name: law for law in (Exponential, Rayleigh)}
SHAPED: dict[str, type[Shaped]] = {
    law.name: law for law in (Weibull, Lognormal, Gamma, Power, Pareto, Gumbel, ErlangTruncatedExponential)
}
FAMILIES = (*SCALED, *SHAPED, Empirical.name)
for _law in (*SCALED.values(), *SHAPED.values(), Empirical):
    saved(_law.__name__)(_law)  # These names are public, so they are as fixed as a tag.
BOUNDED = (Power, Pareto)
"""Their scale bounds the stay, from above and from below, so their likelihood has a corner there."""


def make_law(family: str, scale: float, shape: float = 1.0) -> Law:
    """The law of that family. An empirical one starts out as a constant rate."""
    if family == Empirical.name:
        return Empirical((0.0,), (1 / scale,))
    return SCALED[family](scale) if family in SCALED else SHAPED[family](scale, shape)


def stretched(law: Law, factor: float) -> Law:
    """The law of a time that is `factor` times as long."""
    if isinstance(law, Empirical):
        return Empirical(tuple(time * factor for time in law.times), tuple(rate / factor for rate in law.rates))
    if isinstance(law, Scaled | Shaped):
        return replace(law, scale=law.scale * factor)
    raise TypeError(f"{law} has no scale")


def parameters(law: Law) -> tuple[float, ...]:
    """Those that are fitted: the scale and the shape, as far as the law has them."""
    return tuple(law._parameters.values())
