from itertools import groupby, pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, special, stats

from support import chains
from wearline.models.discrete import (
    DiscreteWeibull,
    Geometric,
    MarkovChain,
    NegativeBinomial,
    Poisson,
    SemiMarkovChain,
    Table,
    Uniform,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UP, FLIP = ["a", "b", "c"], [[0, 1], [1, 0]]
FAMILIES = ["nonparametric", "uniform", "geometric", "poisson", "discrete_weibull", "negative_binomial"]


def windows(count, length, seed, stay=None):
    """Opened at random moments of one long record."""
    whole = chains.sequence(count * (length + 17), np.random.default_rng(seed), stay)
    return [whole[k : k + length] for k in range(17, len(whole), length + 17)]


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (Uniform(7), stats.randint(1, 8).sf),
        (Geometric(0.2), stats.geom(0.2).sf),
        (Poisson(4.5), stats.poisson(4.5, loc=1).sf),
        (NegativeBinomial(0.4, 0.1), stats.nbinom(0.4, 0.1, loc=1).sf),
        (NegativeBinomial(5e3, 0.999), stats.nbinom(5e3, 0.999, loc=1).sf),
        (DiscreteWeibull(0.8, 0.35), lambda x: 0.8 ** (x**0.35)),
        (Table([0.2, 0, 0.8]), lambda x: np.select([x < 1, x < 3], [1, 0.8])),
    ],
)
def test_every_law(law, tail):
    x = np.arange(1.0, 40)
    assert law.survival(x) == pytest.approx(tail(x - 1), rel=1e-9, abs=1e-300)
    assert law.probability(x) == pytest.approx(tail(x - 1) - tail(x), rel=1e-7, abs=1e-15)
    assert (law.probability(0), law.probability(1.5), law.survival(0)) == (0, 0, 1)
    assert law.expectation() == pytest.approx(
        tail(np.arange(1e6 if law.name == "discrete_weibull" else 1e3)).sum(), rel=1e-8
    )
    assert (law.sample(20_000, rng=0)[:, None] > x).mean(axis=0) == pytest.approx(tail(x), abs=0.012)


def test_every_form_of_sequence_gives_the_same_fit():
    texts = ["aabbbacca", "bbcaab", "cab"]
    expected = SemiMarkovChain.fit(texts, states="abc")
    for form in (list, tuple, np.array, pd.Series, pd.Categorical, lambda s: pd.Series(s, dtype="category")):
        assert SemiMarkovChain.fit([form(list(text)) for text in texts]).summary().equals(expected.summary())
        assert SemiMarkovChain.fit(form(list(texts[0]))).transitions.equals(SemiMarkovChain.fit(texts[0]).transitions)
    assert SemiMarkovChain.fit(pd.Series(texts)).summary().equals(expected.summary())
    names = pd.Categorical(["up", "up", "down", "up", "down"], ["up", "idle", "down"])
    assert SemiMarkovChain.fit(names).states == ["up", "down"]
    assert SemiMarkovChain.fit(list(names)).mean_sojourn_times().to_dict() == {"down": 1, "up": 1.5}
    assert MarkovChain.fit(np.array([[2, 2, 10], [10, 2, 2]])).transitions.loc[2].tolist() == [2 / 3, 1 / 3]


def test_each_estimator_of_the_initial_law():
    texts = ["aaaba", "aab", "bab"]
    expected = {"first": 2 / 3, "frequency": 7 / 11, "uniform": 1 / 2, "stationary": 2 / 3}
    for name, share in expected.items():
        assert SemiMarkovChain.fit(texts, "ab", initial=name).initial["a"] == pytest.approx(share)
    # Pairs: aa 3, ab 3, ba 2. After aa come a, b, b; after ab a; after ba b; and bb takes the row of b.
    expected = {
        "first": [2, 0, 1, 0],
        "frequency": [3, 3, 2, 0],
        "product": [49, 28, 28, 16],
        "stationary": [0, 1, 1, 0],
    }
    for name, weights in (expected | {"uniform": [1] * 4}).items():
        assert MarkovChain.fit(texts, "ab", 2, initial=name).initial.tolist() == pytest.approx(
            np.divide(weights, sum(weights))
        )


