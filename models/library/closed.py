"""Barbu, Karagrigoriou and Makrides: families closed under maxima or minima."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..kernel import Kernel, Transition
from ..laws import Law, Maximum, Minimum, as_law
from ..laws.base import complement, require_positive
from ..numerics.arrays import Array
from .estimators.estimate import Estimate, Parameter
from .estimators.likelihood import Likelihood
from .fitted import Fit
from .frames import distinct, listed
from .reading.records import Reader
from .reading.spelling import caution_if_alike
from .reading.stays import Stays, read_stays

_FAMILIES = {"maxima": Maximum, "minima": Minimum}


def closed_kernel(
    a: Mapping[tuple[Any, Any], float],
    base: Any,
    under: Literal["maxima", "minima"],
    *,
    down: Sequence[Any] = (),
    states: Sequence[Any] | None = None,
) -> Kernel:
    """Each move from i to j has a time from the family over `base`, with the parameter `a[i, j]`.

    The longest time wins under maxima, and the shortest under minima. Either way p_ij = a_ij / Σ_m a_im,
    and the stay is of the same family with the parameter Σ_m a_im.

    >>> from wearline.models import Power
    >>> kernel = closed_kernel({(1, 2): 0.5, (1, 3): 1.5}, Power(100, 1), "maxima")
    >>> [(move.probability, move.law.a) for move in kernel.transitions]
    [(0.25, 2.0), (0.75, 2.0)]
    """
    family, totals = _family(under), {}
    for (source, target), value in a.items():
        require_positive(**{f"a of {source} → {target}": value})
        totals[source] = totals.get(source, 0) + value
    moves = [Transition(i, j, family(base, totals[i]), probability=value / totals[i]) for (i, j), value in a.items()]
    if states is None:
        states = distinct(state for pair in a for state in pair)
        caution_if_alike(states)
    return Kernel(states, moves, down)


def fit_closed(
    data: pd.DataFrame,
    base: Any,
    under: Literal["maxima", "minima"],
    *,
    down: Sequence[Any] = (),
    cut: Literal["censored", "dropped"] = "censored",
    until: Any = None,
    columns: Mapping[str, Any] | None = None,
    unit: str = "d",
) -> Fit:
    """The maximum likelihood estimates of a_ij and of the initial law, from one path or many.

    A path whose first row is an inspection is censored at the start. The paper counts what was seen of that stay as
    `censored`, which lengthens the fitted stays. If it is `dropped`, they are unbiased.
    """
    if cut not in ("censored", "dropped"):
        raise ValueError(f"cut must be 'censored' or 'dropped', not {cut!r}")
    reader = Reader(columns or {}, unit, "these laws run on the time in a state. See fit, with a Kernel")
    base, maxima, down = as_law(base), _family(under) is Maximum, listed(down)
    states = reader.states(data, down)
    seen, first = read_stays(reader, data, states, until)
    stays = seen.where(~seen.cut | (cut == "censored"))
    stays.next[stays.cut] = -1
    if not (stays.next >= 0).any():
        raise ValueError("no whole stay was seen")
    stays = stays.where(np.isin(stays.state, stays.state[stays.next >= 0]))
    depth, rest = _depths(base, stays, maxima)
    pairs = np.argwhere(stays.counts(len(states)))

    def kernel_of(a: Array) -> Kernel:
        given = {(states[i], states[j]): float(value) for (i, j), value in zip(pairs, a, strict=True) if value > 0}
        return closed_kernel(given, base, under, down=down, states=states)

    def estimated(weights: Array) -> Array:
        counts = stays.counts(len(states), weights)
        own = {i: stays.state == i for i in np.flatnonzero(counts.any(axis=1))}
        totals = {i: _total(depth[k], stays.next[k] >= 0, weights[k], maxima) / counts[i].sum() for i, k in own.items()}
        return np.array([counts[i, j] * totals.get(i, 0) for i, j in pairs])

    def log_likelihood(theta: Array) -> float:
        levels, ended = np.bincount(pairs[:, 0], np.exp(theta), len(states))[stays.state] * depth, stays.next >= 0
        return float(
            counts @ theta
            + rest
            - levels[ended].sum()
            - (complement(levels[~ended]) if maxima else levels[~ended]).sum()
        )

    def posterior(count: int, rng: np.random.Generator) -> list[Kernel]:
        return [kernel_of(np.exp(drawn)) for drawn in likelihood.posterior(np.log(a), count, rng)]

    a, counts = estimated(np.ones(len(depth))), stays.counts(len(states))[tuple(pairs.T)]
    likelihood = Likelihood(log_likelihood, np.log(a) - 30, np.log(a) + 30, len(depth))
    errors, parameters = np.sqrt(np.diag(likelihood.covariance(np.log(a)))), []
    for (i, j), value, error, count in zip(pairs, a, errors, counts, strict=True):
        parameters.append(Parameter(states[i], states[j], "a", value, error))
        if (share := count / counts[pairs[:, 0] == i].sum()) < 1:
            parameters.append(
                Parameter(states[i], states[j], "probability", share, (count * (1 - share)) ** -0.5, "odds")
            )
    estimate = Estimate(
        f"maximum likelihood, closed under {under}",
        kernel_of(a),
        parameters,
        likelihood(np.log(a)),
        len(a),
        len(depth),
        lambda rng: kernel_of(estimated(stays.resampled(rng))),
        posterior,
    )
    return Fit(estimate, first, seen)


def _family(under: str) -> type[Maximum | Minimum]:
    if under not in _FAMILIES:
        raise ValueError(f"under must be 'maxima' or 'minima', not {under!r}")
    return _FAMILIES[under]


def _depths(base: Law, stays: Stays, maxima: bool) -> tuple[Array, float]:
    """-log F of each stay under maxima, or -log S. Also the part of the log-likelihood that has no a in it."""
    level, ended = base.cumulative_hazard(stays.duration), stays.next >= 0
    with np.errstate(divide="ignore"):
        logs = base._log_hazard(stays.duration)
    beyond = stays.duration > base._corners[-1] if base._corners and base.survival(base._corners[-1]) < 2e-9 else False
    if (outside := (ended & np.isinf(logs)) | beyond).any():
        raise ValueError(f"a stay of {stays.duration[outside][0]:g} is not possible under the base law {base}")
    depth = complement(level) if maxima else level
    return depth, float((logs[ended] + depth[ended] - level[ended]).sum())


def _total(depth: Array, ended: Array, weights: Array, maxima: bool) -> float:
    """Σ_m a_im. Only open stays under maxima leave it without a closed form."""
    count, whole = weights[ended].sum(), weights[ended] @ depth[ended]
    if not maxima or ended.all():
        return count / (weights @ depth)
    going, open_weights = np.clip(depth[~ended], 1e-300, 1e100), weights[~ended]

    def score(log_total: float) -> float:
        levels = np.minimum(math.exp(log_total) * going, 600)
        return count - math.exp(log_total) * whole + open_weights @ (levels / np.expm1(levels))

    return math.exp(brentq(score, math.log(count / whole) - 1e-9, math.log(weights.sum() / whole) + 1e-9))  # pyright: ignore[reportArgumentType]
