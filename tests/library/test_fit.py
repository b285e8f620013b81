import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

from support import truth
from support.papers import data, frames, kernel_of, reference
from support.plant import machine, move
from wearline.models import Exponential, Kernel, Transition, Weibull, fit, simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lives(durations, ended=True):
    return pd.DataFrame(
        {"state": "up", "next": np.where(ended, "down", None) if np.ndim(ended) else "down", "duration": durations}
    )


def assert_recovered(found, model, errors=3.5):
    table = found.summary()
    for t in model["transitions"]:
        for name in ("scale", "shape") if t["shape"] else ("scale",):
            row = table.loc[t["from"], t["to"], name]
            assert abs(row["estimate"] - t[name]) < errors * row["error"] < t[name]


@pytest.mark.parametrize("case", ["markov", "misclassification"])
def test_cav_gives_what_msm_gives(case):
    expected, wrong = reference("panel.json")["cav"][case], {}
    for true, reported in expected.get("allowed_misclassifications", []):
        wrong.setdefault(true, []).append(reported)
    model = dict.fromkeys(map(tuple, expected["allowed_transitions"]), "exponential")
    columns = {"asset": "PTNUM", "time": "years"}
    found = fit(data("cav.csv"), model, down=[4], kind="inspection", misclassification=wrong, columns=columns)
    assert -2 * found.log_likelihood == pytest.approx(expected["minus_2_log_likelihood"], abs=1e-5)
    assert found.aic == pytest.approx(expected["minus_2_log_likelihood"] + 2 * (len(model) + 4 * bool(wrong)))
    for rate in expected["intensities"]:
        row = found.summary().loc[(rate["from"], rate["to"], "rate"), ["estimate", "low", "high"]]
        assert row.tolist() == pytest.approx([rate["estimate"], rate["lower95"], rate["upper95"]], rel=2e-4)
    assert found.misclassification.to_numpy() == pytest.approx(
        np.array(expected.get("misclassification_matrix", np.eye(4))), abs=1e-5
    )
    after_five_years = found.solve(5, start=[1, 2, 3, 4]).state_probability.to_numpy()
    assert after_five_years == pytest.approx(np.array(expected["transition_probabilities"]["5"]), abs=1e-5)


@pytest.mark.parametrize("probabilities", [False, True])
def test_asthma_gives_the_reference_fits(probabilities):
    cases = reference("panel.json")["asthma"]
    expected = cases["weibull_mixture"]["best"] if probabilities else cases["weibull_cause_specific"]
    columns = {"asset": "id", "state": "state.h", "next": "state.j", "duration": "time"}
    found = fit(data("asthma.csv"), Weibull, probabilities=probabilities, columns=columns)
    assert -2 * found.log_likelihood == pytest.approx(expected["minus_2_log_likelihood"], abs=1e-5)
    assert found.bic == pytest.approx(expected["minus_2_log_likelihood"] + (12 + 3 * probabilities) * np.log(928))
    for t in expected["transitions"]:
        for name in {"scale", "shape", "probability"} & t.keys():
            assert found.parameters[t["from"], t["to"], name] == pytest.approx(t[name], rel=2e-4)


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        ("weibull", stats.weibull_min(9)),
        ("lognormal", stats.lognorm(1.5)),
        ("gamma", stats.gamma(0.6)),
        ("rayleigh", stats.rayleigh()),
    ],
)
@pytest.mark.parametrize("unit", [1e-4, 3e5])
def test_censored_lives_give_the_peak_that_scipy_finds(family, twin, unit):
    rng = np.random.default_rng(0)
    life, watched = twin.rvs(150, random_state=rng), twin.ppf(rng.uniform(0.4, 1, 150))
    seen = stats.CensoredData.right_censored(np.minimum(life, watched), life > watched)
    *shape, _, scale = twin.dist.fit(seen, *twin.args, floc=0, scale=1)
    found = fit(lives(np.minimum(life, watched) * unit, life <= watched), family)
    assert found.parameters.tolist() == pytest.approx([scale * unit, *shape], rel=1e-3)


