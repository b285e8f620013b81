"""Hidden paths under any family of laws, by the service's own EM."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.history import READING, row_type
from ...estimation.em import EStep, Expectation
from ...estimation.fit import EmResult, fit
from ...estimation.intervals import covariance
from ...estimation.m_step import log_parameters, moves_of, with_log_parameters
from ...estimation.posterior import groups, pack
from ...estimation.priors import Guess, Priors
from ...hidden.annotation import annotate
from ...hidden.belief import Beliefs
from ...hidden.model import HiddenModel, Indicator
from ...hidden.schedule import make_schedule
from ...kernel import Kernel
from ...laws import FAMILIES, Empirical, ErlangTruncatedExponential
from ...numerics.arrays import Array, Ragged
from ..own_laws import FAMILY_TYPES
from ..reading.records import in_order
from .estimate import Estimate, parameters_of

_ASSETS_AT_ONCE = 200


def fit_smoothed(
    kernel: Kernel,
    events: pd.DataFrame,
    announced: Array,
    wrong: Array,
    readings: pd.DataFrame | None,
    edges: Sequence[Array],
) -> Estimate:
    for move in kernel.transitions:
        if type(move.law) not in FAMILY_TYPES:
            raise ValueError(f"where moves are hidden, the law of {move} must be one of {', '.join(FAMILIES)}")
    history = _history(events, readings, len(edges))
    gaps = np.diff(history["time"])[np.diff(history.owner) == 0]
    if not (gaps > 0).any():
        raise ValueError("no asset was seen at two different times")
    span, size = float(gaps.sum() / len(history)), len(kernel.states)
    indicators = tuple(Indicator(cuts, np.full((size, len(cuts) + 1), 1 / (len(cuts) + 1))) for cuts in edges)
    template = HiddenModel(
        kernel, announced, indicators, span * 2.0**-26, max(float(gaps[gaps > 0].min()) / 2, span * 2.0**-26)
    )
    guesses = [
        Guess(move.law.name, shape=move.law.shape if isinstance(move.law, ErlangTruncatedExponential) else None)
        for move in kernel.transitions
    ]
    priors = Priors(tuple(guesses), (None,) * len(edges), span, np.where(wrong, np.nan, 0) if wrong.any() else None)
    found = fit(template, priors, _in_parts(template, history))
    model = found.model
    final = _expect(found, history)
    if not found.converged:
        warnings.warn("The fit had not settled when it was stopped. Try a simpler model.", stacklevel=3)
    if unsettled := [str(kernel.transitions[m]) for m in found.unsettled]:
        warnings.warn(f"The data do not settle the law of {', '.join(unsettled)}. Try a simpler model.", stacklevel=3)
    if odd := round(final.statistics.unexplained[0]):
        text = f"The model cannot explain {odd} of the rows, so it began again from each."
        warnings.warn(f"{text} Add a transition, or allow a misclassification.", stacklevel=3)
    spread, parameters, at = covariance(model, final.statistics, priors, found.missing_information_factor), [], 0
    for group in groups(kernel):
        own = slice(at, at := at + len(pack(moves_of(model.kernel, group))))
        parameters += parameters_of(
            moves_of(model.kernel, group), spread[own, own], final.statistics.counts[group].tolist()
        )

    def bootstrap(rng: np.random.Generator) -> Kernel:
        if len(history) < 10:
            raise ValueError('a bootstrap of hidden paths needs at least 10 assets. Use method="posterior"')
        return fit(
            template, priors, _in_parts(template, history.take(rng.integers(len(history), size=len(history))))
        ).model.kernel

    def posterior(count: int, rng: np.random.Generator) -> list[Kernel]:
        if shapeless:
            raise ValueError('an empirical law on hidden paths has no posterior here. Use method="bootstrap"')
        drawn = rng.multivariate_normal(log_parameters(model.kernel), (spread + spread.T) / 2, count, method="eigh")
        return [with_log_parameters(model, theta).kernel for theta in drawn]

    shapeless = any(isinstance(move.law, Empirical) for move in kernel.transitions)
    # A state with no readings has a row of B that nothing was learned of.
    read = final.statistics.band_counts.sum(axis=2) > 0.5
    emissions = [np.where(seen[:, None], i.matrix, np.nan) for seen, i in zip(read, model.indicators, strict=True)]
    free = at + int(wrong.sum()) + sum(int(seen.sum()) * len(cuts) for seen, cuts in zip(read, edges, strict=True))
    value, rows = np.nan if shapeless else final.log_likelihood, len(history.rows) - len(history)
    return Estimate(
        "EM over the hidden paths",
        model.kernel,
        parameters,
        value,
        free,
        rows,
        bootstrap,
        posterior,
        model.misclassification,
        emissions,
    )


def _history(events: pd.DataFrame, readings: pd.DataFrame | None, columns: int) -> Ragged:
    """A reading at the time of an event comes after it."""
    table = events if readings is None else in_order(pd.concat([events, readings.assign(kind=READING, state=-1)]))
    rows = np.zeros(len(table), row_type(columns))
    for name in ("time", "installed", "state", "kind"):
        rows[name] = table[name]
    rows["first"], rows["readings"], rows["duty"] = rows["time"], rows["kind"] == READING, 1
    rows["values"] = table[list(range(columns))]
    return Ragged.of(np.bincount(pd.factorize(table["asset"])[0]), rows)


def _in_parts(model: HiddenModel, history: Ragged) -> list[tuple[Ragged, Array]]:
    parts = [
        history.take(np.arange(len(history))[k : k + _ASSETS_AT_ONCE]) for k in range(0, len(history), _ASSETS_AT_ONCE)
    ]
    for part in parts:
        annotate(model, part, Beliefs.blank(len(part)).context)
    return [(part, part.from_end("time", 1, np.nan)) for part in parts]


def _expect(found: EmResult, history: Ragged) -> Expectation:
    parts = _in_parts(found.model, history)
    schedules = [make_schedule(found.model, found.grid, Beliefs.blank(len(part)), part, until) for part, until in parts]
    return EStep(schedules, found.grid, map).expect(found.model)
