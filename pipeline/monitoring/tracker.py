"""One class in the service: which learner serves, and when to build the next."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import pandas as pd

from ...connectors.errors import UserError
from ...connectors.store.archive import ArchiveDamaged
from ...connectors.store.corrections import UNCORRECTED, Corrections
from ...connectors.store.database import Store
from ...connectors.store.log import START, Log, Position
from ...connectors.times import SECOND
from ..learning import saving, summary
from ..learning.learner import GROWTH_FOR_A_REBUILD, Learner
from ..learning.pooled_prior import PooledPrior
from ..learning.rebuild import rebuild
from ..learning.rebuild_runner import Rebuilds, Rebuilt
from ..learning.running_scores import MOST_ASSETS
from ..learning.summary import ModelSummary
from ..settings.asset_class import AssetClass
from .forecaster import ClassForecaster
from .snapshot import ClassSnapshot

# Rebuilds that only settle the model get this share of the time, and may save up this much of it.
_SETTLING_SHARE = 0.1
_SETTLING_SAVINGS = 60.0
_QUICK_SECONDS = 5.0
_FAR_OUTGROWN = 2.0
# A "live" forecast has seen all events, but its parameters may lack this share of the state events.
_UNLEARNED_SHARE = 0.005

Changes = Callable[[Position], pd.DataFrame]
"""The class's events since a position, summed up by asset."""
Question = Literal["status", "live", "model"]
"""What someone is waiting for. "live" is a status that waits for no rebuild unless the model has fallen behind."""

log = logging.getLogger(__name__)


