"""One kind of machine, as its settings describe it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ...models.life.spec import ClassSpec
from ...models.numerics.arrays import Array
from .class_options import Off


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetClass(ClassSpec):
    """What the life models are told of a class, and how its assets and their readings are found in the log."""

    name: str
    patterns: tuple[str, ...]
    unit_name: str
    step: int | None
    stale_after: int | None
    off: Off | None
    load: str | None
    by_mode: bool
    fingerprint: str
    """Changes with any of its settings."""

    @property
    def operating_signals(self) -> set[str]:
        """The signals that tell how it is run, and not how it wears."""
        return set(filter(None, (self.load, self.off and self.off.signal)))

    @property
    def named_signals(self) -> set[str]:
        limited = {limit.signal for limit in self.fails_at}
        held = () if isinstance(self.on_change, bool) else self.on_change
        return {signal.name for signal in self.signals} | limited | set(held) | self.operating_signals

    @property
    def sampled_signals(self) -> set[str]:
        """The signals with a given matrix. That is for one reading, and not for a step's median."""
        return {signal.name for signal in self.signals if signal.matrix is not None}

    def takes_last(self, signals: Sequence[str]) -> Array:
        """Mark the signals of which a step's last value counts: those, and the ones whose last value holds."""
        return self.held(signals) | np.array([name in self.sampled_signals for name in signals], bool)

    @property
    def unscorable(self) -> str | None:
        """Why its forecasts cannot be set against what followed, if they cannot."""
        if not self.failures_are_uncertain:
            return None
        return (
            f"The forecasts of {self.name} cannot be scored: by its misclassification an inspection may mistake "
            "up for down, or down for up, so its failures are not known."
        )

    def matches(self, asset: str) -> bool:
        return matches(asset, self.patterns)


def matches(asset: str, patterns: tuple[str, ...]) -> bool:
    return any(asset == pattern or fnmatchcase(asset, pattern) for pattern in patterns)
