"""The filter and the smoother."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.history import READING
from ..kernel import graph
from ..numerics.arrays import Array, Ragged
from ..statistics import AGE, CELLS, SOJOURN, Statistics
from . import recursions
from .belief import CELL, Beliefs
from .initial_belief import FAILED_FOR_GOOD, first_sight
from .model import HiddenModel
from .schedule import ALL_MOVES, BEFORE_RECORD, SILENT_MOVES, FilterGrid, FilterSchedule
from .trellis import CURSOR, EDGE, MOVE, SLOTS, STATE, VERTEX, Accumulators, Tables, Trellis

# Pages of the tape that are never written cost no memory.
_TRELLIS_LENGTH = 1 << 20
_NEGLIGIBLE_AMONG_STAGES = 1e-5
_NO_TRACE = np.zeros((0, 0))
# Fresh pages cost more than a short pass does.
_spares: deque[tuple[Trellis, Array]] = deque(maxlen=2)


@dataclass(frozen=True)
class Filtered:
    """The result of a forward pass."""

    beliefs: Beliefs
    log_likelihood: float
    flags: Array
    """For each node: 0, or what the model could not explain there. See `recursions.FORBIDDEN`."""


@dataclass(frozen=True)
class Smoothed:
    """The result of a forward and a backward pass."""

    sides: tuple[Statistics, Statistics]
    log_likelihood: float


def _spare_trellis(most_edges: int) -> tuple[Trellis, Array]:
    """A tape that no pass is using, and room for the cells of beliefs."""
    edges = _TRELLIS_LENGTH + most_edges
    with suppress(IndexError):
        trellis, buffer = _spares.pop()
        return trellis if len(trellis.edges) == edges else trellis._replace(edges=np.empty(edges, EDGE)), buffer
    trellis = Trellis(
        vertices=np.empty(_TRELLIS_LENGTH, VERTEX),
        edges=np.empty(edges, EDGE),
        cursor=np.zeros(1, CURSOR),
        slots=np.zeros((SLOTS, 2), np.int64),
        spans=np.zeros((recursions.BLOCK + 1, 3), np.int64),
        scratch=np.ones((3, 0)),
    )
    return trellis, np.empty(8 * recursions.MOST_CELLS, CELL)


@dataclass(frozen=True, eq=False)
class ForwardBackward:
    """The forward and backward passes over schedules that were made with `grid`."""

    model: HiddenModel
    grid: FilterGrid

    def filter(self, schedule: FilterSchedule) -> Filtered:
        """Each asset's belief at the end of its schedule, from the past alone."""
        context, nodes = schedule.context, schedule.nodes
        trace = (
            np.zeros((len(nodes.rows), self.model.layout.states + 1))
            if self.model.failures_are_uncertain
            else _NO_TRACE
        )
        cells, log_likelihood, flags = self._run(schedule, self._sums(0), smoothing=False, trace=trace)
        if self.model.failures_are_uncertain:
            context, down = context.copy(), trace[:, :-1] @ graph(self.model.kernel).down > 0.5
            context["down"] = nodes.carry(down, nodes["kind"] > READING, schedule.start.context["down"])[1]
        return Filtered(Beliefs(cells, context), log_likelihood, flags)

    def trace(self, schedule: FilterSchedule) -> Array:
        """The probabilities `[node, state]`, each from the past alone, and NaN while an asset is out of service.

        One more column has the hazard of an announced move on the way to the node, as it was foreseen.
        """
        trace = np.full((len(schedule.nodes.rows), self.model.layout.states + 1), np.nan)
        self._run(schedule, self._sums(0), smoothing=False, trace=trace)
        return trace

    def smooth(self, schedule: FilterSchedule) -> Smoothed:
        """The expected statistics of the schedule, given all of it."""
        sums = self._sums(2)
        _, log_likelihood, flags = self._run(schedule, sums, smoothing=True)
        before, after = (self._statistics(schedule, sums, flags, side) for side in (0, 1))
        return Smoothed((before, after), log_likelihood)

    def _sums(self, sides: int) -> Accumulators:
        layout = self.model.layout
        return Accumulators(
            ramps=np.zeros((sides, 2 * layout.states + layout.moves, CELLS, 2)),
            points=np.zeros((sides, 2, layout.moves, CELLS)),
            bands=np.zeros((sides, layout.indicators, layout.states, layout.bands)),
            grades=np.zeros((sides, layout.grades, layout.grades)),
            hidden_mass=np.zeros((sides, layout.states)),
        )

    def _statistics(self, schedule: FilterSchedule, sums: Accumulators, flags: Array, side: int) -> Statistics:
        net, statistics = graph(self.model.kernel), self.model.layout.zeros()
        whole, part = sums.ramps[side, :, :, 0], sums.ramps[side, :, :, 1]
        # Summing from the top keeps the cells beyond the data at exactly zero.
        above = np.cumsum(whole[:, ::-1], axis=1)[:, ::-1] - whole
        covered = np.maximum(above + part, 0)
        statistics.exposure[:] = covered[: 2 * net.size].reshape(2, net.size, CELLS)
        statistics.at_risk[:] = np.maximum(above[: net.size], 0)
        statistics.occurrences[:] = sums.points[side]
        own_clock = np.where(net.on_age, AGE, SOJOURN), np.arange(len(net.on_age))
        statistics.occurrences[own_clock] += covered[2 * net.size :] * self.model.cell_hazards
        statistics.band_counts[:] = sums.bands[side]
        statistics.grade_counts[:] = sums.grades[side]
        statistics.hidden_mass[:] = sums.hidden_mass[side]
        flags = flags[schedule.nodes["side"] == side]
        statistics.unexplained[:] = (flags == recursions.FORBIDDEN).sum(), (flags > 0).sum()
        schedule.add_tallies(statistics, side)
        return statistics

    def _run(
        self, schedule: FilterSchedule, sums: Accumulators, smoothing: bool, trace: Array = _NO_TRACE
    ) -> tuple[Ragged, float, Array]:
        layout, start, nodes = self.model.layout, schedule.start, schedule.nodes
        tables = self._with_first_sight if schedule.first_sights else self._tables
        trellis, buffer = _spare_trellis(tables.most_edges)
        trellis = trellis._replace(scratch=np.ones((3, max(layout.states, layout.moves))))
        inputs = (start.context["time"].copy(), start.cells.offsets, start.cells.rows, nodes.offsets, nodes.rows)
        flags, lengths = np.zeros(len(nodes.rows), np.int16), np.zeros(len(nodes), np.int64)
        asset, log_likelihood, cells = 0, 0.0, [np.zeros(0, CELL)]
        while asset < len(nodes):
            stop, gain = recursions.run(
                tables, trellis, sums, smoothing, *inputs, schedule.bands, flags, trace, lengths, buffer, asset
            )
            cells.append(buffer[: lengths[asset:stop].sum()].copy())
            asset, log_likelihood = stop, log_likelihood + gain
        _spares.append((trellis, buffer))
        return Ragged.of(lengths, cells[1] if len(cells) == 2 else np.concatenate(cells)), log_likelihood, flags

    @cached_property
    def _with_first_sight(self) -> Tables:
        sight = first_sight(self.model)
        return self._tables._replace(sight_offsets=sight.offsets, sight_cells=sight.rows)

    @cached_property
    def _tables(self) -> Tables:
        model, net = self.model, graph(self.model.kernel)
        order = np.argsort(net.source, kind="stable")
        moves = np.zeros(len(order), MOVE)
        modes = model.silent * (1 << SILENT_MOVES) | 1 << ALL_MOVES | ~net.renews * (1 << BEFORE_RECORD)
        moves["number"], moves["target"], moves["modes"] = order, net.target[order], modes[order]
        moves["on_age"], moves["renews"] = net.on_age[order], net.renews[order]
        states = np.zeros(net.size, STATE)
        bounds = np.searchsorted(net.source[order], np.arange(net.size + 1))
        states["first_move"], states["last_move"] = bounds[:-1], bounds[1:]
        states["merging"], states["down"], states["unreported"] = (self.grid.merging[:-1], net.down, model.unreported)
        states["shown"], speeds = model.shown, model.pace.speeds
        grades = np.zeros((2, 0, 0))
        if model.misclassification is not None:
            # An inspector, unlike a sensor, also finds the assets that have failed for good.
            final = net.down & (np.diff(bounds) == 0)
            at_first_sight = model.misclassification / np.where(final, FAILED_FOR_GOOD, 1.0)[:, None]
            grades = np.array([model.misclassification, at_first_sight])
        return Tables(
            states=states,
            moves=moves,
            hazards=np.pad(np.cumsum(model.cell_hazards, axis=1), ((0, 0), (1, 0))),
            emissions=model.emissions,
            grades=grades,
            sight_offsets=np.zeros(2 * net.size + 1, np.int64),
            sight_cells=np.zeros(0, CELL),
            scales=np.array([speeds, np.ones(len(speeds))]) / model.origin,
            pace_weights=model.pace.weights,
            negligible=_NEGLIGIBLE_AMONG_STAGES if model.stages > 1 else 0.0,
            most_edges=2 * recursions.MOST_CELLS * max(map(len, net.exits)) * len(speeds),
            per_origin=1 / model.origin,
            instant=float(model.instant),
            age_merging=self.grid.merging[-1] if net.on_age.any() else -1,
        )
