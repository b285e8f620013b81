from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import linalg, special, stats

from support import truth
from support.papers import OUHBI, coronary, kernel_of
from support.plant import machine, move
from wearline.models import (
    AccuracyWarning,
    Empirical,
    Exponential,
    Gamma,
    Kernel,
    Pareto,
    Power,
    Transition,
    Weibull,
    sojourns,
    solve,
)
from wearline.models.laws import make_law, stretched

pytestmark = pytest.mark.filterwarnings("error::wearline.models.AccuracyWarning")

# Warr and Collins, section 4, at 60 days. A row for each start, in the order of the states.
NO_VISIT = """
    .9854 .2454 .9749 .8420 .9894 .9872 .9426 .2191 .8405
    .9806 .9766 .9848 .9698 .9955 .9963 .9385 .1214 .9412
    .9886 .4105 .9844 .8158 .9112 .9933 .9506 .2795 .7772
    .9993 .9627 .9593 .9922 .9829 .9727 .9163 .2186 .8687
    1 1 1 1 1 1 1 0 1
    1 1 1 1 1 1 1 0 1
"""
ONE_VISIT = """
    .0144 .7370 .0248 .1568 .0106 .0128 .0574 .7809 .1595
    .0191 .0229 .0150 .0300 .0045 .0037 .0615 .8786 .0588
    .0112 .5760 .0153 .1828 .0888 .0067 .0494 .7205 .2228
    .0007 .0365 .0401 .0077 .0171 .0273 .0837 .7814 .1313
    0 0 0 0 0 0 0 1 0
    0 0 0 0 0 0 0 1 0
"""
TWO_VISITS = """
    .00020 .01722 .00038 .00120
    .00028 .00051 .00023 .00022
    .00013 .01327 .00022 .00138
    .00001 .00074 .00061 .00005
"""
VISITS = """
    .015 .773 .026 .159 .011 .013 .057 .781 .159
    .020 .024 .015 .030 .005 .004 .061 .879 .059
    .011 .603 .016 .186 .089 .007 .049 .720 .223
    .001 .038 .041 .008 .017 .027 .084 .781 .131
    0 0 0 0 0 0 0 1 0
    0 0 0 0 0 0 0 1 0
"""
ENDS = """
    .0575 .7830 .1595
    .0615 .8796 .0589
    .0499 .7272 .2229
    .0840 .7846 .1314
    0 1 0
    0 1 0
"""


def cycle(*laws):
    states = list(range(len(laws)))
    return Kernel(states, [Transition(k, (k + 1) % len(laws), law) for k, law in enumerate(laws)], states[-1:])


def random_kernel(rng, families):
    size, moves = int(rng.integers(3, 5)), []
    for i in range(size):
        targets = sorted({(i + 1) % size, int(rng.integers(size))} - {i})
        chances = rng.dirichlet(np.full(len(targets), 3)) if rng.random() < 0.5 else [None] * len(targets)
        for j, chance in zip(targets, chances, strict=True):
            law = make_law(rng.choice(families), 10 ** rng.uniform(-0.3, 1), rng.uniform(0.6, 2.5))
            moves.append(Transition(i, j, law, probability=chance))
    return Kernel(range(size), moves, [size - 1])


def test_the_tables_of_warr_and_collins_hold_to_the_last_digit():
    kernel = coronary()
    solution = solve(kernel, 1440, start=list(kernel.states[:6]))
    for printed, found, digits in (
        (NO_VISIT, solution.visit_probability(0), 4),
        (ONE_VISIT, solution.visit_probability(1), 4),
        (TWO_VISITS, solution.visit_probability(2).iloc[:4, :4], 5),
        (VISITS, solution.expected_visits, 3),
        (ENDS, solution.long_run.iloc[:, 6:], 4),
    ):
        table = np.array([row.split() for row in printed.strip().splitlines()], float)
        assert found.to_numpy().round(digits) == pytest.approx(table, abs=1.01 * 10**-digits)


