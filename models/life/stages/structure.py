"""An up state split into stages in a row, with laws and B read off the lives that have ended."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.lives import Lives
from ...estimation.life_law import LifeLaw
from ...frailty import EVEN, Frailty
from ...hidden.model import HiddenModel, Indicator
from ...hidden.schedule import FilterGrid
from ...kernel import Kernel, Transition, graph
from ...laws import Empirical, Exponential, Law, Weibull
from ...numerics.arrays import Array
from ...numerics.serialization import saved
from ...simulation.paths import simulate
from ...solver.tables.lookahead import competing_laws

# Late stages are shorter, since that is where the signals change fastest.
_TAPER = 0.7
_STEADIEST = 0.25
_WIDEST_PACE = 0.6
_SUDDEN_FAILURES_EXPECTED = 0.3
_SIMULATED_LIVES = 20_000


@saved("Design", tempering="trust")
@dataclass(frozen=True)
class Design:
    """The choices that shape a model with stages."""

    stages: int = 8
    pace: bool = True
    countdown: float = 0.0
    """Zero means that each stage is a share of its life. Else all but the first fill this share of a typical one."""
    baseline: bool = True
    tempering: float = 0.5
    """Readings of one life err together, so each counts for less than an independent one."""
    rounds: int = 0
    """Always 0, except in the pooled priors of format 1, which were refined by EM."""


def _weibull(mean: float, variation: float) -> Weibull:
    """Return the Weibull law with this mean, and about this ratio of deviation to mean."""
    shape = max(float(variation), 0.05) ** -1.086
    return Weibull(float(mean) / math.gamma(1 + 1 / shape), shape)


def _cuts(stages: int) -> Array:
    return (np.arange(stages + 1) / stages) ** _TAPER


def stage_laws(design: Design, law: LifeLaw) -> tuple[list[Law], Frailty]:
    mean = law.median * math.exp(law.spread**2 / 2)
    if design.countdown:
        late, count = design.countdown * law.median, design.stages - 1
        deviation = mean * math.sqrt(math.expm1(law.spread**2))
        variation = min(_STEADIEST * math.sqrt(count), 1.0)
        stays = [_weibull(late * share, variation) for share in np.diff(_cuts(count))]
        return [_weibull(mean - late, min(deviation / (mean - late), 1.5)), *stays], EVEN
    shares = np.diff(_cuts(design.stages))
    pace = Frailty(float(min(law.spread, _WIDEST_PACE))) if design.pace else EVEN
    # The stays vary enough to fill the gaps between the paces, and to give what spread those leave.
    left = math.sqrt(max(law.spread**2 - pace.spread**2, (pace.gap / 2) ** 2))
    variation = float(np.clip(left / np.linalg.norm(shares), _STEADIEST, 1.0))
    return [_weibull(mean / math.exp(pace.spread**2 / 2) * share, variation) for share in shares], pace


def label(design: Design, law: LifeLaw, lives: Lives, clock: Array) -> Array:
    """The stage of each reading of these lives, which ended by wear."""
    owner = lives.rows.owner
    left = lives.end[owner] - clock[lives.rows.rows]
    if design.countdown:
        return np.searchsorted(_cuts(design.stages - 1)[:-1], 1 - left / (design.countdown * law.median))
    length = np.where(lives.whole, lives.length, np.maximum(lives.length, law.median))[owner]
    return np.searchsorted(_cuts(design.stages)[1:-1], 1 - left / np.maximum(length, 1e-300))


def chain(declared: Kernel, stays: Sequence[Law], lives: Lives, law: LifeLaw) -> Kernel:
    """The declared moves keep their numbers, and a failure now leaves from the last stage.

    After them come the moves from each stage to the next, and then the failures without warning.
    """
    net, up = graph(declared), declared.states[graph(declared).first_state]
    # No declared name can hold a line break.
    names, last = [up, *(f"{up}\n{k}" for k in range(2, len(stays) + 1))], stays[-1]
    assert isinstance(last, Weibull)
    modes = np.flatnonzero(net.failures).tolist()
    worn = {m: lives.weight[law.worn & (lives.mode == net.target[m])].sum() + 0.1 for m in modes}
    moves = list(declared.transitions)
    for m in modes:
        scale = last.scale * (worn[m] / sum(worn.values())) ** (-1 / last.shape)
        moves[m] = Transition(names[-1], moves[m].target, Weibull(float(scale), last.shape), renews=moves[m].renews)
    moves += [Transition(a, b, stay) for a, b, stay in zip(names, names[1:], stays, strict=False)]
    exposure = float(lives.weight @ lives.length) + law.median
    for m in modes:
        sudden = lives.weight[~law.worn & (lives.mode == net.target[m])].sum() + _SUDDEN_FAILURES_EXPECTED / len(modes)
        moves += [replace(moves[m], source=name, law=Exponential(float(exposure / sudden))) for name in names[:-1]]
    return Kernel([*declared.states, *names[1:]], moves, declared.down)


def stage_order(model: HiddenModel) -> Array:
    """The numbers of the stages' states, from the first to the last."""
    return np.flatnonzero(~graph(model.kernel).down)


