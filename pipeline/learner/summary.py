"""What has been learned, as `wearline model` and the `estimates` table show it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.estimation.empirical import empirical_curves, shares
from ...models.estimation.intervals import intervals
from ...models.kernel import embedded_chain, graph
from ...models.laws import Empirical, parameters
from ...models.statistics import Statistics
from .online import Learner

_FAILURES_THAT_OUTWEIGH_THE_PRIOR = 2.5
_NOTICEABLE = 0.005


def evidence(learner: Learner, statistics: Statistics) -> dict[str, Any]:
    """Only reported failures count. One that the model merely expects to have happened is no evidence."""
    down = graph(learner.asset_class.kernel).down
    failures = round(float(statistics.reports[np.ix_(np.append(~down, True), np.append(down, False))].sum()), 6)
    mostly_prior = failures < _FAILURES_THAT_OUTWEIGH_THE_PRIOR or not learner.asset_class.learn
    return {"unit": learner.asset_class.unit_name, "failures_seen": failures, "mostly_prior": mostly_prior}


def is_groundless(learner: Learner, failures: float) -> bool:
    """Whether nothing tells how long a life is: neither a failure, nor a scale in the settings."""
    asset_class, net = learner.asset_class, graph(learner.asset_class.kernel)
    guesses = zip(asset_class.guesses, net.down[net.source], strict=True)
    return failures < 0.5 and not any(guess.scale for guess, down in guesses if not down)


def summarise(learner: Learner) -> dict[str, Any]:
    asset_class, model, statistics = learner.asset_class, learner.fit.model, learner.statistics
    kernel = model.kernel
    bounds = intervals(model, statistics, asset_class.priors, learner.fit.widening) if asset_class.learn else None
    chances, share, counts = embedded_chain(kernel)[0], shares(kernel, statistics), statistics.counts
    transitions = []
    for k, move in enumerate(kernel.transitions):
        scale, shape, *_ = *parameters(move.law), None, None
        scale_interval, shape_interval, *_ = *map(list, bounds[k] if bounds else ()), None, None
        curves = empirical_curves(kernel, statistics, k)
        transitions.append(
            {
                "from": move.source,
                "to": move.target,
                "law": move.law.name,
                "clock": move.clock,
                "renews": move.renews,
                "scale": scale,
                "shape": shape,
                "scale_interval": scale_interval,
                "shape_interval": shape_interval,
                "count": round(float(counts[k]), 6),
                "share": None if math.isnan(share[k]) else float(share[k]),
                "probability": move.probability or float(chances[k]),
                "empirical": {name: curve.tolist() for name, curve in vars(curves).items()},
            }
            | (
                {"times": list(move.law.times), "rates": list(move.law.rates)}
                if isinstance(move.law, Empirical)
                else {}
            )
        )
    indicators = {
        signal.name: {
            "edges": indicator.edges.tolist(),
            "matrix": dict(zip(kernel.states, indicator.matrix.tolist(), strict=True)),
        }
        for signal, indicator in zip(asset_class.signals, model.indicators, strict=True)
    }
    step = learner.version.step / asset_class.unit if asset_class.step or learner.extent.readings else None
    summary = {"settled": learner.settled, "transitions": transitions, "indicators": indicators, "step": step}
    return summary | evidence(learner, statistics)


def notes(learner: Learner) -> list[str]:
    """What the user should know before trusting this class's numbers."""
    asset_class, statistics = learner.asset_class, learner.statistics
    forbidden, impossible = (round(count) for count in statistics.oddities)
    unread = [signal.name for k, signal in enumerate(asset_class.signals) if not statistics.band_counts[k].any()]
    found = {
        f"Reports that no declared move explains: {forbidden}. The stay before each was censored.": forbidden,
        f"Readings that are impossible under the matrix, and were left out: {impossible}.": impossible,
        f"Stored events left out because their state is not in the settings: {learner.unknown_states}.": (
            learner.unknown_states
        ),
        "Its readings are stored but not used. List them under indicators.": (
            learner.extent.readings and not asset_class.signals
        ),
        f"No readings of {', '.join(unread)} have arrived, though others have. Check the name.": (
            unread and learner.extent.readings and learner.settled
        ),
        "The fit did not fully converge: the data say little about some of its parameters.": not learner.fit.converged,
    }
    return [note for note, applies in found.items() if applies] + learner.oddities.sentences()


def has_moved(old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> bool:
    """Whether a summary differs enough from the last stored one to be stored too."""
    if old is None or _outline(old) != _outline(new) or (new["settled"] and not old["settled"]):
        return True
    return bool(np.abs(_figures(old) - _figures(new)).max() > _NOTICEABLE)


def _outline(summary: Mapping[str, Any]) -> list[Any]:
    moves = [(t["from"], t["to"], t["law"], t["clock"], len(t.get("rates", ()))) for t in summary["transitions"]]
    return [moves, [(name, i["edges"], list(i["matrix"])) for name, i in summary["indicators"].items()]]


def _figures(summary: Mapping[str, Any]) -> np.ndarray:
    sizes = [
        x for t in summary["transitions"] for x in (t["scale"], t["shape"], 1 + t["count"], *t.get("rates", ())) if x
    ]
    chances = [x for i in summary["indicators"].values() for row in i["matrix"].values() for x in row]
    return np.concatenate([np.log(sizes), chances, [t["probability"] for t in summary["transitions"]]])
