"""What a hidden semi-Markov model knows of each asset."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ...hidden.belief import Beliefs
from ...numerics.arrays import Ragged
from ...numerics.per_asset import PerAsset
from ...numerics.serialization import saved
from ...signals.transform import IndexState
from ...solver.tables.lattice import starts_of


@saved("HiddenState")
@dataclass(frozen=True, eq=False)
class HiddenState(PerAsset):
    """What the filter knows of each asset: its belief, and the state of its health index."""

    beliefs: Beliefs
    index: IndexState

    @cached_property
    def starts(self) -> Ragged:
        """The beliefs as the starting points that the solver takes."""
        return starts_of(self.beliefs)
