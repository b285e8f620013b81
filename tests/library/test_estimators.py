"""The estimators of Barbu, of Ouhbi, and the nonparametric ones of Moghaddass and Zuo."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from support import truth
from support.papers import BARBU, OUHBI, OUHBI_TIME_UP, barbu_paths, frames, ouhbi_stays, reference
from wearline.models import (
    EmpiricalKernel,
    Gumbel,
    Power,
    Rayleigh,
    closed_kernel,
    empirical_sojourns,
    fit,
    fit_closed,
    solve,
)

UNIFORM = Power(100, 1)


def test_the_family_closed_under_maxima_is_the_reference_model():
    case = next(case for case in reference("continuous.json") if case["name"] == "power function")
    solution = solve(closed_kernel(BARBU, stats.uniform(0, 100), "maxima", down=[3]), case["times"])
    assert solution.availability.tolist() == pytest.approx(case["expected"]["availability"], abs=1e-4)
    assert solution.mttf == pytest.approx(case["expected"]["life_mean"], rel=1e-6)


def test_whole_stays_give_barbus_equations_18_and_19():
    paths = barbu_paths(40, np.random.default_rng(0))
    found = fit_closed(paths, UNIFORM, "maxima", down=[3])
    depth = -np.log(paths["duration"] / 100).groupby(paths["state"]).sum()
    for (i, j), count in paths.groupby(["state", "next"]).size().items():
        row = found.summary().loc[i, j, "a"]
        assert (row["estimate"], row["error"]) == pytest.approx((count / depth[i], count**0.5 / depth[i]), rel=1e-4)
    assert found.initial.tolist() == (paths[paths["first"]]["state"].value_counts().sort_index() / 40).tolist()
    shares, means = (
        pd.crosstab(paths["state"], paths["next"], normalize="index"),
        paths.groupby("state")["duration"].mean(),
    )
    assert found.mttf(empirical=True).tolist() == pytest.approx(
        np.linalg.solve(np.eye(2) - shares.iloc[:2, :2], means[:2])
    )
    total = (paths["state"] == 3).sum() / depth[3]
    assert found.mttr()[3] == pytest.approx(100 * total / (total + 1))


@pytest.mark.parametrize(
    ("under", "base", "twin"),
    [("maxima", Gumbel(20, 4), stats.gumbel_r(80, 20)), ("minima", Rayleigh(40), stats.rayleigh(0, 40))],
)
def test_censoring_at_both_ends_gives_the_peak_of_barbus_likelihood(under, base, twin):
    paths = barbu_paths(30, np.random.default_rng(1), cut=0.5, length=300)
    own = paths[paths["state"] == 1]
    whole, x = own["next"].notna() & ~own["cut"], own["duration"]
    level = twin.logcdf(x) if under == "maxima" else twin.logsf(x)

    def log_likelihood(a):
        densities = np.log(np.where(own["next"] == 2, *a)) + (a.sum() - 1) * level + twin.logpdf(x)
        return np.where(
            whole, densities, np.log1p(-np.exp(a.sum() * level)) if under == "maxima" else a.sum() * level
        ).sum()

    peak = optimize.minimize(lambda theta: -log_likelihood(np.exp(theta)), [-1, -1], method="Nelder-Mead", tol=1e-9)
    found = fit_closed(own, base, under)
    assert found.parameters.xs("a", level="parameter").tolist() == pytest.approx(np.exp(peak.x), rel=1e-5)
    assert found.log_likelihood == pytest.approx(-peak.fun)


def test_a_cut_first_stay_biases_the_papers_estimator_unless_it_is_dropped():
    paths = barbu_paths(6000, np.random.default_rng(2), length=10_000 // 25)
    paths = paths.assign(cut=paths["first"], duration=paths["duration"].mask(paths["first"], paths["duration"] / 2))
    paths = paths.groupby("asset").head(3)
    papers, dropped = (
        fit_closed(paths, UNIFORM, "maxima", cut=cut).parameters.xs("a", level=2) for cut in ("censored", "dropped")
    )
    assert dropped.tolist() == pytest.approx(list(BARBU.values()), rel=0.07)
    assert (papers > dropped).all()


def test_a_path_that_begins_with_an_inspection_is_cut():
    events = pd.DataFrame({"time": [0, 30, 50, 60], "state": [1, 2, 1, 2], "kind": ["inspection", None, None, None]})
    found = fit_closed(events, stats.expon(), "minima", until=100)
    assert found.parameters.tolist() == pytest.approx([1 / 40, 1 / 60])
    with pytest.raises(ValueError, match="a stay of 20 is not possible under the base law"):
        fit_closed(events, Power(15, 1), "maxima", until="last", cut="dropped")


def test_the_recursion_gives_what_one_batch_would():
    events = frames(OUHBI, 3, 400, np.random.default_rng(0))[0]
    kernel = EmpiricalKernel(OUHBI["states"], down=["failed"])
    for _, batch in events.groupby(events["time"] // 7):
        kernel.update(batch)
    following = events.groupby("asset").shift(-1)
    stays = events.assign(next=following["state"], duration=following["time"] - events["time"]).dropna()
    assert kernel.counts.to_numpy().sum() == len(stays)
    for (i, j), own in stays.groupby(["state", "next"]):
        share, below = len(own) / (stays["state"] == i).sum(), [(own["duration"] <= t).mean() for t in (0.1, 6)]
        assert kernel.transition_probability.loc[i, j] == pytest.approx(share)
        assert kernel.conditional([0.1, 6])[i, j].tolist() == pytest.approx(below)
        assert kernel.kernel([0.1, 6])[i, j].tolist() == pytest.approx(share * np.array(below))
    up = stays[stays["state"] != "failed"]["duration"].sum() / stays["duration"].sum()
    assert kernel.long_run_availability() == pytest.approx(up, abs=0.01)
    with pytest.raises(ValueError, match="from before the last update"):
        kernel.update(events)


def test_the_operational_time_of_one_stay_is_a_plain_mean():
    x = np.random.default_rng(0).exponential(10, 50)
    kernel = EmpiricalKernel(["up", "down"], down=["down"]).update(
        pd.DataFrame({"state": "up", "next": "down", "duration": x})
    )
    for time, row in kernel.operational_time([0.5, 7, 300]).iterrows():
        capped = np.minimum(x, time)
        assert (row["estimate"], row["variance"]) == pytest.approx(
            (capped.mean(), capped.var() / 50 * x.sum()), rel=1e-6
        )
    assert kernel.average_availability([0, 7])["estimate"].tolist() == pytest.approx([1, np.minimum(x, 7).mean() / 7])


def test_ouhbis_variance_is_that_of_repeated_estimates():
    rng, blank = np.random.default_rng(0), lambda: EmpiricalKernel(OUHBI["states"], down=["failed"])
    rows = pd.concat([blank().update(ouhbi_stays(300, rng)).operational_time(10) for _ in range(120)])
    assert rows["estimate"].mean() == pytest.approx(OUHBI_TIME_UP[10], abs=0.035)
    assert ((rows["high"] - rows["low"]) / 3.92).mean() == pytest.approx(rows["estimate"].std(), rel=0.17)


def test_fisher_intervals_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        times = np.array([15 * rng.weibull(8, 300), 21 * rng.weibull(3, 300)])
        stays = pd.DataFrame({"state": 0, "next": 1 + times.argmin(axis=0), "duration": times.min(axis=0)})
        table = fit(stays, "weibull").summary()
        covered.append((table["low"] < [15, 8, 21, 3]) & (table["high"] > [15, 8, 21, 3]))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_whole_stays_give_the_papers_equations_27_to_31():
    stays = pd.DataFrame({"state": 1, "next": [2, 2, 3, 2, 3], "duration": [1.0, 2, 2, 4, 9], "age": [5, 5, 5, 5, 6]})
    found = empirical_sojourns(stays, [1, 3, 5], entry_age=5, step=2)
    assert found.transition_probability.loc[1].tolist() == [0, 0.75, 0.25]
    assert found.kernel[1, 2].tolist() == pytest.approx([1 / 4, 2 / 4, 3 / 4])
    assert found.conditional[1, 2].tolist() == pytest.approx([1 / 3, 2 / 3, 1])
    assert found.holding[1].tolist() == pytest.approx([1 / 4, 3 / 4, 1])
    assert (found.mean[1], found.conditional_mean.loc[1, 2]) == pytest.approx((9 / 4, 7 / 3))
    assert found.rate[1, 2].tolist() == pytest.approx([2 / 7, 1 / 2, np.nan], nan_ok=True)
    linear = empirical_sojourns(stays, 2, entry_age=(0, 6), step=2, rates="linear")
    assert linear.rate[1, 2].iloc[0] == pytest.approx((2 / 7 + 1 / 2) / 2)


def test_nonparametric_rates_follow_the_age_at_entry_and_allow_for_open_stays():
    events, times = frames(truth.PAPER, 6000, 30, np.random.default_rng(0))[0], np.array([7.0, 9, 11])
    for age in (13, 16):
        found = empirical_sojourns(events, times, entry_age=(age - 0.5, age + 0.5), step=1, rates="linear", until=30)
        assert found.rate["slight", "failed"].iloc[2] == pytest.approx(12 / 28 * ((age + 11) / 28) ** 11, rel=0.3)
        staying = np.exp((age / 28) ** 12 - ((age + times) / 28) ** 12 - (times / 12) ** 6)
        assert found.holding["slight"].tolist() == pytest.approx(1 - staying, abs=0.05)
    young = empirical_sojourns(events, [8, 11], until=10)
    assert young.holding["normal"].tolist() == pytest.approx(
        [1 - np.exp(-((8 / 15) ** 8) - (8 / 21) ** 3), np.nan], abs=0.01, nan_ok=True
    )
    assert np.isnan(young.mean["normal"])
