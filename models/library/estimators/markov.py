"""Maximum likelihood from inspections where all rates are constant, so that the likelihood is a product of matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ...data.history import CHANGE, INSPECTION, NEW
from ...estimation.unsettled import FASTER, fits_as_well, hidden_cycles
from ...kernel import Kernel, graph
from ...laws import Exponential
from ...numerics.arrays import Array
from ..caution import caution
from ..reading.stays import bootstrap_weights
from .estimate import Estimate, Parameter, odds_error, parameters_of
from .likelihood import Likelihood

_TERMS = 24


class _Panel:
    """Each row after an asset's first is a step: time passes, in which only silent moves happen, and something is seen.

    Steps form chains, each from a state that is known for sure. θ holds log-scales, then log-odds of wrong grades.
    """

    def __init__(self, kernel: Kernel, events: pd.DataFrame, announced: Array, wrong: Array) -> None:
        self.net, self.wrong = graph(kernel), wrong
        self.silent = ~(announced[self.net.source] | announced[self.net.target])
        asset, time = pd.factorize(events["asset"])[0], events["time"].to_numpy()
        state, kind = events["state"].to_numpy(), events["kind"].to_numpy()
        opens = np.append(True, (asset[1:] != asset[:-1]) | (state[:-1] < 0))
        sure = opens | (kind != INSPECTION) | (wrong.sum(axis=0) == 0)[state]
        self.rows = rows = np.flatnonzero(~opens)
        self.asset, self._state = asset[rows], state[rows]
        declared = np.zeros((self.net.size, self.net.size), bool)
        declared[self.net.source, self.net.target] = self.net.down[self.net.source]
        self._moved = (kind[rows] == CHANGE) | ((kind[rows] == NEW) & declared[state[rows - 1], state[rows]])
        self._graded = kind[rows] == INSPECTION
        self._gaps, self._gap = np.unique(time[rows] - time[rows - 1], return_inverse=True)
        self._begins, self._from = sure[rows - 1], state[rows - 1]
        depth = np.arange(len(rows)) - np.maximum.accumulate(np.where(self._begins, np.arange(len(rows)), 0))
        self._layers = np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])
        self.usual = float((time[rows] - time[rows - 1]).sum() / max((self._state != self._from).sum(), 1))

    def grades(self, theta: Array) -> Array:
        odds = np.eye(self.net.size)
        odds[self.wrong] = np.exp(theta[len(self.net.source) :])
        return odds / odds.sum(axis=1, keepdims=True)

    def chances(self, theta: Array) -> Array:
        """Return the chance of each step, given those before it."""
        return self._forward(theta)[0]

    def likelihood(self, weights: Array) -> Likelihood:
        def value(theta: Array) -> float:
            return float(weights @ np.log(np.maximum(self.chances(theta), 1e-300)))

        def with_gradient(theta: Array) -> tuple[float, Array]:
            chances, backward = self._forward(theta)
            return float(weights @ np.log(np.maximum(chances, 1e-300))), backward(weights)

        centre = np.append(np.full(len(self.net.source), math.log(self.usual)), np.zeros(self.wrong.sum()))
        return Likelihood(value, centre - 12, centre + 16, weights.sum(), with_gradient)

    def _forward(self, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        net, size = self.net, self.net.size
        rates, grades, moving = np.exp(-theta[: len(net.source)]), self.grades(theta), np.zeros((size, size))
        moving[net.source, net.target] = rates
        generator = np.diag(-moving.sum(axis=1))
        generator[net.source, net.target] = rates * self.silent
        passing, pull_back = _exponentials(generator, self._gaps)
        # The chance of what was seen, in each state just before it.
        seen = np.where(
            self._moved[:, None], moving.T[self._state], np.where(self._graded[:, None], grades.T[self._state], 1)
        )
        before, ahead, chances = np.eye(size)[self._from], np.empty_like(seen), np.empty(len(seen))
        for depth, rows in enumerate(self._layers):
            if depth:
                before[rows] = ahead[rows - 1] * seen[rows - 1] / np.maximum(chances[rows - 1, None], 1e-300)
            ahead[rows] = np.einsum("ri,rij->rj", before[rows], passing[self._gap[rows]])
            chances[rows] = (ahead[rows] * seen[rows]).sum(axis=1)

        def backward(weights: Array) -> Array:
            later = np.ones_like(seen)
            for depth, rows in reversed(list(enumerate(self._layers))):
                later[rows] /= np.maximum(chances[rows, None], 1e-200)
                if depth:
                    later[rows - 1] = np.einsum("rij,rj->ri", passing[self._gap[rows]], seen[rows] * later[rows])
            later *= weights[:, None]
            by_gap, by_seen, told = np.zeros_like(passing), ahead * later, np.eye(size)[self._state]
            np.add.at(by_gap, self._gap, before[:, :, None] * (seen * later)[:, None])
            by_generator, by_grades = pull_back(by_gap), by_seen[self._graded].T @ told[self._graded] * grades
            by_rates = (by_seen[self._moved].T @ told[self._moved])[net.source, net.target]
            by_rates += by_generator[net.source, net.target] * self.silent - by_generator[net.source, net.source]
            return np.append(-rates * by_rates, (by_grades - grades * by_grades.sum(axis=1, keepdims=True))[self.wrong])

        return chances, backward


def _exponentials(generator: Array, times: Array) -> tuple[Array, Callable[[Array], Array]]:
    """exp(t Q) for all times, and the function that takes a gradient in those to one in Q.

    By uniformisation and squaring, which hold where rates coincide and eigenvectors do not.
    scipy's `expm_frechet` takes one time at a call, which is far slower.
    """
    size, rate = len(generator), max(-generator.diagonal().min(), 1e-300)
    halvings = max(math.ceil(math.log2(max(rate * times.max() / 2, 1))), 0)
    x, k = rate * times[:, None] / 2**halvings, np.arange(_TERMS)
    weights, step = np.exp(special.xlogy(k, x) - x - special.gammaln(k + 1)), np.eye(size) + generator / rate
    powers = [np.eye(size)]
    for _ in k[1:]:
        powers.append(powers[-1] @ step)
    squares = [(weights @ np.reshape(powers, (_TERMS, -1))).reshape(-1, size, size)]
    for _ in range(halvings):
        squares.append(squares[-1] @ squares[-1])

    def pull_back(gradient: Array) -> Array:
        for square in squares[-2::-1]:
            turned = square.swapaxes(1, 2).copy()
            gradient = gradient @ turned + turned @ gradient
        by_power = (weights.T @ gradient.reshape(len(times), -1)).reshape(-1, size, size)
        carried, found = np.zeros((size, size)), np.zeros((size, size))
        for power in k[:0:-1]:
            carried = by_power[power] + carried @ step.T
            found += powers[power - 1].T @ carried
        return found / rate

    return squares[-1], pull_back


def fit_markov(kernel: Kernel, events: pd.DataFrame, announced: Array, wrong: Array) -> Estimate:
    """Fit a Markov model, whose rates are constant, by maximum likelihood.

    `wrong[i, j]` allows an inspection to report j for i. An asset's first row is taken as true.
    """
    repeated = (events["kind"] == CHANGE) & (events["state"] == events["state"].shift()) & events["asset"].duplicated()
    if not wrong.any():
        events = events.loc[~repeated]
    panel, count = _Panel(kernel, events, announced, wrong), len(kernel.transitions)
    if not len(panel.rows) or not panel.usual > 0:
        raise ValueError("no asset was seen at two different times")
    start = np.append(np.full(count, math.log(2 * panel.usual)), np.full(wrong.sum(), -2.5))
    if len(impossible := panel.rows[panel.chances(start) <= 0]):
        raise _unexplained(kernel, events, impossible)
    likelihood = panel.likelihood(np.ones(len(panel.rows)))
    given = np.append(
        np.log([float(move.law.inverse_cumulative_hazard(1.0)) for move in kernel.transitions]), start[count:]
    )
    theta = likelihood.peak(max(start, np.clip(given, likelihood.low, likelihood.high), key=likelihood))
    covariance, grades = likelihood.covariance(theta), panel.grades(theta)
    cycling = hidden_cycles(panel.net, panel.silent)
    faster = theta - math.log(FASTER) * np.isin(np.arange(len(theta)), cycling)
    if len(cycling) and fits_as_well(likelihood(theta) - likelihood(faster), len(cycling)):
        moves = ", ".join(str(kernel.transitions[m]) for m in cycling.tolist())
        caution(f"The data do not settle the rates of {moves}: far higher ones fit as well. Try a simpler model.")

    def kernel_at(theta: Array) -> Kernel:
        scales = zip(kernel.transitions, np.exp(theta[:count]).tolist(), strict=True)
        return replace(kernel, transitions=[replace(move, law=Exponential(scale)) for move, scale in scales])

    def bootstrap(rng: np.random.Generator) -> Kernel:
        assets, place = np.unique(panel.asset, return_inverse=True)
        if len(assets) < 10:
            raise ValueError('a bootstrap of inspections needs at least 10 assets. Use method="posterior"')
        return kernel_at(panel.likelihood(bootstrap_weights(len(assets), rng)[place]).peak(theta, roughly=True))

    def posterior(draws: int, rng: np.random.Generator) -> list[Kernel]:
        return [kernel_at(drawn) for drawn in likelihood.posterior(theta, draws, rng)]

    fitted, parameters = kernel_at(theta), []
    for m, move in enumerate(fitted.transitions):
        parameters += parameters_of([move], covariance[m : m + 1, m : m + 1], [1])
    true, told = np.nonzero(wrong)
    for k, (i, j) in enumerate(zip(true.tolist(), told.tolist(), strict=True)):
        own = np.flatnonzero(true == i)
        error = odds_error(grades[i, [i, *told[own]]], 1 + k - own[0], covariance[np.ix_(count + own, count + own)])
        parameters.append(
            Parameter(kernel.states[i], kernel.states[j], "misclassification", grades[i, j], error, "odds")
        )
    value, size = likelihood(theta), len(panel.rows)
    return Estimate(
        "maximum likelihood",
        fitted,
        parameters,
        value,
        len(theta),
        size,
        bootstrap,
        posterior,
        grades if wrong.any() else None,
    )


def _unexplained(kernel: Kernel, events: pd.DataFrame, rows: Array) -> ValueError:
    pair = events.iloc[rows[0] - 1 : rows[0] + 1]
    before, after = (kernel.states[state] for state in pair["state"])
    return ValueError(
        f"asset {pair['asset'].tolist()[0]!r} goes from {before!r} to {after!r} in {np.ptp(pair['time']):g}, which the "
        "model cannot explain. Add a transition, allow a misclassification, or announce fewer states"
    )
