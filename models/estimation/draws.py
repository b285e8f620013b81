"""Kernels drawn from the posterior, for intervals of anything that follows from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..hidden.model import HiddenModel
from ..kernel import Kernel, Transition, graph, slowed, with_transitions
from ..laws import Empirical, Exponential, Gamma, Lognormal, Weibull, stretched
from ..numerics.arrays import Array
from ..statistics import Statistics
from .m_step import moves_of, posteriors
from .posterior import Posterior, pack, unpack
from .priors import Priors

_DRAWS = 24
_DRAWS_WITH_FEW_MOVES = 48
_ENOUGH_FOR_A_NORMAL_POSTERIOR = 40
_ENOUGH_TO_TELL_LAWS_APART = 10
_POOL = 300
_GOLDEN = 0.618034
_Z = 1.644854


def draw_kernels(
    model: HiddenModel, statistics: Statistics, priors: Priors, missing_information_factor: Array
) -> list[Kernel]:
    """The first is at the mode. The others have the posterior's mean and covariance, and much of its shape.

    Only moves out of up states vary, since reliability depends on no other.
    """
    net, rng = graph(model.kernel), np.random.default_rng(0)
    groups, hidden, at, size = [], [], 0, 0
    for posterior in posteriors(model, statistics, priors):
        moves, state = moves_of(model.kernel, posterior.group), net.source[posterior.group[0]]
        places = range(at, at := at + len(pack(moves)))
        if not net.down[state]:
            hidden += [(size + k, place) for k, place in enumerate(places) if statistics.hidden[state]]
            groups.append((posterior, [(1.0, moves)] if statistics.hidden[state] else _rivals(posterior, moves)))
            size += len(pack(groups[-1][1][0][1]))
    few = any(posterior.occurrences.sum() < _ENOUGH_FOR_A_NORMAL_POSTERIOR for posterior, _ in groups)
    count = max(_DRAWS_WITH_FEW_MOVES if few else _DRAWS, 2 * size + 2)
    parts = [[_standard_draws(posterior, moves, count, rng) for _, moves in rivals] for posterior, rivals in groups]
    standard = _whitened(np.hstack([own[0][0] for own in parts]))
    shifts, families, at = np.zeros_like(standard), [], 0
    for (_, rivals), own in zip(groups, parts, strict=True):
        columns = slice(at, at := at + len(own[0][1]))
        families.append(np.searchsorted(np.cumsum([w for w, _ in rivals]), (np.arange(count) * _GOLDEN + 0.1) % 1))
        for k, (_, mean, root) in enumerate(own):
            shifts[families[-1] == k, columns] = mean + standard[families[-1] == k, columns] @ root.T
    if hidden:
        columns, places = np.array(hidden).T
        shifts[:, columns] = shifts[:, columns] @ missing_information_factor[np.ix_(places, places)].T
    kernels = [
        with_transitions(
            model.kernel, (pair for p, rivals in groups for pair in zip(p.group, rivals[0][1], strict=True))
        )
    ]
    for draw, shift in enumerate(shifts):
        changed, at = [], 0
        for (posterior, rivals), family in zip(groups, families, strict=True):
            moves = rivals[family[draw]][1]
            theta = pack(moves) + shift[at : (at := at + len(pack(moves)))]
            drawn = zip(unpack(moves, np.clip(theta, *posterior.limits(moves))), posterior.occurrences, strict=True)
            changed += zip(posterior.group, [_shaken(move, seen.sum(), rng) for move, seen in drawn], strict=True)
        kernels.append(with_transitions(model.kernel, changed))
    return kernels


def draw_staged(kernel: Kernel, spread: float, lives: float, exposure: float) -> list[Kernel]:
    """The speed of wear is known from so many `lives`, and the rate of sudden failures from the `exposure`."""
    sudden = [
        m for m, t in enumerate(kernel.transitions) if isinstance(t.law, Exponential) and t.source not in kernel.down
    ]
    rate = sum(
        {kernel.transitions[m].target: kernel.transitions[m].law.cumulative_hazard(1.0) for m in sudden}.values()
    )
    seen, levels = float(rate * exposure), (np.arange(_DRAWS // 2) + 0.5) / (_DRAWS // 2)
    wear, factors = (
        special.ndtri(levels),
        special.gammaincinv(seen + 0.5, levels[5 * np.arange(len(levels)) % len(levels)]) / seen,
    )
    # Few lives also leave in doubt at which level of the index they end.
    wear *= math.hypot(spread, 0.25) / math.sqrt(lives) / wear.std()
    kernels = [kernel]
    for z, factor in zip(wear, factors, strict=True):
        moves = [
            (m, replace(kernel.transitions[m], law=stretched(kernel.transitions[m].law, 1 / factor))) for m in sudden
        ]
        kernels.append(with_transitions(slowed(kernel, math.exp(z)), moves))
    return kernels


def reliability_interval(
    reliability: Array, up: Array, fitted: Array, drawn: Array, failures: float
) -> tuple[Array, Array]:
    """The 90% interval around `reliability` `[asset, horizon]`, where `up` is the chance of being up now.

    `fitted` and `drawn` `[asset, draw, horizon]` are rough values under the fitted kernel and the drawn ones.
    The quantiles come from three moments of the log of the cumulative hazard, which is nearly normal.
    The next of the `failures` may be due at any moment, so the low end allows for half of it.
    """

    def level(survival: Array, start: Array) -> Array:
        return np.log(-np.log(np.clip(survival / np.maximum(start, 1e-300), 1e-12, 1 - 1e-9)))

    exact, start = level(reliability, up[:, None]), up[:, None, None]
    shifts = level(drawn, start) - level(fitted, start[:, 0])[:, None]
    mean, deviation = shifts.mean(axis=1), shifts.std(axis=1)
    skew = np.clip(((shifts - mean[:, None]) ** 3).mean(axis=1) / np.maximum(deviation**3, 1e-300), -1.5, 1.5)
    ends = []
    for z, around, more in ((_Z, [0.9, 0.98], 0.5 / (failures + 1)), (-_Z, [0.02, 0.1], 0)):
        # Where it is far from normal, the draws themselves say more than their moments.
        shift = np.clip(mean + deviation * (z + skew * (z * z - 1) / 6), *np.quantile(shifts, around, axis=1))
        ends.append(up[:, None] * np.exp(-np.exp(np.minimum(exact + shift + more, 6))))
    low, high = ends
    return np.minimum(low, reliability), np.maximum(np.minimum(high, 1 - 1e-12), reliability)


def _rivals(posterior: Posterior, moves: Sequence[Transition]) -> list[tuple[float, list[Transition]]]:
    """A law that wearline chose is not known to be the right one. The likeliest of these comes first.

    A constant rate is the Weibull law of shape 1, whose shape is then in doubt.
    """
    is_open = [posterior.priors.moves[number].family is None for number in posterior.group]
    opened = [
        replace(move, law=Weibull(move.law.scale, 1.0)) if free and isinstance(move.law, Exponential) else move
        for free, move in zip(is_open, moves, strict=True)
    ]
    fits = [opened if opened == list(moves) else posterior.maximise(opened)]
    if is_open == [True] and posterior.occurrences.sum() >= _ENOUGH_TO_TELL_LAWS_APART:
        others = [law.name for law in (Weibull, Gamma, Lognormal) if not isinstance(fits[0][0].law, law)]
        fits += [posterior.maximise(posterior.start(moves, 0, family)) for family in others]
    weights = special.softmax([posterior.log_likelihood(fit) for fit in fits])
    kept = [k for k in np.argsort(-weights).tolist() if weights[k] > 0.03]
    return [(float(weights[k] / weights[kept].sum()), fits[k]) for k in kept]


def _standard_draws(
    posterior: Posterior, moves: Sequence[Transition], count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Draws with mean 0 and covariance 1, and the mean and root that make them shifts from the mode."""
    theta = pack(moves)
    values, vectors = np.linalg.eigh(posterior.score(moves)[1])
    root = vectors / np.sqrt(np.maximum(values, 1 / 9))
    if not len(theta) or posterior.occurrences.sum() >= _ENOUGH_FOR_A_NORMAL_POSTERIOR:
        half = rng.standard_normal((count // 2, len(theta)))
        return np.vstack([half, -half]), 0 * theta, root
    # With few moves the posterior is far from normal. So draw from a wider law, and weigh by it.
    mean, (low, high) = 0 * theta, posterior.limits(moves)
    pool, weights = np.zeros((0, len(theta))), np.zeros(0)
    for size in (_POOL // 3, _POOL):
        z = rng.standard_normal((size, len(theta))) / np.sqrt(rng.chisquare(5, (size, 1)) / 5)
        pool = np.clip(theta + mean + z @ root.T, low, high) - theta
        logs = np.array([posterior.value(unpack(moves, theta + shift)) for shift in pool])
        logs += (5 + len(theta)) / 2 * np.log1p((z**2).sum(axis=1) / 5)
        weights = special.softmax(np.nan_to_num(logs, nan=-np.inf))
        mean = weights @ pool
        root = np.linalg.cholesky(((pool - mean).T * weights) @ (pool - mean) + 0.02 * root @ root.T)
    order = np.argsort(pool[:, 0])
    chosen = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)]
    return rng.permutation(np.linalg.solve(root, (pool[chosen] - mean).T).T), mean, root


def _whitened(draws: Array) -> Array:
    """The nearest draws with exactly mean 0 and covariance 1."""
    left, _, right = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)
    return math.sqrt(len(draws)) * left @ right


def _shaken(move: Transition, count: float, rng: np.random.Generator) -> Transition:
    """Each piece of an empirical law holds an equal share of the moves."""
    if not isinstance(move.law, Empirical):
        return move
    each = count / len(move.law.rates) + 0.5
    rates = np.array(move.law.rates) * np.maximum(rng.gamma(each, 1 / each, len(move.law.rates)), 1e-6)
    return replace(move, law=Empirical(move.law.times, tuple(rates.tolist())))
