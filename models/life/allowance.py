"""What a forecast allows for when a signal shows something that none of its models can account for.

No failure has taught what such a flag means, so this is a rule of thumb. With a set chance the asset is on its way to
failing, and then it is as likely to last as long again as the flag has as it is not to.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

_IF_ABNORMAL, _IF_THE_SENSOR_IS_FAULTY = 0.3, 0.1
# A flag counts as at least so old, and at most, in shortest horizons.
_YOUNGEST, _OLDEST = 0.1, 4


class Allowance(NamedTuple):
    """For each asset, the chance that its flag spells failure, and its median time to that if so."""

    chance: Array
    median: Array

    @classmethod
    def of(cls, abnormal: Array, faulty: Array, on_trend: Array, horizons: Sequence[float]) -> Allowance:
        """Take how long each kind of flag has lasted, or NaN. A share that rests `on_trend` has wear in view."""
        chance = np.where(np.isfinite(abnormal), _IF_ABNORMAL * (1 - on_trend), 0)
        chance = np.maximum(chance, _IF_THE_SENSOR_IS_FAULTY * np.isfinite(faulty))
        lasted = np.nan_to_num(np.fmin(abnormal, faulty))
        return cls(chance, np.clip(lasted, _YOUNGEST * min(horizons), _OLDEST * min(horizons)))

    def survival(self, times: Array) -> Array:
        """Return the factor `[asset, time]` by which it lowers each curve."""
        return 1 - self.chance[:, None] * times / (times + self.median[:, None])

    def at_worst(self, times: Array) -> Array:
        """Return the further factor if each flag does spell failure."""
        return self._replace(chance=1.0 * (self.chance > 0)).survival(times) / self.survival(times)
