"""Tables and arguments that are nearly right. Each entry point works with them, warns or refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wearline.models import (
    EmpiricalKernel,
    Exponential,
    Kernel,
    Rayleigh,
    Transition,
    Weibull,
    closed_kernel,
    empirical_sojourns,
    fit,
    fit_closed,
    sojourns,
    solve,
)
from wearline.models.discrete import MarkovChain, SemiMarkovChain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Up for 4, 6, 5 and 5, and so for 5 on average.
EVENTS = pd.DataFrame(
    {
        "time": [0.0, 4, 5, 11, 1, 6, 8, 13],
        "asset": list("ppppqqqq"),
        "state": ["up", "failed"] * 4,
    }
)
MEAN_TIME_UP = {
    "fit": lambda data, **how: fit(data, "exponential", until="last", **how).parameters["up", "failed", "scale"],
    "fit_closed": lambda data, **how: (
        1 / fit_closed(data, Exponential(1), "minima", until="last", **how).parameters["up", "failed", "a"]
    ),
    "empirical_sojourns": lambda data, **how: empirical_sojourns(data, 1, until="last", **how).mean["up"],
    "EmpiricalKernel": lambda data, **how: EmpiricalKernel(["up", "failed"], **how).update(data).mean["up"],
}
every_reader = pytest.mark.parametrize("mean", MEAN_TIME_UP.values(), ids=MEAN_TIME_UP)
WEARING = Kernel(["up", "failed"], [Transition("up", "failed", Weibull(10, 2))], "failed")


@every_reader
@pytest.mark.parametrize("name", ["Asset", "machine", "Machine ID", "equipment_no"])
def test_the_assets_are_found_under_their_usual_names(mean, name):
    assert mean(EVENTS.rename(columns={"asset": name, "time": "Time ", "state": "STATE"})) == pytest.approx(5)


@every_reader
def test_assets_under_another_name_are_pointed_out(mean):
    pumps = EVENTS.rename(columns={"asset": "pump"})
    with pytest.warns(UserWarning, match="columns={'asset': 'pump'}") as caught:
        mean(pumps)
    assert caught[0].filename == __file__
    assert mean(pumps, columns={"asset": "pump"}) == pytest.approx(5)
    assert mean(pumps, columns={"asset": None}) != pytest.approx(5)
    with pytest.raises(ValueError, match="both 'machine' and 'device' could be the asset"):
        mean(pumps.assign(machine=pumps["pump"], device=list("xyxyxyxy")))


@every_reader
def test_columns_that_only_look_like_a_role_change_nothing(mean):
    assert mean(EVENTS.assign(Kind="pump", Duration=2.0, Age="old", Installed="yes", machine="m")) == pytest.approx(5)
    assert mean(EVENTS[:4].drop(columns="asset").assign(shift=list("xxyy"))) == pytest.approx(5)


@pytest.mark.parametrize("entry", MEAN_TIME_UP)
def test_a_state_in_another_spelling_is_that_state(entry):
    spelt = EVENTS.assign(state=["up", "failed", "Up", "Failed", " up", "failed ", "up", "FAILED"], kind="Change")
    if entry == "EmpiricalKernel":
        assert MEAN_TIME_UP[entry](spelt) == pytest.approx(5)
        return
    with pytest.warns(UserWarning, match="are taken as one state"):
        assert MEAN_TIME_UP[entry](spelt) == pytest.approx(5)


def test_declared_states_keep_their_spelling_and_stay_apart():
    stays = pd.DataFrame({"state": "up", "next": ["Failed", "failed", "failed"], "duration": [1.0, 2, 3]})
    with pytest.warns(UserWarning, match="one state, 'failed'"):
        assert fit(stays, "exponential", down=["failed"]).mttf()["up"] == pytest.approx(2)
    both = ["Failed", "failed"]
    kernel = Kernel(["up", *both], [Transition("up", state, Exponential(1)) for state in both], both)
    assert [move.law.scale for move in fit(stays, kernel).kernel.transitions] == pytest.approx([6, 3])
    with pytest.warns(UserWarning, match="differ only in case or spacing"):
        fit(stays, {("up", state): "exponential" for state in both})
    with pytest.warns(UserWarning, match="differ only in case or spacing"):
        closed_kernel({("up", "failed"): 1, ("Failed", "up"): 1}, Exponential(1), "minima")


def test_readings_in_another_spelling_count():
    readings = pd.DataFrame(
        {"asset": "p", "time": [1, 2, 3], "indicator": ["heat", "Heat", "HEAT"], "value": [0, 2, 2]}
    )
    found = fit(EVENTS, "exponential", until="last", readings=readings, edges={"heat": [1]})
    assert found.emissions["heat"].loc["up"].tolist() == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize("chain", [MarkovChain, SemiMarkovChain])
def test_sequences_in_mixed_spelling_or_of_many_assets(chain):
    steps = ["up", "up", "failed", "Up", "Failed", "failed", "up", "up", "up", "failed"]
    clean = chain.fit([step.lower() for step in steps]).transitions
    with pytest.warns(UserWarning, match="are taken as one state"):
        assert chain.fit(pd.Categorical(steps)).transitions.loc["up", "failed"] == clean.loc["up", "failed"]
    assert chain.fit(steps, states=["failed", "up"]).transitions.equals(clean)
    with pytest.warns(UserWarning, match="differ only in case"):
        assert chain.fit("aaAAaAAAa").states == ["A", "a"]
    with pytest.warns(UserWarning, match="taken as one sequence"):
        chain.fit(EVENTS.set_index(["asset", "time"])["state"])


def test_the_age_of_events_and_of_stays_runs_an_age_clock():
    """Under a rate of t / s², the likeliest s² is the sum of (exit² − entry²) / 2, over the failures."""
    kernel = Kernel(["up", "failed"], [Transition("up", "failed", Rayleigh(1), clock="age")], ["failed"])
    stays = pd.DataFrame({"state": "up", "next": "failed", "duration": [2.0, 1], "Age": [3.0, 7]})
    events = pd.DataFrame(
        {"time": [0, 2, 5, 6], "asset": list("ppqq"), "state": ["up", "failed"] * 2, "age": [3, None, 7, 8]}
    )
    for data in (stays, events):
        assert fit(data, kernel).kernel.transitions[0].law.scale ** 2 == pytest.approx((25 - 9 + 64 - 49) / 4, rel=1e-5)
    assert empirical_sojourns(events, 1, entry_age=(5, 10)).mean["up"] == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda data, **how: fit(data, "weibull", **how),
        lambda data, **how: fit_closed(data, Exponential(1), "minima", **how),
        lambda data, **how: empirical_sojourns(data, 1, **how),
        lambda data, **how: EmpiricalKernel(["up", "failed"], **how).update(data),
    ],
)
def test_an_age_that_is_not_used_is_pointed_out(call):
    stays = pd.DataFrame({"state": "up", "next": "failed", "duration": [2.0, 1, 4], "age": [3.0, 7, 0]})
    with pytest.warns(UserWarning, match="The column 'age' is not used"):
        call(stays)
    call(stays, columns={"age": None})
    call(stays.assign(age=0))


def test_an_age_argument_without_an_age_clock_is_pointed_out():
    with pytest.warns(UserWarning, match="age has no effect"):
        solve(WEARING, 1, age=8)
    with pytest.warns(UserWarning, match="entry_age has no effect"):
        sojourns(WEARING, 1, entry_age=8)
    assert solve(WEARING, 2, elapsed=8, age=8).reliability[2] == pytest.approx(np.exp(0.64 - 1), abs=1e-4)


@pytest.mark.parametrize(
    "measure", ["reliability", "failure_rate", "availability", "operational_time", "mttf", "long_run_availability"]
)
def test_measures_of_failure_warn_if_no_state_is_down(measure):
    solution = fit(EVENTS, "exponential", until="last").solve(1)
    assert solution.state_probability.loc[1].sum() == pytest.approx(1)
    with pytest.warns(UserWarning, match="No state is down"):
        getattr(solution, measure)


def test_the_empirical_kernel_warns_if_no_state_is_down():
    with pytest.warns(UserWarning, match="No state is down"):
        EmpiricalKernel(["up", "failed"]).update(EVENTS).average_availability(1)
    named = EmpiricalKernel(["up", "failed"], down="failed").update(EVENTS)
    assert named.long_run_availability() == pytest.approx(5 / 6.5)


def test_a_distribution_of_scipy_is_said_to_be_kept():
    with pytest.warns(UserWarning, match="kept as it was given, not fitted"):
        fit(EVENTS, stats.gamma(2), until="last")


@pytest.mark.parametrize("family", ["exponential", "rayleigh"])
def test_inspections_that_are_pure_chance_settle_nothing(family):
    grades = np.random.default_rng(0).choice(["good", "poor"], 180)
    dice = pd.DataFrame({"asset": np.repeat(np.arange(30), 6), "time": np.tile(np.arange(6), 30), "state": grades})
    with pytest.warns(UserWarning, match="The data do not settle"):
        fit(dice, family, kind="inspection")
