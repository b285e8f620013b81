"""What has been learned of a class, as `wearline model` and the `estimates` table show it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from ...models.life.description import Description
from .learner import Learner

_NOTICEABLE = 0.005


class AdviceSummary(msgspec.Struct, frozen=True):
    """The advised rule of replacement beside two others. Costs are for one asset and unit of time."""

    rate_limit: float | None
    cost: float
    failures_per_life: float
    run_to_failure_cost: float
    best_age: float | None
    best_age_cost: float


class ModelSummary(Description, frozen=True, kw_only=True):
    """One class of `wearline model --json`."""

    settled: bool
    step: float | None
    unit: str
    failures_seen: float
    mostly_prior: bool
    rests_on: str
    advice: AdviceSummary | None


def summarise(learner: Learner, notes: Sequence[str]) -> ModelSummary:
    own, advice = learner.asset_class, learner.rebuild.advice
    described, evidence = learner.model.describe(), learner.model.core.evidence
    running = learner.scores.briers
    models = [msgspec.structs.replace(model, running_brier=running.get(model.name)) for model in described.models]
    return ModelSummary(
        **msgspec.structs.asdict(described) | {"notes": [*described.notes, *notes], "models": models},
        settled=learner.caught_up and described.converged,
        step=learner.rebuild.step / own.unit if own.step or learner.extent.readings else None,
        unit=own.unit_name,
        failures_seen=evidence.failures_seen,
        mostly_prior=evidence.mostly_prior,
        rests_on=evidence.rests_on,
        advice=advice
        and AdviceSummary(
            advice.limit, advice.cost, advice.failure_share, advice.run_to_failure, advice.age, advice.cost_at_age
        ),
    )


def notes(learner: Learner) -> list[str]:
    """Say what the user should know before trusting this class's numbers."""
    own, has_readings = learner.asset_class, learner.extent.readings > 0
    found = learner.model.caveats(has_readings, learner.caught_up)
    if unknown := learner.rebuild.unknown_states:
        found.append(f"Stored events left out because their state is not in the settings: {unknown}.")
    if own.load and has_readings and learner.caught_up and learner.rebuild.sampling.effect is None:
        found.append(f"No readings of {own.load} have arrived, so its changes may pass for wear.")
    return found + learner.unexplained.sentences(own.unit)


def has_moved(old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> bool:
    """Say whether a summary differs enough from the last stored one to be stored too. Both are as they are stored."""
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
