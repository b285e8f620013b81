"""The settled fit: a function of the histories alone, whatever order they arrived in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..data.dataset import even_cuts
from ..data.history import READING
from ..data.misclassification import guessed_grades
from ..frailty import Frailty
from ..hidden.annotation import annotate
from ..hidden.belief import Beliefs
from ..hidden.forward_backward import ForwardBackward
from ..hidden.model import HiddenModel
from ..hidden.schedule import FilterGrid, FilterSchedule, make_schedule
from ..kernel import graph, with_transitions
from ..laws import Pareto, Power, Weibull, make_law, stretched
from ..numerics.arrays import Array, Ragged
from ..numerics.serialization import saved
from ..numerics.workers import Mapper, Workers
from ..statistics import Statistics
from .em import EStep, Expectation, converge
from .intervals import missing_information_factor
from .law_selection import choose_laws
from .m_step import band_evidence, with_matrices, with_moves
from .priors import Priors
from .profiling import profiled
from .unsettled import unsettled_moves

_OTHER_STARTS = (1.7, 0.6)
_NODES_TO_COMPARE_STARTS = 50_000
_PACE_RUNG = 1.4
_PACES = (0.04, 1.3)

Part = tuple[Ragged, Array]
"""Annotated histories, and the time until which each asset was watched."""
Histories = Sequence[Part]
"""Parts, or the handles that `Workers` gave for them."""


@saved("Fit", missing_information_factor="widening")
@dataclass(frozen=True, eq=False)
class EmResult:
    """A fitted model, with the grid that it was fitted on."""

    model: HiddenModel
    grid: FilterGrid
    missing_information_factor: Array
    converged: bool
    unsettled: tuple[int, ...] = ()
    """The moves whose laws the data do not settle."""

    @cached_property
    def smoother(self) -> ForwardBackward:
        return ForwardBackward(self.model, self.grid)

    @cached_property
    def fine_filter(self) -> ForwardBackward:
        return ForwardBackward(self.model, self.grid.finer())


def _amounts(part: Part) -> Array:
    """The time watched, the rows, the state events and the assets."""
    history, until = part
    present = history.lengths > 0
    watched = (until[present] - history["time"][history.offsets[:-1][present]]).sum()
    return np.array([watched, len(history.rows), (history["kind"] > READING).sum(), len(history)])


def suitable_grid(model: HiddenModel, histories: Histories, mapper: Mapper = map) -> FilterGrid:
    """The grid that the laws ask for, as far as the amount of data justifies the work."""
    watched, *counts = Workers.of(mapper).total(_amounts, histories)
    rows, events, _ = map(int, counts)
    nodes = 20_000 + 3 * rows + min(128 * events, 300_000)
    return FilterGrid.suit(model, watched / nodes, most_halvings=min(nodes // (2 * rows + 1), 12))


def fit(
    template: HiddenModel, priors: Priors, histories: Histories, mapper: Mapper = map, *, find_pace: bool = False
) -> EmResult:
    """Learn the laws and B of `template`, of which only the structure, the edges and the pace are read.

    Its misclassification matrix is learned if `priors` has one, and kept as it is otherwise.
    """
    workers = Workers.of(mapper)
    if priors.misclassification is not None:
        template = replace(template, misclassification=guessed_grades(priors.misclassification))
        histories = workers.keep(partial(_annotated, template), histories)

    def evidence_on(grid: FilterGrid) -> EStep:
        return EStep(workers.keep(partial(scheduled, template, grid), histories), grid, workers)

    model, *others = _first_guesses(template, priors, evidence_on(FilterGrid(np.inf, np.inf, ())))
    evidence = evidence_on(suitable_grid(model, histories, workers))
    if others:
        model = _likeliest_start(_leading(template, histories, evidence), [model, *others], priors)
    current, _ = converge(evidence, evidence.expect(model), priors, tolerance=0.1, rounds=40)
    if (grid := suitable_grid(current.model, histories, workers)) != evidence.grid:
        evidence = evidence_on(grid)
        current = evidence.expect(current.model)
    if any(guess.family is None for guess in priors.moves):
        current, _ = converge(evidence, current, priors, tolerance=0.02, rounds=40)
        current = choose_laws(evidence, current, priors)
    if find_pace:
        current = _choose_pace(evidence, current, priors)
    current, converged = converge(evidence, current, priors, tolerance=3e-3, rounds=150)
    widened = missing_information_factor(profiled(evidence, current, priors), current, priors)
    return EmResult(
        current.model, evidence.grid, widened, converged, unsettled_moves(evidence, current, priors, widened)
    )


def scheduled(model: HiddenModel, grid: FilterGrid, part: Part) -> FilterSchedule:
    return make_schedule(model, grid, Beliefs.blank(len(part[0])), *part)


def _annotated(model: HiddenModel, part: Part) -> Part:
    """What an inspection overrules depends on the errors that it can make."""
    history = Ragged(part[0].offsets, part[0].rows.copy())
    annotate(model, history, Beliefs.blank(len(history)).context)
    return history, part[1]


def _choose_pace(evidence: EStep, current: Expectation, priors: Priors) -> Expectation:
    """The likeliest spread of the pace, on a ladder that is climbed from the template's while it gains."""

    def refitted(start: Expectation, factor: float) -> Expectation:
        model = replace(start.model, pace=Frailty(start.model.pace.spread * factor))
        return converge(evidence, evidence.expect(model), priors, tolerance=0.05, rounds=20)[0]

    first = current
    for factor in (_PACE_RUNG, 1 / _PACE_RUNG):
        while _PACES[0] < current.model.pace.spread * factor < _PACES[1]:
            if (trial := refitted(current, factor)).log_likelihood <= current.log_likelihood:
                break
            current = trial
        if current is not first:
            break
    return current


