"""A class's stored history as sequences with one state for each step."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np

from ...connectors.store import outcomes
from ...connectors.store.database import Store
from ...connectors.store.log import latest_time
from ..ingest.screening import corrections_of
from ..settings.plant import Settings
from .results import Sequences


def sample_history(settings: Settings, store: Store, name: str, step: int, at: int | None, wall: int) -> Sequences:
    """Cut the history of a class into steps.

    A step has the state that was last reported at its start. Steps count from the Unix epoch.
    """
    asset_class = settings.classes[name]
    now = at if at is not None else wall if settings.wall_clock else latest_time(store, 0, store.last_arrival) or 0
    corrections = corrections_of(settings, store, name)
    assets = [
        extent for extent in outcomes.extents(store, corrections) if settings.class_of(extent.asset) is asset_class
    ]
    events = outcomes.state_events(store, [extent.asset for extent in assets], now, corrections=corrections)
    number, down = {state: k for k, state in enumerate(asset_class.kernel.states)}, asset_class.kernel.down
    sequences: list[list[list[int]]] = []
    missed, inspected = Counter[str](), 0
    for asset, own in events.groupby("asset"):
        rows = list(zip(own["time"].tolist(), own["state"], own["kind"], strict=True))
        heard = min(assets[int(np.asarray(asset))].last, now)
        stale = asset_class.stale_after is not None and now - heard > asset_class.stale_after
        end = rows[-1][0] if rows[-1][2] == "inspection" else heard if stale else now
        runs: list[list[int]] = []
        before, unseen = None, None
        for (time, state, kind), (following, *_) in pairwise([*rows, (end + 1, "", "")]):
            if before is None or (kind == "new" and before not in down):
                # A stay that was found under way has no known length, so the sequence begins after it.
                sequences.append(runs := [])
                unseen = state if kind == "inspection" else None
            inspected += kind == "inspection" and before not in (None, state)
            before = state if kind != "removed" and state in number else None
            if before is None or state == unseen:
                continue
            steps, unseen = -time // step - -following // step, None
            if not steps and kind != "inspection" and time <= following <= end:
                missed[state] += 1
            if runs and runs[-1][0] == number[state]:
                runs[-1][1] += steps
            elif steps:
                runs.append([number[state], steps])
    return Sequences([runs for runs in sequences if runs], dict(missed), inspected)