def test_scores_count_transitions_and_laws():
    text = chains.sequence(3000, np.random.default_rng(0))
    for depends_on, laws in {"both": 12, "to": 4, "none": 1}.items():
        chain = SemiMarkovChain.fit(text, law="discrete_weibull", depends_on=depends_on)
        assert chain.aic() == pytest.approx(2 * (8 + 2 * laws) - 2 * chain.max_log_likelihood)
        assert chain.bic() == pytest.approx(np.log(3000) * (8 + 2 * laws) - 2 * chain.log_likelihood(text))
    markov = MarkovChain("ab", [1, 0], [[0.9, 0.1], [0.3, 0.7]])
    assert markov.bic(["aab", "ba"]) == pytest.approx(2 * np.log(5) - 2 * np.log(0.9 * 0.1 * 0.3))
    assert SemiMarkovChain("ab", [1, 0], FLIP, Uniform(2)).log_likelihood("aaab") == -np.inf


def test_only_the_exact_term_for_a_censored_start_is_unbiased():
    rng = np.random.default_rng(1)
    short = windows(4000, 8, 0, lambda i, j: 1 + rng.poisson(4, len(i)))
    options = {"depends_on": "none", "censored_end": True}
    for law in ("poisson", "nonparametric"):
        exact = SemiMarkovChain.fit(short, law=law, censored_start="exact", **options)
        assert exact.mean_sojourn_times()["a"] == pytest.approx(5, abs=0.08)
    assert SemiMarkovChain.fit(short, law="poisson", censored_start=True, **options).mean_sojourn_times()["a"] > 5.2


@pytest.mark.parametrize("censored_start", [True, "exact"])
def test_a_law_for_each_move_reaches_the_peak_of_the_written_out_likelihood(censored_start):
    rng = np.random.default_rng(2)
    texts = [t.replace("d", "a") for t in windows(150, 9, 3, lambda i, j: 1 + rng.poisson(1 + j, len(i)))]
    runs = [[("abc".index(s), len(list(own))) for s, own in groupby(text)] for text in texts]
    laws = {
        pair: "poisson" if pair[0] < pair[1] else "geometric" for pair in product("abc", repeat=2) if pair[0] != pair[1]
    }
    x, off = np.arange(1, 200)[:, None, None], ~np.eye(3, dtype=bool)
    whole = np.array([(n - 1, i, j) for own in runs for (i, n), (j, _) in pairwise(own[1:])]).T
    first = np.array([(own[0][1] - 1, own[0][0], own[1][0]) for own in runs if len(own) > 1]).T
    last, alone = (np.array([(own[-1][1] - 1, own[-1][0]) for own in runs if (len(own) == 1) == k]).T for k in (0, 1))

    def log_likelihood(theta):
        p, mean = np.zeros((3, 3)), np.ones((3, 3))
        p[off], mean[off] = special.expit(np.outer(theta[:3], [1, -1])).ravel(), np.exp(theta[3:])
        q = p * np.where(np.triu(off), stats.poisson.pmf(x - 1, mean), stats.geom.pmf(x, 1 / (1 + mean)))
        tail = np.cumsum(q[::-1], axis=0)[::-1]
        within = np.cumsum(tail.sum(axis=2)[::-1], axis=0)[::-1]
        terms = [q[tuple(whole)], tail[tuple(first)], tail.sum(axis=2)[tuple(last)]]
        exact = [1 / within[0, first[1]], within[tuple(alone)] / within[0, alone[1]]]
        return np.log(
            np.concatenate(terms + (exact if censored_start == "exact" else [tail.sum(axis=2)[tuple(alone)]]))
        ).sum()

    peak = optimize.minimize(lambda theta: -log_likelihood(theta), np.zeros(9))
    chain = SemiMarkovChain.fit(texts, "abc", laws, censored_start=censored_start, censored_end=True)
    assert chain.max_log_likelihood == pytest.approx(-peak.fun, abs=1e-4)


