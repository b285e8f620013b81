"""What a fit of the declared states has learned, what it rests on, and what to beware of."""

from __future__ import annotations

import math

import numpy as np

from ...data.misclassification import errors_of
from ...estimation.empirical import empirical_curves, shares
from ...estimation.fit import EmResult
from ...estimation.intervals import intervals
from ...hidden.model import HiddenModel
from ...kernel import embedded_chain, graph
from ...laws import Empirical
from ...signals.transform import SignalTransform
from ...statistics import Statistics
from ..description import Bands, Description, Evidence, IndexShares, Move, Validation
from ..spec import ClassSpec
from .fitting import priors_of

_FAILURES_THAT_OUTWEIGH_THE_PRIOR = 2.5


def evidence(spec: ClassSpec, statistics: Statistics) -> Evidence:
    """Only reported failures count. One that the model merely expects to have happened is no evidence."""
    reports = statistics.reports[np.ix_(np.append(~spec.down, True), np.append(spec.down, False))]
    failures = round(float(reports.sum()), 6)
    if spec.failures_are_uncertain:
        # Grades that flicker between up and down report more failures than there were.
        failures = min(failures, round(float(statistics.counts[graph(spec.kernel).failures].sum()), 6))
    has_a_scale = any(spec.given_scales)
    if not spec.learn:
        rests_on = "given parameters"
    elif failures >= max(_FAILURES_THAT_OUTWEIGH_THE_PRIOR, spec.prior[1] if spec.prior else 0):
        rests_on = "data"
    else:
        rests_on = "your prior" if has_a_scale else "a default prior"
    return Evidence(failures, rests_on, can_alert=failures >= 0.5 or has_a_scale)


def describe(
    spec: ClassSpec,
    transform: SignalTransform,
    result: EmResult,
    statistics: Statistics,
    scores: tuple[float, float] | None,
) -> Description:
    model, states = result.model, spec.kernel.states
    indicators = {
        signal.name: Bands(indicator.edges.tolist(), dict(zip(states, indicator.matrix.tolist(), strict=True)))
        for signal, indicator in zip(transform.indicators, model.indicators, strict=True)
    }
    grades = inspections = None
    if (matrix := model.misclassification) is not None:
        rows = np.flatnonzero(errors_of(matrix).any(axis=1)).tolist()
        grades = {states[k]: {g: p for g, p in zip(states, matrix[k].tolist(), strict=True) if p} for k in rows}
        inspections = {states[k]: round(float(statistics.grade_counts[k].sum()), 6) for k in rows}
    return Description(
        transitions=_moves(spec, transform, result, statistics),
        indicators=indicators,
        misclassification=grades,
        inspections=inspections,
        pace=model.pace.spread,
        health_index=index_shares(transform),
        validation=scores and Validation(*scores),
        converged=result.converged and not result.unsettled,
    )


def index_shares(transform: SignalTransform) -> IndexShares | None:
    if (index := transform.index) is None:
        return None
    pairs = sorted(zip(transform.inputs, index.shares.tolist(), strict=True), key=lambda pair: -pair[1])
    return IndexShares(dict(pairs), bool(index.settling > 0))


def _moves(spec: ClassSpec, transform: SignalTransform, result: EmResult, statistics: Statistics) -> list[Move]:
    kernel, priors = result.model.kernel, priors_of(spec, transform.indicators)
    bounds = intervals(result.model, statistics, priors, result.missing_information_factor) if spec.learn else None
    chances, share, moves = embedded_chain(kernel)[0], shares(kernel, statistics), []
    for k, move in enumerate(kernel.transitions):
        law, ends = move.law, [[float(end) for end in pair] for pair in (bounds[k] if bounds else ())]
        scale, shape = (float(getattr(law, name)) if hasattr(law, name) else None for name in ("scale", "shape"))
        pieces = (_floats(law.times), _floats(law.rates)) if isinstance(law, Empirical) else (None, None)
        moves.append(
            Move(
                source=move.source,
                target=move.target,
                law=law.name,
                clock=move.clock,
                renews=move.renews,
                scale=scale,
                shape=shape,
                scale_interval=ends[0] if ends else None,
                shape_interval=ends[1] if len(ends) > 1 else None,
                count=round(float(statistics.counts[k]), 6),
                share=None if math.isnan(share[k]) else float(share[k]),
                probability=float(move.probability or chances[k]),
                empirical={name: own.tolist() for name, own in vars(empirical_curves(kernel, statistics, k)).items()},
                times=pieces[0],
                rates=pieces[1],
            )
        )
    return moves


def _floats(numbers: tuple[float, ...]) -> list[float]:
    return [float(number) for number in numbers]


def on_the_data(spec: ClassSpec, model: HiddenModel, statistics: Statistics) -> list[str]:
    notes, grades = [], model.misclassification
    if spec.learn and grades is not None and (misread := np.array(spec.kernel.states)[grades.diagonal() < 0.5]).size:
        notes.append(f"Most grades of {', '.join(misread)} come out as wrong. Check that no move is missing.")
    forbidden, impossible = (round(count) for count in statistics.unexplained)
    if forbidden:
        notes.append(f"Reports that no declared move explains: {forbidden}. The stay before each was censored.")
    if impossible:
        notes.append(f"Readings that are impossible under the matrix, and were left out: {impossible}.")
    return notes


def on_the_fit(result: EmResult) -> list[str]:
    notes = []
    if unsettled := [str(result.model.kernel.transitions[m]) for m in result.unsettled]:
        notes.append(
            f"The data do not settle the model: other laws for {', '.join(unsettled)} fit them as well. "
            "Do not trust its figures, and try a simpler model."
        )
    if not result.converged:
        notes.append("The fit did not fully converge: the data say little about some of its parameters.")
    return notes
