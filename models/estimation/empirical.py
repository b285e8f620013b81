"""Nonparametric estimates from occurrences and exposure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..hidden.model import HiddenModel
from ..kernel import Kernel, exit_masses, graph
from ..laws import Empirical
from ..numerics.arrays import Array
from ..statistics import AGE, SOJOURN, Statistics

_MOST_POINTS = 50


@dataclass(frozen=True)
class EmpiricalCurves:
    """Q̂_ij, F̂_ij and λ̂_ij over the time in state. Each rate holds since the time before."""

    times: Array
    kernel: Array
    distribution: Array
    rate: Array


def shares(kernel: Kernel, statistics: Statistics) -> Array:
    """p̂_ij = N_ij / N_i for each move. NaN while its state has not been left."""
    net, counts = graph(kernel), statistics.counts
    left = np.bincount(net.source, counts, net.size)[net.source]
    return np.divide(counts, left, out=np.full(len(counts), np.nan), where=left > 1e-9)


def empirical_curves(kernel: Kernel, statistics: Statistics, move: int) -> EmpiricalCurves:
    """The Aalen–Johansen estimate. Without open stays it is the plain empirical kernel."""
    net, edges = graph(kernel), statistics.layout.edges
    state = net.source[move]
    own, leaving = (statistics.occurrences[SOJOURN, move], statistics.occurrences[SOJOURN, net.exits[state]].sum(0))
    if own.sum() < 1e-6:
        return EmpiricalCurves(*[np.zeros(0)] * 4)
    passing = statistics.at_risk[state]
    at_risk = np.maximum(np.maximum(np.concatenate([[0], passing[:-1]]), passing + leaving), 1e-300)
    # A sliver of a hidden stay must not take all the mass that is left.
    at_risk = np.maximum(at_risk, min(1.0, leaving.sum()))
    survival = np.cumprod(np.concatenate([[1.0], 1 - leaving / at_risk]))[:-1]
    cumulative = np.cumsum(survival * own / at_risk)
    seen = np.cumsum(own)
    levels = seen[-1] * np.arange(1, _MOST_POINTS + 1) / _MOST_POINTS * (1 - 1e-9)
    cells = np.unique(np.searchsorted(seen, levels))
    time = np.cumsum(statistics.exposure[SOJOURN, state] * np.diff(edges))[cells]
    rate = np.diff(seen[cells], prepend=0) / np.maximum(np.diff(time, prepend=0), 1e-300)
    return EmpiricalCurves(edges[cells + 1], cumulative[cells], cumulative[cells] / cumulative[cells[-1]], rate)


def fit_beside_the_data(model: HiddenModel, statistics: Statistics, move: int) -> tuple[Array, Array, Array]:
    """Times on a move's own clock, and 1 - exp(-H) at them: by Nelson–Aalen, and as fitted.

    H is the move's own hazard, so this is the chance of having made it if no other exit came first.
    """
    net, edges = graph(model.kernel), statistics.layout.edges
    clock = AGE if net.on_age[move] else SOJOURN
    own, exposure = statistics.occurrences[clock, move], statistics.exposure[clock, net.source[move]]
    # Where less than half a stay was watched, the rate is noise.
    watched = np.flatnonzero(exposure >= 0.5)
    if own.sum() < 0.5 or not len(watched):
        top = np.searchsorted(edges, model.kernel.transitions[move].law.quantile(0.99))
    else:
        top = max(watched[-1], np.searchsorted(np.cumsum(own), own.sum() - 0.5)) + 1
    top = min(int(top), len(own))
    # Those at risk as the cell begins: a stay that ends in it has spent about half the cell there.
    counted = own / np.maximum(exposure + own / 2, 1.0)
    rising = np.searchsorted(np.cumsum(own), np.linspace(0, own.sum(), _MOST_POINTS, endpoint=False)[1:]) + 1
    even = np.searchsorted(edges, np.linspace(0, edges[top], 4 * _MOST_POINTS))
    points = np.unique(np.minimum(np.concatenate([rising, even]), top))
    seen, fitted = (-np.expm1(-np.cumsum(np.pad(h, (1, 0))))[points] for h in (counted, model.cell_hazards[move]))
    return edges[points], seen if own.sum() >= 0.5 else np.zeros(0), fitted


def empirical_law(occurrences: Array, exposure: Array, edges: Array, centre: float) -> Empirical:
    """A piecewise constant rate. Each piece holds the same number of moves, so no rate is zero."""
    count, time = occurrences.sum(), np.concatenate([[0.0], np.cumsum(exposure * np.diff(edges))])
    pieces = int(max(1, min(count / 3, count ** (2 / 3), 200)))
    if pieces == 1:
        return Empirical((0.0,), ((count + 0.3) / (time[-1] + 0.3 * centre),))
    seen = np.concatenate([[0.0], np.cumsum(occurrences)])
    levels = count * np.arange(1, pieces) / pieces
    cell = np.searchsorted(seen, levels) - 1
    cuts = edges[cell] + np.diff(edges)[cell] * (levels - seen[cell]) / occurrences[cell]
    cuts = np.unique(np.concatenate([[0.0], cuts]))
    moves, spent = (np.diff(np.interp(cuts, edges, total), append=total[-1]) for total in (seen, time))
    rates = np.maximum(moves, 1e-9) / np.maximum(spent, 1e-3 * np.maximum(cuts, edges[1]))
    return Empirical(tuple(cuts.tolist()), tuple(rates.tolist()))


def on_pieces(times: tuple[float, ...], occurrences: Array, exposure: Array, edges: Array, centre: float) -> Empirical:
    """The rates on given pieces."""
    totals = (np.append(0, np.cumsum(amounts)) for amounts in (occurrences, exposure * np.diff(edges)))
    moves, spent = (np.diff(np.interp(times, edges, total), append=total[-1]) for total in totals)
    return Empirical(times, tuple(((moves + 0.3) / (spent + 0.3 * centre)).tolist()))


def empirical_stay(occurrences: Array, leaving: Array, exposure: Array, edges: Array, centre: float) -> Empirical:
    """F̂_ij as a law: the stays that are bound for one exit, with open ones shared out as Q̂ expects."""
    hazards = np.stack([occurrences, np.maximum(leaving - occurrences, 0)]) / np.maximum(exposure, 1e-9)
    survival, masses = exit_masses(hazards)
    share = (occurrences.sum() + 0.5) / (leaving.sum() + 1)
    bound = np.cumsum(masses[0, ::-1])[::-1] + share * survival[-1]
    return empirical_law(occurrences, exposure * bound / np.maximum(survival[:-1], 1e-300), edges, centre)
