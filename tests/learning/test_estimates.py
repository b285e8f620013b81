"""What is learned from changes that were seen exactly."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from support import truth
from support.plant import machine, microseconds, move

LIFE = machine(move("up", "down"))


def lives(ends, prefix="m"):
    return [e for k, end in enumerate(ends) for e in ((0, f"{prefix}{k}", "up", "new"), (end, f"{prefix}{k}", "down"))]


def running(count, since=0):
    return [(since, f"r{k}", "up", "new") for k in range(count)]


@pytest.mark.parametrize(
    ("law", "shape"), [("exponential", None), ("weibull", 12), ("weibull", 0.5), ("lognormal", 0.8), ("gamma", 3)]
)
def test_censored_fits_match_scipy_and_bic_finds_the_law(plant, law, shape):
    true = truth.distribution(move("up", "down", law, 50, shape))
    ends = true.rvs(2500, random_state=3)
    cut = true.ppf(0.85)
    fitted = plant(m=LIFE).add(lives(ends.tolist())).model(at=cut)["transitions"][0]
    data = stats.CensoredData.right_censored(np.minimum(ends, cut), ends > cut)
    *expected_shape, _, scale = true.dist.fit(data, *true.args, floc=0, scale=50)
    assert (fitted["law"], fitted["count"]) == (law, (ends <= cut).sum())
    assert fitted["scale"] == pytest.approx(scale, rel=0.005)
    assert fitted["shape"] == (pytest.approx(expected_shape[0], rel=0.005) if shape else None)


def test_a_power_law_is_found_with_its_bound(plant):
    ends = stats.powerlaw(2.1, scale=100).rvs(800, random_state=0)
    fitted = plant(m=LIFE).add(lives(ends.tolist())).model()["transitions"][0]
    assert fitted["law"] == "power"
    assert [fitted["scale"], fitted["shape"]] == pytest.approx(
        [ends.max(), -1 / np.log(ends / ends.max()).mean()], rel=0.03
    )
    assert fitted["scale_interval"][0] < 100 < fitted["scale_interval"][1] < 103


def test_an_empirical_law_follows_two_humps(plant):
    rng = np.random.default_rng(0)
    ends = np.where(rng.random(1500) < 0.4, rng.normal(10, 1, 1500), rng.normal(60, 5, 1500))
    site = plant(m=machine(move("up", "down", "empirical"), horizons=[10, 30, 60]))
    rows = [row for row in site.add(lives(ends.tolist()) + running(1, since=200)).status() if row["asset"] == "r0"]
    assert [row["reliability"] for row in rows] == pytest.approx([(ends > h).mean() for h in (10, 30, 60)], abs=0.012)


def test_an_exponential_interval_matches_the_closed_form(plant):
    fitted = plant(m=machine(move("up", "down", "exponential"))).add(lives(range(1, 401))).model()["transitions"][0]
    assert fitted["scale_interval"] == pytest.approx(200.5 * np.exp([-1.96 / 20, 1.96 / 20]), rel=1e-3)


MIXED = machine(
    move("up", "stuck", "weibull", 10, 3, probability=0.3),
    move("up", "down", "lognormal", 40, 0.5, probability=0.7),
    down=["stuck", "down"],
)


def test_probabilities_and_their_laws_are_learned_despite_open_stays(plant):
    guessed = truth.unknown(MIXED) | {
        "transitions": [t | {"probability": 0.5} for t in truth.unknown(MIXED)["transitions"]]
    }
    fitted = plant(m=guessed).add(truth.history(MIXED, 3000, 45, seed=0)).model(at=45)["transitions"]
    for found, true in zip(fitted, MIXED["transitions"], strict=True):
        assert found["probability"] == pytest.approx(true["probability"], abs=0.02)
        assert [found["scale"], found["shape"]] == pytest.approx([true["scale"], true["shape"]], rel=0.06)
    # The plain share forgets the open stays, which are all bound for the slow exit.
    assert fitted[0]["share"] > 0.38


def test_without_open_stays_the_kernel_is_the_plain_empirical_one(plant):
    events = truth.history(MIXED, 200, 1000, seed=1)
    for found in plant(m=truth.unknown(MIXED)).add(events).model()["transitions"]:
        stays = np.array([event[0] for event in events if event[2] == found["to"]])
        curves = {name: np.array(curve) for name, curve in found["empirical"].items()}
        below = (stays <= curves["times"][:, None]).sum(axis=1)
        assert found["share"] == pytest.approx(len(stays) / 200)
        assert curves["kernel"] == pytest.approx(below / 200)
        assert curves["distribution"] == pytest.approx(below / len(stays))


def test_with_open_stays_and_removals_the_kernel_is_the_product_limit_one(plant):
    events = [
        *lives([2, 5, 9]),
        *running(2),
        (4, "r0", None, "removed"),
        (7, "r1", "up", "new"),
        (8, "r1", None, "removed"),
    ]
    curves = plant(m=LIFE).add(events).model()["transitions"][0]["empirical"]
    # At risk: five at day 2, three at day 5 and one at day 9.
    assert curves["times"] == pytest.approx([2, 5, 9], rel=0.016)
    assert curves["kernel"] == pytest.approx([1 / 5, 1 - 4 / 5 * 2 / 3, 1])
    assert curves["rate"][0] == pytest.approx(1 / 11, rel=0.016)


def test_an_age_clock_runs_through_repairs(plant):
    model = machine(move("up", "down", "weibull", 40, 2.5, clock="age"), move("down", "up", "gamma", 0.5, 3))
    fitted = plant(m=truth.unknown(model)).add(truth.history(model, 300, 90, seed=0)).model(at=90)["transitions"]
    times, states = truth.paths(model, 300, 90, np.random.default_rng(0))
    failures, ages = times[(states == 1) & (times <= 90)], np.minimum(times, 90)

    def deviance(parameters):
        scale, shape = parameters
        hazard = np.diff((ages / scale) ** shape, axis=0)[states[:-1] == 0].sum()
        return hazard - np.log(shape / scale * (failures / scale) ** (shape - 1)).sum()

    best = optimize.minimize(deviance, [40, 2.5], method="Nelder-Mead").x
    assert [fitted[0]["scale"], fitted[0]["shape"]] == pytest.approx(best, rel=0.002)


def test_assets_first_seen_in_mid_life_with_a_known_age_are_left_truncated(plant):
    rng = np.random.default_rng(0)
    ends, ages = 100 * rng.weibull(3, 3000), rng.uniform(0, 120, 3000)
    events = []
    for k in np.flatnonzero(ends > ages):
        events += [
            (0, f"m{k}", "up", "inspection", {"installed": microseconds(-ages[k])}),
            (ends[k] - ages[k], f"m{k}", "down"),
        ]
    fitted = plant(m=machine(move("up", "down", "weibull"))).add(events).model(at=40)["transitions"][0]
    assert [fitted["scale"], fitted["shape"]] == pytest.approx([100, 3], rel=0.05)


def test_a_stale_asset_is_censored_where_it_was_last_seen(plant):
    site = plant(m=machine(move("up", "down", "exponential"))).add(lives([10] * 100) + running(100))
    site.add([(day, f"r{k}", {"x": 1}) for k in range(100) for day in range(1, 6)])
    assert site.model(at=14)["transitions"][0]["scale"] == pytest.approx(24, rel=1e-3)
    assert site.model(at=1000)["transitions"][0]["scale"] == pytest.approx(15, rel=1e-3)


def test_new_ends_a_down_stay_by_its_move_and_censors_an_up_one(plant):
    events = [(0, "m", "up", "new"), (5, "m", "up", "new"), (9, "m", "down"), (11, "m", "up", "new")]
    fitted = plant(m=machine(move("up", "down"), move("down", "up"))).add(events).model()["transitions"]
    assert [t["count"] for t in fitted] == [1, 1]
    assert fitted[1]["empirical"]["times"] == pytest.approx([2], rel=0.016)


def test_a_stay_of_no_length_counts_and_ties_keep_their_order(plant):
    site = plant(m=machine(move("up", "down"), move("down", "up"))).add(
        [(0, "m", "up", "new"), (3, "m", "down"), (3, "m", "up")]
    )
    assert [t["count"] for t in site.model()["transitions"]] == [1, 1]
    assert site.status()[0]["state"] == "up"


def test_a_forbidden_report_censors_the_stay_and_is_shown(plant):
    model = machine(move("good", "worn"), move("worn", "down"))
    site = plant(m=model).add(
        [(0, "m", "good", "new"), (9, "m", "worn", "inspection"), (12, "m", "good", "inspection")]
    )
    assert site.status()[0]["state_probability"]["good"] == 1
    learned = site.model()
    assert [t["count"] for t in learned["transitions"]] == pytest.approx([1, 0])
    assert "explains: 1" in learned["notes"][0]
    assert "m was reported good" in learned["notes"][1]


@pytest.mark.parametrize("law", [None, "weibull", "lognormal", "gamma", "power", "empirical"])
def test_a_fleet_without_failures_has_a_forecast_that_says_so(plant, law):
    site = plant(m=machine(move("up", "down", law))).add(running(5))
    young, old = site.status(at=20)[0], site.status(at=400)[0]
    assert 0.5 < young["reliability"] < old["reliability"] < 1
    assert old["mostly_prior"] and old["failures_seen"] == 0
    interval = site.model(at=400)["transitions"][0]["scale_interval"]
    assert law == "empirical" or interval[1] > 10 * interval[0]


def test_with_no_evidence_the_given_parameters_are_the_forecast(plant):
    (row,) = plant(m=machine(move("up", "down", "weibull", 20, 2))).add(running(1)).status()
    assert row["reliability"] == pytest.approx(math.exp(-0.25), abs=1e-4)


def test_one_failure_that_ran_the_longest_gives_finite_parameters(plant):
    model = machine(move("up", "down", "weibull"))
    alone = plant(m=model).add(lives([100])).model()["transitions"][0]
    fitted = plant(m=model).add(lives([100]) + running(4, since=10)).model()["transitions"][0]
    assert 0.5 < fitted["shape"] < 10
    assert fitted["scale_interval"][1] > 2 * fitted["scale_interval"][0]
    assert 1.3 * alone["scale"] < fitted["scale"] < 1000


def test_stays_over_three_decades_reach_the_reference_likelihood(plant):
    stays = np.array([1, 10, 100, 1000])
    fitted = plant(m=machine(move("up", "down", "weibull"), unit="h")).add(lives(stays / 24)).model()["transitions"][0]
    best = stats.weibull_min(*stats.weibull_min.fit(stays, floc=0)).logpdf(stays).sum()
    # The weak prior may cost a little.
    assert best - 0.15 < stats.weibull_min(fitted["shape"], scale=fitted["scale"]).logpdf(stays).sum() <= best


@pytest.mark.parametrize("given", [True, False])
def test_the_unit_of_time_changes_nothing(plant, given):
    events = truth.history(truth.PUMP, 8, 120, seed=0, reported=["failed"], inspect_every=15)

    def forecast(unit, per_day):
        moves = [t | {"scale": t["scale"] * per_day if given else None} for t in truth.PUMP["transitions"]]
        return (
            plant(m=truth.PUMP | {"unit": unit, "horizons": [20 * per_day], "transitions": moves}).add(events).status()
        )

    for hours, seconds in zip(forecast("h", 24), forecast("s", 86400), strict=True):
        assert seconds["reliability"] == pytest.approx(hours["reliability"], abs=1e-4)
        assert seconds["life_mean"] == pytest.approx(3600 * hours["life_mean"], rel=1e-3)
