"""Simulated histories, in the form that `fit` reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..kernel import Kernel, graph
from ..numerics.arrays import Seed
from ..simulation import observe, paths
from .frames import Start, initial_law, numbered


def simulate(
    kernel: Kernel,
    assets: int,
    duration: float,
    *,
    start: Start | None = None,
    inspect_every: float | None = None,
    announced: Sequence[Any] | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Events with `time`, `asset`, `state` and `kind`. Each asset is new at time 0, and is removed at `duration`.

    With `inspect_every`, only moves into or out of `announced` states are reported, by default the down states.
    """
    for name, value in (
        ("assets", assets),
        ("duration", duration),
        ("inspect_every", 1 if inspect_every is None else inspect_every),
    ):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive number, not {value}")
    net, generator = graph(kernel), np.random.default_rng(rng)
    first = generator.choice(
        net.size, assets, p=initial_law(kernel.states[net.first_state] if start is None else start, kernel.states)
    )
    visits = paths.simulate(kernel, assets, duration, generator, first=first)
    told, leaves = np.ones(net.size, bool), net.any_exit(np.ones(len(net.source), bool))
    if inspect_every:
        told = np.isin(np.arange(net.size), numbered(kernel.down if announced is None else announced, kernel.states))
    parts = [observe.changes(visits, told)]
    if inspect_every:
        times = inspect_every * np.arange(1, math.floor(duration / inspect_every + 1e-9) + 1)
        found = observe.inspections(visits, times)
        # An asset that has been found in a final state is not inspected again.
        before = np.concatenate([first, found.state])[: len(found.state)]
        parts.append(found.where(~told[found.state] & leaves[before]))
    last = visits["state"][visits.offsets[1:] - 1]
    going = np.flatnonzero(leaves[last] | ~told[last])
    count = len(going)
    parts.append(observe.Events(np.full(count, float(duration)), going, np.full(count, -1), np.full(count, "removed")))
    time, asset, state, kind = observe.Events.joined(parts)
    order = np.lexsort((np.minimum(time, duration), asset))
    states = pd.Categorical.from_codes(state[order], pd.Index(list(kernel.states), tupleize_cols=False))
    return pd.DataFrame(
        {"time": np.minimum(time, duration)[order], "asset": asset[order], "state": states, "kind": kind[order]}
    )
