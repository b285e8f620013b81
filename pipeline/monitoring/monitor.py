"""All classes of a plant over one store. The time is always given, never read."""

from __future__ import annotations

import hashlib
import logging
import threading
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeVar

import msgspec
import pandas as pd

from ...connectors.store import results
from ...connectors.store.database import Store
from ...connectors.store.edits import revised_assets
from ...connectors.store.log import BEGINNING, START, Log, Position, latest_time
from ...connectors.store.results import Forecasts
from ...connectors.times import SECOND, format_time
from ...models.life.registry import LIFE_MODELS
from ..ingest.clock_offsets import notes_on_clocks
from ..ingest.screening import Screen
from ..learning.pooled_prior import load_priors
from ..learning.rebuild_runner import Rebuilds
from ..learning.summary import ModelSummary, has_moved
from ..settings.plant import Settings
from .answers import ITS_TREND, Answer, AssetForecast, as_forecasts
from .explaining import why
from .grounds import Grounds
from .latest_readings import LatestReadings, Reading
from .snapshot import ClassSnapshot
from .tracker import Question, Tracker

T = TypeVar("T")

_UNCLASSED_SHOWN = 3
_ASSETS_EXPLAINED = 10
# Up to this, time stands still until the wall clock has caught up, which spares a rebuild.
_SMALL_STEP_BACK = 60 * SECOND

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tick:
    """All classes as they stood at one time."""

    time: int
    snapshots: dict[str, ClassSnapshot]
    """The snapshot of each class that has assets in service."""
    unavailable: dict[str, str]
    """The classes of which nothing can be said, and why."""
    models: dict[str, ModelSummary]
    notes: list[str]
    grounds: dict[str, Grounds] = field(default_factory=dict)
    """The grounds of each class that has a model."""
    readings: dict[str, Callable[[str], Mapping[str, Reading]]] = field(default_factory=dict)
    """For each class in `snapshots`, what gives each asset's latest reading of a signal."""

    @property
    def forecasts(self) -> list[Forecasts]:
        return [snapshot.forecasts for snapshot in self.snapshots.values()]


