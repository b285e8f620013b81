"""Events in the form in which a life model gets them, without a store."""

import numpy as np

from wearline.models.data.dataset import Dataset, Observations
from wearline.models.data.history import CHANGE, INSPECTION, NEW, READING, REMOVAL, rows_at
from wearline.models.numerics.arrays import Ragged
from wearline.pipeline.settings.classes import read_class

KINDS = {"change": CHANGE, "inspection": INSPECTION, "new": NEW, "removed": REMOVAL}


def spec_of(table):
    moves = [{key: value for key, value in move.items() if value is not None} for move in table["transitions"]]
    return read_class("m", table | {"transitions": moves})


def histories(spec, events, signals=(), scale=1.0):
    """The assets' names in order, and their rows. Events are as `Site.add` takes them, and `scale` is a day."""
    events = sorted(events, key=lambda event: (event[1], event[0]))
    rows = rows_at(scale * np.array([event[0] for event in events], float), READING, len(signals))
    for row, (_, _, what, *kind) in zip(rows, events, strict=True):
        if isinstance(what, dict):
            row["values"] = [what.get(name, np.nan) for name in signals]
        else:
            row["kind"], row["state"] = KINDS[(*kind, "change")[0]], spec.kernel.states.index(what) if what else 0
    names, counts = np.unique([event[1] for event in events], return_counts=True)
    return names.tolist(), Ragged.of(counts, rows)


def dataset(spec, events, now, signals=(), scale=1.0):
    history = histories(spec, events, signals, scale)[1]
    return Dataset.of(Observations(history, np.full(len(history), now * scale)), signals, now * scale)