def _leading(template: HiddenModel, histories: Histories, evidence: EStep) -> EStep:
    """Return the E-step of the first assets, which are enough to compare starts.

    They are the same however the fleet is in parts.
    """
    workers = Workers.of(evidence.mapper)
    rows, assets = np.array(workers(_amounts, histories), np.int64)[:, [1, 3]].T
    cuts = even_cuts(int(assets.sum()), int(rows.sum()))[1:]
    wanted = cuts[min(_NODES_TO_COMPARE_STARTS * len(cuts) // (evidence.nodes + 1), len(cuts) - 1)]
    whole = int((np.cumsum(assets) <= wanted).sum())
    schedules = list(evidence.schedules[:whole])
    if more := wanted - int(assets[:whole].sum()):
        first = partial(_first_scheduled, template, evidence.grid, more)
        schedules += workers.keep(first, histories[whole : whole + 1])
    return replace(evidence, schedules=schedules)


def _first_scheduled(model: HiddenModel, grid: FilterGrid, assets: int, part: Part) -> FilterSchedule:
    return scheduled(model, grid, (part[0].take(np.arange(assets)), part[1][:assets]))


def _likeliest_start(evidence: EStep, starts: Sequence[HiddenModel], priors: Priors) -> HiddenModel:
    """Return the start that leads to the highest likelihood.

    Without grades, EM can end with two states sharing the readings of one. The likelihood shows it.
    """
    ends = [converge(evidence, evidence.expect(start), priors, tolerance=0.3, rounds=15)[0] for start in starts]
    return max(ends, key=lambda end: end.log_likelihood).model


def _reported(template: HiddenModel, schedule: FilterSchedule) -> Statistics:
    """What can be counted without a model. All readings go to the first state."""
    statistics = template.layout.zeros()
    for side in (0, 1):
        schedule.add_tallies(statistics, side)
    for k in range(len(template.indicators)):
        seen = schedule.bands[:, k][schedule.bands[:, k] >= 0]
        statistics.band_counts[k, 0] += np.bincount(seen, minlength=template.layout.bands)
    return statistics


def _first_guesses(template: HiddenModel, priors: Priors, evidence: EStep) -> list[HiddenModel]:
    """The centre of the prior, and others if some states were never reported.

    An open law starts as a Weibull, which can bend either way.
    """
    statistics = Workers.of(evidence.mapper).total(partial(_reported, template), evidence.schedules)
    net, centres, moves = graph(template.kernel), priors.centres(template.kernel, statistics), []
    # With readings but no grades, only their order in a life tells the states apart. So start from even shares.
    ungraded = ~net.down & (statistics.reports[:, :-1].sum(axis=0) == 0)
    ungraded[net.first_state] = False
    guessed = []
    for k, (move, guess) in enumerate(zip(template.kernel.transitions, priors.moves, strict=True)):
        scale, shape = centres[k], 1.0
        if template.silent[k] and ungraded[net.target[k]] and guess.scale is None:
            scale, shape = scale / (ungraded.sum() + 1), 2.0 if guess.family in (None, Weibull.name) else 1.0
            guessed.append(k)
        # EM can tighten a bound, but hardly loosen it.
        scale *= {Power.name: 4, Pareto.name: 1 / 8}.get(guess.family or "", 1)
        moves.append(replace(move, law=make_law(guess.family or Weibull.name, scale, guess.shape or shape)))
    model = replace(template, kernel=with_transitions(template.kernel, enumerate(moves)))
    model = with_matrices(model, [pseudo for _, pseudo in band_evidence(model, statistics, priors)])
    return [model] + [
        with_moves(model, guessed, [replace(moves[k], law=stretched(moves[k].law, factor)) for k in guessed])
        for factor in (_OTHER_STARTS if guessed and template.indicators else ())
    ]