class Monitor:
    """Learns and forecasts all classes of a plant.

    With `at`, it sees only the events up to that time, and neither reads nor writes saved state.

    Unless it `settles`, it rebuilds only as the evidence grows, and gives no intervals.
    `only` leaves the other classes out.
    """

    def __init__(
        self,
        settings: Settings,
        store: Store,
        rebuilds: Rebuilds,
        at: int | None = None,
        *,
        settles: bool = True,
        only: Container[str] | None = None,
    ) -> None:
        self._settings, self._store, self._at = settings, store, at
        self._lock = threading.RLock()
        self._position = self._latest = START
        self._revision = 0
        self._unclassed: set[str] = set()
        self._written: object = None
        self._estimates: dict[str, dict[str, Any] | None] = {}
        self._last_asked: dict[str, ClassSnapshot] = {}
        self._trackers: dict[str, Tracker] = {}
        self._fingerprints: dict[str, str] = {}
        self._screen, self._readings = Screen(settings, store), LatestReadings()
        earlier: list[object] = []
        priors = load_priors(settings)
        for name, asset_class in settings.classes.items():
            # A class gets only the assets that those before it leave.
            prior = priors.get(name)
            parts = asset_class.fingerprint, prior and prior.digest, earlier
            fingerprint = _digest(parts)
            earlier.append(asset_class.patterns)
            if only is not None and name not in only:
                continue
            self._fingerprints[name] = fingerprint
            # Other life models call for learning afresh, but to an alert they are no change of the settings.
            learned_under = _digest((fingerprint, list(LIFE_MODELS)))
            self._trackers[name] = Tracker(asset_class, learned_under, rebuilds, prior, settles=settles)
            if at is None:
                self._trackers[name].restore(store)

    def tick(self, wall: int) -> Tick | None:
        """Learn, forecast and store the results. None if nothing has changed since the last tick."""
        with self._lock:
            self._follow_clock(wall)
            self._update(wall)
            trackers = self._trackers.values()
            state = self._position, [t.learner and t.learner.model for t in trackers]
            if state == self._written or self._position.time == BEGINNING:
                return None
            tick = self._tick()
            for name, snapshot in tick.snapshots.items():
                self._trackers[name].score(snapshot, self._store)
            tick = replace(tick, models=self._models())
            if tick.forecasts or not tick.unavailable:
                results.write_snapshot(self._store, tick.time, tick.forecasts, wall_clock=self._settings.wall_clock)
                if self._settings.thinning:
                    results.thin_snapshots(self._store, tick.time, *self._settings.thinning)
            for name, model in msgspec.to_builtins(tick.models).items():
                if name not in self._estimates:
                    self._estimates[name] = results.latest_estimate(self._store, name)
                if has_moved(self._estimates[name], model):
                    results.write_estimate(self._store, tick.time, name, model)
                    self._estimates[name] = model
            self._written = state
            return tick

    def move_on(self, at: int) -> Tick:
        """What a tick at a later `at` would have forecast. Nothing is stored."""
        with self._lock:
            self._at = at
            self._update(at)
            return self._tick()

    def status(self, wall: int, asset: str | None = None, *, settle: bool = True) -> Answer[list[AssetForecast]]:
        """Forecast all assets, or one. Unless it may `settle`, it rebuilds only a model that has fallen behind."""
        with self._caught_up(wall, "status" if settle else "live"):
            if asset is not None:
                return self._answer(as_forecasts(self._rows_of(asset)), self._notes())
            snapshots = self._snapshots()
            rows = [row for snapshot in snapshots.values() for row in snapshot.forecasts.rows()]
            answer = self._answer(as_forecasts(results.riskiest_first(rows)), self._notes())
            return msgspec.structs.replace(answer, reasons=_reasons(answer.result, snapshots))

    def peek(self, wall: int, *, settle: bool = True) -> Tick:
        """Return what a tick would forecast now, and store nothing."""
        with self._caught_up(wall, "status" if settle else "live"):
            return self._tick()

    def model(self, wall: int) -> Answer[dict[str, ModelSummary]]:
        with self._caught_up(wall, "model"):
            models = self._models()
            return self._answer(models, self._notes(but=models))

    def save(self) -> None:
        with self._lock:
            for tracker in self._trackers.values() if self._at is None and not self._store.read_only else ():
                tracker.save(self._store)

    def first_builds(self) -> list[Future[Any]]:
        """The rebuilds under way for classes that have no model yet."""
        with self._lock:
            return [t.building for t in self._trackers.values() if t.building and t.learner is None]

    @contextmanager
    def _caught_up(self, wall: int, asked: Question) -> Iterator[None]:
        with self._lock:
            self._follow_clock(wall)
        # The first wait may be for a rebuild that began before the question, and the second for one after it.
        for _ in range(2):
            with self._lock:
                self._update(wall, asked)
                awaited = [t.building for t in self._trackers.values() if t.building and t.worth_waiting_for(asked)]
                if not awaited:
                    yield
                    return
            wait(awaited)
        with self._lock:
            self._update(wall, asked)
            yield

    def _follow_clock(self, wall: int) -> None:
        """Go back with a wall clock that was set back. Each tracker then learns its class afresh."""
        if self._at is None and self._settings.wall_clock and self._position.time - wall > _SMALL_STEP_BACK:
            times = format_time(self._position.time), format_time(wall)
            logger.warning("The clock has gone back from %s to %s, and the forecasts follow it.", *times)
            self._position = Position(self._position.arrival, wall)

    def _update(self, wall: int, asked: Question | None = None) -> None:
        arrival = self._store.last_arrival
        self._follow_revisions()
        if self._at is not None or self._settings.wall_clock:
            time = max(wall if self._at is None else self._at, self._position.time)
        else:
            latest = latest_time(self._store, self._latest.arrival, arrival)
            self._latest = Position(arrival, max(BEGINNING if latest is None else latest, self._latest.time))
            time = self._position.time if self._latest.time == BEGINNING else self._latest.time
        self._position = Position(arrival, time)
        log = Log(self._store, self._position)
        corrections = self._screen.corrections()

        @cache
        def changes(since: Position) -> tuple[pd.DataFrame, Any]:
            found = log.changes(since)
            assets = found["asset"].tolist()
            classes = list(map(self._settings.class_of, assets))
            strangers = (asset for asset, c in zip(assets, classes, strict=True) if c is None)
            self._unclassed.update(asset for asset in strangers if not self._settings.matching_class(asset))
            return found, pd.Series([c and c.name for c in classes], dtype=object).to_numpy()

        for name, tracker in self._trackers.items():

            def of_class(since: Position, name: str = name) -> pd.DataFrame:
                found, classes = changes(since)
                return found.loc[classes == name]

            tracker.correct(corrections[name])
            tracker.update(log, of_class, wall, asked)

    def _follow_revisions(self) -> None:
        if (revision := self._store.last_revision) > self._revision:
            for asset, arrival in revised_assets(self._store, self._revision):
                self._unclassed.discard(asset)
                if (asset_class := self._settings.class_of(asset)) and asset_class.name in self._trackers:
                    self._trackers[asset_class.name].forget_before(arrival)
            # The latest event may be among those that have gone.
            self._revision, self._latest = revision, START

    def _tick(self) -> Tick:
        """Return the forecasts, without the models' summaries."""
        snapshots = self._snapshots()
        unavailable = {name: tracker.hindrance for name, tracker in self._trackers.items() if tracker.hindrance}
        grounds = {
            name: Grounds(self._fingerprints[name], self._revision, tracker.learner.rebuild.unknown_states)
            for name, tracker in self._trackers.items()
            if tracker.learner
        }
        readings = {
            name: partial(self._readings.of, Log(self._store, own.position, own.corrections), name)
            for name, own in snapshots.items()
        }
        return Tick(self._position.time, snapshots, unavailable, {}, self._notes(), grounds, readings)

    def _snapshots(self) -> dict[str, ClassSnapshot]:
        return {name: snapshot for name, tracker in self._trackers.items() if (snapshot := tracker.snapshot())}

    def _rows_of(self, asset: str) -> list[dict[str, Any]]:
        """Return one asset's rows. Its class's snapshot is kept, since the next question may be about a neighbour."""
        name = self._settings.class_name(asset)
        if name not in self._trackers or (learner := self._trackers[name].learner) is None:
            return []
        snapshot = self._last_asked.pop(name, None)
        if snapshot is None or snapshot.model is not learner.model or snapshot.position != self._position:
            snapshot = self._trackers[name].snapshot()
        if snapshot is None:
            return []
        self._last_asked[name] = snapshot
        return snapshot.rows(asset) if asset in snapshot.assets else []

    def _models(self) -> dict[str, ModelSummary]:
        return {name: model for name, tracker in self._trackers.items() if (model := tracker.summary())}

    def _notes(self, but: Any = ()) -> list[str]:
        notes = [f"{name}: {note}" for name, t in self._trackers.items() if name not in but for note in t.notes()]
        if self._unclassed:
            some = ", ".join(sorted(self._unclassed)[:_UNCLASSED_SHOWN])
            notes.append(f"No class matches some assets, such as {some}. Their events are stored. Add them to assets.")
        notes += self._screen.notes()
        if self._at is None:
            notes += notes_on_clocks(self._store, self._settings.zone)
        return notes

    def _answer(self, result: T, notes: list[str]) -> Answer[T]:
        return Answer(result, notes, complete=not any(t.problems for t in self._trackers.values()))


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _reasons(rows: list[AssetForecast], snapshots: Mapping[str, ClassSnapshot]) -> dict[str, str]:
    reasons = {}
    for row in rows:
        if (row.flags or row.rests_on == ITS_TREND) and row.asset not in reasons:
            snapshot = snapshots[row.asset_class]
            reasons[row.asset] = why(snapshot, row, snapshot.explain(row.asset))
            if len(reasons) == _ASSETS_EXPLAINED:
                break
    return reasons