def test_bounds_and_rates_have_closed_forms():
    rng = np.random.default_rng(0)
    x = 3 * (1 + rng.pareto(2.5, 200))
    pareto, power = fit(lives(x), "pareto").summary(), fit(lives(1 / x), "power").summary()
    shape = 1 / np.log(x / x.min()).mean()
    assert pareto["estimate"].tolist() == pytest.approx([x.min(), shape], rel=1e-6)
    assert power["estimate"].tolist() == pytest.approx([1 / x.min(), shape], rel=1e-6)
    assert pareto["low"].iloc[0] == pytest.approx(x.min() * 0.05 ** (1 / (200 * shape)), rel=1e-6)
    assert power["error"].iloc[1] == pytest.approx(shape / np.sqrt(200), rel=1e-4)
    truncated = fit(lives(x), "erlang_truncated_exponential")
    assert truncated.kernel.transitions[0].law.mean() == pytest.approx(x.mean())
    assert truncated.aic == pytest.approx(2 + 400 * (1 + np.log(x.mean())))
    peaks = stats.gumbel_r(50, 2).rvs(200, random_state=rng)
    location, scale = stats.gumbel_r.fit(peaks)
    assert fit(lives(peaks), "gumbel").parameters.tolist() == pytest.approx([scale, location / scale], rel=1e-5)


def test_events_and_dates_give_the_same_stays():
    rows = [
        ("a", 0, "up", "new"), ("a", 4, "up", ""), ("a", 5, "down", ""), ("a", 6, "up", "new"), ("a", 8, "up", "new"),
        ("b", 1, "up", ""), ("b", 8, "down", None), ("c", 2, "up", "new"), ("c", 3, None, "removed"),
    ]  # fmt: skip
    events = pd.DataFrame(rows, columns=["asset", "time", "state", "kind"]).sample(frac=1, random_state=0)
    dated = events.assign(time=pd.Timestamp("2024-03-30", tz="Europe/Berlin") + pd.to_timedelta(events["time"], "D"))
    model, end = {("up", "down"): Exponential, ("down", "up"): Exponential}, "2024-04-08T23:00:00Z"
    # Up for 5 + 2 + 2 + 7 + 1 days with two failures. Down for 1 + 2 days with one repair.
    for table, until, unit in ((events, 10, 1), (dated, end, 24), (dated.astype({"time": str}), pd.Timestamp(end), 24)):
        found = fit(table, model, down=["down"], until=until, unit="h")
        assert [t.law.scale for t in found.kernel.transitions] == pytest.approx([8.5 * unit, 3 * unit])
    assert found.mttf()["up"] == pytest.approx(8.5 * 24)
    assert (found.mttf(empirical=True)["up"], found.mttr(empirical=True)["down"]) == pytest.approx((6 * 24, 24))
    with pytest.warns(UserWarning, match="2 of 3 assets end on entering a state"):
        fit(events, model, down=["down"])


def test_an_age_clock_runs_on_from_the_last_renewal():
    model = machine(
        move("good", "worn", "gamma", 3, 2),
        move("worn", "failed", "weibull", 12, 3, clock="age"),
        move("failed", "good", "lognormal", 1, 0.5, renews=True),
    )
    assert_recovered(fit(frames(model, 30, 150, np.random.default_rng(0))[0], kernel_of(model), until=150), model)


def test_the_midpoint_rule_is_the_papers_equation_17():
    model = machine(move("normal", "slight", "weibull", 15, 8), move("slight", "failed", "weibull", 7, 2), step=0.5)
    matrix = {"normal": [0.8, 0.2], "slight": [0.3, 0.7]}
    events, readings = frames(
        model, 100, 60, np.random.default_rng(1), reported=["failed"], inspect_every=1, matrix=matrix
    )
    found = fit(events, kernel_of(model), midpoints=True, readings=readings, edges={"x": [0.5]})
    later = events[events["state"] != "normal"].drop_duplicates("asset").set_index("asset")
    stay = np.where(later["state"] == "slight", later["time"] - 0.5, (later["time"] + np.floor(later["time"])) / 2)
    shape = optimize.brentq(lambda b: 1 / b + np.log(stay).mean() - np.average(np.log(stay), weights=stay**b), 1, 30)
    assert found.parameters.iloc[:2].tolist() == pytest.approx([np.mean(stay**shape) ** (1 / shape), shape], rel=1e-6)
    early = readings["time"] < readings["asset"].map(dict(zip(later.index, stay, strict=True)))
    assert found.emissions["x"].iloc[:2, 1].tolist() == pytest.approx(readings["x"].groupby(~early).mean().tolist())


