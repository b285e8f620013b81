"""Adding to a step that already holds many readings, without reading them all again.

Its time, its count and its last values stay exact. Its medians are taken afresh whenever the count has grown
by a sixteenth, and when the step closes. So the work for each reading does not grow with the length of a step.
"""

from __future__ import annotations

import numpy as np

from ...models.data.history import READING
from ...models.numerics.arrays import Array, Ragged

_MANY = 64
_GROWTH = 1 + 1 / 16


def crowded(ends: Ragged) -> Array:
    """Say from each asset's last two rows whether the last is such a step."""
    alone = ends.from_end("time", 2, -np.inf) < ends.from_end("time", 1, -np.inf)
    return alone & (ends.from_end("kind", 1, -1) == READING) & (ends.from_end("readings", 1, 0) >= _MANY)


def joined(takes_last: Array, old: Array, new: Array) -> tuple[Array, Array]:
    """Join the rows for the earlier and the later readings of one step, and say whether its medians still serve."""
    rows = new.copy()
    rows["first"], rows["readings"] = old["first"], old["readings"] + new["readings"]
    kept = np.where(takes_last, np.isnan(new["values"]), ~np.isnan(old["values"]))
    rows["values"] = np.where(kept, old["values"], new["values"])
    before, after = (np.floor(np.log(each["readings"]) / np.log(_GROWTH)) for each in (old, rows))
    return rows, before == after
