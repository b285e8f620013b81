"""Operating time, priors, fading, intervals and advice. Expected values are closed forms or independent simulations."""

import math
from datetime import datetime

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from support import policy, truth
from support.live import model_in
from support.plant import EPOCH, machine, move
from wearline.connectors.errors import UserError
from wearline.models.life.registry import LIFE_MODELS

OFF = {"signal": "speed", "below": 5}
LIFE = machine(move("up", "down", "weibull", 100, 2), learn=False)


def shifts(asset, first, last, on=0.25):
    """It runs for the first part of each day."""
    return [e for day in range(first, last) for e in ((day, asset, {"speed": 50}), (day + on, asset, {"speed": 0}))]


def day_of(text):
    return (datetime.fromisoformat(text).timestamp() - EPOCH) / 86400


def test_clocks_stop_while_it_is_off_and_the_forecast_uses_its_duty(plant):
    site = plant(m=LIFE | {"off": OFF | {"duty_over": 40}, "horizons": [40]})
    site.add([(0, "a", "up", "new"), (0, "b", "up", "new"), *shifts("a", 0, 200, 0.3), *shifts("b", 0, 200, 1 - 1e-9)])
    rows = {row["asset"]: row for row in site.status(at=200)}
    for name, duty in (("a", 0.3), ("b", 1)):
        row, age = rows[name], 200 * duty
        assert row["duty"] == pytest.approx(duty, abs=0.005)
        assert row["reliability"] == pytest.approx(math.exp((age**2 - (age + 40 * row["duty"]) ** 2) / 1e4), abs=1e-3)
        assert row["life_p50"] == pytest.approx((math.sqrt(age**2 + 1e4 * math.log(2)) - age) / row["duty"], rel=3e-3)


def test_laws_are_learned_in_operating_time_and_repairs_in_calendar_time(plant):
    events = [(0, "a", "up", "new"), *shifts("a", 0, 400)]
    events += [e for day in range(18, 400, 20) for e in ((day, "a", "down"), (day + 2, "a", "up"))]
    model = machine(move("up", "down", "exponential"), move("down", "up", "exponential"), off=OFF)
    failure, repair = plant(m=model).add(events).model()["transitions"]
    assert (failure["scale"], repair["scale"]) == pytest.approx((18 / 4, 2), rel=0.01)


def test_readings_while_it_is_off_are_ignored_live_as_in_a_rebuild(plant):
    model = truth.PUMP | {"learn": False, "indicators": policy.READINGS, "off": OFF, "step": 0.1}
    running = [(0, "a", "good", "new"), *shifts("a", 0, 160), *((day + 0.15, "a", {"x": 0}) for day in range(160))]
    parked = [(day + part, "a", {"x": 2}) for day in range(160) for part in (0.26, 0.6)]
    events, live = sorted(running + parked, key=lambda event: event[0]), plant(m=model)
    live.add(events[:-60]).tick()
    live.rebuilds.start = lambda _: pytest.fail("it should follow without a rebuild")
    for start in range(len(events) - 60, len(events), 7):
        tick = live.add(events[start : start + 7]).tick()
    for followed, clean in zip(
        tick.forecasts[0].rows(), plant(m=model).add(running).status(at=events[-1][0]), strict=True
    ):
        assert (followed["reliability"], followed["duty"]) == pytest.approx(
            (clean["reliability"], clean["duty"]), abs=2e-3
        )
    assert followed["state"] == "good"


