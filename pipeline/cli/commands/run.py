"""The commands that run until they are stopped."""

from __future__ import annotations

import logging
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

from ....connectors.errors import mistake_in
from ....connectors.times import SECOND, parse_duration
from ...api.remote import check_not_a_twin
from ...service.logs import start_logging
from ...settings.plant import load_settings


def run_service(plant: Path, log_format: str) -> None:
    stopping = stop_on_signals()
    start_logging(log_format)
    settings = load_settings(plant)
    check_not_a_twin(settings)
    from ...service.service import Service
    from ...web.app import build_app

    with Service(settings, stopping, build_app) as service:
        while not stopping.wait(1):
            pass
    logging.info("Stopped")
    _leave(service.crashed)


def run_demo(duration: str | None) -> None:
    stopping = stop_on_signals()
    if duration is not None:
        with mistake_in("--for"):
            timer = threading.Timer(parse_duration(duration, SECOND) / SECOND, stopping.set)
        timer.daemon = True
        timer.start()
    # After an install the inner loops must be compiled. Another core can do that while this one imports.
    code = "from wearline.models.life.warming import warm_up; warm_up()"
    with subprocess.Popen([sys.executable, "-P", "-c", code], stderr=subprocess.DEVNULL):
        print("Starting. The first run after installing compiles for some seconds.", flush=True)
        from .demo import show

    _leave(show(stopping))


def stop_on_signals() -> threading.Event:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, since the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    return stopping


def _leave(failed: bool) -> None:
    """All is saved and closed. A rebuild may still be in compiled code, where Python's own exit can abort."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(int(failed))
