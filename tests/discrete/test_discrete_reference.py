import numpy as np
import pytest

from support.papers import reference
from wearline.models.discrete import MarkovChain, SemiMarkovChain, Table
from wearline.models.discrete.laws import FAMILIES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def close(expected, tolerance=1e-7):
    return pytest.approx(np.array(expected, float), abs=tolerance, rel=tolerance)


def laws(sojourns):
    return {(s["from"], s["to"]): FAMILIES.get(s["law"], Table)(**s["parameters"]) for s in sojourns}


def measures(chain, k, up):
    return {
        "reliability": lambda **how: chain.reliability(k, up, **how),
        "availability": lambda **how: chain.availability(k, up, **how),
        "maintainability": lambda: chain.maintainability(k, up),
        "failure_rate_bmp": lambda: chain.failure_rate(k, up),
        "failure_rate_rg": lambda: chain.failure_rate(k, up, kind="rg"),
        "mttf": lambda **how: chain.mttf(up, **how),
        "mttr": lambda: chain.mttr(up),
        "kernel": lambda: chain.kernel(min(k, 8)),
        "mean_sojourn_times": chain.mean_sojourn_times,
        "mean_recurrence_times": chain.mean_recurrence_times,
        "stationary": chain.stationary,
    }


@pytest.mark.parametrize("number", range(14))
def test_specified(number):
    case = reference("discrete.json")["specified"][number]
    parts = case["states"], case["initial"], case["transitions"], laws(case["sojourns"])
    found = measures(SemiMarkovChain(*parts), case["k"], case["up"])
    assert found.keys() == case["expected"].keys()
    for name, expected in case["expected"].items():
        assert np.asarray(found[name]()) == close(expected), name


@pytest.mark.parametrize("number", range(18))
def test_fitted(number):
    case = reference("discrete.json")["fitted"][number]
    options = {name: case[name] for name in ("states", "law", "depends_on", "censored_start", "censored_end")}
    chain, expected = SemiMarkovChain.fit(case["sequences"], **options), case["expected"]
    tolerance = 1e-3 if case["optimised"] else 1e-7
    assert -1e-3 < chain.max_log_likelihood - expected["log_likelihood"] < (0.05 if case["optimised"] else 1e-5)
    assert chain.transitions.to_numpy() == close(expected["transitions"], tolerance)
    assert chain.kernel(8) == close(expected["kernel"], tolerance)
    assert chain.initial.to_numpy() == close(expected["initial"])
    given = SemiMarkovChain(case["states"], expected["initial"], expected["transitions"], laws(expected["sojourns"]))
    censoring = {name: case[name] for name in ("censored_start", "censored_end")}
    assert given.log_likelihood(case["sequences"], **censoring) == close(expected["log_likelihood"])
    assert chain.sojourns.keys() == given.sojourns.keys()
    if "up" in case:
        assert chain.kernel_variance(8) == close(expected["kernel_variance"])
        for name in ("reliability", "availability", "mttf"):
            band = measures(chain, case["k"], case["up"])[name](level=0.95)
            assert band["estimate"].to_numpy() == close(expected[name])
            assert band["variance"].to_numpy() == close(expected[f"{name}_variance"])


@pytest.mark.parametrize("number", range(5))
def test_markov(number):
    case = reference("discrete.json")["markov"][number]
    chain, expected = MarkovChain.fit(case["sequences"], states=case["states"], order=case["order"]), case["expected"]
    assert chain.transitions.to_numpy() == close(expected["transitions"])
    assert chain.max_log_likelihood == close(expected["log_likelihood"])
    assert chain.stationary().to_numpy() == close(expected["stationary"])