@pytest.mark.parametrize(
    "constant", [Exponential, lambda scale: Weibull(scale, 1), lambda scale: stats.expon(0, scale)]
)
@pytest.mark.parametrize("seed", range(3))
def test_constant_rates_match_the_matrix_exponential(seed, constant):
    rng, times = np.random.default_rng(seed), np.array([0, 0.01, 1, 30, 500])
    rates = (
        10 ** rng.uniform(-2, 1, (5, 5)) * (np.roll(np.eye(5), 1, 1) + (rng.random((5, 5)) < 0.4) > 0) * (1 - np.eye(5))
    )
    generator = rates - np.diag(rates.sum(axis=1))
    kernel = Kernel(range(5), [Transition(i, j, constant(1 / rates[i, j])) for i, j in np.argwhere(rates)], [3, 4])
    solution, repair = solve(kernel, times, elapsed=2), solve(kernel, times, start=4)

    def within(states):
        return np.array([linalg.expm(generator[np.ix_(states, states)] * t)[0] for t in times])

    assert solution.state_probability.to_numpy() == pytest.approx(within(range(5)), abs=1e-8)
    assert solution.reliability.to_numpy() == pytest.approx(within([0, 1, 2]).sum(axis=1), abs=1e-8)
    assert repair.maintainability.to_numpy() == pytest.approx(1 - within([4, 3]).sum(axis=1), abs=1e-8)
    left, density = within([0, 1, 3, 4]).sum(axis=1), within([0, 1, 3, 4]) @ rates[[0, 1, 3, 4], 2]
    assert solution.first_passage[2].to_numpy() == pytest.approx(1 - left, abs=1e-8)
    assert solution.first_passage_density[2].to_numpy() == pytest.approx(density, abs=1e-7)
    assert solution.first_passage_hazard[2].iloc[:3].tolist() == pytest.approx(density[:3] / left[:3], rel=1e-4)
    failing = within([0, 1, 2]) @ rates[:3, 3:].sum(axis=1) / np.maximum(within([0, 1, 2]).sum(axis=1), 1e-300)
    assert solution.failure_rate.iloc[:3].tolist() == pytest.approx(failing[:3], rel=1e-4, abs=1e-7)
    spent = np.array([linalg.expm(np.block([[generator, np.eye(5)], [np.zeros((5, 10))]]) * t)[0, 5:] for t in times])
    assert (np.abs(solution.time_in_state.to_numpy() - spent) <= 1e-8 * times[:, None]).all()
    assert solution.renewal_function.to_numpy() == pytest.approx(np.eye(5)[0] + spent @ rates, rel=1e-7, abs=1e-8)
    assert solution.average_availability.tolist() == pytest.approx([1, *spent[1:, :3].sum(axis=1) / times[1:]])
    assert solution.mttf == pytest.approx(-linalg.inv(generator[:3, :3])[0].sum(), rel=1e-8)
    assert repair.mttr == pytest.approx(-linalg.inv(generator[3:, 3:])[1].sum(), rel=1e-8)
    assert solution.long_run.to_numpy() == pytest.approx(linalg.expm(generator * 1e5)[0], abs=1e-8)
    assert linalg.expm(generator[:3, :3] * solution.life_quantile(0.3))[0].sum() == pytest.approx(0.7, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_two_solvers_agree_on_random_models(seed):
    rng = np.random.default_rng(seed)
    kernel = random_kernel(rng, ["weibull", "gamma", "lognormal", "rayleigh", "gumbel"])
    options = {"elapsed": seed % 2 * 1.5, "start": {0: 0.7, 1: 0.3}, "targets": [1], "tolerance": 5e-4}
    one, other = (solve(kernel, [0.5, 4, 20], method=method, **options) for method in ("laplace", "time"))
    for measure in ("state_probability", "reliability", "first_passage", "average_availability"):
        assert getattr(one, measure).to_numpy() == pytest.approx(getattr(other, measure).to_numpy(), abs=5e-4)
    assert one.expected_visits.to_numpy() == pytest.approx(other.expected_visits.to_numpy(), abs=5e-4, rel=5e-4)
    assert (one.method, other.method) == ("laplace", "time")


@pytest.mark.parametrize("families", [["weibull", "lognormal", "exponential"], ["power", "pareto", "gamma"]])
@pytest.mark.parametrize("factor", [7.3, 1e-9])
def test_rescaling_all_times_leaves_probabilities_unchanged(families, factor):
    kernel, times = random_kernel(np.random.default_rng(1), families), np.array([0.7, 6])
    scaled = replace(kernel, transitions=[replace(t, law=stretched(t.law, factor)) for t in kernel.transitions])
    one, other = (solve(k, times * f, elapsed=0.2 * f, tolerance=1e-3) for k, f in ((kernel, 1), (scaled, factor)))
    for measure in ("state_probability", "reliability", "long_run"):
        assert getattr(other, measure).to_numpy() == pytest.approx(getattr(one, measure).to_numpy(), abs=1e-7)
    assert other.mttf == pytest.approx(one.mttf * factor)


@pytest.mark.parametrize("method", ["laplace", "time"])
def test_the_number_of_visits_follows_from_sums_of_gamma_times(method):
    solution = solve(cycle(Gamma(2, 1.5), Gamma(2, 0.5)), [3, 9], method=method, tolerance=3e-4)
    # The k-th entry into the second state ends k stays in the first, and k - 1 in the second.
    reached = [np.ones(2)] + [stats.gamma.cdf([3, 9], 2 * k - 0.5, scale=2) for k in (1, 2, 3)]
    for k, (at_least, more) in enumerate(pairwise(reached)):
        assert solution.visit_probability(k)[1].tolist() == pytest.approx(at_least - more, abs=3e-4)
        assert solution.at_most_visits(k)[1].tolist() == pytest.approx(1 - more, abs=3e-4)
    assert solution.first_passage[0].tolist() == pytest.approx(stats.gamma.cdf([3, 9], 2, scale=2), abs=3e-4)


def test_a_regular_cycle_still_swings_after_a_hundred_rounds():
    times, rounds = np.array([40_100.0, 40_300.0]), np.arange(200)[:, None]
    solution = solve(cycle(Gamma(1, 200), Gamma(1, 200)), times)
    begun = np.where(rounds, special.gammainc(np.maximum(400 * rounds, 1), times), 1)
    exact = (begun - special.gammainc(400 * rounds + 200, times)).sum(axis=0)
    assert np.ptp(exact) > 0.005
    assert solution.availability.tolist() == pytest.approx(exact, abs=1e-4)


def test_a_thousand_states():
    births = [Transition(k, k + 1, Weibull(0.25, 1)) for k in range(999)]
    deaths = [Transition(k, k - 1, Exponential(1)) for k in range(1, 999)]
    solution = solve(Kernel(range(1000), births + deaths, [999]), 150, start=500, targets=[960])
    # So far from both ends, the walk is the difference of two Poisson counts.
    walk = stats.skellam(600, 150)
    assert solution.state_probability.iloc[0, 800:960].tolist() == pytest.approx(
        walk.pmf(np.arange(300, 460)), abs=1e-4
    )
    reflected = np.arange(461, 700)
    passed = walk.sf(459) + (walk.pmf(reflected) * 0.25 ** (reflected - 460)).sum()
    assert solution.first_passage.iloc[0, 0] == pytest.approx(passed, abs=1e-4)
    assert solution.mttf == pytest.approx(499 / 3)


def test_mixed_laws_match_a_simulation():
    rng = np.random.default_rng(0)
    kernel = cycle(Empirical((0, 1), (0.2, 1.5)), stats.uniform(1, 1), Pareto(0.5, 2.5))
    level = rng.exponential(size=(5, 400_000))
    stays = [np.minimum(level, 0.2) / 0.2 + np.maximum(level - 0.2, 0) / 1.5, rng.uniform(1, 2, level.shape)]
    ends = np.stack([*stays, 0.5 + 0.5 * rng.pareto(2.5, level.shape)], axis=1).reshape(15, -1).cumsum(axis=0)
    simulated = [np.bincount((ends <= t).sum(axis=0) % 3, minlength=3) / 400_000 for t in (2.5, 7)]
    for method in ("laplace", "time"):
        found = solve(kernel, [2.5, 7], method=method, tolerance=1e-3).state_probability
        assert found.to_numpy() == pytest.approx(np.array(simulated), abs=3e-3)


def test_under_an_age_clock_the_long_run_and_the_passages_match_a_simulation():
    model = machine(
        move("good", "worn", "weibull", 6, 2),
        move("worn", "good", "gamma", 1, 2),
        move("worn", "failed", "weibull", 12, 3, clock="age"),
        move("failed", "good", "exponential", 2, renews=True),
    )
    solution = solve(kernel_of(model), [6], elapsed=1, age=9, tolerance=2e-3, targets=["good"])
    times, states = truth.paths(model, 20_000, 200, np.random.default_rng(0), elapsed=1, age=9)
    spent = np.diff(np.clip(times, 80, 200), axis=0)
    assert solution.long_run.tolist() == pytest.approx(
        [spent[states[:-1] == s].sum() / spent.sum() for s in range(3)], abs=4e-3
    )
    assert solution.first_passage.iloc[0, 0] == pytest.approx(
        ((states == 0) & (times <= 6))[1:].any(axis=0).mean(), abs=0.01
    )
    assert solution.mttf == pytest.approx(np.where(states == 2, times, np.inf).min(axis=0).mean(), rel=0.02)


def test_what_may_never_come_is_infinite_and_what_is_not_known_is_nan():
    moves = [Transition("new", "retired", Exponential(1)), Transition("new", "failed", Exponential(3))]
    solution = solve(Kernel(["new", "retired", "failed"], moves, ["failed"]), [0, 2])
    assert (solution.mttf, solution.life_quantile(0.3), solution.mttr) == (np.inf, np.inf, 0)
    assert solution.life_quantile(0.2) == pytest.approx(0.75 * np.log(5))
    assert solution.long_run.tolist() == pytest.approx([0, 0.75, 0.25])
    assert solution.first_passage_hazard["failed"].tolist() == pytest.approx([4 / 3, 4 / 3])
    assert solution.first_passage_hazard["new"].isna().all()
    down = solve(Kernel(["new", "retired", "failed"], moves, ["failed"]), [0, 2], start="failed")
    assert (down.mttf, down.life_quantile(0.5), down.mttr, *down.availability) == (0, 0, np.inf, 0, 0)
    heavy = solve(cycle(Pareto(1, 0.9), Exponential(1)), 0)
    assert (heavy.mttf, heavy.long_run_availability) == (np.inf, 1)
    aging = [Transition(0, 1, Weibull(4, 2), clock="age"), Transition(1, 0, Exponential(1))]
    assert solve(Kernel([0, 1], aging, [1]), 0).long_run.isna().all()
    assert np.isnan(solve(cycle(Weibull(1, 2), Exponential(1)), 6).failure_rate.iloc[0])


def test_times_come_back_in_the_order_that_they_were_given():
    found = solve(cycle(Exponential(2), Exponential(1)), [3, 0, 1, 3], start=[1, 0]).reliability
    assert found.index.names == ["start", "time"]
    assert found[0].tolist() == pytest.approx(np.exp(-np.array([3, 0, 1, 3]) / 2))
    assert found[1].tolist() == [0] * 4


def test_a_tolerance_that_is_out_of_reach_gives_a_warning_and_an_honest_error():
    solution = solve(cycle(Power(1, 1), Power(1, 1)), 1.7, method="laplace", tolerance=1e-12)
    with pytest.warns(AccuracyWarning, match="the tolerance is 1e-12"):
        first, error = solution.first_passage[0].iloc[0], solution.error
    assert abs(first - (1 - 0.3**2 / 2)) < error < 1e-4


def test_stays_by_entry_age_match_closed_forms():
    times, ouhbi = np.array([0.05, 0.2]), sojourns(kernel_of(OUHBI), [0.05, 0.2])
    over = 1 - np.exp(-(times**2) / 0.009)
    assert ouhbi.kernel["degraded"].to_numpy() == pytest.approx(np.outer(over, [0.1, 0.9]))
    assert ouhbi.conditional["degraded", "failed"].tolist() == pytest.approx(over)
    assert ouhbi.holding["degraded"].tolist() == pytest.approx(over)
    assert ouhbi.rate["degraded", "failed"].tolist() == pytest.approx(200 * times)
    assert ouhbi.conditional_mean.loc["degraded", "working"] == pytest.approx(np.sqrt(0.009 * np.pi) / 2)
    # From age 3, the aging rate is 2 (3 + t) / 25. The other is 2 t / 25, and the stay a cut-off normal time.
    moves = [Transition("a", "b", Weibull(5, 2), clock="age"), Transition("a", "c", Weibull(5, 2))]
    aged, mean = (
        sojourns(Kernel("abc", moves), [2], entry_age=3),
        1.25 * np.sqrt(2 * np.pi) * special.erfcx(0.3 * np.sqrt(2)),
    )
    assert aged.holding["a"].iloc[0] == pytest.approx(1 - np.exp(-0.8))
    assert aged.mean.tolist() == pytest.approx([mean, np.inf, np.inf])
    assert aged.transition_probability.loc["a", "b"] == pytest.approx(0.5 + 0.12 * mean)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [-1]}, "not negative, unlike -1"),
        ({"times": []}, "list of numbers"),
        ({"start": "new"}, "'new' is not one of the states: normal, slight"),
        ({"start": {"normal": 0.5}}, "sum to 1, not 0.5"),
        ({"elapsed": 3, "age": 1}, "age 1 cannot have been in its state for 3"),
        ({"method": "laplace"}, "cannot follow an age clock"),
    ],
)
def test_bad_questions_are_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(kernel_of(truth.PAPER), **{"times": 1} | options)
