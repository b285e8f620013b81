"""The settled fit: a function of the histories alone, whatever order they arrived in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Ragged
from ..hidden.course import Grid, chart
from ..hidden.history import READING, Beliefs, annotate
from ..hidden.model import HiddenModel
from ..kernel import graph, with_transitions
from ..laws import Pareto, Power, Weibull, make_law, stretched
from ..pace import Pace
from .em import Evidence, Expectation, Mapper, converge
from .intervals import widening
from .m_step import band_evidence, with_matrices, with_moves
from .priors import Priors, guessed_grades
from .profiling import profiled
from .selection import choose_laws

_OTHER_STARTS = (1.7, 0.6)
_NODES_TO_COMPARE_STARTS = 50_000
_PACE_RUNG = 1.4
_PACES = (0.04, 1.3)

Histories = Sequence[tuple[Ragged, Array]]
"""Groups of annotated histories, each with the time until which its assets were watched."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: HiddenModel
    grid: Grid
    widening: Array
    converged: bool


def suitable_grid(model: HiddenModel, histories: Histories) -> Grid:
    """The grid that the laws ask for, as far as the amount of data justifies the work."""
    watched, rows, events = 0.0, 0, 0
    for history, until in histories:
        present = history.lengths > 0
        watched += (until[present] - history["time"][history.offsets[:-1][present]]).sum()
        rows, events = rows + len(history.rows), events + (history["kind"] > READING).sum()
    nodes = 20_000 + 3 * rows + min(128 * events, 300_000)
    return Grid.suit(model, watched / nodes, most_halvings=min(nodes // (2 * rows + 1), 12))


def fit(
    template: HiddenModel, priors: Priors, histories: Histories, mapper: Mapper = map, *, find_pace: bool = False
) -> Fit:
    """Learn the laws and B of `template`, of which only the structure, the edges and the pace are read.

    Its misclassification matrix is learned if `priors` has one, and kept as it is otherwise.
    """
    if priors.misclassification is not None:
        template = replace(template, misclassification=guessed_grades(priors.misclassification))
        histories = [(_annotated(template, history), until) for history, until in histories]

    def evidence_on(grid: Grid) -> Evidence:
        courses = [chart(template, grid, Beliefs.blank(len(history)), history, until) for history, until in histories]
        return Evidence(courses, grid, mapper)

    model, *others = _first_guesses(template, priors, evidence_on(Grid(np.inf, np.inf, ())))
    evidence = evidence_on(suitable_grid(model, histories))
    if others:
        model = _likeliest_start(evidence, [model, *others], priors)
    current, _ = converge(evidence, evidence.expect(model), priors, tolerance=0.1, rounds=40)
    if (grid := suitable_grid(current.model, histories)) != evidence.grid:
        evidence = evidence_on(grid)
        current = evidence.expect(current.model)
    if any(guess.family is None for guess in priors.moves):
        current, _ = converge(evidence, current, priors, tolerance=0.02, rounds=40)
        current = choose_laws(evidence, current, priors)
    if find_pace:
        current = _choose_pace(evidence, current, priors)
    current, converged = converge(evidence, current, priors, tolerance=3e-3, rounds=150)
    return Fit(current.model, evidence.grid, widening(profiled(evidence, current, priors), current, priors), converged)


def _annotated(model: HiddenModel, history: Ragged) -> Ragged:
    """What an inspection overrules depends on the errors that it can make."""
    history = Ragged(history.offsets, history.rows.copy())
    annotate(model, history, Beliefs.blank(len(history)).context)
    return history


def _choose_pace(evidence: Evidence, current: Expectation, priors: Priors) -> Expectation:
    """The likeliest spread of the pace, on a ladder that is climbed from the template's while it gains."""

    def refitted(start: Expectation, factor: float) -> Expectation:
        model = replace(start.model, pace=Pace(start.model.pace.spread * factor))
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


def _likeliest_start(evidence: Evidence, starts: Sequence[HiddenModel], priors: Priors) -> HiddenModel:
    """Without grades, EM can end with two states sharing the readings of one. The likelihood shows it."""
    part = replace(
        evidence,
        courses=evidence.courses[: 1 + _NODES_TO_COMPARE_STARTS * len(evidence.courses) // (evidence.nodes + 1)],
    )
    ends = [converge(part, part.expect(start), priors, tolerance=0.3, rounds=15)[0] for start in starts]
    return max(ends, key=lambda end: end.log_likelihood).model


def _first_guesses(template: HiddenModel, priors: Priors, evidence: Evidence) -> list[HiddenModel]:
    """The centre of the prior, and others if some states were never reported.

    An open law starts as a Weibull, which can bend either way.
    """
    statistics = template.layout.zeros()
    for course in evidence.courses:
        for side in (0, 1):
            course.add_tallies(statistics, side)
        for k in range(len(template.indicators)):
            seen = course.bands[:, k][course.bands[:, k] >= 0]
            statistics.band_counts[k, 0] += np.bincount(seen, minlength=template.layout.bands)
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
