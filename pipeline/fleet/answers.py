"""What `wearline fleet status` and `model` say, in the form of a backend's answers."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ...connectors.errors import UserError
from ...connectors.store.results import riskiest_first
from ..learning import summary
from ..learning.pooled_prior import PooledPrior
from ..learning.summary import ModelSummary
from ..monitoring.answers import Answer, AssetForecast, as_forecasts
from ..settings.asset_class import AssetClass
from . import forecasts
from .pooling import Pool
from .source import Fleet

T = TypeVar("T")

log = logging.getLogger(__name__)


def status(fleet: Fleet, classes: Mapping[str, AssetClass], at: int | None) -> Answer[list[AssetForecast]]:
    def of_class(pool: Pool) -> tuple[list[dict[str, Any]], list[str]]:
        said: list[forecasts.ShardForecasts] = pool.forecast(forecasts.forecasts)
        notes = summary.notes(pool.with_unexplained(some.unexplained for some in said))
        rows = [row for some in said if some.forecasts for row in some.forecasts.rows()]
        return rows, notes + sorted({note for some in said for note in some.notes})[-1:]

    answer = _answer(fleet, classes, at, of_class)
    notes = [f"{name}: {note}" for name, (_, own) in answer.result.items() for note in own]
    rows = riskiest_first([row for own, _ in answer.result.values() for row in own])
    return Answer(as_forecasts(rows), answer.notes + notes, answer.complete)


def model(
    fleet: Fleet, classes: Mapping[str, AssetClass], at: int | None, pooled: dict[str, PooledPrior] | None = None
) -> Answer[dict[str, ModelSummary]]:
    """Learn each class. If `pooled` is given, it gets the prior that each class makes."""

    def of_class(pool: Pool) -> ModelSummary:
        whole = pool.with_unexplained()
        if pooled is not None and whole.asset_class.learn:
            pooled[whole.asset_class.name] = pool.prior()
        return summary.summarise(whole, summary.notes(whole))

    return _answer(fleet, classes, at, of_class)


def _answer(
    fleet: Fleet, classes: Mapping[str, AssetClass], at: int | None, of_class: Callable[[Pool], T]
) -> Answer[dict[str, T]]:
    """Answer for each class. They fail alone, unless an export or the cluster is at fault."""
    time = fleet.inventory.end if at is None else min(at, fleet.inventory.end)
    results, notes, complete = {}, fleet.inventory.remarks(at), True
    for name, asset_class in classes.items():
        try:
            if pool := Pool.learn(fleet, asset_class, time):
                results[name] = of_class(pool)
            else:
                notes.append(f"{name}: The exports have no events of it{'' if at is None else ' by then'}.")
        except UserError:
            raise
        except Exception as error:
            log.exception("The fit of class %s failed", name)
            notes.append(f"{name}: The fit failed ({error!r}). Its results are left out.")
            complete = False
    return Answer(results, notes, complete)
