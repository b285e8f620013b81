"""Forecasts from given parameters, through the store and the filter."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import expm

from support import truth
from support.papers import reference
from support.plant import machine, microseconds, move

WEIBULL = machine(move("up", "down", "weibull", 100, 2), learn=False, horizons=[1, 50])


@pytest.mark.parametrize("number", range(12))
def test_reference_cases(plant, number):
    case = reference("continuous.json")[number]
    model = case["model"] | {"learn": False, "horizons": case["times"], "announced": case["model"]["states"]}
    entered = (-case["elapsed"], "m", case["from"], "change", {"installed": microseconds(-case["age"])})
    rows, expected = plant(m=model).add([entered]).status(at=0), case["expected"]
    for measure in {"reliability", "availability"} & expected.keys():
        assert [row[measure] for row in rows] == pytest.approx(expected[measure], abs=0.002)
    shares = np.array([row["operational_time"] for row in rows]) / case["times"]
    assert shares == pytest.approx(np.array(expected["operational_time"]) / case["times"], abs=0.002)
    if "expected_visits" in expected:
        failures = np.sum([expected["expected_visits"][state] for state in model["down"]], axis=0)
        assert [row["expected_failures"] for row in rows] == pytest.approx(failures, abs=0.002, rel=0.002)
    for figure in {"life_mean", "life_p05", "life_p50", "life_p95"} & expected.keys():
        assert rows[0][figure] == pytest.approx(expected[figure], rel=0.001)


def test_remaining_life_allows_for_the_time_already_run(plant):
    model = WEIBULL | {"unit": "h"}
    row = plant(m=model).add([(0, "m", "up", "new")]).status(at=100 / 24)[1]
    assert row["life_mean"] == pytest.approx(100 * math.e * math.sqrt(math.pi) / 2 * math.erfc(1), rel=1e-3)
    assert row["reliability"] == pytest.approx(math.exp(1 - 1.5**2), abs=1e-4)


def test_an_asset_far_past_its_life_has_a_small_positive_life_left(plant):
    soon, later = plant(m=WEIBULL).add([(0, "m", "up", "new")]).status(at=3000)
    assert soon["reliability"] == pytest.approx(math.exp(900 - 30.01**2), abs=1e-3)
    assert later["reliability"] < 1e-9
    assert soon["life_mean"] == pytest.approx(100**2 / 6000, rel=0.01)


def test_a_median_beyond_the_horizon_is_not_cut_to_it(plant):
    model = machine(move("up", "down", "exponential", -10 / math.log(0.8)), learn=False)
    (row,) = plant(m=model).add([(0, "m", "up", "new")]).status()
    assert row["reliability"] == pytest.approx(0.8, abs=1e-4)
    assert row["life_p50"] == pytest.approx(10 * math.log(0.5) / math.log(0.8), rel=1e-3)


def test_life_does_not_wait_for_a_failure_mode_that_cannot_be_reached(plant):
    model = WEIBULL | {"states": ["up", "down", "burst"], "down": ["down", "burst"]}
    row = plant(m=model).add([(0, "m", "up", "new")]).status()[0]
    assert row["life_mean"] == pytest.approx(100 * math.gamma(1.5), rel=1e-3)


def test_life_figures_that_are_never_reached_are_null(plant):
    model = machine(move("up", "safe", "exponential", 1), move("up", "down", "exponential", 4), learn=False)
    (row,) = plant(m=model).add([(0, "m", "up", "new")]).status()
    assert row["life_p05"] == pytest.approx(-math.log(0.75) / 1.25, rel=1e-3)
    assert row["life_p50"] is row["life_p95"] is row["life_mean"] is None


def test_an_asset_that_is_down_has_no_reliability_but_may_come_back(plant):
    model = machine(move("up", "down", "exponential", 10), move("down", "up", "exponential", 2), learn=False)
    (row,) = plant(m=model).add([(0, "m", "down")]).status(at=1)
    assert row["reliability"] == row["life_mean"] == row["life_p95"] == 0
    assert row["availability"] == pytest.approx(5 / 6 * (1 - math.exp(-6)), abs=1e-3)


def test_a_removed_asset_has_no_forecast_until_it_returns_at_its_age(plant):
    aged = machine(move("up", "down", "weibull", 100, 2, clock="age"), learn=False)
    site = plant(m=aged).add([(0, "m", "up", "new"), (20, "m", None, "removed"), (25, "m", {"x": 1}), (50, "m", "up")])
    assert site.status(at=30) == []
    assert site.status(at=50)[0]["reliability"] == pytest.approx(math.exp(0.25 - 0.36), abs=1e-4)


def test_repeating_the_last_state_does_not_restart_the_stay(plant):
    site = plant(m=WEIBULL).add([(0, "m", "up", "new"), (60, "m", "up"), (100, "m", "up")])
    assert site.status()[1]["reliability"] == pytest.approx(math.exp(1 - 1.5**2), abs=1e-4)


def test_installed_gives_the_time_already_run(plant):
    site = plant(m=WEIBULL).add([(100, "m", "up", "inspection", {"installed": microseconds(0)})])
    assert site.status()[1]["reliability"] == pytest.approx(math.exp(1 - 1.5**2), abs=1e-4)


def test_installed_does_not_claim_that_the_asset_never_failed(plant):
    model = WEIBULL | {"transitions": [*WEIBULL["transitions"], move("down", "up", "exponential", 2)]}
    site = plant(m=model).add([(300, "m", "up", "inspection", {"installed": microseconds(0)})])
    path = truth.paths(model, 100_000, 350, np.random.default_rng(0))
    survived = truth.outcomes(model, path, 300, 50)[0][truth.state_at(path, 300) == 0]
    assert site.status()[1]["reliability"] == pytest.approx(survived.mean(), abs=0.008)


def test_first_sight_spreads_the_time_in_state(plant):
    survival = stats.weibull_min(2, scale=100).sf
    expected = integrate.quad(survival, 50, np.inf)[0] / integrate.quad(survival, 0, np.inf)[0]
    row = plant(m=WEIBULL).add([(0, "m", "up", "inspection")]).status()[1]
    assert row["reliability"] == pytest.approx(expected, abs=0.002)


SENSED = truth.PUMP | {"learn": False, "indicators": {"x": {"edges": truth.PUMP_EDGES, "matrix": truth.PUMP_B}}}


def test_first_readings_that_look_worn_move_the_belief_but_leave_the_time_in_state_unknown(plant):
    row = plant(m=SENSED).add([(day, "m", {"x": 2}) for day in range(4)]).status()[0]
    survival = stats.weibull_min(2, scale=15).sf
    unknown = integrate.quad(survival, 8, np.inf)[0] / integrate.quad(survival, 3, np.inf)[0]
    assert row["state_probability"]["worn"] > 0.97
    assert row["reliability"] == pytest.approx(unknown, abs=0.04)
    assert row["reliability"] < survival(8) / survival(3) - 0.15


MARKOV = machine(
    move("a", "b", "exponential", 4),
    move("b", "a", "exponential", 2),
    move("b", "down", "exponential", 9),
    learn=False,
    step="1m",
    indicators={name: {"edges": [0.5], "matrix": {"a": [0.8, 0.2], "b": [0.3, 0.7]}} for name in "xyz"},
)


def markov_filter(readings, until):
    generator = np.array([[-1 / 4, 1 / 4], [1 / 2, -1 / 2 - 1 / 9]])
    belief, last = np.array([1.0, 0]), 0
    for time, values in [*readings, (until, {})]:
        belief, last = belief @ expm(generator * (time - last)), time
        for band in (value for value in values.values() if value in (0, 1)):
            belief = belief * np.array([[0.8, 0.2], [0.3, 0.7]])[:, band]
    return belief / belief.sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_filter_matches_the_exact_markov_filter_over_uneven_gaps_and_missing_channels(plant, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([1 / 1440, 1 / 1440, 0.25, 3], 20)).tolist()
    channels = [0, 1, 1, None, math.nan]
    readings = [(time + 1e-4, {name: channels[rng.integers(5)] for name in "xyz"}) for time in times]
    site = plant(m=MARKOV).add([(0, "m", "a", "new"), *((time, "m", values) for time, values in readings)])
    for wait in (0.001, 0.25):
        (row,) = site.status(at=times[-1] + wait)
        assert row["state_probability"]["b"] == pytest.approx(markov_filter(readings, times[-1] + wait)[1], abs=0.002)


def test_readings_within_a_step_count_once(plant):
    site = plant(m=MARKOV | {"step": 1})
    site.add([(0, "m", "a", "new"), *((1 + k / 1000, "m", {"x": int(k == 900)}) for k in range(901))])
    assert site.status()[0]["state_probability"]["b"] == pytest.approx(
        markov_filter([(1.9, {"x": 1})], 1.9)[1], abs=0.002
    )


def test_a_value_on_an_edge_belongs_to_the_band_above(plant):
    site = plant(m=MARKOV).add([(0, "m", "a", "new"), (1, "m", {"x": 0.5})])
    assert site.status()[0]["state_probability"]["b"] == pytest.approx(markov_filter([(1, {"x": 1})], 1)[1], abs=0.002)


def test_an_impossible_reading_is_named_and_left_out(plant):
    signal = {"edges": [0.5, 9], "matrix": {"a": [0.8, 0.2, 0], "b": [0.3, 0.7, 0]}}
    site = plant(m=MARKOV | {"indicators": {"x": signal}})
    site.add([(0, "odd", "a", "new"), (0, "fine", "a", "new"), (1, "odd", {"x": 77}), (1, "fine", {"x": 1})])
    answer = site.ask("status")
    worn = {row["asset"]: row["state_probability"]["b"] for row in answer["result"]}
    assert worn == pytest.approx(
        {"odd": markov_filter([], 1)[1], "fine": markov_filter([(1, {"x": 1})], 1)[1]}, abs=0.002
    )
    assert any("odd read x = 77" in note for note in answer["notes"])


def test_a_forecast_from_inspections_and_readings_matches_weighted_simulation(plant):
    model = truth.PAPER | {"learn": False, "horizons": [4], "step": 1}
    matrix = truth.PAPER_B | {"failed": [0] * 8}
    readings = {13: 2, 15: 3, 19: 2, 23: 4, 24: 5}
    site = plant(m=model | {"indicators": {"x": {"edges": truth.PAPER_EDGES, "matrix": truth.PAPER_B}}})
    site.add([(0, "m", "normal", "new"), (17, "m", "slight", "inspection")])
    (row,) = site.add([(time, "m", {"x": band}) for time, band in readings.items()]).status(at=25)
    path = truth.paths(model, 600_000, 100, np.random.default_rng(0))
    weights = (truth.state_at(path, 17) == 1) * (truth.state_at(path, 25) != 3.0)
    for time, band in readings.items():
        weights = weights * np.array([matrix[state][band] for state in model["states"]])[truth.state_at(path, time)]
    survived, _, uptime, life = (np.average(x, weights=weights) for x in truth.outcomes(model, path, 25, 4))
    assert row["state_probability"]["medium"] == pytest.approx(
        np.average(truth.state_at(path, 25) == 2, weights=weights), abs=0.005
    )
    assert row["reliability"] == pytest.approx(survived, abs=0.005)
    assert [row["operational_time"], row["life_mean"]] == pytest.approx([uptime, life], rel=0.01)


def test_an_inspection_overrules_silence(plant):
    site = plant(m=SENSED).add([(0, "m", "good", "new"), (50, "m", "failed", "inspection")])
    assert site.status()[0]["state"] == "failed"
    assert site.add([(60, "m", "good", "inspection")]).status()[0]["state_probability"]["good"] == 1
    model = site.model()
    assert [t["count"] for t in model["transitions"]] == pytest.approx([1, 1, 1], abs=0.1)
    assert not any("no declared move" in note for note in model["notes"])


def test_staleness_follows_the_usual_gap_or_the_setting(plant):
    events = [(0, "quiet", "good", "new"), *((day, "m", {"x": 0}) for day in (1, 2, 3, 4, 30, 31))]

    def stale(site, at):
        return {row["asset"] for row in site.status(at) if row["stale"]}

    site = plant(m=SENSED).add(events)
    assert (stale(site, 40.9), stale(site, 41.1)) == (set(), {"m"})
    site = plant(m=SENSED | {"stale_after": "36d"}).add(events)
    assert (stale(site, 35), stale(site, 60)) == (set(), {"quiet"})