def smoothed(counts: Array) -> Array:
    """Rows of B from counts `[stage, band]`. Neighbouring bands and stages lend each other a little."""
    for axis, share in ((1, 0.2 * (counts.shape[1] > 12)), (0, 0.01)):
        padded = np.pad(np.swapaxes(counts, 0, axis), ((1, 1), (0, 0)), "edge")
        counts = np.swapaxes(share * (padded[:-2] + padded[2:]) + (1 - 2 * share) * padded[1:-1], 0, axis)
    pooled = (counts.sum(axis=0) + 0.5) / (counts.sum() + 0.5 * counts.shape[1])
    rows = counts + pooled * (2 + 0.005 * counts.sum(axis=1, keepdims=True))
    return rows / rows.sum(axis=1, keepdims=True)


def staged(
    declared: HiddenModel, kernel: Kernel, pace: Frailty, tempering: float, bands: Sequence[tuple[Array, Array]]
) -> HiddenModel:
    """Return the declared model with stages in place of its up state.

    `bands` has each indicator's edges and its counts by stage. A down state reads like the last stage.
    """
    stages = len(kernel.states) - len(declared.kernel.states) + 1
    model = replace(declared, kernel=kernel, stages=stages, pace=pace, tempering=tempering, fading=None)
    row = np.full(len(kernel.states), stages - 1)
    row[stage_order(model)] = np.arange(stages)
    indicators = tuple(Indicator(edges, smoothed(counts)[row]) for edges, counts in bands)
    return replace(model, announced=declared.announced[model.shown], indicators=indicators)


def whole_life(model: HiddenModel) -> dict[int, Empirical]:
    """For each down state, the rate of failing into it over a whole run, from a seeded simulation."""
    net = graph(model.kernel)
    visits = simulate(model.kernel, _SIMULATED_LIVES, 1e300, np.random.default_rng(0), model.pace, net.failures)
    ends = visits.rows[visits.offsets[1:] - 1]
    ends = ends[np.argsort(ends["time"])]
    modes = np.unique(net.target[net.failures]).tolist()
    ended = {mode: np.append(0, np.cumsum(ends["state"] == mode)) / (len(ends) + 1) for mode in modes}
    return competing_laws(np.append(0, ends["time"]), ended, pieces=30)


def stage_grid(model: HiddenModel) -> FilterGrid:
    """Coarser than for declared states: no single stage's boundary matters much."""
    net = graph(model.kernel)
    stays = [min(model.kernel.transitions[m].law.quantile(0.5) for m in net.exits[s]) for s in stage_order(model)]
    width = float(np.median(stays[1:])) / 3
    return FilterGrid(width, 4 * width, (*np.where(net.down, 2, 4).tolist(), 4))