def test_a_given_pace_matches_a_simulation_through_renewals(plant):
    model = machine(
        move("up", "jam", "exponential", 60),
        move("up", "torn", "weibull", 20, 3),
        move("jam", "up", "exponential", 1, renews=True),
        move("torn", "up", "gamma", 2, 2, renews=True),
        down=["jam", "torn"],
        horizons=[10, 60],
        learn=False,
        pace=0.4,
    )
    rng, count = np.random.default_rng(0), 400_000
    speed = np.exp(0.4 * rng.standard_normal((14, count)))
    jam, torn = rng.exponential(60, speed.shape) / speed, 20 * rng.weibull(3, speed.shape) / speed
    stays = np.stack(
        [np.minimum(jam, torn), np.where(jam < torn, rng.exponential(1, jam.shape), rng.gamma(2, 2, jam.shape))], 1
    )
    times = np.cumsum(stays.reshape(-1, count), axis=0)[:, stays[0, 0] > 12] - 12
    for row in plant(m=model).add([(0, "a", "up", "new")]).status(at=12):
        passed = times < row["horizon"]
        assert row["reliability"] == pytest.approx(1 - passed[0].mean(), abs=0.005)
        assert row["availability"] == pytest.approx((passed.sum(axis=0) % 2 == 0).mean(), abs=0.005)
        assert row["expected_failures"] == pytest.approx(passed[::2].sum(axis=0).mean(), rel=0.015)


def test_old_evidence_fades_by_its_half_life(plant):
    failures = [*range(40, 800, 40), *range(800, 1001, 10)]
    events = [(0, "a", "up", "new"), *(e for t in failures for e in ((t, "a", "down"), (t, "a", "up")))]
    model = machine(move("up", "down", "exponential"), move("down", "up", "exponential"), half_life=100)
    count, exposure = sum(2 ** ((t - 1000) / 100) for t in failures), 100 / math.log(2) * (1 - 2**-10)
    site = plant(m=model, top='schedule.clock = "wall"\n').add(events)
    for found, later in ((model_in(site.tick(1000)), 0), (model_in(site.tick(1020)), 20)):
        kept = 2 ** (-later / 100)
        assert found["transitions"][0]["count"] == pytest.approx(count * kept, rel=0.01)
        rate = count * kept / (exposure * kept + 100 / math.log(2) * (1 - kept))
        assert found["transitions"][0]["scale"] == pytest.approx(1 / rate, rel=0.02)


def test_the_interval_of_a_constant_rate_is_the_gamma_posteriors(plant):
    events = [e for k in range(60) for e in ((0, f"m{k}", "up", "new"), (50, f"m{k}", "down"))]
    row = plant(m=machine(move("up", "down", "exponential"))).add([*events, (50, "a", "up", "new")]).status()[-1]
    rates = stats.gamma([60.5, 60], scale=1 / 3000).ppf([0.95, 0.05])
    assert [row["reliability_low"], row["reliability_high"]] == pytest.approx(np.exp(-10 * rates), abs=0.004)
    assert row["rests_on"] == "data"


@pytest.mark.parametrize("failures", [0, 1])
def test_with_no_failure_or_one_the_interval_is_wide_and_the_forecast_says_why(plant, failures):
    events = [*((0, f"m{k}", "up", "new") for k in range(5)), *[(30, "m0", "down")] * failures]
    row = plant(m=machine(move("up", "down"))).add(events).status(at=30)[-1]
    assert 1 - row["reliability_low"] > 10 * (1 - row["reliability_high"]) > 0
    assert row["reliability_low"] < row["reliability"] < row["reliability_high"]
    assert (row["rests_on"], row["failures_seen"]) == ("a default prior", failures)


def test_a_prior_is_a_life_and_the_failures_that_it_is_worth(plant):
    def row(worth, *events):
        model = machine(
            move("good", "worn", "exponential"),
            move("worn", "failed", "exponential"),
            prior={"life": "40w", "failures": worth},
        )
        return plant(m=model).add([(0, "a", "good", "new"), *events]).status(at=0)[-1]

    weak, strong = row(1), row(30)
    assert strong["life_mean"] == pytest.approx(280, rel=0.01) and strong["rests_on"] == "your prior"
    assert weak["reliability_high"] - weak["reliability_low"] > 2 * (
        strong["reliability_high"] - strong["reliability_low"]
    )
    brief = [e for k in range(4) for e in ((-50, f"m{k}", "good", "new"), (-20, f"m{k}", "failed"))]
    assert row(1, *brief)["life_mean"] < 100 and row(30, *brief)["life_mean"] > 200


