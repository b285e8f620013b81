"""Ouhbi, Boudi and Tkiouat: the empirical kernel, brought up to date batch by batch, and the operational time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve

from ..kernel import Kernel, Transition
from ..laws import Exponential
from ..numerics.arrays import Array
from ..solver.renewal.series import renewal_series
from .caution import caution_if_never_down
from .frames import Start, checked_times, initial_law, labels, matrix, move_labels, normal_band, numbered
from .reading.records import Reader, in_order
from .reading.stays import Stays, stays_in_events, stays_in_rows, without_repeats
from .solution import solve

_STEPS = 2000
# Times within this ratio share one grid.
_RANGE = 8


class EmpiricalKernel:
    """p̂, F̂ and Q̂ from whole stays. It ignores those still going on, so it suits long records.

    A state that has not been left yet counts as final.

    >>> stays = pd.DataFrame({"state": ["up", "up"], "next": ["down", "down"], "duration": [3.0, 5.0]})
    >>> EmpiricalKernel(["up", "down"]).update(stays).kernel([4]).to_numpy().tolist()
    [[0.5]]
    """

    def __init__(
        self,
        states: Sequence[Any],
        *,
        down: Sequence[Any] = (),
        columns: Mapping[str, Any] | None = None,
        unit: str = "d",
    ) -> None:
        self._blank = Kernel(states, [], down)
        self._reader = Reader(columns or {}, unit, "this kernel is one for all ages. See empirical_sojourns")
        self._states, size = self._blank.states, len(self._blank.states)
        self._up = ~np.isin(np.arange(size), numbered(self._blank.down, self._states))
        self._counts, self._shares = np.zeros((size, size), np.int64), np.zeros((size, size))
        self._laws: dict[tuple[int, int], tuple[Array, Array]] = {}
        """F̂_ij as the distinct lengths and their masses."""
        self._open: pd.DataFrame | None = None

    def update(self, data: pd.DataFrame) -> Self:
        """Adds stays, or the changes since the last update. A stay may begin in one batch and end in a later one."""
        stays = self._whole_stays(data)
        new = stays.counts(len(self._states))
        left = np.maximum((self._counts + new).sum(axis=1, keepdims=True), 1)
        # Proposition 1: each estimate is a share of the old one, plus what is new.
        self._shares = self._counts.sum(axis=1, keepdims=True) / left * self._shares + new / left
        for i, j in np.argwhere(new).tolist():
            (lengths, masses), total = self._laws.get((i, j), np.zeros((2, 0))), self._counts[i, j] + new[i, j]
            lengths, place = np.unique(
                np.append(lengths, stays.duration[(stays.state == i) & (stays.next == j)]), return_inverse=True
            )
            self._laws[i, j] = (
                lengths,
                np.bincount(place, np.append(self._counts[i, j] * masses, np.ones(new[i, j])) / total),
            )
        self._laws, self._counts = dict(sorted(self._laws.items())), self._counts + new
        return self

    @property
    def counts(self) -> pd.DataFrame:
        """N_ij."""
        return matrix(self._counts, self._states)

    @property
    def transition_probability(self) -> pd.DataFrame:
        """p̂_ij."""
        return matrix(self._shares, self._states)

    @property
    def mean(self) -> pd.Series:
        """The mean stay in each state."""
        means = np.where(self._counts.any(axis=1), 0.0, np.nan)
        for (i, j), (lengths, masses) in self._laws.items():
            means[i] += self._shares[i, j] * (lengths @ masses)
        return pd.Series(means, labels(self._states), name="mean")

    def conditional(self, times: ArrayLike) -> pd.DataFrame:
        """F̂_ij(t)."""
        at = checked_times(times)
        curves = [np.append(0, np.cumsum(masses))[np.searchsorted(x, at, "right")] for x, masses in self._laws.values()]
        moves = move_labels([(self._states[i], self._states[j]) for i, j in self._laws])
        return pd.DataFrame(np.reshape(curves, (-1, len(at))).T, pd.Index(at, name="time"), moves)

    def kernel(self, times: ArrayLike) -> pd.DataFrame:
        """Q̂_ij(t)."""
        return self.conditional(times) * [self._shares[pair] for pair in self._laws]

    def operational_time(self, times: ArrayLike, *, start: Start | None = None, level: float = 0.95) -> pd.DataFrame:
        """The expected time up by each time, with its interval. The start is by default the first up state.

        `variance` is theorem 3's σ²: that of √T × (estimate − truth), where T is the length of all the stays.
        """
        if not self._laws:
            raise ValueError("no whole stay has been seen yet")
        caution_if_never_down(self._blank)
        at, initial = checked_times(times), self._initial(start)
        found, watched = np.zeros((2, len(at))), np.nansum(self.mean.to_numpy() * self._counts.sum(axis=1))
        top = at.max()
        while top > 0:
            near = (at <= top) & (at > top / _RANGE)
            found[:, near] = self._time_up(initial, at[near])
            top = at[at <= top / _RANGE].max(initial=0)
        band = normal_band(pd.Index(at, name="time"), np.minimum(found[0], at), found[1] * watched, watched, level, at)
        band.attrs["measure"] = "operational_time"
        return band

    def average_availability(
        self, times: ArrayLike, *, start: Start | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The operational time as a share of the time."""
        band, at = self.operational_time(times, start=start, level=level), checked_times(times)
        band /= np.where(at > 0, at, 1)[:, None] ** [1, 1, 1, 2]
        band.iloc[at == 0, :3] = self._initial(start) @ self._up
        band.attrs["measure"] = "average_availability"
        return band

    def long_run_availability(self, *, start: Start | None = None) -> float:
        means = self.mean.to_numpy()
        moves = [
            Transition(self._states[i], self._states[j], Exponential(means[i]), probability=self._shares[i, j])
            for i, j in self._laws
        ]
        law = pd.Series(self._initial(start), labels(self._states))
        return solve(Kernel(self._states, moves, self._blank.down), 0, start=law).long_run_availability

    def _initial(self, start: Start | None) -> Array:
        return initial_law(self._states[int(self._up.argmax())] if start is None else start, self._states)

    def _whole_stays(self, data: pd.DataFrame) -> Stays:
        if self._reader.holds_stays(data):
            stays = stays_in_rows(self._reader, data, self._states)
            return stays.where((stays.next >= 0) & ~stays.cut)
        new = self._reader.events(data, self._states)
        if self._open is not None:
            since = self._open.set_index("asset")["time"].reindex(new["asset"]).to_numpy()
            if (early := new["time"].to_numpy() < since).any():
                raise ValueError(f"asset {new['asset'][early].tolist()[0]!r} has a row from before the last update")
            new = pd.concat([self._open, new])
        events = in_order(new)
        stays = stays_in_events(events)
        # A repeat of the state ends no stay here, since the next batch may go on with it.
        kept = without_repeats(events)
        self._open = kept.loc[kept["kind"] == events["kind"].loc[kept.index]].drop_duplicates("asset", keep="last")
        return stays.where((stays.next >= 0) & ~stays.cut)

    def _time_up(self, initial: Array, times: Array) -> Array:
        """The estimate, and its variance from the influence of each stay on it."""
        size, width = len(self._states), times.max() / _STEPS
        grid, q = width * np.arange(_STEPS + 1), np.zeros((_STEPS + 3, size, size))
        for (i, j), (lengths, masses) in self._laws.items():
            # Each stay is shared between the two nearest points, which keeps its mean.
            below, part = np.divmod(np.minimum(lengths / width, _STEPS + 1), 1)
            for side, share in ((0, 1 - part), (1, part)):
                np.add.at(q[:, i, j], below.astype(np.int64) + side, self._shares[i, j] * masses * share)
        staying = 1 - np.cumsum(q.sum(axis=2), axis=0)[:_STEPS]
        first_stay = np.pad(np.cumsum(staying, axis=0), ((1, 0), (0, 0))) * width * self._up
        q, begin = q[: _STEPS + 1], np.zeros((_STEPS + 1, size, 1))
        begin[0, :, 0] = initial
        ahead, entries = (
            renewal_series(q, first_stay[..., None])[..., 0],
            renewal_series(q.swapaxes(1, 2), begin)[..., 0],
        )
        spent = np.pad(np.cumsum(np.cumsum(entries, axis=0), axis=0)[:-1], ((1, 0), (0, 0))) * width * self._up
        moments = np.zeros((2, size, len(times)))
        for (i, j), (lengths, masses) in self._laws.items():
            onward = fftconvolve(entries[:, i], ahead[:, j])[: _STEPS + 1] - spent[:, i]
            for k, t in enumerate(times):
                # What the stay itself gives, as far as it differs between stays, and what follows it.
                influence = np.interp(t - lengths, grid, onward)
                moments[:, i, k] += self._shares[i, j] * (np.array([influence, influence**2]) @ masses)
        variances = (moments[1] - moments[0] ** 2) / np.maximum(self._counts.sum(axis=1), 1)[:, None]
        return np.array([np.interp(times, grid, ahead @ initial), variances.sum(axis=0)])
