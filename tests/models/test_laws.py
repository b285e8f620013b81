import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.truth import distribution
from wearline.models import Empirical, Exponential, Gamma, Kernel, Transition, Weibull
from wearline.models.laws import make_law

families = st.sampled_from(["exponential", "weibull", "lognormal", "gamma", "power"])


@given(families, st.floats(1e-3, 1e5), st.floats(0.3, 15))
def test_parameters_mean_what_they_do_in_scipy(family, scale, shape):
    law, reference = make_law(family, scale, shape), distribution({"law": family, "scale": scale, "shape": shape})
    chances = np.array([1e-6, 0.01, 0.5, 0.9, 0.9999])
    times = reference.ppf(chances)
    assert law.survival(times) == pytest.approx(1 - chances, rel=1e-7)
    assert law.quantile(chances) == pytest.approx(times, rel=1e-7)


@given(families, st.floats(0.3, 50))
def test_the_hazard_stays_finite_and_rising_far_into_the_tail(family, shape):
    hazard = make_law(family, 1.0, shape).cumulative_hazard(np.geomspace(2 * shape + 2, 1e12, 200))
    assert np.isfinite(hazard).all()
    assert (np.diff(hazard) > 0).all()


def test_a_gamma_tail_beyond_underflow_matches_the_erlang_formula():
    t = np.array([50.0, 200.0, 5000.0])
    exact = t - np.log(1 + t + t**2 / 2)
    assert Gamma(1, 3).cumulative_hazard(t) == pytest.approx(exact, rel=1e-12)
    assert Gamma(1, 3).inverse_cumulative_hazard(exact) == pytest.approx(t, rel=1e-9)


def test_an_empirical_law_keeps_its_last_rate():
    law = Empirical((0, 2), (0.5, 3))
    assert law.cumulative_hazard([1, 2, 4]) == pytest.approx([0.5, 1, 7])
    assert law.inverse_cumulative_hazard([0.5, 7]) == pytest.approx([1, 4])


def test_bad_models_are_refused_by_name():
    with pytest.raises(ValueError, match="shape must be a positive"):
        Weibull(1, 0)
    with pytest.raises(ValueError, match="'gone' is not one of the states"):
        Kernel(["up", "down"], [Transition("up", "gone", Exponential(1))], ["down"])