def test_rare_inspections_and_readings_are_smoothed_over():
    rng, model = np.random.default_rng(2), truth.PUMP
    events, readings = frames(model, 40, 200, rng, reported=["failed"], inspect_every=25, matrix=truth.PUMP_B)
    found = fit(events, kernel_of(model), until=200, readings=readings, edges={"x": truth.PUMP_EDGES})
    assert_recovered(found, model)
    assert found.emissions["x"].iloc[:2].to_numpy() == pytest.approx(np.array(list(truth.PUMP_B.values())), abs=0.04)
    assert found.emissions["x"].loc["failed"].isna().all()
    band = found.bands("mttf", method="posterior", draws=40, rng=0).iloc[0]
    assert 40 < band["low"] < sum(truth.distribution(t).mean() for t in model["transitions"][:2]) < band["high"] < 58


def test_wrong_grades_are_learned_under_any_law():
    rng, model = np.random.default_rng(3), truth.PUMP
    events = frames(model, 30, 200, rng, reported=["failed"], inspect_every=4)[0]
    wrong = (events["kind"] == "inspection") & (
        rng.random(len(events)) < events["state"].map({"good": 0.05, "worn": 0.2})
    )
    events.loc[wrong, "state"] = events["state"].map({"good": "worn", "worn": "good"})
    found = fit(events, kernel_of(model), until=200, misclassification={"good": "worn", "worn": ["good"]})
    assert_recovered(found, model)
    assert np.diag(found.misclassification) == pytest.approx([0.95, 0.8, 1], abs=0.05)


def test_silence_about_an_announced_state_is_evidence():
    model = machine(
        move("good", "worn", "exponential", 10),
        move("worn", "good", "exponential", 10),
        move("worn", "failed", "exponential", 8),
        move("failed", "good", "exponential", 1),
    )
    events = frames(model, 60, 100, np.random.default_rng(4), reported=["failed"], inspect_every=7)[0]
    assert_recovered(fit(events, kernel_of(model), until=100), model)


def test_equal_rates_in_a_row_need_no_eigenvectors():
    found = ["a"] * 368 + ["b"] * 368 + ["c"] * 264
    events = pd.DataFrame(
        {"asset": [*range(1000)] * 2, "time": np.repeat([0, 50], 1000), "state": ["a"] * 1000 + found}
    )
    kernel = fit(events, {("a", "b"): "exponential", ("b", "c"): "exponential"}, kind="inspection").kernel
    one, two = (1 / t.law.scale for t in kernel.transitions)
    assert linalg.expm(50 * np.array([[-one, one], [0, -two]]))[0] == pytest.approx([0.368, 0.368], abs=1e-6)


@pytest.mark.parametrize("method", ["bootstrap", "posterior"])
def test_bands_match_the_exact_interval_of_a_constant_rate(method):
    x = np.random.default_rng(0).exponential(10, 200)
    band = fit(lives(x), "exponential", down=["down"]).bands("reliability", [5], method=method, level=0.8, rng=0)
    exact = np.exp(-5 * stats.gamma(200, scale=1 / x.sum()).ppf([0.9, 0.1]))
    assert band.iloc[0].tolist() == pytest.approx([np.exp(-5 / x.mean()), *exact], abs=0.008)


