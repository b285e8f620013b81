"""What a fit needs to know of a law that is not one of wearline's families."""

from __future__ import annotations

from ..kernel import Transition
from ..laws import SCALED, SHAPED, Empirical, Law
from ..laws.own import arguments_of, constructor, numbers_of
from .caution import caution

FAMILY_TYPES = (*SCALED.values(), *SHAPED.values(), Empirical)
"""A subclass of one of these may have any hazard, so it does not count."""


def first_guess(family: type[Law]) -> Law:
    """Return the family's law with its defaults, and 1 for each parameter that has none."""
    ones = {parameter.name: 1.0 for parameter in constructor(family) if parameter.default is parameter.empty}
    try:
        return family(**ones)
    except (TypeError, ValueError) as error:
        raise TypeError(f"give {family.__name__} a first guess of its parameters, as in Weibull(10, 2)") from error


def check_parameters(move: Transition) -> None:
    """Says which of a law's numbers a fit will leave as they were given."""
    law = move.law
    if isinstance(law, Empirical) or law._PARAMETERS:
        return
    if not law._parameters:
        caution(
            f"The law of {move} is kept as it was given, not fitted. A subclass of Law is fitted if its constructor "
            "takes positive numbers, and it keeps each argument in an attribute of the same name."
        )
        return
    if numbers_of(type(law)(**arguments_of(law))) != numbers_of(law):
        raise ValueError(f"{type(law).__name__} cannot be fitted, since it does not keep its arguments as they came")
    if kept := [name for name in numbers_of(law) if name not in law._parameters]:
        caution(f"The {', '.join(kept)} of {move} is kept as it was given. Only positive floats are fitted.")


def is_own(law: Law) -> bool:
    return law._PARAMETERS is None
