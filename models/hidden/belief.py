"""What the filter believes of each asset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.history import blank_context
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved

CELL = np.dtype([("state", "i2"), ("entry", "f8"), ("birth", "f8"), ("mass", "f8"), ("pace", "i2")])


@saved("Beliefs")
@dataclass(frozen=True, eq=False)
class Beliefs(PerAsset):
    """Each asset's belief over its state, the time it entered it, and its time of birth.

    `context` holds what is known for sure. An asset out of service has no cells.
    """

    cells: Ragged
    context: Array

    @classmethod
    def blank(cls, assets: int) -> Beliefs:
        return cls(Ragged.empty(assets, CELL), blank_context(assets))
