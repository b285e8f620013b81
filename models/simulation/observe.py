"""What is seen of sample paths: reported changes, inspections and readings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.history import CHANGE, INSPECTION, NEW, READING, row_type
from ..numerics.arrays import Array, Ragged
from .paths import states_at


class Events(NamedTuple):
    """Reports of states, as columns. Assets and states are numbers, and a kind is the word that a plant sends."""

    time: Array
    asset: Array
    state: Array
    kind: Array

    def where(self, kept: Array) -> Events:
        return Events(*(column[kept] for column in self))

    @staticmethod
    def joined(parts: Sequence[Events]) -> Events:
        return Events(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def changes(visits: Ragged, announced: Array) -> Events:
    """Return each asset's start, and its moves into or out of the `announced` states."""
    state = visits["state"]
    first = np.arange(len(state)) == visits.offsets[visits.owner]
    events = Events(visits["time"], visits.owner, state, np.where(first, "new", "change"))
    return events.where(first | _is_reported(announced, np.roll(state, 1), state))


def inspections(visits: Ragged, times: Array) -> Events:
    """Return the true state of every asset at each of the rising `times`, in time order."""
    state, assets = states_at(visits, times).T.ravel(), len(visits)
    kind = np.broadcast_to(np.array("inspection"), state.shape)
    return Events(np.repeat(times, assets), np.tile(np.arange(assets), len(times)), state, kind)


def draw_bands(matrix: Array, states: Array, rng: np.random.Generator) -> Array:
    """Draw a band or a grade for each of `states`, from its row of the matrix."""
    return (rng.random(states.shape)[..., None] >= np.cumsum(matrix, axis=1)[states, :-1]).sum(axis=-1)


def draw_readings(edges: Array, matrix: Array, states: Array, rng: np.random.Generator) -> Array:
    """Draw a value for each of `states`. The two open bands are taken to be as wide as the narrowest."""
    bands = draw_bands(matrix, states, rng)
    inner = edges if len(edges) else np.zeros(1)
    width = np.diff(inner).min() if len(inner) > 1 else abs(inner[0]) / 2 or 1.0
    limits = np.concatenate([[inner[0] - width], inner, [inner[-1] + width]])
    values = limits[bands] + np.diff(limits)[bands] * rng.uniform(0.05, 0.95, len(bands))
    return values.round(3 - int(np.floor(np.log10(width))))


def stepped_history(
    true: Array,
    alive: Array,
    times: Array,
    rng: np.random.Generator,
    *,
    shown: Array,
    announced: Array,
    indicators: Sequence[tuple[Array, Array]],
    inspect_every: float | None,
    grades: Array | None,
) -> Ragged:
    """Return a history with one row at each of the `times` for which an asset is `alive`.

    `true` is the state `[asset, time]`, and `shown` the state that each is reported as. `indicators` are pairs of
    edges and emission matrix. A change or an inspection is put at the next of the times.
    """
    rows = np.zeros(true.shape, row_type(len(indicators)))
    rows["time"], rows["kind"], rows["installed"], rows["state"] = times, READING, np.nan, shown[true]
    for k, (edges, matrix) in enumerate(indicators):
        lower_edges = np.concatenate([[-np.inf], edges])
        rows["values"][alive, k] = lower_edges[draw_bands(matrix, true[alive], rng)]
    if inspect_every:
        rows["kind"][:, 1:][:, np.diff(np.floor(times / inspect_every + 1e-9)) > 0] = INSPECTION
    changed = rows["state"][:, 1:] != rows["state"][:, :-1]
    rows["kind"][:, 1:][changed & _is_reported(announced, true[:, :-1], true[:, 1:])] = CHANGE
    rows["kind"][:, 0] = NEW
    if grades is not None:
        inspected = rows["kind"] == INSPECTION
        rows["state"][inspected] = draw_bands(grades, true[inspected], rng)
    return Ragged.of(alive.sum(axis=1), rows[alive])


def _is_reported(announced: Array, source: Array, target: Array) -> Array:
    return announced[source] | announced[target]
