import numpy as np
import pytest
from scipy.linalg import expm

from support import truth
from support.histories import spec_of
from support.plant import machine, move
from wearline.models.life.base import StatePrediction
from wearline.models.life.figures import figures
from wearline.models.numerics.arrays import Ragged
from wearline.models.solver.tables.forecaster import Forecaster
from wearline.models.solver.tables.lattice import START


def forecast(model, horizons, cells):
    """For one asset, whose belief is rows of (state, elapsed, age, mass)."""
    spec, cells = spec_of(model | {"horizons": horizons}), np.array([(*cell, 0)[:5] for cell in cells], START)
    forecaster = Forecaster(spec.kernel, horizons, max(cells["age"].max(), cells["elapsed"].max()))
    assert forecaster.error < 1e-3
    survival, repairs = forecaster(Ragged.of(np.array([len(cells)]), cells))
    states = np.bincount(cells["state"], cells["mass"], len(spec.kernel.states))[None]
    return figures(StatePrediction(forecaster.times, survival, states, repairs), spec, np.ones(1), None)


@pytest.mark.parametrize("seed", range(6))
def test_exponential_laws_match_the_matrix_exponential(seed):
    rng = np.random.default_rng(seed)
    # Rates over five decades make these stiff.
    rates = 10 ** rng.uniform(-2.5, 2.5, (4, 4)) * (1 - np.eye(4))
    rates[:3, 3] = 10 ** rng.uniform(-3, -1, 3)
    model = machine(*(move(f"s{i}", f"s{j}", "exponential", 1 / float(rates[i, j])) for i, j in np.argwhere(rates)))
    generator, horizons = rates - np.diag(rates.sum(axis=1)), [0.1, 3, 200]
    found = forecast(model, horizons, [(1, 2.0, 2.0, 1.0)])
    with_uptime = np.zeros((5, 5))
    with_uptime[:4, :4], with_uptime[:3, 4] = generator, 1
    for k, horizon in enumerate(horizons):
        assert found.reliability[0, k] == pytest.approx(expm(generator[:3, :3] * horizon)[1].sum(), abs=5e-4)
        assert found.availability[0, k] == pytest.approx(expm(generator * horizon)[1, :3].sum(), abs=5e-4)
        assert found.operational_time[0, k] == pytest.approx(expm(with_uptime * horizon)[1, 4], abs=5e-4 * horizon)
    assert found.life_mean[0] == pytest.approx(np.linalg.solve(-generator[:3, :3], np.ones(3))[1], rel=2e-3)


MODELS = {
    "renewed on failure": truth.PAPER
    | {"transitions": [*truth.PAPER["transitions"], move("failed", "normal", "lognormal", 2, 0.6, renews=True)]},
    "bounded, with probabilities": machine(
        move("a", "b", "power", 12, 2, probability=0.7),
        move("b", "a", "gamma", 2, 3, probability=0.4),
        move("a", "c", "lognormal", 9, 1.2, probability=0.3),
        move("b", "c", "power", 9, 0.7, probability=0.6),
        move("c", "a", "weibull", 1, 0.5),
    ),
    "ageing through hidden renewals": machine(
        move("a", "b", "weibull", 20, 3, clock="age"),
        move("b", "a", "exponential", 4, renews=True),
        move("b", "c", "gamma", 6, 2, clock="age"),
        move("c", "b", "exponential", 0.01),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_mixed_belief_matches_a_simulation_from_it(name):
    model, rng, count = MODELS[name], np.random.default_rng(1), 150_000
    belief = np.array([(0, 9, 9, 0.3, 0), (1, 0.5, 14, 0.2, 0), (1, 6, 21, 0.45, 0), (2, 0.02, 25, 0.05, 0)], START)
    starts = belief[rng.choice(len(belief), count, p=belief["mass"])]
    path = truth.paths(model, count, 40, rng, starts["state"], starts["elapsed"], starts["age"])
    found = forecast(model, [3, 25], belief)
    for k, horizon in enumerate([3, 25]):
        survived, up, uptime, life = truth.outcomes(model, path, 0, horizon)
        assert found.reliability[0, k] == pytest.approx(survived.mean(), abs=0.005)
        assert found.availability[0, k] == pytest.approx(up.mean(), abs=0.005)
        assert found.operational_time[0, k] == pytest.approx(uptime.mean(), abs=0.005 * horizon)
        down = np.isin(np.array(model["states"]), model["down"])[path[1]]
        failures = (down[1:] & ~down[:-1] & (path[0][1:] <= horizon)).sum(axis=0)
        assert found.failures[0, k] == pytest.approx(failures.mean(), abs=0.005, rel=0.005)
    assert (life <= found.life_quantiles[0, 1]).mean() == pytest.approx(0.5, abs=0.005)


def test_rescaling_all_times_leaves_probabilities_unchanged():
    scaled = truth.PUMP | {"transitions": [t | {"scale": 7.3 * t["scale"]} for t in truth.PUMP["transitions"]]}
    plain, other = forecast(truth.PUMP, [20], [(0, 30, 30, 1)]), forecast(scaled, [146], [(0, 219, 219, 1)])
    assert other.reliability == pytest.approx(plain.reliability, abs=1e-6)
    assert other.availability == pytest.approx(plain.availability, abs=1e-6)
    assert other.life_quantiles == pytest.approx(7.3 * plain.life_quantiles, rel=1e-5)
