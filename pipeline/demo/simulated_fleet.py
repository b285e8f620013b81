"""A simulated fleet's history, as the events that a plant would send."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...connectors.errors import UserError
from ...models.kernel import graph
from ...models.numerics.arrays import Array, Ragged
from ...models.simulation.observe import Events, changes, draw_bands, draw_readings, inspections
from ...models.simulation.paths import simulate
from ..settings.asset_class import AssetClass

_MOST_OBSERVATIONS = 50_000_000
_MOST_CHANGES, _MOST_CHANGES_OF_ONE = 20_000_000, 100_000
_CHANGES_TO_JUDGE_BY = 5000
_READINGS_BY_DEFAULT = 200


@dataclass(frozen=True)
class SimulatedFleet:
    """Assets that were all new at `start`. Times are in microseconds."""

    asset_class: AssetClass
    names: Array
    visits: Ragged
    start: int
    end: int

    @classmethod
    def simulate(
        cls, asset_class: AssetClass, assets: int, start: int, end: int, rng: np.random.Generator
    ) -> SimulatedFleet:
        duration = (end - start) / asset_class.unit
        visits = simulate(asset_class.kernel, assets, duration, rng, asset_class.given_pace, watch=_Budget(duration))
        visits["time"][:] = start + np.rint(visits["time"] * asset_class.unit)
        return cls(asset_class, np.array(_names(asset_class, assets), object), visits, start, end)

    def state_events(self, inspect_every: int | None, rng: np.random.Generator | None = None) -> pd.DataFrame:
        """Every change. With inspections, only the announced changes: the rest must be found.

        `rng` draws the wrong grades, if the class has any.
        """
        states = np.array(self.asset_class.kernel.states, object)
        announced = np.isin(states, self.asset_class.announced)
        told = changes(self.visits, np.ones_like(announced) if inspect_every is None else announced)
        parts = [told._replace(time=told.time.astype(np.int64))]
        if inspect_every is not None:
            found = self._observe(self.start, self.end, inspect_every)
            if (grades := self.asset_class.given_grades) is not None:
                found = found._replace(state=draw_bands(grades, found.state, np.random.default_rng(rng)))
            # Nobody inspects a machine that is known to be down.
            parts.append(found.where(~(announced & graph(self.asset_class.kernel).down)[found.state]))
        time, asset, state, kind = Events.joined(parts)
        events = pd.DataFrame({"time": time, "asset": self.names[asset], "state": states[state], "kind": kind})
        return events.sort_values("time", kind="stable", ignore_index=True)

    def readings(self, rng: np.random.Generator, after: int, until: int) -> pd.DataFrame:
        """Draw a reading for each step and indicator, in each state that has a row of B and is up or can be left."""
        net = graph(self.asset_class.kernel)
        step = self.asset_class.step or (self.end - self.start) // _READINGS_BY_DEFAULT
        time, asset, state, _ = self._observe(after, until, step)
        alive = ~net.down | net.any_exit(np.ones(len(net.source), bool))
        parts = [pd.DataFrame({"time": time[:0], "asset": "", "indicator": "", "value": 0.0})]
        for signal in self.asset_class.signals:
            if signal.matrix is not None and signal.edges is not None:
                read = (alive & ~np.isnan(signal.matrix[:, 0]))[state]
                value = draw_readings(signal.edges, signal.matrix, state[read], rng)
                columns = {
                    "time": time[read],
                    "asset": self.names[asset[read]],
                    "indicator": signal.name,
                    "value": value,
                }
                parts.append(pd.DataFrame(columns))
        return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)

    def _observe(self, after: int, until: int, every: int) -> Events:
        """Return the true states at each multiple of `every` from the start, in (after, until]."""
        first, last = (after - self.start) // every + 1, (until - self.start) // every
        if (last - first) * len(self.names) > _MOST_OBSERVATIONS:
            raise UserError(f"That is over {_MOST_OBSERVATIONS:,} observations. Ask for fewer assets or less time.")
        return inspections(self.visits, self.start + every * np.arange(first, last + 1))


class _Budget:
    """Stops a simulation that grows too large. It is called with the times of each asset's next change."""

    def __init__(self, duration: float) -> None:
        self._duration, self._rounds, self._changes = duration, 0, 0

    def __call__(self, times: Array) -> None:
        self._rounds += 1
        self._changes += len(times)
        if self._changes > _MOST_CHANGES:
            raise UserError(f"That is over {_MOST_CHANGES:,} changes in all. Ask for fewer assets or less time.")
        # At this pace it would pass the limit ten times over, so nobody need wait for that.
        hopeless = (
            self._rounds == _CHANGES_TO_JUDGE_BY
            and self._rounds * self._duration > 10 * _MOST_CHANGES_OF_ONE * times.max()
        )
        if hopeless or self._rounds > _MOST_CHANGES_OF_ONE:
            raise UserError(f"That is over {_MOST_CHANGES_OF_ONE:,} changes of one asset. Ask for less time.")


def _names(asset_class: AssetClass, assets: int) -> list[str]:
    """Names that the class's own pattern matches, where it is a simple one."""
    pattern = next((p for p in asset_class.patterns if re.fullmatch(r"[^*?[]*\*[^*?[]*", p) and p != "*"), "asset-*")
    return [pattern.replace("*", f"{k:0{max(len(str(assets)), 2)}}") for k in range(1, assets + 1)]
