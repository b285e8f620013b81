"""The compiled loops that take in one reading after another. Each starts afresh where a life begins."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiling import Records, compiled, entry_point

LINE = np.dtype([(name, "f8") for name in ("weight", "t", "tt", "y", "ty")])
"""The fading sums of a least-squares line, with times counted from the latest reading."""
SEEN = np.dtype([(name, "f8") for name in ("count", "first", "last", "baseline", "calm", "value")])
"""One signal in one life: its readings' count, first and last time, its early mean, when it was last near that,
and its last value."""
MEMBER = np.dtype([(name, "f8") for name in ("power", "offset", "slope_noise", "level_noise")])
"""A Kalman filter of a level and a slope. The slope grows as (rise + offset) ** power. Noises are variances."""
ESTIMATE = np.dtype([(name, "f8") for name in ("level", "slope", "xx", "xv", "vv", "score", "total")])
"""A member's mean and covariance, and the log-likelihood of its predictions: fading, and in all."""

_DEGREES_OF_FREEDOM = 5.0
_OUTLIER = 3.0
# A member has lost the signal when its log-likelihood lies so far below the best.
_LOST = 10.0
_READINGS_IN_A_BASELINE = 8


@entry_point
def follow_lines(
    offsets: Array,
    clock: Array,
    begins: Array,
    values: Array,
    spans: Array,
    gap: float,
    lines: Records,
    seen: Records,
    summary: Array,
    places: Array,
    kept: Array,
) -> None:
    """Update a line for each signal and span, and `summary` `[asset, signal, baseline | levels | slopes]`.

    The summary after a row is copied to that row's place in `kept`, unless the place is negative.
    """
    count = len(spans)
    for asset in range(len(offsets) - 1):
        for row in range(offsets[asset], offsets[asset + 1]):
            for signal in range(values.shape[1]):
                own, value = seen[asset, signal], values[row, signal]
                if begins[row]:
                    own.count = 0
                    for k in range(summary.shape[2]):
                        summary[asset, signal, k] = 0
                if not math.isnan(value):
                    if own.count == 0:
                        own.first = own.last = clock[row]
                    own.count += 1
                    if clock[row] - own.first <= spans[count // 2]:
                        summary[asset, signal, 0] += (value - summary[asset, signal, 0]) / own.count
                    step, own.last, own.value = clock[row] - own.last, clock[row], value
                    for k in range(count):
                        line, fade = lines[asset, signal, k], math.exp(-step / spans[k]) * (own.count > 1)
                        line.tt = fade * (line.tt - 2 * step * line.t + step * step * line.weight)
                        line.ty = fade * (line.ty - step * line.y)
                        line.t = fade * (line.t - step * line.weight)
                        line.weight, line.y = fade * line.weight + 1, fade * line.y + value
                        spread = line.tt - line.t * line.t / line.weight + 0.1 * gap * gap
                        slope = (line.ty - line.t * line.y / line.weight) / spread
                        summary[asset, signal, 1 + k] = (line.y - slope * line.t) / line.weight
                        summary[asset, signal, 1 + count + k] = slope
                if places[row] >= 0:
                    for k in range(summary.shape[2]):
                        kept[places[row], signal, k] = summary[asset, signal, k]


@entry_point
def follow_trends(
    offsets: Array,
    clock: Array,
    begins: Array,
    values: Array,
    members: Records,
    noise: float,
    first_slope: float,
    first_slope_variance: float,
    fading: float,
    estimates: Records,
    seen: Records,
) -> None:
    """Update each asset's bank of filters `[asset, member]`. A value rises by about 1 from new to failed."""
    for asset in range(len(offsets) - 1):
        own = seen[asset]
        for row in range(offsets[asset], offsets[asset + 1]):
            value = values[row]
            if begins[row]:
                own.count = 0
            if math.isnan(value):
                continue
            if own.count == 0:
                own.first = own.last = own.calm = clock[row]
                own.baseline = value
            own.count += 1
            step, own.last, own.value = clock[row] - own.last, clock[row], value
            if value <= own.baseline + 2 * math.sqrt(noise):
                own.calm = clock[row]
                if own.count <= _READINGS_IN_A_BASELINE:
                    own.baseline += (value - own.baseline) / own.count
            for k in range(len(members)):
                member, now = members[k], estimates[asset, k]
                if own.count == 1:
                    now.level, now.slope, now.score, now.total = value, first_slope, 0.0, 0.0
                    now.xx, now.xv, now.vv = noise, 0.0, first_slope_variance
                    continue
                rise = max(now.level - own.baseline, 0.0) + member.offset
                growth = min(max(member.power * max(now.slope, 0.0) * step / rise, -0.7), 1.0)
                gain = 1 + growth * (1 + growth * (0.5 + growth / 6))
                reach = step * (1 + growth * (0.5 + growth / 6))
                level, slope, added = now.level + reach * now.slope, gain * now.slope, member.slope_noise * step
                xx = now.xx + reach * (2 * now.xv + reach * now.vv) + added * step * step / 3
                xx += member.level_noise * step
                xv, vv = gain * (now.xv + reach * now.vv) + added * step / 2, gain * gain * now.vv + added
                error, variance = value - level, xx + noise
                size = error * error / variance
                fit = -0.5 * (math.log(variance) + (_DEGREES_OF_FREEDOM + 1) * math.log1p(size / _DEGREES_OF_FREEDOM))
                now.score, now.total = fading * now.score + fit, now.total + fit
                # A lone spike must not bend the line.
                variance *= max(math.sqrt(size) / _OUTLIER, 1.0)
                now.level, now.slope = level + xx / variance * error, slope + xv / variance * error
                now.xx, now.xv, now.vv = xx - xx * xx / variance, xv - xx * xv / variance, vv - xv * xv / variance
            _rejoin(estimates[asset])


@compiled
def _rejoin(estimates: Records) -> None:
    """Let members that have lost the signal go on from the best one, so that a stiff one can follow a new course."""
    best = estimates[0]
    for k in range(1, len(estimates)):
        if estimates[k].score > best.score:
            best = estimates[k]
    for k in range(len(estimates)):
        now = estimates[k]
        if now.score < best.score - _LOST:
            now.level, now.slope, now.score = best.level, best.slope, best.score - _LOST / 2
            now.xx, now.xv, now.vv = best.xx, best.xv, best.vv
