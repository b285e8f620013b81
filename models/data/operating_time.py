"""Operating time: an asset's clocks stand still while it is switched off, unless it is down."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, Ragged
from .history import READING, REMOVAL

SWITCH = np.dtype([("time", "f8"), ("value", "f8")])
# Until an asset has been watched for a while, it is taken to run all the time.
_PRIOR_WEIGHT = 0.02


def at_rows(history: Ragged, switches: Ragged, before: Array) -> Array:
    """At each row, the value of the asset's latest switch, or else its value `before`."""
    merged, rows = _merged(history, switches)
    return _held(merged, merged["value"], ~np.isnan(merged["value"]), before)[rows]


def stop_clocks(history: Ragged, switches: Ragged, before: Array, down: Array, memory: float) -> None:
    """Write `idle`, `off`, `down` and the duty into the rows. A switch is 1 for off.

    `before` is each asset's last row before these, with a time of NaN if there is none. The duty
    weighs time less by a factor of e for each `memory` that it lies back.
    """
    merged, rows = _merged(history, switches)
    owner, time, first = merged.owner, merged["time"], merged.offsets[:-1][merged.owner]
    told, resting = np.zeros(len(time), bool), np.zeros(len(time), bool)
    told[rows], resting[rows] = history["kind"] > READING, down[history["state"]] | (history["kind"] == REMOVAL)
    off_values, switched = merged["value"] > 0, ~np.isnan(merged["value"])
    was_off, was_down = (
        merged.carry(off_values, switched, before["off"])[0],
        merged.carry(resting, told, before["down"])[0],
    )
    gap = np.nan_to_num(time - merged.carry(time, np.ones(len(time), bool), before["time"])[0])
    total = np.cumsum(np.append(0, gap * (was_off & ~was_down)))
    history["idle"][:] = (before["idle"][owner] + total[1:] - total[first])[rows]
    history["off"][:], history["down"][:] = (
        np.where(switched, off_values, was_off)[rows],
        np.where(told, resting, was_down)[rows],
    )

    # A leap between assets lets one running sum serve them all.
    decay = np.minimum(gap / memory, 50.0)
    opening = np.arange(len(time)) == first
    clock, watched = np.cumsum(decay + 100.0 * opening), -np.expm1(-decay) * ~was_down
    sums = []
    for added, carried in (
        (watched * ~was_off, before["duty"] * before["duty_weight"]),
        (watched, before["duty_weight"]),
    ):
        added = added + opening * carried[owner] * np.exp(-decay)
        sums.append(np.exp(np.logaddexp.accumulate(np.log(added + 1e-300) + clock) - clock)[rows])
    history["duty"][:], history["duty_weight"][:] = sums[0] / np.maximum(sums[1], 1e-30), sums[1]


def recent_duty(history: Ragged, now: float, memory: float) -> Array:
    duty, weight, off, down = (history.from_end(name, 1, 0.0) for name in ("duty", "duty_weight", "off", "down"))
    kept = np.exp(-(now - history.from_end("time", 1, now)) * (1 - down) / memory)
    watched, ran = weight * kept + 1 - kept, duty * weight * kept + (1 - kept) * (1 - off)
    prior = _PRIOR_WEIGHT * (1 - watched)
    return np.clip((ran + prior) / (watched + prior), 0, 1)


def _merged(history: Ragged, switches: Ragged) -> tuple[Ragged, Array]:
    """Switches and rows in one order of time, and where the rows are in it. A switch comes before a row of its time."""
    rows = np.zeros(len(history.rows), SWITCH)
    rows["time"], rows["value"] = history["time"], np.nan
    both = np.concatenate([switches.rows, rows])
    order = np.lexsort((both["time"], np.concatenate([switches.owner, history.owner])))
    return Ragged(switches.offsets + history.offsets, both[order]), np.flatnonzero(order >= len(switches.rows))


def _held(ragged: Ragged, values: Array, valid: Array, initial: Array) -> Array:
    return np.where(valid, values, ragged.carry(values, valid, initial)[0])
