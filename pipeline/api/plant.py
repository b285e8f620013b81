"""The pipeline for Python programs. The commands use it too, so it loads numpy and pandas only when it needs them."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import date, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, get_args

from ...connectors.errors import UserError, mistake_in
from ...connectors.times import parse_duration, parse_time
from ..backtest.plan import Plan
from ..ingest.upload import ImportReport, Upload
from ..monitoring.answers import COLUMNS, Answer, AssetForecast
from ..settings.files import recipe_for
from ..settings.plant import Settings, load_settings, settings_from
from .backend import Backend
from .connection import Connection
from .results import AlertChange, EventError

if TYPE_CHECKING:
    import pandas as pd

    from ..backtest.results import BacktestReport
    from ..learning.summary import ModelSummary
    from .buffer import EventBuffer

T = TypeVar("T")
Time = datetime | date | str | float

_DTYPES = {datetime: "datetime64[us, UTC]", float: "float64", bool: "bool"}


class Plant:
    """Learn and forecast a plant from Python, with the code that the service runs.

    `settings` is the path of a plant.toml, or a mapping of the same keys. A mapping without `store` stays in memory.
    If a service holds the store, the plant works through it. With `writes=False` it learns nothing, and can share
    the store with programs that read it. One thread at a time may use it.
    """

    def __init__(self, settings: str | PathLike[str] | Mapping[str, Any] | Settings, *, writes: bool = True) -> None:
        if isinstance(settings, Mapping):
            settings = settings_from(settings)
        elif not isinstance(settings, Settings):
            settings = load_settings(Path(settings))
        self._settings, self._writes = settings, writes
        self._connection, self._on_close = Connection(settings, writes), ExitStack()
        self._on_close.callback(self._connection.close)
        # A program that never closes it must not lose the events that wait.
        self._finalizer = weakref.finalize(self, self._on_close.close)
        self._alert_states = "[]"
        self.notes: list[str] = []
        """What one should know of the last forecast or model, as the commands print it under their results."""

    def learn_one(self, event: Mapping[str, Any]) -> None:
        """Take one event: a `time`, an `asset`, and a `state` or `values`, with the keys of a native message.

        A bad event raises `EventError`, and no part of it is kept. A good one is stored by the next call of any other
        method, at the latest.
        """
        self._check_writable()
        self._buffer.add(event)

    def learn_many(self, events: pd.DataFrame | str | PathLike[str], **options: Any) -> ImportReport:
        """Import a DataFrame or a file, as `wearline import` does. The `options` are the keys of a `[[files]]` table.

        If some rows are bad, the others are stored, and then `EventError` is raised with the `report`.
        """
        self._check_writable()
        self._commit()
        try:
            upload = self._upload(events, options)
            (report,) = self._connection.call(lambda backend: list(backend.add([upload])))[-1].reports
        except UserError as error:
            raise EventError(str(error)) from None
        self._buffer.forget_names()
        for note in report.notes:
            warnings.warn(f"{upload.name}: {note}", stacklevel=2)
        if report.unclassed:
            some = ", ".join(report.unclassed)
            warnings.warn(f"No class matches {some}. Stored, but not forecast: add them to assets.", stacklevel=2)
        if report.rejected:
            stored = report.states + report.readings + report.repeats
            heading = f"{upload.name}: {report.rejected:,} rejected, and the other events ({stored:,}) are stored."
            raise EventError("\n  ".join([heading, *report.reasons]), report)
        return report

    def predict_one(self, asset: str, *, horizon: float | None = None, at: Time | None = None) -> AssetForecast | None:
        """Forecast one asset at one of its class's horizons, by default the shortest.

        Return None for an asset that is unknown or out of service. With `at`, only the events up to then count.
        """
        from ...connectors.events import name
        from .buffer import plain

        with mistake_in("predict_one"):
            asset = name(plain(asset), "asset")
        time = self._time(at)
        self._commit()
        rows = self._result(self._connection.call(lambda backend: backend.status(time, asset)))
        chosen = next((row for row in rows if horizon in (None, row.horizon)), None)
        if rows and chosen is None:
            known = ", ".join(f"{row.horizon:g}" for row in rows)
            raise UserError(f"The horizons of {asset} are {known}. Add {horizon!r} to the horizons of its class.")
        return chosen

    def predict_many(self, at: Time | None = None) -> pd.DataFrame:
        """Forecast all assets in service: a row for each asset and horizon, the riskiest first, with times in UTC.

        The columns are those of `wearline status --json`. With `at`, only the events up to then count.
        """
        import pandas as pd

        time = self._time(at)
        self._commit()
        rows = self._result(self._connection.call(lambda backend: backend.status(time)))
        frame = pd.DataFrame(
            {
                column: pd.Series([getattr(row, field.name) for row in rows], dtype=_dtype(field.type))
                for column, field in COLUMNS.items()
            }
        )
        return frame.assign(flags=pd.Series([list(map(dict, row.flags)) for row in rows], dtype=object))

    def model(self, name: str | None = None, *, at: Time | None = None) -> ModelSummary:
        """Return what has been learned of a class, as in `wearline model --json`. An only class needs no name."""
        name, time = self._class_name(name), self._time(at)
        self._commit()
        models = self._result(self._connection.call(lambda backend: backend.model(time)))
        if name not in models:
            raise UserError(" ".join([f"There is no model of {name}.", *self.notes]))
        self.notes += [f"{name}: {note}" for note in models[name].notes]
        return models[name]

    def alerts(self) -> list[AlertChange]:
        """Judge the alert rules now, and return the alerts that have fired or been resolved since the last call.

        Nothing is delivered or stored, and the alerts of a service are left as they are.
        """
        self._commit()
        review = self._connection.call(lambda backend: backend.review_alerts(self._alert_states))
        self._alert_states = review.states
        return review.changes

    def backtest(self, name: str | None = None, *, every: str | None = None) -> BacktestReport:
        """Score the forecasts that would have been made in the past, for one class or all, as `wearline backtest` does.

        `every` is the time between two forecasts, such as "7d".
        """
        with mistake_in("every"):
            step = None if every is None else parse_duration(every)
        plan = Plan(None if name is None else self._class_name(name), every=step)
        self._commit()
        *_, report = self._connection.call(lambda backend: list(backend.backtest(plan)))
        assert not isinstance(report, float | int)
        return report

    def close(self) -> None:
        """Store the events that wait, and let go of the store. If they cannot be stored, the plant stays open."""
        if self._finalizer.alive:
            self._commit()
            self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _buffer(self) -> EventBuffer:
        from .buffer import EventBuffer

        buffer = EventBuffer(self._settings, self._connection)
        self._on_close.callback(buffer.commit)
        return buffer

    def _check_open(self) -> None:
        if not self._finalizer.alive:
            raise UserError("This Plant is closed. Open another.")

    def _check_writable(self) -> None:
        self._check_open()
        if not self._writes:
            raise UserError("This Plant was opened with writes=False, so it cannot learn.")

    def _commit(self) -> None:
        self._check_open()
        if "_buffer" in vars(self):
            self._buffer.commit()

    def _upload(self, events: object, options: dict[str, Any]) -> Upload:
        import pandas as pd

        from ...connectors.files.frames import FrameCells

        if isinstance(events, pd.DataFrame):
            source, name = FrameCells.of(events), "DataFrame"
        elif isinstance(events, str | PathLike):
            source = Path(events)
            name = str(source)
        else:
            raise UserError(f"learn_many takes a DataFrame or the path of a file, not a {type(events).__name__}.")
        return Upload(source, name, recipe_for(name, self._settings.recipes, options))

    def _time(self, at: Time | None) -> int | None:
        from .buffer import plain

        with mistake_in("at"):
            return None if at is None else parse_time(plain(at), self._settings.zone)

    def _class_name(self, name: str | None) -> str:
        names = list(self._settings.class_tables)
        if name not in names and (name is not None or len(names) > 1):
            raise UserError(f"Name one of the classes: {', '.join(names)}.")
        return name or names[0]

    def _result(self, answer: Answer[T]) -> T:
        self.notes = list(answer.notes)
        if not answer.complete:
            warnings.warn(" ".join(["A class's model has failed.", *answer.notes]), stacklevel=3)
        return answer.result


def backend_of(plant: Plant) -> Backend:
    """Return a plant's backend, for the commands, which can do more than is public."""
    plant._commit()
    return plant._connection.backend


def _dtype(annotation: Any) -> str:
    kind, *_ = get_args(annotation) or (annotation,)
    return _DTYPES.get(kind, "object")
