"""What has been learned, as `wearline model` and the `estimates` table show it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.estimation.empirical import empirical_curves, shares
from ...models.estimation.intervals import intervals
from ...models.hidden.misclassification import errors_of
from ...models.hidden.model import HiddenModel
from ...models.kernel import embedded_chain, graph
from ...models.laws import Empirical
from ...models.life.stages.search import LEAST_FAILURES
from ...models.statistics import Statistics
from ..settings.asset_class import AssetClass
from . import wear_summary
from .learner import Learner

_FAILURES_THAT_OUTWEIGH_THE_PRIOR = 2.5
_NOTICEABLE = 0.005


def evidence(learner: Learner, statistics: Statistics) -> dict[str, Any]:
    """Only reported failures count. One that the model merely expects to have happened is no evidence."""
    down = graph(learner.asset_class.kernel).down
    failures = round(float(statistics.reports[np.ix_(np.append(~down, True), np.append(down, False))].sum()), 6)
    asset_class = learner.asset_class
    if asset_class.failures_are_uncertain:
        # Grades that flicker between up and down report more failures than there were.
        failures = min(failures, round(float(statistics.counts[graph(asset_class.kernel).failures].sum()), 6))
    worth = max(_FAILURES_THAT_OUTWEIGH_THE_PRIOR, asset_class.prior[1] if asset_class.prior else 0)
    prior = "your prior" if _has_a_scale(asset_class) else "a default prior"
    rests_on = "given parameters" if not asset_class.learn else prior if failures < worth else "data"
    return {
        "unit": asset_class.unit_name,
        "failures_seen": failures,
        "mostly_prior": rests_on != "data",
        "rests_on": rests_on,
    }


def _has_a_scale(asset_class: AssetClass) -> bool:
    net = graph(asset_class.kernel)
    return any(guess.scale for guess, down in zip(asset_class.guesses, net.down[net.source], strict=True) if not down)


def is_groundless(learner: Learner, failures: float) -> bool:
    """Whether nothing tells how long a life is: neither a failure, nor a scale in the settings."""
    return failures < 0.5 and not _has_a_scale(learner.asset_class)


def summarise(learner: Learner) -> dict[str, Any]:
    asset_class, model, statistics = learner.asset_class, learner.declared.model, learner.statistics
    kernel = model.kernel
    bounds = intervals(model, statistics, asset_class.priors, learner.declared.widening) if asset_class.learn else None
    chances, share, counts = embedded_chain(kernel)[0], shares(kernel, statistics), statistics.counts
    transitions = []
    for k, move in enumerate(kernel.transitions):
        scale, shape = (getattr(move.law, name, None) for name in ("scale", "shape"))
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
    for k, move in enumerate(transitions):
        move |= wear_summary.of_move(learner, k)
    indicators = wear_summary.of_indicators(learner)
    step = learner.version.step / asset_class.unit if asset_class.step or learner.extent.readings else None
    summary = {
        "settled": learner.caught_up and learner.converged,
        "converged": learner.converged,
        "transitions": transitions,
        "indicators": indicators,
        "step": step,
    }
    return summary | _grades(model, statistics) | evidence(learner, statistics) | wear_summary.of_class(learner)


def _grades(model: HiddenModel, statistics: Statistics) -> dict[str, Any]:
    """For each state that can be mistaken: the chance of each grade, and the inspections behind those."""
    if (matrix := model.misclassification) is None:
        return {"misclassification": None, "inspections": None}
    states, rows = model.kernel.states, np.flatnonzero(errors_of(matrix).any(axis=1)).tolist()
    return {
        "misclassification": {
            states[k]: {grade: chance for grade, chance in zip(states, matrix[k].tolist(), strict=True) if chance}
            for k in rows
        },
        "inspections": {states[k]: round(float(statistics.grade_counts[k].sum()), 6) for k in rows},
    }


def notes(learner: Learner) -> list[str]:
    """What the user should know before trusting this class's numbers."""
    asset_class, statistics = learner.asset_class, learner.statistics
    forbidden, impossible = (round(count) for count in statistics.oddities)
    counted = () if learner.version.staging else zip(asset_class.signals, statistics.band_counts, strict=True)
    unread = [signal.name for signal, counts in counted if not counts.any()]
    unused = (
        learner.extent.readings
        and not learner.version.staging
        and (asset_class.may_have_stages or not asset_class.signals)
    )
    if not asset_class.learn:
        why = "List them under indicators, each with its matrix."
    elif learner.version.scores or evidence(learner, statistics)["failures_seen"] > _FAILURES_THAT_OUTWEIGH_THE_PRIOR:
        why = "On the lives so far they foretell failure no better than age does."
    else:
        why = f"It takes {LEAST_FAILURES} failures with readings before them to learn what they mean."
    grades = learner.fit.model.misclassification
    misread = [] if grades is None else np.array(asset_class.kernel.states)[grades.diagonal() < 0.5].tolist()
    unsettled = [str(learner.declared.model.kernel.transitions[m]) for m in learner.declared.unsettled]
    found = {
        f"The data do not settle the model: other laws for {', '.join(unsettled)} fit them as well. "
        "Do not trust its figures, and try a simpler model.": unsettled,
        f"Most grades of {', '.join(misread)} come out as wrong. Check that no move is missing.": (
            misread and asset_class.learn
        ),
        f"Reports that no declared move explains: {forbidden}. The stay before each was censored.": forbidden,
        f"Readings that are impossible under the matrix, and were left out: {impossible}.": impossible,
        f"Stored events left out because their state is not in the settings: {learner.unknown_states}.": (
            learner.unknown_states
        ),
        f"Its readings are stored, but do not yet shape its forecasts. {why}": unused,
        f"No readings of {asset_class.load} have arrived, so its changes may pass for wear.": (
            asset_class.load and learner.extent.readings and asset_class.effect is None and learner.caught_up
        ),
        f"No readings of {', '.join(unread)} have arrived, though others have. Check the name.": (
            unread and learner.extent.readings and learner.caught_up
        ),
        "The fit did not fully converge: the data say little about some of its parameters.": (
            not learner.declared.converged
        ),
    }
    return [note for note, applies in found.items() if applies] + learner.oddities.sentences()


def has_moved(old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> bool:
    """Whether a summary differs enough from the last stored one to be stored too."""
    if old is None or _outline(old) != _outline(new) or (new["settled"] and not old["settled"]):
        return True
    if old["settled"] and not new["converged"]:
        return True
    return bool(np.abs(_figures(old) - _figures(new)).max() > _NOTICEABLE)


def _outline(summary: Mapping[str, Any]) -> list[Any]:
    moves = [
        (t["from"], t["to"], t["law"], t["clock"], len(t.get("rates", ())), len(t.get("stages") or ()))
        for t in summary["transitions"]
    ]
    return [moves, [(name, i["edges"], list(i["matrix"])) for name, i in summary["indicators"].items()]]


def _figures(summary: Mapping[str, Any]) -> np.ndarray:
    sizes = [
        x for t in summary["transitions"] for x in (t["scale"], t["shape"], 1 + t["count"], *t.get("rates", ())) if x
    ]
    chances = [x for i in summary["indicators"].values() for row in i["matrix"].values() for x in row]
    return np.concatenate([np.log(sizes), chances, [t["probability"] for t in summary["transitions"]]])