class Tracker:
    """Keeps one class learned. A failure is reported, and leaves the last good model serving."""

    def __init__(
        self,
        asset_class: AssetClass,
        fingerprint: str,
        rebuilds: Rebuilds,
        prior: PooledPrior | None,
        *,
        settles: bool = True,
    ) -> None:
        self.asset_class, self._fingerprint, self._rebuilds, self._prior = asset_class, fingerprint, rebuilds, prior
        self.learner: Learner | None = None
        self.building: Future[Rebuilt] | None = None
        self.problems: dict[str, str] = {}
        self._forecaster: ClassForecaster | None = None
        self._corrections = UNCORRECTED
        self._saved: object = None
        self._unlearned = 0
        self._tried: Position | None = None
        self._seconds, self._credit, self._credited_at = 0.0, _SETTLING_SAVINGS, 0
        self._settling, self._settles = False, settles

    def restore(self, store: Store) -> None:
        if learner := saving.restore(store, self.asset_class, self._fingerprint):
            self._serve(learner)
            self._saved = learner.model, learner.position

    def save(self, store: Store) -> None:
        learner = self.learner
        if learner and "update" not in self.problems and self._saved != (learner.model, learner.position):
            saving.save(store, learner, self._fingerprint)
            self._saved = learner.model, learner.position

    def forget_before(self, arrival: int) -> None:
        """Events were taken out or put back at that number. No forecast is better than one that rests on them."""
        if self.learner and self.learner.position.arrival < arrival:
            self.learner = self._forecaster = None
            self.problems.clear()
        if self._tried and self._tried.arrival < arrival:
            self.building = None

    def correct(self, corrections: Corrections) -> None:
        """Read the class's events with these from now on."""
        if corrections != self._corrections:
            self._corrections = corrections
            # It may have read what is now left out.
            self.building = self._tried = None
        if (learner := self.learner) and learner.corrections != corrections:
            if _learned_the_same(learner, corrections):
                learner.corrections = corrections
            else:
                self.learner = self._forecaster = None
                self.problems.clear()

    def update(self, current: Log, changes: Changes, wall: int, asked: Question | None = None) -> None:
        """Catch up with the log. If someone has `asked` and is waiting, settle where that is worth their time."""
        passed = max(wall - self._credited_at, 0) / SECOND
        self._credit = min(self._credit + passed * _SETTLING_SHARE, _SETTLING_SAVINGS)
        self._credited_at = wall
        current = replace(current, corrections=self._corrections)
        changes = partial(_without_strays, current, changes)
        self._adopt()
        quiet = self._advance(current, changes, asked)
        if self.building is None and self._is_due(current.position, quiet, asked):
            self._tried = current.position
            try:
                everything = changes(START)
            except ArchiveDamaged as error:
                if self._rebuilds.on_the_spot:
                    raise
                # As a rebuild that failed, so that the models which the service has go on serving.
                self.building = Future()
                self.building.set_exception(error)
            else:
                self.building = self._rebuilds.start(
                    partial(rebuild, current, self.asset_class, everything, self._prior)
                )
            self._adopt()

    def worth_waiting_for(self, asked: Question) -> bool:
        """Whether a rebuild is under way that is quick, or that the served model is too poor to stand in for."""
        learner = self.learner
        poor = learner is None or learner.growth >= _FAR_OUTGROWN or "update" in self.problems
        return self.building is not None and (poor or self._is_quick_enough(asked))

    def _is_quick_enough(self, asked: Question) -> bool:
        """Forecasts are wanted at once, and the live model gives them well unless it has fallen behind."""
        behind = self.learner is None or self.learner.lags or self.learner.growth >= GROWTH_FOR_A_REBUILD
        return self._seconds < _QUICK_SECONDS and (asked == "model" or behind)

    def snapshot(self) -> ClassSnapshot | None:
        if self._forecaster is None or "update" in self.problems:
            return None
        return self._attempt("forecast", self._forecaster)

    def score(self, snapshot: ClassSnapshot, store: Store) -> None:
        """Keep the running scores of a class with several life models, from a snapshot that the service stores."""
        if (learner := self.learner) is None:
            return
        scores, time = learner.scores, learner.position.time

        def keep() -> None:
            scores.settle(Log(store, learner.position, learner.corrections), self.asset_class)
            if learner.model.others and scores.is_due(self.asset_class, time):
                assets, risks = snapshot.risks_by_model(MOST_ASSETS)
                scores.open(time, assets, snapshot.model.names, risks)

        self._attempt("scoring", keep)

    @property
    def hindrance(self) -> str:
        """Why it cannot forecast, if it cannot."""
        if self.problems.keys() & {"update", "forecast"} or (self.learner is None and self.problems):
            return "its model has failed, as the notes say"
        return "its model is being learned" if self.learner is None else ""

    def summary(self) -> ModelSummary | None:
        learner = self.learner
        return learner and self._attempt("summary", lambda: summary.summarise(learner, self.notes()))

    def notes(self) -> list[str]:
        notes = list(self.problems.values())
        if self.learner and self._forecaster:
            notes += summary.notes(self.learner) + self._forecaster.notes
        return notes

    def _serve(self, learner: Learner) -> None:
        if self.learner:
            learner.scores = self.learner.scores
        self.learner, self._forecaster = learner, ClassForecaster(learner, intervals=self._settles)
        self._unlearned = 0
        self.problems.pop("update", None)

    def _adopt(self) -> None:
        if self.building is not None and self.building.done():
            building, self.building = self.building, None
            if rebuilt := self._attempt("fit", building.result):
                self._serve(rebuilt.learner)
                self._seconds = rebuilt.seconds
            if self._settling:
                self._credit -= rebuilt.seconds if rebuilt else _QUICK_SECONDS

    def _advance(self, current: Log, changes: Changes, asked: Question | None) -> bool:
        """Returns whether there was nothing new."""
        learner = self.learner
        if learner is None or "update" in self.problems:
            return True
        if current.position.time < learner.position.time:
            # The wall clock was set back, or the kind of clock was changed.
            self.learner = self._forecaster = None
            return True
        news = changes(learner.position)
        self._attempt("update", lambda: learner.advance(current, news))
        # Readings move the model little, and new parameters call for new tables. That can wait for the tick.
        self._unlearned += int(news["states"].to_numpy().sum())
        may_wait = _UNLEARNED_SHARE * learner.extent.states if asked == "live" else 0
        if asked not in ("status", "live") or self._unlearned > may_wait:
            self._unlearned = 0
            self._attempt("learning", partial(learner.learn, outcomes=self._settles))
        return news.empty

    def _is_due(self, position: Position, quiet: bool, asked: Question | None) -> bool:
        learner = self.learner
        self._settling = bool(self.problems.keys() & {"fit", "update"})
        if self._settling:
            return self._credit > 0 and (position != self._tried or "fit" not in self.problems)
        if learner is None or learner.growth >= GROWTH_FOR_A_REBUILD:
            return True
        self._settling = not asked
        if asked:
            wanted = (self._rebuilds.on_the_spot and asked != "live") or self._is_quick_enough(asked)
        else:
            wanted = (quiet or learner.lags) and self._credit > 0
        return wanted and self._settles and not learner.caught_up

    def _attempt(self, task: str, action: Callable[[], Any]) -> Any:
        try:
            result = action()
        except CancelledError:
            return None
        except Exception as error:
            keeps = task in ("fit", "learning") and self.learner is not None
            outcome = "The last good model still serves." if keeps else "Its results are left out."
            if isinstance(error, UserError):
                self.problems[task] = f"The {task} failed. {error} {outcome}"
                return None
            if task not in self.problems:
                log.exception("The %s of class %s failed", task, self.asset_class.name)
            self.problems[task] = f"The {task} failed ({error!r}). {outcome}"
            return None
        self.problems.pop(task, None)
        return result


def _without_strays(current: Log, changes: Changes, since: Position) -> pd.DataFrame:
    found, (events, installs) = changes(since), current.corrections.strays
    if not any((found["first"] < end).any() for _, end in events + installs):
        return found
    corrected = current.changes(since)
    return corrected.loc[corrected["asset"].isin(found["asset"])]


def _learned_the_same(learner: Learner, new: Corrections) -> bool:
    """Whether all that is new is strays from before its first event. Then it need not pause for a rebuild."""
    old, first = learner.corrections, learner.extent.first
    if old._replace(strays=new.strays) != new or old.strays.installs != new.strays.installs:
        return False
    covers = all(any(a <= start and end <= b for a, b in new.strays.events) for start, end in old.strays.events)
    return covers and all(first is None or end <= first for _, end in set(new.strays.events) - set(old.strays.events))
