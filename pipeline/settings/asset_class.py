"""One kind of machine: what its settings say, and the model that it starts from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np

from ...connectors.store.corrections import UNCORRECTED, Corrections
from ...connectors.times import SECOND, UNITS
from ...models.estimation.priors import Guess, Priors, guessed_grades
from ...models.frailty import Frailty
from ...models.hidden.misclassification import confuses_up_and_down
from ...models.hidden.model import HiddenModel, Indicator
from ...models.kernel import Kernel, graph, mean_life
from ...models.maintenance.replacement import Costs
from ...models.numerics.arrays import Array
from ...models.signals.health_index import HealthIndex
from ...models.signals.load import LoadEffect
from .class_options import Off

if TYPE_CHECKING:
    from ..learning.pooled_prior import Pooled

# The cells of time are the same in every unit, so a change of unit changes no result.
_FIRST_CELL = SECOND // 16
_FIRST_PACE = 0.3
INDEX = "health index"


@dataclass(frozen=True, eq=False)
class Signal:
    """An indicator as the settings give it. What is None is learned."""

    name: str
    edges: Array | None
    matrix: Array | None
    """A row of NaN was not given."""


@dataclass(frozen=True, eq=False)
class AssetClass:
    name: str
    patterns: tuple[str, ...]
    kernel: Kernel
    """With the given parameters, and stand-ins where none are given."""
    guesses: tuple[Guess, ...]
    announced: tuple[str, ...]
    signals: tuple[Signal, ...]
    unit_name: str
    horizons: tuple[float, ...]
    step: int | None
    stale_after: int | None
    learn: bool
    stages: int | None
    pace: bool | float | None
    """A number is the spread itself."""
    half_life: int | None
    prior: tuple[float, float] | None
    off: Off | None
    load: str | None
    by_mode: bool
    costs: Costs | None
    misclassification: Array | None
    """The wrong grades that are given, as in `Priors`."""
    fingerprint: str
    """Changes with any of the above."""
    pooled: Pooled | None = None
    """What `wearline fleet` learned of the class, if that is its prior."""
    corrections: Corrections = UNCORRECTED
    """What is put right as its events are read from the log."""
    # A rebuild fills these in, and replaces `signals` by those that it uses. An index is the last of them.
    inputs: tuple[str, ...] = ()
    index: HealthIndex | None = None
    effect: LoadEffect | None = None

    @property
    def columns(self) -> int:
        return len(self.signals) + len(self.inputs)

    @property
    def read(self) -> list[str]:
        """The signals that come from the log."""
        return [signal.name for signal in self.signals[: len(self.signals) - bool(self.index)]] + list(self.inputs)

    @property
    def read_columns(self) -> list[int]:
        return [k for k in range(self.columns) if not (self.index and k == len(self.signals) - 1)]

    @property
    def operating_signals(self) -> set[str | None]:
        return {self.load, self.off and self.off.signal}

    @property
    def named_signals(self) -> set[str]:
        return {signal.name for signal in self.signals} | set(filter(None, self.operating_signals))

    @property
    def may_have_stages(self) -> bool:
        given = self.misclassification is not None or any(signal.matrix is not None for signal in self.signals)
        return self.stages > 1 if self.stages else not (given or bars_stages(self.kernel, self.learn))

    @property
    def given_life(self) -> tuple[float, float] | None:
        """The user's guess of a life, and how many failures it is worth."""
        scaled = all(
            g.scale
            for g, t in zip(self.guesses, self.kernel.transitions, strict=True)
            if t.source not in self.kernel.down
        )
        return self.prior or ((life, 1.0) if scaled and math.isfinite(life := mean_life(self.kernel)) else None)

    @property
    def given_grades(self) -> Array | None:
        return None if self.misclassification is None else guessed_grades(self.misclassification)

    @property
    def failures_are_uncertain(self) -> bool:
        return confuses_up_and_down(self.misclassification, self.kernel)

    @property
    def unscorable(self) -> str | None:
        """Why its forecasts cannot be set against what followed, if they cannot."""
        if not self.failures_are_uncertain:
            return None
        return (
            f"The forecasts of {self.name} cannot be scored: by its misclassification an inspection may mistake "
            "up for down, or down for up, so its failures are not known."
        )

    @property
    def unit(self) -> int:
        return UNITS[self.unit_name]

    def matches(self, asset: str) -> bool:
        return matches(asset, self.patterns)

    @property
    def priors(self) -> Priors:
        matrices = tuple(signal.matrix for signal in self.signals)
        return Priors(self.guesses, matrices, min(self.horizons), self.misclassification)

    def model(self, edges: list[Array], instant: int, now: float = 0.0) -> HiddenModel:
        """The given model on these bands. A row of B that was not given says nothing."""
        indicators = []
        for signal, cuts in zip(self.signals, edges, strict=True):
            even = np.full((len(self.kernel.states), len(cuts) + 1), 1 / (len(cuts) + 1))
            given = even if signal.matrix is None else signal.matrix
            indicators.append(Indicator(cuts, np.where(np.isnan(given), even, given)))
        announced = np.isin(self.kernel.states, self.announced)
        times = _FIRST_CELL / self.unit, instant / self.unit
        fading = (self.half_life / self.unit, now) if self.half_life else None
        return HiddenModel(
            self.kernel,
            announced,
            tuple(indicators),
            *times,
            pace=self.given_pace,
            fading=fading,
            misclassification=self.given_grades,
        )

    @property
    def given_pace(self) -> Frailty:
        return Frailty(_FIRST_PACE if self.pace is True else float(self.pace or 0))


def matches(asset: str, patterns: tuple[str, ...]) -> bool:
    return any(asset == pattern or fnmatchcase(asset, pattern) for pattern in patterns)


def bars_stages(kernel: Kernel, learn: bool) -> str:
    net = graph(kernel)
    if not learn:
        return "stages are learned, so they cannot go with given parameters"
    if (~net.down).sum() > 1 or not net.failures.any():
        return "they need a class with one up state, and a move out of it"
    return "they cannot go with an age clock, unless every repair renews" * ages_through_repairs(kernel)


def ages_through_repairs(kernel: Kernel) -> bool:
    net = graph(kernel)
    return bool(net.on_age.any() and (net.down[net.source] & ~net.down[net.target] & ~net.renews).any())
