"""What can be asked of a plant, whether its store is open in this process or in its service."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from ...connectors.events import Reading, Selection, StateEvent
    from ..alerts.results import ReplayReport
    from ..backtest.plan import Plan
    from ..backtest.results import BacktestReport
    from ..ingest.upload import ImportProgress, Upload
    from ..learning.summary import ModelSummary
    from ..monitoring.answers import Answer, AssetForecast
    from .results import AlertReview, Edit, FoundEvents, Retraction, Sequences


class Backend(Protocol):
    """The operations of `Plant` and of the commands. Times are in microseconds, and mistakes raise `UserError`."""

    def status(self, at: int | None, asset: str | None = None) -> Answer[list[AssetForecast]]:
        """Forecast all assets, the riskiest first, or one. With `at`, only the events up to then count."""
        ...

    def model(self, at: int | None) -> Answer[dict[str, ModelSummary]]:
        """Say what has been learned of each class."""
        ...

    def review_alerts(self, states: str) -> AlertReview:
        """Judge the alert rules now, going on from the `states` of the last review."""
        ...

    def add(self, uploads: Sequence[Upload]) -> Iterator[ImportProgress]:
        """Import all the tables, or none."""
        ...

    def append(self, states: list[StateEvent], readings: list[Reading]) -> int:
        """Commit events that have been checked, and return how many the store rejected."""
        ...

    def names(self) -> tuple[list[str], list[str]]:
        """Return the assets and the signals of the log."""
        ...

    def is_unset(self, time: int, asset: str, kind: str | None) -> bool:
        """Say whether a message of this time would be refused, as from a clock that was never set."""
        ...

    def find_events(self, selection: Selection) -> FoundEvents: ...

    def retract(self, selection: Selection, reason: str) -> Retraction: ...

    def undo(self, numbers: list[int]) -> list[Edit]:
        """Undo imports and retractions, and return each with the counts of what has now moved."""
        ...

    def edits(self) -> list[Edit]: ...

    def back_up(self, path: Path) -> None: ...

    def replay(self, tables: list[Any], name: str | None, every: int | None) -> Iterator[float | ReplayReport]:
        """Replay the asker's alert rules, so that one can be tried without a restart. The share done comes first."""
        ...

    def backtest(self, plan: Plan) -> Iterator[float | BacktestReport]:
        """Yield the share that is done after each step, and last the report."""
        ...

    def sample(self, name: str, step: int, at: int | None) -> Sequences: ...

    def export(self, folder: Path, as_csv: bool) -> list[Path]: ...
