"""One list of checks runs on every law. The expected values are scipy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from wearline.models import (
    Empirical,
    ErlangTruncatedExponential,
    Exponential,
    Gamma,
    Gumbel,
    Kernel,
    Law,
    Lognormal,
    Maximum,
    Minimum,
    Pareto,
    Power,
    Rayleigh,
    Transition,
    Weibull,
    solve,
)
from wearline.models.laws import FAMILIES, after, as_law, make_law

CHANCES = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])
TWINS = {
    "exponential": lambda scale, shape: stats.expon(scale=scale),
    "rayleigh": lambda scale, shape: stats.rayleigh(scale=scale),
    "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda scale, shape: stats.lognorm(shape, scale=scale),
    "gamma": lambda scale, shape: stats.gamma(shape, scale=scale),
    "power": lambda scale, shape: stats.powerlaw(shape, scale=scale),
    "pareto": lambda scale, shape: stats.pareto(shape, scale=scale),
    "erlang_truncated_exponential": lambda scale, shape: stats.expon(scale=scale / (1 - np.exp(-shape))),
    "empirical": lambda scale, shape: stats.expon(scale=scale),
}


class Fisk(Law):
    """A user's own law, with only what must be given."""

    name = "fisk"

    def cumulative_hazard(self, t):
        return np.log1p(np.asarray(t, float) ** 3)

    def inverse_cumulative_hazard(self, hazard):
        return np.expm1(hazard) ** (1 / 3)


class Later:
    """A scipy distribution, given that it has passed a point, and counted from there."""

    def __init__(self, whole, point):
        self.whole, self.point, self.left = whole, point, whole.sf(point)

    def sf(self, t):
        return self.whole.sf(t + self.point) / self.left

    def pdf(self, t):
        return self.whole.pdf(t + self.point) / self.left

    def ppf(self, p):
        return self.whole.isf((1 - p) * self.left) - self.point

    def mean(self):
        return integrate.quad(self.sf, 0, np.inf)[0]


LAWS = [
    (Exponential(3), stats.expon(scale=3)),
    (Rayleigh(3), stats.rayleigh(scale=3)),
    (Weibull(330, 0.4), stats.weibull_min(0.4, scale=330)),
    (Weibull(28, 12), stats.weibull_min(12, scale=28)),
    (Lognormal(0.7, 2), stats.lognorm(2, scale=0.7)),
    (Gamma(0.5, 0.6), stats.gamma(0.6, scale=0.5)),
    (Power(100, 1.5), stats.powerlaw(1.5, scale=100)),
    (Pareto(2, 1.3), stats.pareto(1.3, scale=2)),
    (ErlangTruncatedExponential(2, 0.5), stats.expon(scale=2 / (1 - np.exp(-0.5)))),
    (Gumbel(2, 30), stats.gumbel_r(60, 2)),
    (Gumbel(2, 0.5), Later(stats.gumbel_r(1, 2), 0)),
    (Empirical((0, 2), (0.5, 0.5)), stats.expon(scale=2)),
    (Minimum(Weibull(8, 3), 8), stats.weibull_min(3, scale=4)),
    (Maximum(Weibull(8, 2), 0.4), stats.exponweib(0.4, 2, scale=8)),
    (Maximum(stats.uniform(0, 5), 2.5), stats.powerlaw(2.5, scale=5)),
    (after(Weibull(10, 2.5), 7), Later(stats.weibull_min(2.5, scale=10), 7)),
    (Fisk(), stats.fisk(3)),
    (as_law(stats.Normal(mu=10, sigma=1)), stats.norm(10, 1)),
    *((as_law(twin), twin) for twin in (stats.invgauss(0.5, scale=4), stats.uniform(2, 3), stats.lomax(2.5, scale=9))),
]


