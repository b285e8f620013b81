"""Driving the online learner, and comparing its forecasts."""

from concurrent.futures import Future

import msgspec
import numpy as np
import pytest

from wearline.pipeline.learning.rebuild_runner import Rebuilds

FIGURES = ("reliability", "availability")


def stream(site, events, ticks):
    for part in np.array_split(np.arange(len(events)), ticks):
        site.add([events[k] for k in part]).tick()


def assert_alike(rows, expected, tolerance):
    found, wanted = (
        {(r["asset"], r["horizon"], f): r[f] for r in table for f in FIGURES} for table in (rows, expected)
    )
    assert wanted and found == pytest.approx(wanted, abs=tolerance)


class Stuck(Rebuilds):
    """Rebuilds that never finish, so that only the online path is at work."""

    def start(self, work):
        return Future()


def without_rebuilds(site):
    site.restart()
    site.rebuilds = Stuck()
    return site


def model_in(tick):
    """What a tick has learned of the class m, as `model --json` gives it."""
    return msgspec.to_builtins(tick.models["m"])
