"""Compiling the inner loops, or loading them from the cache, before anyone has to wait for them."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from ..data.dataset import Dataset, Observations
from ..data.history import CHANGE, NEW, READING, rows_at
from ..kernel import Kernel, Transition
from ..laws import Exponential
from ..numerics.arrays import Ragged
from .fitting import fit_class
from .spec import ClassSpec, Guess, Limit


@cache
def warm_up() -> None:
    """Prepare the loops that every class needs."""
    history = Ragged.of(np.ones(1, np.int64), rows_at(np.zeros(1), NEW, 0))
    model = fit_class(_plain_class(), Dataset.of(Observations(history, np.zeros(1)), (), 0.0))
    model.core.predictor(1.0).predict(model.new_asset().core)


def compile_all() -> None:
    """Prepare those for raw signals too. This is for installing, as it takes seconds even from the cache."""
    warm_up()
    assets, days = 6, np.arange(30.0)
    rows = rows_at(np.tile(days, assets), READING, 1).reshape(assets, -1)
    rows["values"][..., 0] = days + np.random.default_rng(0).standard_normal(rows.shape)
    rows[:, 0], rows[:, -1] = rows_at(days[:1], NEW, 1), rows_at(days[-1:], CHANGE, 1)
    rows["state"][:, -1] = 1
    seen = Observations(Ragged.of(np.full(assets, len(days)), rows.ravel()), np.full(assets, days[-1]))
    spec = replace(_plain_class(), learn=True, horizons=(10.0,), stages=1, fails_at=(Limit("wear", 30.0, True),))
    fit_class(spec, Dataset.of(seen, ("wear",), days[-1]))


def _plain_class() -> ClassSpec:
    kernel = Kernel(["up", "down"], [Transition("up", "down", Exponential(1.0))], ["down"])
    return ClassSpec(kernel=kernel, guesses=(Guess(),), announced=("down",), horizons=(1.0,), unit=10**6, learn=False)