@pytest.mark.parametrize(("law", "twin"), LAWS, ids=[getattr(law, "name", "") for law, _ in LAWS])
def test_every_law(law, twin):
    times = twin.ppf(CHANCES)
    assert law.survival(times) == pytest.approx(1 - CHANCES, rel=1e-7)
    assert law.cdf(times) == pytest.approx(CHANCES, rel=1e-6)
    assert law.quantile(CHANCES) == pytest.approx(times, rel=1e-6)
    assert law.density(times) == pytest.approx(twin.pdf(times), rel=1e-6)
    assert law.hazard(times) == pytest.approx(twin.pdf(times) / twin.sf(times), rel=1e-6)
    assert law.mean() == pytest.approx(twin.mean(), rel=1e-7)
    assert law.survival(times[4] - times[2], elapsed=times[2]) == pytest.approx(0.1 / 0.7)
    assert (law.survival(0), law.cdf(-1), law.density(-1)) == (1, 0, 0)
    assert law.cumulative_hazard(np.ones((2, 3))).shape == (2, 3)
    assert stats.kstest(law.sample(2000, rng=1), lambda t: 1 - twin.sf(t)).pvalue > 0.001
    far = law.cumulative_hazard(np.geomspace(times[-1], 1e12 * times[-1], 200))
    assert np.isfinite(far).all()
    assert (np.diff(far) > 0).all()
    one_stay = solve(Kernel(["up", "down"], [Transition("up", "down", law)], ["down"]), times[1:5])
    assert one_stay.reliability.tolist() == pytest.approx(1 - CHANCES[1:5], abs=1e-4)


@given(st.sampled_from(sorted(set(FAMILIES) - {"gumbel"})), st.floats(1e-3, 1e5), st.floats(0.3, 15))
def test_parameters_mean_what_they_do_in_scipy(family, scale, shape):
    law, times = make_law(family, scale, shape), TWINS[family](scale, shape).ppf(CHANCES)
    assert law.survival(times) == pytest.approx(1 - CHANCES, rel=1e-7)
    assert law.quantile(CHANCES) == pytest.approx(times, rel=1e-7)


@given(st.sampled_from(FAMILIES), st.floats(0.3, 50))
def test_the_hazard_stays_finite_and_rising_far_into_the_tail(family, shape):
    hazard = make_law(family, 1.0, shape).cumulative_hazard(np.geomspace(2 * shape + 2, 1e12, 200))
    assert np.isfinite(hazard).all()
    assert (np.diff(hazard) > 0).all()


def test_a_gamma_tail_beyond_underflow_matches_the_erlang_formula():
    t = np.array([50.0, 200.0, 5000.0])
    exact = t - np.log(1 + t + t**2 / 2)
    assert Gamma(1, 3).cumulative_hazard(t) == pytest.approx(exact, rel=1e-12)
    assert Gamma(1, 3).inverse_cumulative_hazard(exact) == pytest.approx(t, rel=1e-9)


def test_a_heavy_tail_has_no_mean():
    assert Pareto(1, 1).mean() == as_law(stats.lomax(0.8)).mean() == np.inf


def test_an_empirical_law_keeps_its_last_rate():
    law = Empirical((0, 2), (0.5, 3))
    assert law.cumulative_hazard([1, 2, 4]) == pytest.approx([0.5, 1, 7])
    assert law.inverse_cumulative_hazard([0.5, 7]) == pytest.approx([1, 4])


def test_an_empirical_law_from_a_sample_runs_through_the_drops_of_kaplan_and_meier():
    rng = np.random.default_rng(0)
    lives, watched = rng.weibull(2, 80).round(1) + 0.1, rng.exponential(2, 80)
    seen = stats.CensoredData.right_censored(np.minimum(lives, watched), lives > watched)
    drops, steps = np.unique(lives[lives <= watched]), stats.ecdf(seen).sf.evaluate
    law = Empirical.from_sample(np.minimum(lives, watched), lives <= watched)
    assert law.survival(drops) == pytest.approx((steps(drops - 1e-9) + steps(drops)) / 2)


def test_the_negative_part_of_a_distribution_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="negative with a chance of 0.16"):
        law = Transition("up", "down", stats.norm(1, 1)).law
    assert law.mean() == pytest.approx(stats.truncnorm(-1, np.inf, 1, 1).mean())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Weibull(1, 0), "shape must be a positive"),
        (lambda: Kernel(["up", "down"], [Transition("up", "gone", Exponential(1))]), "'gone' is not one of the states"),
        (lambda: Transition("a", "b", stats.poisson(3)), "discrete"),
        (lambda: Transition("a", "b", stats.gamma), "give the law its parameters"),
        (lambda: Transition("a", "b", stats.gamma(-1)), "one valid value"),
        (lambda: Transition("a", "b", stats.norm(-3)), "mostly negative"),
        (lambda: Transition("a", "b", 3.0), "neither a wearline law"),
        (lambda: Empirical.from_sample([1, 2], False), "at least one stay that ended"),
    ],
)
def test_bad_models_are_refused_by_name(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()
