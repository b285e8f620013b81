"""A life model that knows only the first failure, blended with a class's core."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from support.conformance import filtered, rows_for
from support.histories import dataset, spec_of
from support.plant import machine, move
from wearline.models.life.baseline import ConstantRate
from wearline.models.life.blend import Blend
from wearline.models.life.class_model import ClassModel
from wearline.models.life.class_predictor import ClassPredictor
from wearline.models.life.declared.model import DeclaredModel

LIFE, OTHER_LIFE, REPAIR, HORIZONS = 50, 8, 3, [5, 40]
SPEC = spec_of(
    machine(move("up", "down", "exponential", LIFE), move("down", "up", "exponential", REPAIR), horizons=HORIZONS)
    | {"learn": False}
)
EVENTS = [(-9, "running", "up", "new"), (-9, "stopped", "up", "new"), (-1, "stopped", "down")]


def markov_chain(start, duty, time):
    """The first life by the other model, a life by the core, and down. Two more entries count time up and failures."""
    rates = np.zeros((5, 5))
    rates[0, 2], rates[1, 2], rates[2, 1] = duty / OTHER_LIFE, duty / LIFE, 1 / REPAIR
    rates -= np.diag(rates.sum(axis=1))
    rates[:2, 3], rates[:2, 4] = 1, rates[:2, 2]
    found = np.append(start, [0, 0]) @ expm(rates * time)
    return found[:2].sum(), found[3], found[4]


@pytest.mark.parametrize("duty", [1, 0.5, 0.4])
@pytest.mark.parametrize("weight", [0.3, 1])
def test_the_kernel_takes_over_after_the_first_failure(weight, duty):
    core = DeclaredModel.fit(SPEC, dataset(SPEC, EVENTS, 0))
    model = ClassModel(
        core, (ConstantRate(SPEC, OTHER_LIFE),), Blend(*[np.array([1.0 - weight, weight])] * 2, np.zeros(2, bool))
    )
    state, predictor = filtered(model, rows_for(model, EVENTS, SPEC))[0], ClassPredictor(model, 9)
    found = predictor.forecast(state, np.full(2, duty), None, intervals=True, inspections=False).figures

    def survival(time):
        return weight * np.exp(-duty * time / OTHER_LIFE) + (1 - weight) * np.exp(-duty * time / LIFE)

    assert found.reliability == approx(np.array([survival(np.array(HORIZONS)), [0, 0]]), abs=1e-4)
    assert survival(found.life_quantiles[0]) == approx([0.95, 0.5, 0.05], abs=1e-3)
    assert found.life_mean[0] == approx((weight * OTHER_LIFE + (1 - weight) * LIFE) / duty, rel=1e-3)
    for asset, start in enumerate([[weight, 1 - weight, 0], [0, 0, 1]]):
        up, uptime, failures = np.transpose([markov_chain(start, duty, horizon) for horizon in HORIZONS])
        assert found.availability[asset] == approx(up, abs=1e-3)
        assert found.operational_time[asset] == approx(uptime, rel=1e-3)
        assert found.failures[asset] == approx(failures, abs=3e-3)
        curves = predictor.curves(state.take(np.array([asset])), duty, np.array(HORIZONS, float))
        assert np.array(curves) == approx(np.array([found.reliability[asset], up]), abs=1e-3)
