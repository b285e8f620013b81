"""Events from Python: each is checked at once, and they are committed together, since a commit is dear."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ...connectors.events import Reading, StateEvent, is_blank, measurement, name, sequence_number
from ...connectors.strays import is_near_a_zero
from ...connectors.times import DAY
from ..clock import wall_time
from ..settings.plant import Settings
from .connection import Connection
from .results import EventError

MOST_WAITING = 20_000
_KEYS = ("time", "asset", "state", "kind", "installed", "values", "seq")
_SHAPE = 'give {"time": …, "asset": …} with a "state", or with "values" such as {"vibration": 3.1}'
_PLAIN = (str, int, dict, type(None))
_MAPPINGS = (dict, Mapping, pd.Series)


class EventBuffer:
    """The events that have passed the rules of a message, and wait for a commit. Each is taken whole or not at all."""

    def __init__(self, settings: Settings, connection: Connection) -> None:
        self._settings, self._connection = settings, connection
        self._rules = replace(settings.event_rules, is_stray=self._is_unset)
        self._states: list[StateEvent] = []
        self._readings: list[Reading] = []
        self._names: dict[str, set[str]] | None = None
        self._sound_days: set[tuple[str | None, int, bool]] = set()

    def add(self, event: Mapping[str, Any]) -> None:
        if len(self._states) + len(self._readings) >= MOST_WAITING:
            self.commit()
        try:
            asset, states, readings = self._read(event)
            if states or readings:
                self._admit(asset, readings)
        except ValueError as error:
            raise EventError(f"Cannot take the event {event!r:.300}: {error}") from None
        self._states += states
        self._readings += readings

    def commit(self) -> None:
        """Store all that waits. If the store fails, it goes on waiting."""
        if not (self._states or self._readings):
            return
        rejected = self._connection.call(lambda backend: backend.append(self._states, self._readings))
        self._states, self._readings = [], []
        if rejected:
            raise EventError(
                f"The store refused {rejected:,} of the events that `learn_one` had taken. "
                "Its table `rejected` has each of them, with the reason."
            )

    def forget_names(self) -> None:
        """Read the store's names again when they are next needed, since an import may have added some."""
        self._names = None

    def _read(self, event: Mapping[str, Any]) -> tuple[str, list[StateEvent], list[Reading]]:
        if not isinstance(event, _MAPPINGS):
            raise ValueError(f"it is not a mapping: {_SHAPE}")
        fields: dict[Any, Any] = {key: plain(value) for key, value in event.items()}
        for key, value in fields.items():
            if key not in _KEYS and not is_blank(value):
                raise ValueError(f'there is no key {key!r}. The keys are {", ".join(_KEYS)}. Readings go in "values".')
        asset, time = name(fields.get("asset"), "asset"), self._rules.time(fields.get("time"), wall_time())
        has_state, values = not (is_blank(fields.get("state")) and is_blank(fields.get("kind"))), fields.get("values")
        if not has_state and values is None:
            raise ValueError(f"it has neither a state nor values: {_SHAPE}")
        states = [self._rules.state_event(time, asset, fields)] if has_state else []
        if values is None:
            return asset, states, []
        if not isinstance(values, _MAPPINGS):
            raise ValueError('"values" must map each indicator to a number, as in {"vibration": 3.1}')
        self._rules.check_date(time, asset)
        seq, readings = sequence_number(fields.get("seq")), []
        for key, value in values.items():
            indicator = name(key, "indicator")
            if not math.isnan(number := measurement(plain(value), indicator)):
                readings.append(Reading(time, asset, indicator, number, seq))
        return asset, states, readings

    def _admit(self, asset: str, readings: list[Reading]) -> None:
        """Check now what the store would refuse at the commit."""
        settings = self._settings
        if settings.share and not settings.share.owns(asset):
            raise ValueError(f"{asset} belongs to another share: give it to the plant that has it")
        if self._names is None:
            assets, signals = self._connection.call(lambda backend: backend.names())
            self._names = {"asset": set(assets), "indicator": set(signals)}
        known = self._names
        if asset in known["asset"] and all(reading.indicator in known["indicator"] for reading in readings):
            return
        fresh = {"asset": {asset} - known["asset"], "indicator": {r.indicator for r in readings} - known["indicator"]}
        for column, names in fresh.items():
            if names and len(known[column]) + len(names) > settings.limits.most(column):
                raise ValueError(settings.limits.refusal(column))
        if fresh["asset"] and settings.class_of(asset) is None:
            warnings.warn(f"No class matches {asset}. Stored, but not forecast: add it to assets.", stacklevel=4)
        for column, names in fresh.items():
            known[column] |= names

    def _is_unset(self, time: int, asset: str, kind: str | None) -> bool:
        """Say whether a time is that of a clock which was never set. The whole record decides, so it is committed."""
        if not is_near_a_zero(time):
            return False
        day = self._settings.class_name(asset), time // DAY, kind == "new"
        if day not in self._sound_days:
            self.commit()
            if self._connection.call(lambda backend: backend.is_unset(time, asset, kind)):
                return True
            self._sound_days.add(day)
        return False


def plain(value: Any) -> Any:
    """Return a value of numpy or pandas as Python's own, and None for each of their marks of a missing one."""
    if type(value) in _PLAIN:
        return value
    if type(value) is float and not math.isnan(value):
        return value
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif type(value) is np.float32:
        # By way of text, a 32-bit 2.8 stays 2.8.
        value = float(str(value))
    elif isinstance(value, np.generic):
        value = value.item()
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime(warn=False)
    return value.isoformat() if type(value) is date else value