def test_a_censored_run_can_stretch_a_uniform_law():
    texts, n = ["aab", "ba", *["aaaa"] * 6], np.arange(4, 100)
    chain = SemiMarkovChain.fit(texts, "ab", "uniform", censored_end=True)
    assert chain.sojourns["a", "b"] == Uniform(n[np.argmax(-np.log(n) + 6 * np.log(1 - 3 / n))])


@settings(max_examples=40)
@given(
    st.lists(st.text("abc", min_size=1, max_size=12), min_size=1, max_size=4),
    st.sampled_from(FAMILIES),
    st.sampled_from(["both", "from", "to", "none"]),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore:The fit had not settled")
def test_any_small_record_gives_a_sound_chain(texts, law, depends_on, censored_end):
    chain = SemiMarkovChain.fit([*map(list, texts), list("abca")], "abc", law, depends_on, censored_end=censored_end)
    assert -np.inf < chain.max_log_likelihood <= 1e-9
    band, up = chain.reliability(6, "ab", level=0.9), chain.availability(6, "ab")
    assert (band["low"] <= band["estimate"]).all()
    assert (np.diff(band["estimate"]) <= 1e-12).all()
    assert (band["estimate"] <= up + 1e-12).all()


def test_tiny_reliabilities_keep_their_failure_rate():
    chain = SemiMarkovChain.fit("aab" * 40 + "ab" * 40 + "a", law="geometric")
    rate = chain.failure_rate(200, "a", level=0.95).iloc[[1, 200]]
    assert chain.reliability(200, "a")[200] == pytest.approx(3.0**-200)
    # One p from 80 stays in 201 steps has the variance p² (1 - p) / 80, and a recurs every 2.5 steps.
    assert rate[["estimate", "variance"]].to_numpy() == pytest.approx(np.array([[2 / 3, 2.5 * 4 / 27]] * 2), rel=1e-5)
    assert chain.failure_rate(5, "a", "rg", level=0.95)["variance"][5] == pytest.approx(2.5 * 4 / 3, rel=1e-5)


@pytest.mark.parametrize(("law", "depends_on"), [("nonparametric", "both"), ("nonparametric", "to"), ("poisson", "to")])
def test_intervals_cover(law, depends_on):
    rng, covered = np.random.default_rng(0), []
    true = SemiMarkovChain(
        "abcd", "a", chains.TRANSITIONS, {s: Poisson(1 + j) for j, s in enumerate("abcd")}, depends_on="to"
    )

    def measures(chain, **how):
        curves = (
            chain.availability(9, UP, **how),
            chain.failure_rate(7, UP, **how),
            chain.maintainability(4, "bc", **how),
        )
        return np.concatenate([*(curve.iloc[-1:] for curve in curves), chain.mttf(UP, **how), chain.mttr(UP, **how)])

    expected = measures(true)
    for _ in range(70):
        text = chains.sequence(6000, rng, lambda i, j: 1 + rng.poisson(1 + j))
        _, low, high, _ = measures(SemiMarkovChain.fit(text, law=law, depends_on=depends_on), level=0.95).T
        covered.append((low <= expected) & (expected <= high))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_simulation_follows_the_chain_and_the_seed():
    chain = chains.chain()
    steps = chain.simulate(200_000, rng=0)
    runs = pd.DataFrame([(state, len(list(own))) for state, own in groupby(steps)], columns=["state", "length"])
    for (i, j), own in runs.assign(next=runs["state"].shift(-1)).groupby(["state", "next"])["length"]:
        pair = chains.STATES.index(i), chains.STATES.index(j)
        q, beta = chains.WEIBULLS[pair]
        assert len(own) / (runs["state"] == i).sum() == pytest.approx(chains.TRANSITIONS[pair], abs=0.02)
        assert (own > 3).mean() == pytest.approx(q ** (3**beta), abs=0.03)
    first, again = (chain.simulate([1, 50], rng=4) for _ in range(2))
    assert [part.tolist() for part in first] == [["a"], again[1].tolist()]
    rows = [[0.9, 0.1], [0.2, 0.8], [0.5, 0.5], [0.7, 0.3]]
    walk = MarkovChain([0, 1], {(1, 0): 1}, rows).simulate(60_000, rng=0)
    assert walk[:2].tolist() == [1, 0]
    assert pd.Series(walk[2:]).groupby(2 * walk[:-2] + walk[1:-1]).mean().tolist() == pytest.approx(
        np.array(rows)[:, 1], abs=0.02
    )


def test_what_may_never_happen_is_infinite():
    rows = [[0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]]
    chain = SemiMarkovChain("abcd", "a", rows, Geometric(0.5))
    assert (chain.mttf(UP).tolist(), chain.mttr(UP).tolist()) == ([np.inf] * 3, [2])
    assert chain.stationary().tolist() == [0, 0.5, 0.5, 0]


def test_a_plot_shows_the_law_beside_the_stays():
    ax = SemiMarkovChain.fit("aabababaaab", law="geometric").plot("a", "b", k=3, ax=Figure().subplots())
    assert [bar.get_height() for bar in ax.patches] == [0.5, 0.25, 0.25]
    assert ax.lines[0].get_ydata() == pytest.approx(stats.geom(4 / 7).pmf([1, 2, 3]))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SemiMarkovChain("ab", "a", [[0, 1], [0.9, 0]], Uniform(2)), "row of 'b' in transitions sums to 0.9"),
        (lambda: SemiMarkovChain("ab", "a", [[0, 1], [0, 0]], Uniform(2)), "'b' is never left"),
        (lambda: SemiMarkovChain("ab", "a", [[0, 1], [0, 1]], Uniform(2)), "'b' is never left"),
        (lambda: SemiMarkovChain("ab", "a", [[0, 1], [1]], Uniform(2)), "2 rows of 2 chances"),
        (lambda: SemiMarkovChain("ab", [0.5, 0.4], FLIP, Uniform(2)), "sum to 1, not 0.9"),
        (lambda: SemiMarkovChain("ab", "a", FLIP, {("a", "b"): Uniform(2)}), "no law is given for 'b' → 'a'"),
        (lambda: SemiMarkovChain("ab", "a", FLIP, {("a", "x"): Uniform(2)}), "'x' is not one of the states: a, b"),
        (lambda: SemiMarkovChain("ab", "a", FLIP, Uniform(2)).reliability(3, ["on"]), "'on' is not one of the states"),
        (lambda: SemiMarkovChain("ab", "a", FLIP, Uniform(2)).mttf("a", level=0.9), "only a fitted chain"),
        (lambda: SemiMarkovChain.fit(["abab", "abxa"], "ab"), "step 2 of sequence 1: 'x' is not one of the states"),
        (lambda: SemiMarkovChain.fit(["a", "b", "broken", "a"], "ab"), "step 2: 'broken' is not one of the states"),
        (lambda: SemiMarkovChain.fit("ababcc"), "'c' is never left"),
        (lambda: SemiMarkovChain.fit(["a", None, "b"]), "step 1 is missing"),
        (lambda: SemiMarkovChain.fit(["up", "down", "up"]), "Give states= to tell which"),
        (lambda: SemiMarkovChain.fit("abab", law="weibull"), "law must be one of nonparametric, uniform"),
        (lambda: MarkovChain("ab", [1, 0, 0, 0], [[1, 0], [1, 0], [0.6, 0.6], [0, 1]]), r"row of \('b', 'a'\)"),
        (lambda: MarkovChain("ab", "a", np.eye(2)).stationary(), "'a' and 'b' never lead to each other"),
        (lambda: MarkovChain.fit("aabc"), "'c' is never left"),
        (lambda: Geometric(0), "p must be above 0"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
