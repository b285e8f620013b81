"""The wall clock. All that learns or forecasts is given the time, and never reads it."""

import time


def wall_time() -> int:
    """Return the present, in microseconds since 1970."""
    return time.time_ns() // 1000
