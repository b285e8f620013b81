"""What is learned when the moves are not seen."""

import numpy as np
import pytest
from scipy import optimize
from scipy.linalg import expm

from support import truth
from support.plant import machine, move


def test_the_papers_example_with_inspections_every_four_days(plant):
    events = truth.history(truth.PAPER, 500, 45, seed=0, reported=["failed"], inspect_every=4, matrix=truth.PAPER_B)
    model = plant(m=truth.unknown(truth.PAPER, indicators={"x": {"edges": truth.PAPER_EDGES}})).add(events).model()
    for found, true, (scale, shape) in zip(
        model["transitions"], truth.PAPER["transitions"], truth.PAPER_DEVIATIONS, strict=True
    ):
        assert found["scale"] == pytest.approx(true["scale"], abs=3 * scale)
        assert found["shape"] == pytest.approx(true["shape"], abs=3 * shape)
    for state, row in truth.PAPER_B.items():
        assert model["indicators"]["x"]["matrix"][state] == pytest.approx(row, abs=0.02)


def test_moves_back_and_forth_between_inspections_match_the_panel_likelihood(plant):
    true = machine(
        move("a", "b", "exponential", 3),
        move("b", "a", "exponential", 2),
        move("b", "c", "exponential", 12),
        announced=[],
    )
    path = truth.paths(true, 400, 20, rng := np.random.default_rng(0))
    events = truth.events(true, path, 20, rng, reported=[], inspect_every=2)
    fitted = plant(m=truth.unknown(true)).add(events).model()["transitions"]

    seen = np.array([truth.state_at(path, time) for time in range(0, 21, 2)])

    def deviance(log_scales):
        ab, ba, bc = np.exp(-log_scales)
        return -np.log(expm(2 * np.array([[-ab, ab, 0], [ba, -ba - bc, bc], [0, 0, 0]]))[seen[:-1], seen[1:]]).sum()

    best = optimize.minimize(deviance, np.log([3, 2, 12]), method="Nelder-Mead", options={"xatol": 1e-6}).x
    steps = 1e-3 * np.eye(3)
    hessian = [
        [sum(s * t * deviance(best + s * u + t * v) for s in (1, -1) for t in (1, -1)) / 4e-6 for u in steps]
        for v in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert [t["scale"] for t in fitted] == pytest.approx(np.exp(best), rel=0.01)
    assert [np.log(t["scale_interval"][1] / t["scale"]) / 1.96 for t in fitted] == pytest.approx(errors, rel=0.05)


def covers(fitted, model):
    """For each parameter, whether it lies within one and a half times its interval, or three standard errors."""
    return [
        abs(np.log(found[p] / true[p])) < 1.5 * np.log(found[f"{p}_interval"][1] / found[p])
        for found, true in zip(fitted, model["transitions"], strict=True)
        for p in ("scale", "shape")
        if true[p]
    ]


def test_assets_first_seen_in_mid_life_at_unknown_ages(plant):
    events = truth.history(truth.PUMP, 600, 440, seed=0, reported=["failed"], inspect_every=10, since=400)
    fitted = plant(m=truth.unknown(truth.PUMP)).add(events).model(at=440)["transitions"]
    assert all(covers(fitted, truth.PUMP))
    assert fitted[0]["scale"] == pytest.approx(40, rel=0.05)


def test_a_hidden_stay_far_shorter_than_the_life(plant):
    true = machine(
        move("ok", "hot", "weibull", 10, 1.5),
        move("hot", "down", "exponential", 0.05),
        move("down", "ok", "exponential", 5),
    )
    guessed = truth.unknown(true)
    guessed["transitions"][1] = true["transitions"][1]
    events = truth.history(true, 60, 150, seed=0, reported=["down"], inspect_every=1)
    assert all(covers(plant(m=guessed).add(events).model(at=150)["transitions"], true))


def test_bic_tells_hidden_laws_apart(plant):
    true = machine(move("a", "b", "exponential", 20), move("b", "c", "lognormal", 15, 0.9))
    events = truth.history(true, 1000, 150, seed=0, reported=["c"], inspect_every=5)
    fitted = plant(m=truth.unknown(true, laws=False)).add(events).model()["transitions"]
    assert [t["law"] for t in fitted] == ["exponential", "lognormal"]


def test_bands_and_step_are_learned_from_raw_readings_without_any_inspection(plant):
    rng = np.random.default_rng(0)
    path = truth.paths(truth.PUMP, 40, 300, rng)
    events = truth.events(truth.PUMP, path, 300, rng, reported=["failed"])
    for day in range(1, 301):
        state = truth.state_at(path, day)
        events += [(day, f"m{k}", {"x": rng.normal(50 + 6 * state[k], 4)}) for k in np.flatnonzero(state < 2)]
    site = plant(m=truth.unknown(truth.PUMP, step=None, indicators={"x": {}})).add(events)
    model, values = site.model(), np.array([event[2]["x"] for event in events if isinstance(event[2], dict)])
    below = [(values < edge).mean() for edge in model["indicators"]["x"]["edges"]]
    assert below == pytest.approx([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97], abs=0.01)
    assert model["step"] == 1
    assert all(covers(model["transitions"], truth.PUMP))


def test_assets_given_a_reliability_survive_about_that_often(plant):
    rng = np.random.default_rng(1)
    path = truth.paths(truth.PUMP, 1500, 110, rng)
    events = truth.events(
        truth.PUMP | {"step": 3}, path, 80, rng, reported=["failed"], inspect_every=30, matrix=truth.PUMP_B
    )
    site = plant(m=truth.unknown(truth.PUMP, step=3, indicators={"x": {"edges": truth.PUMP_EDGES}})).add(events)
    rows = [row for row in site.status(at=80) if row["horizon"] == 20]
    assets, said = [int(row["asset"][1:]) for row in rows], np.array([row["reliability"] for row in rows])
    survived, up, _, life = (outcome[assets] for outcome in truth.outcomes(truth.PUMP, path, 80, 20))
    assert said.std() > 0.25
    for group in np.array_split(np.argsort(said), 5):
        error = np.sqrt((said[group] * (1 - said[group])).sum()) / len(group)
        assert survived[group].mean() == pytest.approx(said[group].mean(), abs=3 * error + 0.005)
    assert up.mean() == pytest.approx(np.mean([row["availability"] for row in rows]), abs=0.015)
    assert (life < [row["life_p05"] for row in rows]).mean() == pytest.approx(0.05, abs=0.017)


def test_inspections_that_skip_a_grade_give_a_law_with_a_brief_first_piece(plant):
    rng, count = np.random.default_rng(0), 500
    worn_at = rng.exponential(5, count)
    failed_at = worn_at + rng.exponential(10, count) * (rng.random(count) > 0.3)
    events = [(0, f"m{k}", "good", "new") for k in range(count)]
    for year in range(1, 13):
        grades = np.where(failed_at < year, "poor", np.where(worn_at < year, "worn", "good"))
        events += [(year, f"m{k}", str(grade), "inspection") for k, grade in enumerate(grades)]
    model = machine(move("good", "worn", "exponential"), move("worn", "poor"), announced=[])
    found = plant(m=model).add(events).model()["transitions"][1]
    assert found["law"] == "empirical" and found["rates"][1] == pytest.approx(0.1, abs=0.015)
    assert 1 - np.exp(-found["rates"][0] * found["times"][1]) == pytest.approx(0.3, abs=0.06)
