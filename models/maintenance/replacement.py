"""When to replace.

The rule is a limit on the failure rate: replace an asset once its rate, given all that is known of it, reaches
the limit. Lives are simulated from the model and filtered as real ones are, and the limit with the lowest
cost for each unit of time wins. Failures are counted by their foreseen hazard, which is far less noisy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..hidden.belief import Beliefs
from ..hidden.forward_backward import ForwardBackward
from ..hidden.model import HiddenModel
from ..hidden.schedule import FilterGrid, make_schedule
from ..kernel import embedded_chain, graph, mean_life
from ..numerics.arrays import Array
from ..numerics.serialization import saved
from ..numerics.workers import Mapper
from ..simulation.observe import stepped_history
from ..simulation.paths import simulate, states_at

_MOST_STEPS_IN_A_LIFE = 300
_STEPS_WITHOUT_READINGS = 100
_LONGEST_CYCLE = 8
_LIVES_AT_ONCE = 250
_LIMITS = 120
# A rule must save this share to be advised, so that the noise of the simulation never advises one.
_WORTHWHILE = 0.01


@dataclass(frozen=True)
class Costs:
    """What replacements, failures, downtime and inspections cost."""

    replacement: float
    failure: float
    """All that a failure costs but its downtime, the new part included."""
    downtime: float = 0.0
    """For each unit of time."""
    replacement_time: float = 0.0
    repair_time: float = 0.0
    """After a failure from which the model has no move."""
    inspection: float | None = None


@saved("Advice")
@dataclass(frozen=True)
class Advice:
    """Costs are for one asset and unit of time. `limit` is None if it is best to run to failure, and so is `age`."""

    limit: float | None
    span: float
    """The time between decisions, over which the rate is averaged."""
    cost: float
    failure_share: float
    """Failures for each life, under the rule."""
    run_to_failure: float
    age: float | None
    cost_at_age: float
    saving: float
    """What a planned replacement saves over a failure."""


def advise(
    model: HiddenModel, grid: FilterGrid, costs: Costs, step: float | None, inspect_every: float | None, mapper: Mapper
) -> Advice | None:
    """Return the cheapest rule, or None if an asset may never fail. `step` is the time between readings."""
    net, life = graph(model.kernel), mean_life(model.kernel) * float(model.pace.weights @ (1 / model.pace.speeds))
    if not math.isfinite(life):
        return None
    span = max(step, life / _MOST_STEPS_IN_A_LIFE) if step and model.indicators else life / _STEPS_WITHOUT_READINGS
    if inspect_every:
        span = span if step and model.indicators else inspect_every / math.ceil(inspect_every / span)
    # Whoever pays for a failure notices it.
    grades = model.misclassification
    if grades is not None:
        grades = grades * np.outer(~net.down, ~net.down)
        grades += np.diag(1 - grades.sum(axis=1))
    model = replace(model, announced=model.announced | net.down, fading=None, misclassification=grades)
    batches = 3 if model.stages > 1 else 6 if model.silent.any() else 16
    passes = ForwardBackward(model, replace(grid, weighs=False))
    parts = list(mapper(lambda seed: _lives(passes, life, span, inspect_every, seed), range(batches)))
    hazard, length, finished, failures, down = (np.concatenate(part) for part in zip(*parts, strict=True))
    # Of each life's last stay down, the mean is counted, so that it does not depend on the draw.
    repair = np.where(net.any_exit(np.ones(len(net.source), bool)), embedded_chain(model.kernel)[1], costs.repair_time)
    outage = down.sum(axis=0)[net.down] @ repair[net.down] / max(failures.sum(), 1)
    per_failure, per_replacement = (
        costs.failure + costs.downtime * outage,
        costs.replacement + costs.downtime * costs.replacement_time,
    )
    expected = np.pad(np.cumsum(-np.expm1(-np.nan_to_num(hazard)), axis=1), ((0, 0), (1, 0)))
    lives, steps = np.arange(len(hazard)), hazard.shape[1]

    def outcome(stop: Array) -> tuple[float, float]:
        """The cost, and the failures for each life, if each is replaced at that step unless it has ended."""
        planned = stop * span < np.where(finished, length, span * steps)
        failed = expected[lives, stop].mean() if planned.any() else failures.mean()
        time = np.where(planned, stop * span + costs.replacement_time, length + outage * finished).mean()
        return (per_failure * failed + per_replacement * planned.mean()) / time, failed

    never = outcome(np.full(len(lives), steps))
    ages = np.arange(1, min(steps, math.ceil(np.quantile(length, 0.99) / span)) + 1)
    by_age = [outcome(np.full(len(lives), age))[0] for age in ages]
    # No rule replaces an asset at the moment when it is new.
    peaks = np.maximum.accumulate(np.nan_to_num(hazard) * (np.arange(steps) > 0), axis=1) / span
    limits = np.geomspace(0.02, 50, _LIMITS) * never[0] / max(per_failure - per_replacement, 1e-9 * per_failure)
    by_limit = [outcome((peaks < limit).sum(axis=1)) for limit in limits]
    best, age = int(np.argmin([cost for cost, _ in by_limit])), int(np.argmin(by_age))
    enough = (1 - _WORTHWHILE) * never[0]
    limit, (cost, failed) = (float(limits[best]), by_limit[best]) if by_limit[best][0] < enough else (None, never)
    fixed = (float(ages[age] * span), float(by_age[age])) if by_age[age] < enough else (None, float(never[0]))
    return Advice(
        limit, span, float(cost), float(failed), float(never[0]), *fixed, float(per_failure - per_replacement)
    )


def _lives(
    passes: ForwardBackward, life: float, span: float, inspect_every: float | None, seed: int
) -> tuple[Array, ...]:
    """Lives from new until they are new again.

    Returns the hazard `[life, step]` as it was foreseen at the start of the step, each life's length, whether it
    ended, how often it failed, and how often into each state.
    """
    model, rng, count = passes.model, np.random.default_rng(seed), _LIVES_AT_ONCE
    net, times = graph(model.kernel), span * np.arange(math.ceil(_LONGEST_CYCLE * life / span) + 1)
    remembers = net.on_age.any() or model.pace.spread > 0
    anew = net.renews | ((net.target == net.first_state) & (not remembers or model.stages > 1))
    # A failure ends the life if every repair of it starts a new one.
    fatal = net.down & ~net.any_exit(~anew)
    visits = simulate(
        model.kernel, count, times[-1], rng, model.pace, fatal[net.target] | (anew & net.down[net.source])
    )
    state, before = visits["state"], np.roll(visits["state"], 1)
    later = np.arange(len(state)) != visits.offsets[visits.owner]
    final = visits.offsets[1:] - 1
    renewing = np.zeros((net.size, net.size), bool)
    renewing[net.source, net.target] = fatal[net.target] | (anew & net.down[net.source])
    finished = later[final] & renewing[before[final], state[final]]
    length = np.where(finished, visits["time"][final], times[-1])
    failing = later & net.down[state] & ~net.down[before]

    true, alive = states_at(visits, times), times < length[:, None]
    history = stepped_history(
        true,
        alive,
        times,
        rng,
        shown=model.shown,
        announced=model.announced,
        indicators=[(indicator.edges, indicator.matrix) for indicator in model.indicators],
        inspect_every=inspect_every,
        grades=model.misclassification,
    )
    schedule = make_schedule(
        model, passes.grid, Beliefs.blank(count), history, times[np.minimum(history.lengths, len(times) - 1)]
    )
    hazard, nodes = np.zeros(true.shape), schedule.nodes
    step = nodes["row"] - schedule.history.offsets[nodes.owner]
    np.add.at(hazard, (nodes.owner, step), np.nan_to_num(passes.trace(schedule)[:, -1]))
    down = np.zeros((count, net.size))
    np.add.at(down, (visits.owner[failing], state[failing]), 1)
    return (hazard[:, 1:] * (alive & ~net.down[true])[:, :-1]), length, finished, down.sum(axis=1), down
