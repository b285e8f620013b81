"""Fitting a subclass of Law. Expected values come from scipy and from closed forms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wearline.models import Law, Weibull, fit
from wearline.models.discrete import Geometric, SemiMarkovChain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LIVES = stats.fisk(3, scale=4000).rvs(200, random_state=np.random.default_rng(0))
STAYS = pd.DataFrame({"state": "up", "next": "down", "duration": LIVES})


class LogLogistic(Law):
    def __init__(self, median, steepness):
        self.median, self.steepness = median, steepness

    def cumulative_hazard(self, t):
        return np.log1p(np.divide(t, self.median) ** self.steepness)

    def inverse_cumulative_hazard(self, hazard):
        return self.median * np.expm1(hazard) ** (1 / self.steepness)


class Misnamed(Weibull):
    def cumulative_hazard(self, t):
        return LogLogistic(self.scale, self.shape).cumulative_hazard(t)

    def inverse_cumulative_hazard(self, hazard):
        return LogLogistic(self.scale, self.shape).inverse_cumulative_hazard(hazard)


class Choosy(LogLogistic):
    def __init__(self, median, steepness=2.0):
        if steepness <= 1:
            raise ValueError("there is no mean")
        super().__init__(median, steepness)


@dataclass(frozen=True)
class Monomial(Law):
    rate: float
    power: int = 2

    def cumulative_hazard(self, t):
        return self.rate * np.power(t, self.power)

    def inverse_cumulative_hazard(self, hazard):
        return np.divide(hazard, self.rate) ** (1 / self.power)


@pytest.mark.parametrize("law", [LogLogistic, LogLogistic(1e7, 0.3), Misnamed, Choosy])
def test_an_own_law_reaches_the_peak_that_scipy_finds(law):
    shape, _, scale = stats.fisk.fit(LIVES, 3, floc=0, scale=4000)
    found = fit(STAYS, law, down=["down"])
    assert sorted(found.parameters) == pytest.approx([shape, scale], rel=1e-3)
    assert found.aic == pytest.approx(4 - 2 * stats.fisk(shape, scale=scale).logpdf(LIVES).sum(), abs=1e-3)
    # The information of a log-logistic sample on the logarithm of its median is n × shape² / 3.
    assert found.summary()["error"].max() == pytest.approx(scale * np.sqrt(3 / 200) / shape, rel=0.1)


def test_an_own_law_has_bands():
    band = fit(STAYS, LogLogistic, down=["down"]).bands("reliability", 4000, draws=39, rng=0).iloc[0]
    # At the median, that error of the logarithm gives the reliability one of √(3 / n) / 4.
    assert band["low"] < band["estimate"] < band["high"]
    assert band["high"] - band["low"] == pytest.approx(2 * 1.96 * np.sqrt(3 / 200) / 4, rel=0.35)


def test_what_is_not_fitted_is_named():
    with pytest.warns(UserWarning, match="The power of up → down is kept"):
        law = fit(STAYS, Monomial).kernel.transitions[0].law
    assert (law.rate, law.power) == (pytest.approx(200 / (LIVES**2).sum(), rel=1e-4), 2)

    class Secretive(LogLogistic):
        def __init__(self, years):
            super().__init__(years * 365, 3)

    with pytest.warns(UserWarning, match="kept as it was given, not fitted"):
        fit(STAYS, Secretive(10))


def test_own_laws_that_cannot_be_fitted_are_refused():
    class InYears(LogLogistic):
        def __init__(self, median):
            super().__init__(median * 365, 3)

    class Mine(Geometric):
        pass

    with pytest.raises(ValueError, match="does not keep its arguments as they came"):
        fit(STAYS, InYears(10))
    inspections = pd.DataFrame({"time": [0, 1, 2], "state": ["good", "good", "worn"]})
    with pytest.raises(ValueError, match="where moves are hidden"):
        fit(inspections, Misnamed, kind="inspection")
    for law in (Mine, Mine(0.5)):
        with pytest.raises(ValueError, match="law must be"):
            SemiMarkovChain.fit("aabbbaab", law=law)
