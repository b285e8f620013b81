"""The features of an asset at a moment. Each is a recursion over its own past, so a step costs the same at any age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.history import is_read
from ..data.lives import Ages, Lives, failures
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from .noise import readings_by_life, usual_gap
from .recursions import LINE, SEEN, follow_lines
from .trend_bank import TrendBank

_SPANS = 3
_DIRECTIONS = 3
_MOST_SIGNALS = 32
_RIDGE_IN_LIVES = 0.1
_WORN_ALREADY = 0.3
# As multiples of the longest horizon:
_MEMORIES_OF_FAILURES = np.array([1, 4, 16])
_HISTORY_COLUMNS = 2 + len(_MEMORIES_OF_FAILURES)


@saved("FeatureState")
@dataclass(frozen=True, eq=False)
class FeatureState(PerAsset):
    ages: Ages
    installed: Array
    """When its first life began."""
    failures: Array
    """Its own failures `[asset, memory]`, fading, as of the time that `ages` has."""
    lines: Array
    seen: Array
    summary: Array


@saved("FeatureExtractor")
@dataclass(frozen=True, eq=False)
class FeatureExtractor:
    """Signals are scaled by `centre` and `scale`, and cut off at `low` and `high`, a little beyond what was seen."""

    down: Array
    horizon: float
    signals: tuple[str, ...]
    centre: Array
    scale: Array
    low: Array
    high: Array
    gap: float
    index: Array
    """The weights `[level | baseline, signal]` of an index that rises by 1 towards a failure."""
    directions: Array
    """The leading directions `[signal, direction]` in which the signals change."""
    index_start: float = 0.0
    targets: tuple[tuple[int, float, float, bool], ...] = ()
    """For each signal with a level: its number, its scaled start and level, and whether that is relative."""
    baselines: tuple[Array, Array] | None = None
    """The range in which whole lives have started. An asset first seen beyond it was worn already."""

    @classmethod
    def of(cls, down: Array, horizon: float, history: Ragged, signals: Sequence[str], lives: Lives) -> FeatureExtractor:
        """Scale the signals that vary. Of too many, take those that change most before a failure."""
        values, owner = history["values"][lives.rows.rows], lives.rows.owner
        late = lives.end[owner] - (history["time"] - history["idle"])[lives.rows.rows] < horizon / 4
        late &= lives.ends_by_failing[owner]
        columns = []
        for column in values.T:
            seen, ending = column[np.isfinite(column)], column[np.isfinite(column) & late]
            marks = [q for own in (seen, ending) if len(own) for q in np.quantile(own, [0.002, 0.998])] or [0]
            low, high = min(marks), max(marks)
            kept = np.clip(seen, low, high)
            centre, scale = (kept.mean(), kept.std()) if high > low else (0.0, 0.0)
            shift = abs(np.clip(ending, low, high).mean() - centre) / scale if scale and len(ending) else 0.0
            columns.append((centre, scale, low - (high - low) / 4, high + (high - low) / 4, shift))
        table = np.array(columns).reshape(-1, 5)
        used = np.sort([k for k in np.argsort(-table[:, 4], kind="stable") if table[k, 1]][:_MOST_SIGNALS]).astype(int)
        any_read = np.where(is_read(history, used), 0.0, np.nan)
        gap = usual_gap(readings_by_life(lives.rows, history["time"] - history["idle"], any_read))
        gap, blank = float(np.nan_to_num(gap, nan=horizon / 10)), (np.zeros((2, len(used))), np.zeros((len(used), 0)))
        centres, scales, lows, highs = table[used, :4].T
        names = tuple(signals[int(k)] for k in used)
        return cls(down, horizon, names, centres, scales, lows, highs, gap, *blank)

    @property
    def spans(self) -> Array:
        """The times over which lines fade: from a few readings to most of a horizon."""
        return np.geomspace(max(self.horizon / 20, self.gap / 2), max(self.horizon / 2, 8 * self.gap), _SPANS)

    def with_levels(self, banks: Sequence[TrendBank]) -> FeatureExtractor:
        numbered = [(self.signals.index(bank.signal), bank) for bank in banks if bank.signal in self.signals]
        scaled = [
            (k, *(float((value - self.centre[k]) / self.scale[k]) for value in (b.start, b.level)), b.is_relative)
            for k, b in numbered
        ]
        return replace(self, targets=tuple(scaled))

    def with_baselines(self, summary: Array) -> FeatureExtractor:
        """Learn where lives start, from the summaries at some moments of lives that were seen from new."""
        if not len(summary):
            return self
        low, high = np.quantile(summary[..., 0], [0.02, 0.98], axis=0)
        room = np.maximum(high - low, 0.5)
        return replace(self, baselines=(low - room, high + room))

    def with_index(self, summary: Array, wear: Array, lives: float) -> FeatureExtractor:
        """Learn the index, by ridge regression of the `wear` at some moments, and the directions of change."""
        if not self.signals:
            return self
        baseline, level = self._baseline(summary), summary[..., 1]
        inputs = np.hstack([level - baseline, baseline])
        centred = inputs - inputs.mean(axis=0)
        moments = centred.T @ centred / len(inputs)
        # A baseline has one value in a life, so it needs more lives to show its worth.
        ridge = _RIDGE_IN_LIVES / lives * np.repeat([1, 20], len(self.signals))
        weights = np.linalg.solve(moments + np.diag(ridge), centred.T @ (wear - wear.mean()) / len(inputs))
        change, own = weights.reshape(2, -1)
        vectors = np.linalg.eigh(moments[: len(change), : len(change)])[1][:, ::-1][:, : min(_DIRECTIONS, len(own) - 1)]
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])
        start = float(wear.mean() - inputs.mean(axis=0) @ weights)
        return replace(self, index=np.array([change, own - change]), directions=vectors, index_start=start)

    def initial_state(self, assets: int) -> FeatureState:
        shape = assets, len(self.signals)
        lines, seen, summary = (
            np.zeros((*shape, _SPANS), LINE),
            np.zeros(shape, SEEN),
            np.zeros((*shape, 1 + 2 * _SPANS)),
        )
        counts = np.zeros((assets, len(_MEMORIES_OF_FAILURES)))
        return FeatureState(Ages.blank(assets), np.full(assets, np.nan), counts, lines, seen, summary)

    def filter(self, state: FeatureState, history: Ragged) -> FeatureState:
        return self._followed(state, history, np.zeros(0, np.int64))[0]

    def at_rows(self, history: Ragged, rows: Array, state: FeatureState | None = None) -> tuple[Array, Array]:
        """Return the summaries of the signals and the columns of the past after some rows.

        Without a `state` to go on from, the histories are whole.
        """
        return self._followed(state or self.initial_state(len(history)), history, rows)[1:]

    def past_of(self, state: FeatureState, earlier: Array) -> Array:
        """Return the columns of the past as they were a time `earlier`, in which nothing was reported."""
        now = np.nan_to_num(state.ages.context["time"] - state.installed)
        counts = state.failures * np.exp(np.minimum(earlier[:, None] / (self.horizon * _MEMORIES_OF_FAILURES), 30))
        return np.column_stack([state.ages.age - earlier, now - earlier, counts])

    def columns(self, summary: Array, past: Array) -> tuple[Array, int]:
        """Return the features, and how many of the leading ones sum the others up."""
        past = np.column_stack([past[:, :2] / self.horizon, np.sqrt(past[:, 2:])])
        if not self.signals:
            return np.column_stack([np.log(past[:, :2].clip(0) + 0.01), past[:, 2:]]), _HISTORY_COLUMNS
        baseline, levels, slopes = (
            self._baseline(summary)[..., None],
            summary[..., 1 : 1 + _SPANS],
            summary[..., 1 + _SPANS :],
        )
        slopes = slopes * self.horizon
        index = self.index_start + self.index[0] @ levels + self.index[1] @ baseline
        speed = self.index[0] @ slopes
        ways = []
        for k, start, level, is_relative in self.targets:
            own_level = level + baseline[:, k] - start if is_relative else level
            left, closing = (own_level - levels[:, k, :1]) / (level - start), slopes[:, k] / (level - start)
            ways += [np.sqrt(left.clip(0)), _nearness(left, closing)]
        along = [(self.directions.T @ part).reshape(len(past), -1) for part in (levels - baseline, slopes[..., 1:])]
        leading = np.hstack([index, speed, _nearness(1.1 - index, speed), *ways, self.index[0] @ baseline, past])
        each = [levels[..., 0], levels[..., 1] - baseline[..., 0], slopes[..., 1]]
        return np.hstack([leading, *along, *each]), leading.shape[1]

    def rises(self, summary: Array) -> Array:
        """Return what each signal's change since the start of the life adds to the index, as `[asset, signal]`."""
        return (summary[..., 1] - self._baseline(summary)) * self.index[0]

    def began_worn(self, state: FeatureState) -> Array:
        """Mark the assets whose first readings lay far from where lives start, on the side of wear."""
        return (state.summary[..., 0] - self._baseline(state.summary)) @ self.index[0] > _WORN_ALREADY

    def _baseline(self, summary: Array) -> Array:
        own = summary[..., 0]
        if self.baselines is None:
            return own
        low, high = self.baselines
        return np.where((own < low) | (own > high), (low + high) / 2, own)

    def _followed(self, state: FeatureState, history: Ragged, rows: Array) -> tuple[FeatureState, Array, Array]:
        clock, context = history["time"] - history["idle"], state.ages.context
        begins, running, born = state.ages.marks(self.down, history)
        values = (np.clip(history["values"], self.low, self.high) - self.centre) / self.scale
        values[~running] = np.nan
        places, kept = np.full(len(clock), -1), np.zeros((len(rows), *state.summary.shape[1:]))
        places[rows] = np.arange(len(rows))
        lines, seen, summary = state.lines.copy(), state.seen.copy(), state.summary.copy()
        if self.signals:
            given = history.offsets, clock, begins, np.ascontiguousarray(values), self.spans, self.gap
            follow_lines(*given, lines, seen, summary, places, kept)

        # A new asset under an old name has none of the old one's past.
        anew = state.ages.replacements(history)
        installed = history.carry(born, anew, state.installed)
        ages, memories = state.ages.after(self.down, history), self.horizon * _MEMORIES_OF_FAILURES
        failed = failures(self.down, history, context)
        asked = np.append(rows, history.offsets[1:][history.lengths > 0] - 1)
        counts = _fading_counts(history, clock, failed, anew, asked, memories, state.failures, context["time"])
        latest = state.failures.copy()
        latest[history.lengths > 0] = counts[len(rows) :]
        first = np.where(anew, born, installed[0])[rows]
        past = np.column_stack([clock[rows] - born[rows], clock[rows] - first, counts[: len(rows)]])
        return FeatureState(ages, installed[1], latest, lines, seen, summary), kept, np.nan_to_num(past)


