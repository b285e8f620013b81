"""What the user has declared of a class of assets. Nothing in it is learned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.misclassification import confuses_up_and_down, guessed_grades
from ..estimation.priors import Guess
from ..features.levels import Limit
from ..frailty import Frailty
from ..kernel import Kernel, embedded_chain, graph, mean_life
from ..maintenance.replacement import Costs
from ..numerics.arrays import Array
from ..signals.transform import Signal

__all__ = ["ClassSpec", "Guess", "Limit", "ages_through_repairs", "bars_stages"]

_FIRST_PACE = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassSpec:
    """A class as the life models see it. Times are in its unit, unless it says otherwise."""

    kernel: Kernel
    """The states and moves, with the given parameters, and stand-ins where none are given."""
    guesses: tuple[Guess, ...]
    announced: tuple[str, ...]
    horizons: tuple[float, ...]
    unit: int
    """The length of its unit of time, in microseconds."""
    signals: tuple[Signal, ...] = ()
    learn: bool = True
    stages: int | None = None
    pace: bool | float | None = None
    """A number is the spread itself."""
    half_life: int | None = None
    """In microseconds."""
    prior: tuple[float, float] | None = None
    costs: Costs | None = None
    fails_at: tuple[Limit, ...] = ()
    on_change: tuple[str, ...] | bool = False
    """The signals that are sent only when they move, or True for all."""
    misclassification: Array | None = None
    """The wrong grades that are given, as in `Priors`."""

    @property
    def down(self) -> Array:
        """For each state, whether it is down."""
        return graph(self.kernel).down

    @property
    def causes(self) -> tuple[str, ...]:
        """The down states, in the order of the states."""
        return tuple(state for state in self.kernel.states if state in self.kernel.down)

    def held(self, signals: Sequence[str]) -> Array:
        """Mark those of the signals whose last value holds."""
        return np.array([self.on_change is True or name in (self.on_change or ()) for name in signals], bool)

    def offered(self, signals: Sequence[str]) -> tuple[str, ...]:
        """Return those of the signals that may shape its forecasts. The others are only checked."""
        named = {signal.name for signal in self.signals} | {limit.signal for limit in self.fails_at}
        return tuple(name for name in signals if name in named or (self.learn and not self.signals))

    @property
    def failures_are_announced(self) -> bool:
        return set(self.kernel.down) <= set(self.announced)

    @property
    def failures_are_uncertain(self) -> bool:
        """Whether an inspection can take an up state for a down one, or the reverse."""
        return confuses_up_and_down(self.misclassification, self.kernel)

    @property
    def has_silent_moves(self) -> bool:
        return any({move.source, move.target}.isdisjoint(self.announced) for move in self.kernel.transitions)

    @property
    def may_have_stages(self) -> bool:
        given = self.misclassification is not None or any(signal.matrix is not None for signal in self.signals)
        return self.stages > 1 if self.stages else not (given or bars_stages(self.kernel, self.learn))

    @property
    def learns_from_signals(self) -> bool:
        """Whether raw signals are its only way to see wear, and its failures are dated well enough to learn from."""
        given = self.misclassification is not None or any(signal.matrix is not None for signal in self.signals)
        return self.learn and not given and (~self.down).sum() == 1 and self.failures_are_announced

    @property
    def learns_from_records(self) -> bool:
        """Whether an asset's own past may shape its forecast. A law of failure in the settings rules that out."""
        named = (guess.family for guess, fails in zip(self.guesses, graph(self.kernel).failures, strict=True) if fails)
        return self.learns_from_signals and not any(named)

    @property
    def given_scales(self) -> list[float | None]:
        """The scale that the user gave to each move out of an up state."""
        up = ~self.down[graph(self.kernel).source]
        return [guess.scale for guess, counts in zip(self.guesses, up, strict=True) if counts]

    @property
    def given_life(self) -> tuple[float, float] | None:
        """The user's guess of a life, and how many failures it is worth."""
        if self.prior or not all(self.given_scales):
            return self.prior
        life = mean_life(self.kernel)
        return (life, 1.0) if math.isfinite(life) else None

    @property
    def given_stays(self) -> float | None:
        """The mean stays in the up states that end, added up, if the user gave all their scales."""
        if not all(self.given_scales):
            return None
        stays = embedded_chain(self.kernel)[1][~self.down]
        return float(stays[np.isfinite(stays)].sum())

    @property
    def given_grades(self) -> Array | None:
        return None if self.misclassification is None else guessed_grades(self.misclassification)

    @property
    def given_pace(self) -> Frailty:
        return Frailty(_FIRST_PACE if self.pace is True else float(self.pace or 0))


def bars_stages(kernel: Kernel, learn: bool) -> str:
    """Say why a class cannot have stages, if it cannot."""
    net = graph(kernel)
    if not learn:
        return "stages are learned, so they cannot go with given parameters"
    if (~net.down).sum() > 1 or not net.failures.any():
        return "they need a class with one up state, and a move out of it"
    return "they cannot go with an age clock, unless every repair renews" if ages_through_repairs(kernel) else ""


def ages_through_repairs(kernel: Kernel) -> bool:
    net = graph(kernel)
    return bool(net.on_age.any() and (net.down[net.source] & ~net.down[net.target] & ~net.renews).any())
