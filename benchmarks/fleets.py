"""Large simulated fleets of the example of Moghaddass and Zuo, replaced on failure, written straight into a store."""

from concurrent.futures import Future
from pathlib import Path

import common  # noqa: F401
import numpy as np

from support import truth
from support.plant import EPOCH, Site, move
from wearline.connectors.events import Batch
from wearline.connectors.limits import Limits
from wearline.connectors.store.appending import append
from wearline.connectors.store.database import Store
from wearline.connectors.times import DAY, SECOND
from wearline.pipeline.learning.rebuild_runner import Rebuilds

REPLACEMENT = move("failed", "normal", "lognormal", 2, 0.6, renews=True)
MODEL = truth.PAPER | {"transitions": [*truth.PAPER["transitions"], REPLACEMENT], "step": 1, "horizons": [1, 7]}
INSPECT_EVERY = 8
_STATES, _FAILED = np.array(MODEL["states"], object), MODEL["states"].index("failed")
_BANDS = np.cumsum([truth.PAPER_B.get(state, [1] + [0] * 7) for state in _STATES], axis=1)


def settings_in(folder: Path, schedule: str = 'schedule.clock = "wall"') -> Path:
    learned = truth.unknown(MODEL, indicators={"x": {"edges": truth.PAPER_EDGES}})
    return Site(folder, {"m": learned}, schedule).path


class NoMoreRebuilds(Rebuilds):
    """As if each were still running in the background."""

    def start(self, work: object) -> Future:
        return Future()


class Fleet:
    def __init__(self, assets: int, days: float, first: int = 0) -> None:
        self._rng = np.random.default_rng(first)
        self._names = np.array([f"m{k}" for k in range(first, first + assets)], object)
        self._path = truth.paths(MODEL, assets, days, self._rng)

    def report(self, store: Store, after: float, until: float, every: float = 1.0) -> None:
        """Failures and replacements, inspections, and a reading of each running asset `every` so many days."""
        times, states = self._path
        told = (states == _FAILED) | (np.roll(states, 1, axis=0) == _FAILED) | (times == 0)
        jump, asset = np.nonzero(told & (times > (after or -1)) & (times <= until))
        events = [(times[jump, asset], asset, states[jump, asset], np.where(jump, "change", "new"))]
        readings = [(np.zeros(0), np.zeros(0, int), np.zeros(0))]
        for time in every * np.arange(np.floor(after / every + 1e-6) + 1, np.floor(until / every + 1e-6) + 1):
            state = truth.state_at(self._path, time)
            up = np.flatnonzero(state != _FAILED)
            band = (self._rng.random((len(up), 1)) > _BANDS[state[up]]).sum(axis=1)
            readings.append((np.full(len(up), time), up, 1.0 * band))
            if time % INSPECT_EVERY == 0:
                events.append((np.full(len(up), time), up, state[up], np.full(len(up), "inspection")))
        time, asset, state, kind = map(np.concatenate, zip(*events, strict=True))
        changes = self._columns(time, asset, state=_STATES[state], kind=kind.astype(object), installed=None)
        time, asset, value = map(np.concatenate, zip(*readings, strict=True))
        append(store, Batch("simulated", changes, self._columns(time, asset, indicator="x", value=value)), Limits())

    def _columns(self, time: np.ndarray, asset: np.ndarray, **more: object) -> dict[str, np.ndarray]:
        columns = {
            "time": EPOCH * SECOND + np.rint(time * DAY).astype(np.int64),
            "asset": self._names[asset],
            "seq": None,
        }
        return {
            n: c if isinstance(c, np.ndarray) else np.full(len(time), c, object) for n, c in (columns | more).items()
        }
