"""What `wearline fleet status` and `model` say, in the form of a `LocalBackend`'s answers."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from ...connectors.errors import UserError
from ...connectors.store.results import riskiest_first
from ..learning import summary
from ..learning.pooled_prior import PooledPrior
from ..settings.asset_class import AssetClass
from . import forecasts
from .pooling import Pool
from .source import Fleet

log = logging.getLogger(__name__)


def status(fleet: Fleet, classes: Mapping[str, AssetClass], at: int | None) -> dict[str, Any]:
    def of_class(pool: Pool) -> tuple[list[dict[str, Any]], list[str]]:
        said: list[forecasts.ShardForecasts] = pool.forecast(forecasts.forecasts)
        notes = summary.notes(pool.with_unexplained(some.unexplained for some in said))
        rows = [row for some in said if some.forecasts for row in some.forecasts.rows()]
        return rows, notes + sorted({note for some in said for note in some.notes})[-1:]

    answer = _answer(fleet, classes, at, of_class)
    found = answer["result"]
    answer["notes"] += [f"{name}: {note}" for name, (_, notes) in found.items() for note in notes]
    return answer | {"result": riskiest_first([row for rows, _ in found.values() for row in rows])}


def model(
    fleet: Fleet, classes: Mapping[str, AssetClass], at: int | None, pooled: dict[str, PooledPrior] | None = None
) -> dict[str, Any]:
    """If `pooled` is given, it gets the prior that each class makes."""

    def of_class(pool: Pool) -> dict[str, Any]:
        whole = pool.with_unexplained()
        if pooled is not None and whole.asset_class.learn:
            pooled[whole.asset_class.name] = pool.prior()
        return msgspec.to_builtins(summary.summarise(whole, summary.notes(whole)))

    return _answer(fleet, classes, at, of_class)


def _answer(
    fleet: Fleet, classes: Mapping[str, AssetClass], at: int | None, of_class: Callable[[Pool], Any]
) -> dict[str, Any]:
    """Classes fail alone, unless an export or the cluster is at fault."""
    time = fleet.inventory.end if at is None else min(at, fleet.inventory.end)
    answer: dict[str, Any] = {"result": {}, "notes": fleet.inventory.remarks(at), "complete": True}
    for name, asset_class in classes.items():
        try:
            if pool := Pool.learn(fleet, asset_class, time):
                answer["result"][name] = of_class(pool)
            else:
                answer["notes"].append(f"{name}: The exports have no events of it{' by then' * (at is not None)}.")
        except UserError:
            raise
        except Exception as error:
            log.exception("The fit of class %s failed", name)
            answer["notes"].append(f"{name}: The fit failed ({error!r}). Its results are left out.")
            answer["complete"] = False
    return answer