@pytest.mark.parametrize("method", ["bootstrap", "posterior"])
def test_empirical_and_parametric_laws_mix(method):
    rng = np.random.default_rng(0)
    repaired, watched = rng.random(600) < 0.7, rng.exponential(12, 600)
    stay = np.where(repaired, rng.uniform(1, 3, 600), 8 * rng.weibull(3, 600))
    stays = pd.DataFrame(
        {
            "state": "a",
            "next": np.where(stay > watched, "a", np.where(repaired, "b", "c")),
            "duration": np.minimum(stay, watched),
        }
    )
    found = fit(stays, {("a", "b"): "empirical", ("a", "c"): "weibull"}, probabilities=True)
    assert np.isnan(found.aic)
    band = found.bands(lambda solution: solution.long_run, method=method, draws=9, level=0.8, rng=1)
    assert band.loc["b"].tolist() == pytest.approx(repaired.mean() + np.array([0, -0.028, 0.028]), abs=0.025)
    assert found.kernel.transitions[0].law.cdf([1.5, 2.5]) == pytest.approx([0.25, 0.75], abs=0.05)


def test_simulated_histories_follow_the_model_and_the_seed():
    kernel = Kernel(["up", "down"], [Transition("up", "down", stats.gamma(2, scale=3))], ["down"])
    events = simulate(kernel, 3000, 8, start={"up": 0.75, "down": 0.25}, rng=5)
    assert events.equals(simulate(kernel, 3000, 8, start={"up": 0.75, "down": 0.25}, rng=np.random.default_rng(5)))
    shares = [0.75 * stats.gamma.cdf(8, 2, scale=3), 1, 0.75 * stats.gamma.sf(8, 2, scale=3)]
    assert (events["kind"].value_counts().sort_index() / 3000).tolist() == pytest.approx(shares, abs=0.025)
    assert fit(events, "gamma").initial.tolist() == pytest.approx([0.75, 0.25], abs=0.025)
    inspected = simulate(kernel_of(truth.PUMP), 60, 200, inspect_every=10, rng=0)
    assert not ((inspected["state"] == "worn") & (inspected["kind"] == "change")).any()
    assert_recovered(fit(inspected, kernel_of(truth.PUMP)), truth.PUMP)


def test_what_the_data_cannot_tell_gives_a_warning():
    with pytest.warns(UserWarning, match="Never seen, and so left out of the fitted model: up → gone"):
        assert len(fit(lives([1.0, 2, 4]), {("up", "down"): "gamma", ("up", "gone"): "gamma"}).kernel.transitions) == 1
    with pytest.warns(UserWarning, match="do not settle the shape of up → down"):
        assert np.isnan(fit(lives([3.0]), "weibull").summary().loc[("up", "down", "shape"), "high"])


EVENTS = pd.DataFrame({"time": [0.0, 2, 5], "state": ["up", "worn", "down"]}, [10, 11, 12])


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (EVENTS.rename(columns={"time": "t"}), {}, "no column 'time', only 't', 'state'. Name it with columns="),
        (EVENTS.assign(time=[0, None, 5]), {}, "row 11: the time is missing"),
        (
            EVENTS.assign(time=["2024-01-01", "03/04/2024", "2024-05-01"]),
            {},
            "row 11: the time '03/04/2024' is neither",
        ),
        (EVENTS.assign(kind=["new", "seen", None]), {}, "row 11: the kind 'seen' is not one of"),
        (EVENTS, {"model": {("up", "down"): "gamma"}}, "row 11: 'worn' is not one of the states"),
        (EVENTS, {"model": {("up", "worn"): "gamma", ("up", "down"): "gamma"}}, "1 moves from 'worn' to 'down'"),
        (EVENTS, {"model": "normal"}, "the family must be one of exponential"),
        (EVENTS, {"down": ["broken"]}, "'broken' is not one of the states"),
        (EVENTS, {"misclassification": {"up": ["worn"]}}, "'up' is announced"),
        (EVENTS.iloc[:0], {}, "no move"),
        (lives([1, -2]), {}, "row 1: the duration -2 is negative"),
        (
            EVENTS,
            {"model": {("worn", "up"): "exponential", ("up", "down"): "exponential"}, "kind": "inspection"},
            "asset 0 goes from 'up' to 'worn' in 2, which the model cannot explain",
        ),
    ],
)
def test_bad_data_are_refused_by_row_and_cause(table, options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(table, **options)