def _nearness(left: Array, speed: Array) -> Array:
    """Return 1 / (1 + the horizons until what is `left` is used up at this speed)."""
    return np.maximum(speed, 0) / (np.maximum(speed, 0) + np.maximum(left, 0.01))


def _fading_counts(
    history: Ragged, clock: Array, counted: Array, anew: Array, rows: Array, memories: Array, before: Array, then: Array
) -> Array:
    """Return, after each of `rows`, the asset's counted rows since it was `anew`, each faded by its age."""
    marks = np.flatnonzero(counted | anew)
    owner, totals = history.owner, np.zeros((len(marks), len(memories)))
    rank = np.arange(len(marks)) - np.searchsorted(marks, history.offsets[owner[marks]])

    def faded(at: Array, earlier: Array) -> Array:
        """From the mark `earlier` of the same asset, or else from what was known before."""
        own = (earlier >= 0) & (np.append(owner[marks], -1)[earlier] == owner[at])
        count = np.where(own[:, None], np.vstack([totals, 0 * memories])[earlier], before[owner[at]])
        since = np.nan_to_num(clock[at] - np.where(own, np.append(clock[marks], 0)[earlier], then[owner[at]]))
        return count * np.exp(-np.maximum(since, 0)[:, None] / memories)

    for k in range(rank.max(initial=-1) + 1):
        here = np.flatnonzero(rank == k)
        totals[here] = np.where(anew[marks[here], None], 0, faded(marks[here], here - 1) + 1)
    return faded(rows, np.searchsorted(marks, rows, side="right") - 1)
