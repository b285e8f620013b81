"""The scores and baselines, against closed forms, hand-worked cases and scipy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from support.conformance import filtered, predicted, rows_for
from support.histories import dataset, spec_of
from support.plant import machine, move
from wearline.models.evaluation import life_scores, scores
from wearline.models.evaluation.drift import DriftStream, Period
from wearline.models.evaluation.scores import Outcomes
from wearline.models.life.baseline import WeibullLife
from wearline.models.life.figures import life_quantiles, reliability_at

INF = np.inf


def outcomes(*rows):
    return Outcomes(*np.array(rows, float).T)


def censored(life, lost_at, room=INF):
    seen = np.minimum(lost_at, room)
    return Outcomes(np.minimum(life, seen), np.where(life <= seen, life, INF), np.broadcast_to(room, life.shape))


def test_the_weight_of_a_lost_case_passes_to_those_followed_longer():
    found = scores.weigh(outcomes((1, 1, 20), (2, INF, 20), (3, 3, 20), (20, INF, 20), (4, 4, 5)), 10)
    assert found.weight == approx([1, 0, 1.5, 1.5, 0])
    assert list(found.due) == [True] * 4 + [False]
    assert found.mean(found.failed) == approx(1 - 3 / 4 * 1 / 2)


def test_early_failures_alone_are_not_scored():
    assert not scores.weigh(outcomes((1, 1, 20), (2, INF, 20), (3, INF, 20)), 10).weight.any()


def test_a_failure_between_inspections_counts_by_the_share_before_the_horizon():
    assert list(scores.weigh(outcomes((8, 16, 30), (2, 10, 30), (10, 12, 30)), 10).failed) == [0.25, 1, 0]


def test_censoring_leaves_the_brier_score_and_the_life_errors_at_their_closed_forms():
    random = np.random.default_rng(1)
    seen = censored(random.exponential(10, 100_000), random.exponential(8, 100_000))
    weighed, p = scores.weigh(seen, 10), 1 - np.exp(-1)
    risk = np.full(100_000, p)
    assert weighed.mean(scores.brier_losses(risk, weighed.failed)) == approx(p * (1 - p), abs=0.003)
    (band,) = scores.calibration(risk, weighed)
    assert (band.low, band.observed) == (0.6, approx(p, abs=0.01))
    errors = life_scores.horizon_scores(risk, np.full(100_000, INF), seen.life, [], 10, weighed)
    assert errors.bias == errors.mae == approx(10 - 10 * p, rel=0.02)
    assert errors.rmse == approx(10 * (1 - 2 / np.e) ** 0.5, rel=0.02)


def test_true_quantiles_cover_nine_tenths_though_many_lives_are_open():
    random = np.random.default_rng(2)
    scale = random.uniform(5, 20, 100_000)
    seen = censored(random.exponential(scale), random.exponential(60, 100_000), random.uniform(0, 50, 100_000))
    found = life_scores.life_scores(-np.outer(scale, np.log([0.95, 0.5, 0.05])), seen, [])
    assert [found.below_p05, found.above_p95, found.cover] == approx([0.05, 0.05, 0.9], abs=0.006)


def test_profiles_and_warnings_of_two_lives():
    run, life = np.array([0, 1, 0, 1, 0, 1, 2]), np.array([100, 40, 50, 20, 10, 5, INF])
    median, risk = np.array([50, 40, 55, 30, 10, 20, 9]), np.array([0.6, 0, 0.1, 0.2, 0.9, 0.4, 0.7])
    lives = life_scores.ended_lives(run, life)
    seen = censored(life, INF, 200)
    found = life_scores.life_scores(np.outer(median, [0.5, 1, 2]), seen, lives)
    assert (found.alpha_lambda, found.alpha_lambda_lives, found.prognostic_horizon) == (0.5, 2, (50 + 0) / 2)
    assert found.cumulative_relative_accuracy == approx((2.4 / 3 + 1.5 / 3) / 2)
    found = life_scores.horizon_scores(risk, median, life, lives, 15, scores.weigh(seen, 15))
    assert (found.warned, found.warning_time, found.false_warnings) == (0.5, 10, approx(2 / 3))


def test_repeating_an_assets_forecasts_does_not_narrow_the_interval():
    values = np.random.default_rng(3).normal(size=12)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    found = scores.interval_of_mean(np.repeat(values, 50), np.ones(600), np.repeat(np.arange(12), 50))
    assert found == approx(tuple(expected), abs=0.05)


@pytest.mark.parametrize("gap", [0, 20])
def test_the_weibull_baseline_against_scipy(gap):
    life = 50 * np.random.default_rng(4).weibull(2.5, 400)
    ended = life[life < 60]
    low = ended // gap * gap if gap else ended
    given = {"interval": np.c_[low, low + gap]} if gap else {"uncensored": ended}
    still_up = np.full(400 - len(ended), 60.0)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(right=still_up, **given), floc=0)
    events = [(-60, f"m{k}", "up", "new") for k in range(400)]
    events += [(0, f"m{k}", "up", "inspection") for k in range(len(ended), 400)]
    for k, time in enumerate(low - 60):
        events += [
            (time, f"m{k}", "up", "inspection"),
            (time + gap, f"m{k}", "down", "inspection" if gap else "change"),
        ]
    law, found = weibull_baseline(events, [(-30, "a", "up", "new"), (0, "a", "up", "inspection")], announced=[])
    assert (law.scale, law.shape) == approx((scale, shape), rel=0.005)
    true = stats.weibull_min(law.shape, scale=law.scale)
    assert life_quantiles(found)[0, 1] == approx(true.isf(true.sf(30) / 2) - 30, rel=1e-3)
    assert reliability_at(found, np.array([[10.0]])) == approx(true.sf(40) / true.sf(30))


def weibull_baseline(events, running, **settings):
    """Fitted to the events, and its prediction for the assets that are `running`."""
    spec = spec_of(machine(move("up", "down"), **settings))
    law = WeibullLife.fit(spec, dataset(spec, events, 0))
    return law, predicted(law, filtered(law, rows_for(law, running, spec)))


@pytest.mark.parametrize("lives", [[0, 0, 0], [5, 5, 5, 5], [1e-9, 1, 1e9]])
def test_odd_lives_give_a_finite_baseline(lives):
    starts = [(-life, f"m{k}", "up", "new") for k, life in enumerate(lives)]
    _, found = weibull_baseline(starts + [(0, asset, "down") for _, asset, *_ in starts], starts)
    assert np.isfinite(found.survival).all() and np.isfinite(life_quantiles(found)).all()


def drift_in(factors, seed, assets=100):
    """Each asset is given a risk of 5%, and fails `factor` times as often."""
    random, risk = np.random.default_rng(seed), np.full(assets, 0.05)
    stream = DriftStream()
    for factor in factors:
        stream.update(Period(risk, 1.0 * (random.random(assets) < risk * factor), np.ones(assets)))
    return stream.episodes


def test_a_right_model_seldom_drifts():
    assert sum(bool(drift_in([1] * 50, seed)) for seed in range(50)) <= 7


@pytest.mark.parametrize(("factor", "direction"), [(2.5, "more"), (0.3, "fewer")])
def test_drift_is_found_and_cleared(factor, direction):
    (episode,) = drift_in([1] * 20 + [factor] * 15 + [1] * 20, 0)
    assert episode.direction == direction and episode.began <= episode.found
    assert 20 <= episode.found < 30 and 35 <= episode.cleared < 50


def test_a_model_that_was_always_wrong_drifts_but_one_bad_period_or_a_small_error_does_not():
    assert [episode.cleared for episode in drift_in([3] * 60, 0)] == [None]
    assert not drift_in([1] * 5 + [10] + [1] * 5, 0, assets=2000)
    assert not drift_in([1.2] * 50, 0, assets=2000)
