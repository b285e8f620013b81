"""Compiling ahead of need."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..data.history import Beliefs, row_type
from ..hidden.forward_backward import ForwardBackward
from ..hidden.model import HiddenModel
from ..hidden.schedule import FilterGrid, make_schedule
from ..kernel import Kernel, Transition
from ..laws import Exponential
from ..numerics.arrays import Ragged
from ..solver.tables.forecaster import Forecaster
from ..solver.tables.lattice import START


@cache
def warm_up() -> None:
    """Compile every compiled loop, or load it from the cache, before anyone has to wait for it."""
    kernel = Kernel(["up", "down"], [Transition("up", "down", Exponential(1.0))], ["down"])
    model = HiddenModel(kernel, np.array([False, True]), (), origin=1.0, instant=1.0)
    grid = FilterGrid(1.0, 1.0, (1, 1, 1))
    ForwardBackward(model, grid).filter(make_schedule(model, grid, Beliefs.blank(1), Ragged.empty(1, row_type(0))))
    Forecaster(kernel, [1.0], 1.0)(Ragged.of(np.ones(1, np.int64), np.array([(0, 0.0, 0.0, 1.0, 0)], START)))
