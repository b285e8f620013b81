"""What is read off the times of the events: the step that readings are pooled by, and the clock's resolution.

Lengths are in microseconds here, and `unit` is the length of the class's unit of time.
"""

from __future__ import annotations

import numpy as np

from ..kernel import Kernel, graph
from ..numerics.arrays import Array, Ragged
from .history import READING, REMOVAL
from .lives import failures

SECOND = 1_000_000
_MINUTE, _HOUR, _DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_STEPS_IN_A_LIFE, _STEPS_IN_A_HORIZON = 250, 7
# The median of fewer readings saves little work. It blurs a quick failure, and may lie between running and standing.
_FEWEST_TO_POOL = 5
_ROUND_STEPS = sorted(
    [n * length for n in (1, 2, 5, 10, 15, 30) for length in (SECOND, _MINUTE)]
    + [n * _HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
    + [n * _DAY for n in (1, 2, 4, 7, 14, 28)]
)
_CLOCKS = (_DAY, _HOUR, _MINUTE, SECOND)


def service_given(kernel: Kernel, events: Ragged, now: float, unit: int) -> Array:
    """Return the time up, the failures and the number of assets. Those of the parts of a fleet add.

    `events` has the state events, and the first reading of an asset whose record opens with one.
    """
    down = graph(kernel).down
    ends = np.append(events["time"][1:], 0)[: len(events.rows)]
    ends[events.offsets[1:][events.lengths > 0] - 1] = now
    resting = (events["kind"] > READING) & (down[events["state"]] | (events["kind"] == REMOVAL))
    return np.array([float((ends - events["time"])[~resting].sum()) * unit, failures(down, events).sum(), len(events)])


def choose_step(service: Array, gap: int | None, given_life: float | None, learn: bool, horizon: float) -> int:
    """Return the usual `gap` between readings, or a round share of a life and of a `horizon` if that is longer."""
    if gap is None:
        return _DAY
    watched, failed, assets = service.tolist()
    if given_life is None:
        life = watched / max(failed, assets / 10, 1)
    else:
        life = (watched + given_life) / (failed + 1) if learn and failed else given_life
    longest = life / _STEPS_IN_A_LIFE
    if learn:
        # A well-kept plant has few failures in much time, though its wear is no slower.
        longest = min(longest, horizon / _STEPS_IN_A_HORIZON)
    shorter = [step for step in _ROUND_STEPS if step <= longest]
    return shorter[-1] if shorter and shorter[-1] >= (_FEWEST_TO_POOL if learn else 2) * gap else gap


def clock_resolution(history: Ragged, unit: int) -> int:
    """The coarsest usual resolution that all state events fit."""
    times = np.rint(history["time"][history["kind"] > READING] * unit).astype(np.int64)
    common = int(np.gcd.reduce(np.diff(times))) if len(times) > 1 else 0
    fits = (r for r in _CLOCKS if common and common % r == 0)
    return next(fits, SECOND // 16)


def clock_marks(history: Ragged, unit: int) -> Ragged:
    """A few state events that rule out each resolution which any of them does."""
    events = history.rows[history["kind"] > READING]
    times = np.rint(events["time"] * unit).astype(np.int64)
    since = times - times[:1]
    marks = [0, (since != 0).argmax(), *((since % r != 0).argmax() for r in _CLOCKS)] if len(since) else []
    return Ragged.of(np.array([len(marks)]), events[marks])
