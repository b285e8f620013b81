"""The checks of one class: a filter that flags signals, and keeps false readings from the life models."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.history import READING, WAIT
from ..data.lives import Ages
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .flags import ABNORMAL, MACHINE_KINDS, SENSOR_KINDS, STEPPED, STUCK, Flag
from .recursion import RULE, blank_watch, follow_signals
from .season import Season


@saved("CheckState")
@dataclass(frozen=True, eq=False)
class CheckState(PerAsset):
    ages: Ages
    """Only for where lives begin and end. Its clock is not kept up."""
    watch: Array


class Checked(NamedTuple):
    """The state after some rows, and those rows as the life models may see them. The rest is `[row, signal]`."""

    state: CheckState
    history: Ragged
    verdicts: Array
    directions: Array


@saved("SignalChecks")
@dataclass(frozen=True, eq=False)
class SignalChecks:
    """What is usual for each of a class's signals, as a `RULE`."""

    down: Array
    signals: tuple[str, ...]
    rules: Array
    season: Season
    foretells: Array
    """Whether it is known what a fall and a rise mean, as `[signal, fall | rise]`."""

    @classmethod
    def none(cls) -> SignalChecks:
        return cls(np.zeros(0, bool), (), np.zeros(0, RULE), Season.none(0), np.zeros((0, 2), bool))

    def knowing(self, pooled: SignalChecks, used: Collection[str]) -> SignalChecks:
        """Add what other plants' failures have shown. A model with no checks knows the signals it has `used`."""
        theirs = dict(zip(pooled.signals, pooled.foretells.tolist(), strict=True))
        known = np.array([theirs.get(name, [name in used] * 2) for name in self.signals], bool).reshape(-1, 2)
        return replace(self, foretells=self.foretells | known)

    def initial_state(self, assets: int) -> CheckState:
        return CheckState(Ages.blank(assets), blank_watch(assets, len(self.signals)))

    def filter(self, state: CheckState, history: Ragged) -> Checked:
        """Take in the next rows. False readings become missing, and signals that are sent on change are filled in."""
        kind, ages, holds = history["kind"], state.ages, self.rules["held"].any()
        verdicts, directions = np.zeros((2, len(kind), len(self.signals)), np.int8)
        if not self.signals or not (holds or (kind != WAIT).any()):
            return Checked(state, history, verdicts, directions)
        if (kind == READING).all() and ages.is_up.all():
            begins, running = np.zeros(len(kind), bool), np.ones(len(kind), bool)
        else:
            (begins, running, _), ages = ages.marks(self.down, history), ages.after(self.down, history)
        waits = (kind == WAIT) & ages.is_up[history.owner] & holds
        time, values, watch = history["time"].copy(), history["values"].copy(), state.watch.copy()
        rows = history.offsets, time, time - history["idle"], begins, (running | waits) & ~history["off"]
        season = self.season.at(time), float(self.season.times[-1])
        follow_signals(*rows, history["readings"].copy(), values, *season, self.rules, watch, verdicts, directions)
        if holds or verdicts.any():
            history = Ragged(history.offsets, history.rows.copy())
            history["values"][:] = values
            read = waits & np.isfinite(values).any(axis=1)
            history["kind"][read], history["readings"][read], history["first"][read] = READING, 1, time[read]
        return Checked(CheckState(ages, watch), history, verdicts, directions)

    def cleaned(self, history: Ragged) -> Ragged:
        """Return whole histories as the life models may see them."""
        return self.filter(self.initial_state(len(history)), history).history

    def flags(self, state: CheckState) -> Array:
        """Return a tuple of flags for each asset. One that is down has none."""
        found, kinds = np.empty(len(state.watch), object), (*MACHINE_KINDS, *SENSOR_KINDS)
        found.fill(())
        since = np.stack([state.watch[kind] for kind in kinds], axis=2)
        raised = np.isfinite(since) & state.ages.is_up[:, None, None]
        for (asset, signal, kind), time in zip(np.argwhere(raised).tolist(), since[raised].tolist(), strict=True):
            found[asset] += (Flag(self.signals[signal], kinds[kind], time),)
        return found

    def unaccounted(self, state: CheckState, offered: Collection[str], used: Collection[str]) -> tuple[Array, Array]:
        """Return for how long each asset has been abnormal in a way that no model knows, and had a faulty sensor.

        That is up to its last reading, and NaN where it has not. The models read the `used` signals of those `offered`.
        """
        matters, is_read = (np.array([name in some for name in self.signals], bool) for some in (offered, used))
        watch, (falls, rises) = state.watch, (self.foretells & is_read[:, None]).T
        strange = np.where(np.where(watch["direction"] > 0, rises, falls), np.nan, watch[ABNORMAL])
        counts = matters & state.ages.is_up[:, None]
        machine, sensor = (
            np.fmax.reduce(np.where(counts, watch["read_at"] - since, np.nan), axis=1, initial=np.nan)
            for since in (strange, np.fmin(watch[STUCK], watch[STEPPED]))
        )
        return machine, sensor
