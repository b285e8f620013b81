"""Which signals a class reads, and what it makes of them until the next rebuild."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...models.data.history import row_type
from ...models.numerics.arrays import Array, Ragged
from ...models.signals.health_index import HealthIndex, baselines, births
from ..settings.asset_class import INDEX, AssetClass, Signal

_ROWS_THAT_SHOW_THE_DRIVERS = 8


def reading(asset_class: AssetClass, signals: list[Signal], inputs: list[str], index: HealthIndex | None) -> AssetClass:
    """The class with these indicators, and after them an index over the `inputs`."""
    chosen = replace(
        asset_class, signals=(*signals, *[Signal(INDEX, None, None)] * bool(index)), inputs=tuple(inputs), index=index
    )
    if asset_class.effect is None:
        return chosen
    columns = [asset_class.read.index(name) for name in chosen.read]
    return replace(chosen, effect=replace(asset_class.effect, effects=asset_class.effect.effects[:, columns]))


def relaid(history: Ragged, old: AssetClass, new: AssetClass) -> Ragged:
    """A history with the columns of `new`, which reads no signal that `old` does not."""
    rows = np.zeros(len(history.rows), row_type(new.columns))
    for name in rows.dtype.names or ():
        if name != "values":
            rows[name] = history[name]
    rows["values"] = np.nan
    rows["values"][:, new.read_columns] = history["values"][:, [old.read_columns[old.read.index(n)] for n in new.read]]
    return Ragged(history.offsets, rows)


def write_index(asset_class: AssetClass, history: Ragged, context: Array, memory: Array) -> tuple[Array, Array]:
    """Fill in the index. Returns the memory after these rows, and what each signal adds to the latest index."""
    index, column = asset_class.index, len(asset_class.signals) - 1
    if index is None:
        return memory, np.zeros((len(history), 0))
    scaled, born = index.scaled(history["values"][:, column + 1 :]), births(asset_class.kernel, history, context)
    baseline, memory = baselines(scaled, history, born, index.settling or -1.0, memory)
    parts = index.parts(scaled, baseline)
    history["values"][:, column] = total = parts.sum(axis=1)
    this_life = history.upcoming(born != 0) < 0
    read = Ragged(history.offsets, np.arange(len(total))).where(np.isfinite(total) & this_life)
    latest = read.where(np.arange(len(read.rows)) >= read.offsets[1:][read.owner] - _ROWS_THAT_SHOW_THE_DRIVERS)
    drivers = np.zeros((len(history), parts.shape[1]))
    np.add.at(drivers, latest.owner, parts[latest.rows] / latest.lengths[latest.owner, None])
    return memory, drivers
