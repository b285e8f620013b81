"""What the checks can find in a signal."""

from __future__ import annotations

from typing import NamedTuple

ABNORMAL, OVER_LIMIT, STUCK, STEPPED = "abnormal", "over_limit", "stuck", "stepped"
MACHINE_KINDS = (ABNORMAL, OVER_LIMIT)
SENSOR_KINDS = (STUCK, STEPPED)


class Flag(NamedTuple):
    """A finding in one signal of one asset. `since` is a calendar time, in the class's unit."""

    signal: str
    kind: str
    since: float
