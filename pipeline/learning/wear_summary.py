"""The parts of a class's summary that tell of stages, the health index and advice."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...models.kernel import embedded_chain, graph
from ...models.laws import parameters
from ...models.life.stages.structure import stage_order
from .learner import Learner


def of_move(learner: Learner, number: int) -> dict[str, Any]:
    """What is different for a declared failure if the class has stages."""
    staging, model = learner.version.staging, learner.fit.model
    if staging is None or (life := staging.whole_life[number]) is None:
        return {}
    moves, net = model.kernel.transitions, graph(model.kernel)
    onward = [m for state in stage_order(model)[:-1] for m in net.exits[state] if not net.failures[m]]
    (sudden,) = (m for m in net.exits[net.first_state] if net.target[m] == net.target[number])
    return dict.fromkeys(("scale", "shape", "scale_interval", "shape_interval")) | {
        "law": "weibull",
        "clock": "sojourn",
        "stages": [dict(zip(("scale", "shape"), parameters(moves[m].law), strict=True)) for m in [*onward, number]],
        "sudden_scale": parameters(moves[sudden].law)[0],
        "times": list(life.times),
        "rates": list(life.rates),
    }


def of_indicators(learner: Learner) -> dict[str, Any]:
    asset_class, model = learner.asset_class, learner.fit.model
    # A staged state's row is that of a reading at a random moment of a life.
    mixing = np.eye(len(asset_class.kernel.states), len(model.shown))
    if model.stages > 1:
        stays = embedded_chain(model.kernel)[1][order := stage_order(model)]
        mixing[order[0], order] = stays / stays.sum()
    return {
        signal.name: {
            "edges": indicator.edges.tolist(),
            "matrix": dict(zip(asset_class.kernel.states, (mixing @ indicator.matrix).tolist(), strict=True)),
        }
        | ({"stages": indicator.matrix[stage_order(model)].tolist()} if model.stages > 1 else {})
        for signal, indicator in zip(asset_class.signals, model.indicators, strict=True)
    }


def of_class(learner: Learner) -> dict[str, Any]:
    asset_class, version, model = learner.asset_class, learner.version, learner.fit.model
    index, advice = asset_class.index, version.advice
    shares = (
        sorted(zip(asset_class.inputs, index.shares.tolist(), strict=True), key=lambda pair: -pair[1]) if index else []
    )
    return {
        "stages": model.stages,
        "pace": model.pace.spread,
        "health_index": index and {"signals": dict(shares), "baseline": bool(index.settling > 0)},
        "validation": version.scores and dict(zip(("brier", "brier_by_age"), version.scores, strict=True)),
        "advice": advice
        and {
            "rate_limit": advice.limit,
            "cost": advice.cost,
            "failures_per_life": advice.failure_share,
            "run_to_failure_cost": advice.run_to_failure,
            "best_age": advice.age,
            "best_age_cost": advice.cost_at_age,
        },
    }
