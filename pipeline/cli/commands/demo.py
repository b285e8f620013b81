"""Runs the demo and draws it in the terminal."""

from __future__ import annotations

import logging
import queue
import tempfile
import threading
from pathlib import Path
from typing import Any

from rich.console import Group
from rich.live import Live
from rich.text import Text

from ....connectors.mqtt.embedded import embedded_broker
from ....connectors.store.results import riskiest_first
from ....connectors.times import DAY
from ....models.life.description import Move
from ....models.life.warming import warm_up
from ...clock import wall_time
from ...demo.plant import DAYS_A_SECOND, FAST_SECONDS, SimulatedPlant
from ...monitoring.answers import as_forecasts
from ...monitoring.monitor import Tick
from ...service.service import Service
from ...settings.plant import load_settings
from ...web.app import build_app
from ..output import tables

_ASSETS_SHOWN = 5


def show(stopping: threading.Event) -> bool:
    """Returns whether the service failed."""
    logging.basicConfig(level=logging.ERROR)
    out, plant = tables.console(), SimulatedPlant(wall_time())
    warm_up()
    ticks: queue.SimpleQueue[Tick] = queue.SimpleQueue()
    with tempfile.TemporaryDirectory(prefix="wearline-demo-") as folder, embedded_broker() as broker:
        path = Path(folder, "plant.toml")
        path.write_text(plant.settings(broker))
        with Service(load_settings(path), stopping, build_app, ticks.put) as service:
            out.print(f"A simulated plant publishes to mqtt://{broker}.")
            out.print(f"It runs at {DAYS_A_SECOND} days a second, and slows down after {FAST_SECONDS} seconds.")
            out.print(f"In another terminal, try: wearline model {path}")
            out.print(f"Dashboard: {service.url}/   Ctrl-C stops the demo.")
            while service.obstacles() and not stopping.wait(0.05):
                pass
            publisher = threading.Thread(target=plant.publish, args=(broker, stopping), daemon=True)
            publisher.start()
            waiting = Text("\nWaiting for the first forecasts.")
            with Live(waiting if out.is_terminal else None, console=out, auto_refresh=False) as live:
                live.refresh()
                while publisher.is_alive():
                    try:
                        tick = ticks.get(timeout=0.2)
                    except queue.Empty:
                        continue
                    if tick.forecasts:
                        screen = _screen(tick, plant, service.backend.intake.messages)
                        live.update(screen, refresh=True) if out.is_terminal else out.print(screen)
    return service.crashed


def _screen(tick: Tick, plant: SimulatedPlant, messages: int) -> Group:
    rows = as_forecasts(riskiest_first([row for part in tick.forecasts for row in part.rows()]))
    soon = [row for row in rows if row.horizon == rows[0].horizon]
    up = [row for row in soon if row.state not in plant.truth[row.asset_class]["down"]]
    risky = [
        [
            row.asset,
            tables.likeliest(row),
            *(tables.percent(chance) for chance in (row.reliability, row.availability)),
            tables.remaining_life(row),
        ]
        for row in up[:_ASSETS_SHOWN]
    ]
    day = (tick.time - plant.start) // DAY
    title = f"Day {day}, {messages:,} messages, {len(soon) - len(up)} down. "
    title += f"Riskiest in the next {rows[0].horizon:g} days:"
    learned = [
        [f"{move.source} → {move.target}", *_beside_the_truth(move, true)]
        for name, model in tick.models.items()
        for move, true in zip(model.transitions, plant.truth[name]["transitions"], strict=True)
    ]
    shown = (
        tables.table(title, ["Asset", "State"], ["Reliability", "Availability", "Days left (5–95%)"], risky),
        tables.table(
            "Learned so far, with 95% intervals:", ["Move"], ["Scale, days", "True", "Shape", "True"], learned
        ),
    )
    # On 24 lines the dashboard's address must stay in view.
    for table in shown:
        table.show_edge = False
    return Group(*shown)


def _beside_the_truth(move: Move, true: dict[str, Any]) -> list[str]:
    return [text for p in ("scale", "shape") for text in (tables.estimate(move, p), tables.number(true.get(p)))]