def test_without_readings_the_advice_is_the_classic_best_age(plant):
    law = stats.weibull_min(2, scale=100)

    def cost(age):
        return (1000 * law.sf(age) + 5000 * law.cdf(age)) / integrate.quad(law.sf, 0, age)[0]

    best = optimize.minimize_scalar(cost, bounds=(5, 300))
    site = plant(m=LIFE | {"costs": {"replacement": 1000, "failure": 5000}})
    site.add([(0, "young", "up", "new"), (-80, "old", "up", "new")])
    advice, dates = site.model(10)["advice"], {row["asset"]: day_of(row["replace_at"]) for row in site.status(10)}
    assert (advice["cost"], advice["best_age_cost"]) == pytest.approx((best.fun, best.fun), rel=0.02)
    assert advice["run_to_failure_cost"] == pytest.approx(5000 / law.mean(), rel=0.02)
    assert (
        dates["old"] == 10 and cost(dates["young"]) < 1.005 * best.fun and cost(advice["best_age"]) < 1.005 * best.fun
    )


def test_a_constant_rate_is_run_to_failure(plant):
    model = machine(move("up", "down", "exponential", 50), learn=False, costs={"replacement": 1, "failure": 9})
    site = plant(m=model).add([(0, "a", "up", "new")])
    assert site.model()["advice"]["rate_limit"] is None and site.status()[0]["replace_at"] is None


def test_the_advised_rule_costs_what_is_predicted_and_less_than_any_fixed_age(plant):
    prices = {"replacement": 1000, "failure": 8000, "downtime": 500}
    model = policy.WORN_PUMP | {"learn": False, "indicators": policy.READINGS, "costs": prices}
    advice = plant(m=model).add([(0, "m", "good", "new")]).model()["advice"]
    assert advice["cost"] == pytest.approx(policy.cost_of_limit(advice["rate_limit"], prices, 20_000), rel=0.03)
    assert advice["cost"] < 0.8 * advice["best_age_cost"]


def test_an_inspection_is_due_when_the_state_is_in_doubt(plant):
    model = machine(move("good", "worn", "exponential", 50), move("worn", "failed", "exponential", 1e6), learn=False)
    site = plant(m=model).add(
        [(day, a, state, "inspection") for day in (0, 10) for a, state in (("a", "good"), ("b", "worn"))]
    )
    for now, due in ((10, 10 - 50 * math.log(0.8)), (15, 10 - 50 * math.log(0.8)), (30, 30)):
        dates = {row["asset"]: row["inspect_at"] for row in site.status(now)}
        assert day_of(dates["a"]) == pytest.approx(due, abs=0.1) and dates["b"] is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"off": {"signal": "speed"}}, "off: give either below or above"),
        ({"load": "a", "mode": "b"}, "either load or mode"),
        ({"stages": 0}, "stages: give a number from 1"),
        ({"stages": 4}, "cannot go with given parameters"),
        ({"pace": True}, "pace: give the deviation"),
        ({"prior": {"life": 10, "failures": 0}}, "prior: failures must be a positive"),
        ({"costs": {"replacement": -1, "failure": 5}}, "costs: replacement must be"),
        ({"half_life": "soon"}, "half_life: 'soon' is not a duration"),
    ],
)
def test_a_wrong_setting_is_named(plant, change, cause):
    with pytest.raises(UserError, match=cause):
        _ = plant(m=LIFE | change).settings.classes


def test_mixing_laws_after_one_failure_does_not_move_the_interval(plant, monkeypatch):
    """The interval is a range of those laws already. Moved along with their mean, it would count the doubt twice."""
    events = [(5 * k, f"m{k}", "up", "new") for k in range(8)] + [(40, "m0", "down")]

    def forecast():
        return next(row for row in plant(m=machine(move("up", "down"))).add(events).status(45) if row["asset"] == "m7")

    mixed = forecast()
    monkeypatch.delitem(LIFE_MODELS, "age")
    alone = forecast()
    assert abs(mixed["reliability"] - alone["reliability"]) > 0.003
    for end in ("reliability_low", "reliability_high"):
        assert mixed[end] == pytest.approx(alone[end], abs=0.001)
