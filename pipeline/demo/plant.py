"""The simulated plant: its truth, the settings that the service gets, and its messages."""

from __future__ import annotations

import json
import threading
import time
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from ...connectors.mqtt.broker import Broker
from ...connectors.payloads.native import TOPIC_PREFIX
from ...connectors.times import DAY, UNITS, format_time
from ..settings.classes import read_class
from ..settings.toml_files import long_list, value
from .simulated_fleet import SimulatedFleet

DAYS_A_SECOND = 10
# Once the models are learned, the plant slows down enough to follow an alert on the dashboard.
FAST_SECONDS = 30
_DAYS_A_SECOND_LATER = 0.25
_HEAD_START_DAYS = 70
_ASSETS = {"pump": 24, "conveyor": 16}
_INSPECT_EVERY = {"pump": 30 * DAY, "conveyor": None}
_ALERTS = [
    {"name": "may fail this week", "class": "pump", "measure": "reliability", "horizon": 7, "below": 0.8},
    {"name": "belt near its end", "class": "conveyor", "measure": "remaining_life", "below": 22, "severity": "info"},
]
# The plant starts this long ago, so that its fast time stays in the past.
_HISTORY = 40 * UNITS["y"]


class SimulatedPlant:
    """The demo's plant, simulated up to `today`."""

    def __init__(self, today: int) -> None:
        self.truth: dict[str, Any] = tomllib.loads(Path(__file__).with_name("plant.toml").read_text())
        self.start, self._end = (today - _HISTORY) // DAY * DAY, today
        self._rng = np.random.default_rng(7)
        self._fleets = [
            SimulatedFleet.simulate(read_class(name, table, complete=True), _ASSETS[name], self.start, today, self._rng)
            for name, table in self.truth.items()
        ]
        self._events = [fleet.state_events(_INSPECT_EVERY[fleet.asset_class.name]) for fleet in self._fleets]

    def settings(self, broker: Broker) -> str:
        lines = [
            f'mqtt = {{ url = "mqtt://{broker}", version = "3.1.1" }}',
            'schedule = { every = "2s", clock = "events" }',
        ]
        for name, table in self.truth.items():
            moves = [move | {"scale": None, "shape": None} for move in table["transitions"]]
            bands = {signal: {"edges": given["edges"]} for signal, given in table.get("indicators", {}).items()}
            lines.append(f"classes.{name} = {value(table | {'transitions': moves, 'indicators': bands})}")
        return "\n".join([*lines, f"alerts = {long_list(_ALERTS)}"])

    def publish(self, broker: Broker, stop: threading.Event) -> None:
        """Send what happens, in fast time, until stopped or until the plant has reached today."""
        client = paho.Client(CallbackAPIVersion.VERSION2, protocol=paho.MQTTv311)
        client.connect(broker.host, broker.port)
        client.loop_start()
        began, sent = time.monotonic(), self.start - 1
        while sent < self._end and not stop.is_set():
            fast = min(elapsed := time.monotonic() - began, FAST_SECONDS)
            days = _HEAD_START_DAYS + fast * DAYS_A_SECOND + (elapsed - fast) * _DAYS_A_SECOND_LATER
            until = min(self.start + round(days * DAY), self._end)
            for asset, items in self._messages(sent, until).items():
                client.publish(TOPIC_PREFIX + asset, json.dumps(items), qos=1)
            sent = until
            stop.wait(0.5)
        client.disconnect()
        client.loop_stop()

    def _messages(self, after: int, until: int) -> dict[str, list[dict[str, Any]]]:
        items = defaultdict(list)
        for fleet, events in zip(self._fleets, self._events, strict=True):
            first, last = np.searchsorted(events["time"], [after, until], side="right")
            for when, asset, state, kind in events.iloc[first:last].itertuples(index=False):
                items[asset].append({"time": format_time(when), "state": state, "kind": kind})
            readings = fleet.readings(self._rng, max(after, self.start), until)
            for when, asset, indicator, reading in readings.itertuples(index=False):
                items[asset].append({"time": format_time(when), "values": {indicator: reading}})
        return items
