"""The record that the forward pass leaves for the backward pass, and the tables that both read.

A vertex is a cell of a belief, or a stay that began within a step. Its mass goes on to one
vertex if it stays, and along an edge for each move. Vertices only ever point to later ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiling import Records

VERTEX = np.dtype(
    [
        *((name, "f8") for name in ("entry", "birth", "mass", "inflow", "start", "span", "lived", "kept", "flow")),
        *((name, "i8") for name in ("key", "state", "pace")),
        *((name, "i4") for name in ("layer", "next", "first_edge", "last_edge")),
    ],
    align=True,
)
EDGE = np.dtype([("mass", "f8"), ("hazard", "f8"), ("target", "i4"), ("move", "i4")], align=True)
MOVE = np.dtype([("number", "i8"), ("target", "i8"), ("on_age", "i8"), ("renews", "i8"), ("modes", "i8")])
STATE = np.dtype([(name, "i8") for name in ("first_move", "last_move", "merging", "down", "unreported", "shown")])
CURSOR = np.dtype([(name, "i8") for name in ("low", "high", "end", "edges", "stamp")])
# In place of the next vertex:
NOWHERE, CENSORED = -1, -2
SLOTS = 1 << 16


class Tables(NamedTuple):
    """A hidden model as the arrays that the compiled passes read."""

    states: Records
    moves: Records
    """Sorted by source. Bit m of `modes` says that the move can go unseen in mode m."""
    hazards: Array
    """The cumulative hazard `[move, cell edge]`."""
    emissions: Array
    grades: Array
    """The misclassification matrix, and below it its weights for an asset that is seen for the first time."""
    sight_offsets: Array
    sight_cells: Records
    scales: Array
    """`[down, pace]`: from a length of time to units of the origin, at that speed."""
    pace_weights: Array
    per_origin: float
    negligible: float
    """A cell with less mass may be dropped, unless it is much of its state's."""
    most_edges: int
    """That one node can add."""
    instant: float
    age_merging: int
    """Negative if the age plays no part."""


class Trellis(NamedTuple):
    """The cells and flows that a forward pass leaves for the backward pass."""

    vertices: Records
    edges: Records
    cursor: Records
    """The belief is vertices `low` to `high`."""
    slots: Array
    spans: Array
    """The belief's vertices after each node, and whether it started afresh there."""
    scratch: Array
    """Rows for the hazard of each move, the mass of each state, and the likelihood of each state."""


class Accumulators(NamedTuple):
    """Statistics in the making. The first axis is the side of the split."""

    ramps: Array
    """Ends of intervals `[side, series, cell, whole or part]`: exposure on both clocks, then hidden moves."""
    points: Array
    bands: Array
    grades: Array
    hidden_mass: Array
