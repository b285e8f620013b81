"""What the life models learn from tick to tick, with no rebuild."""

import math

import numpy as np
import pytest
from scipy import sparse

from support import worn
from support.live import without_rebuilds
from support.plant import machine, move
from wearline.connectors.store.results import latest_snapshot
from wearline.models.life.landmarks import Landmarks
from wearline.models.life.learned.life_table import LifeTable

EVENTS = 'schedule.clock = "events"'
PLAIN = machine(move("running", "failed"))


def risk(site, asset):
    return next(1 - row["reliability"] for row in latest_snapshot(site.store) if row["asset"] == asset)


def three_failures_among_twenty():
    born = [(0, f"m{k}", "running", "new") for k in range(20)]
    return (
        born
        + [(day, f"m{k}", "failed") for k, day in enumerate((40, 70, 90))]
        + [(100, "m19", "running", "inspection")]
    )


def test_a_failure_moves_the_next_tick_as_a_fresh_fit_would(plant):
    news = [(101, "m3", "failed"), (102, "m4", "failed")]
    site, fresh = (plant(m=PLAIN, top=EVENTS).add(three_failures_among_twenty()) for _ in range(2))
    site.tick()
    before = risk(site, "m10")
    without_rebuilds(site).add(news).tick()
    fresh.add(news).tick()
    assert risk(site, "m10") == pytest.approx(risk(fresh, "m10"), rel=0.05)
    assert risk(site, "m10") > 1.5 * before


def test_a_failure_counts_once_however_many_ticks_follow(plant):
    site = plant(m=PLAIN, top=EVENTS).add(three_failures_among_twenty())
    site.tick()
    without_rebuilds(site).add([(101, "m3", "failed")]).tick()
    once = risk(site, "m10")
    for k in range(1, 4):
        site.add([(101 + k / 1000, "m3", "failed", "inspection")]).tick()
    assert risk(site, "m10") == pytest.approx(once, rel=0.01)


def test_sudden_failures_raise_the_risk_of_a_class_with_stages_and_a_forest(plant):
    events, left = worn.fleet(12, 10, 0)
    site = plant(m=worn.RAW, top=EVENTS).add(events)
    site.tick()
    soundest, *others = sorted(left, key=left.get, reverse=True)
    before = risk(site, soundest)
    assert site.model()["stages"] > 1
    without_rebuilds(site).add((0.01, name, "failed") for name in others[:4]).tick()
    assert risk(site, soundest) > before + 0.005


def test_a_life_table_that_grows_equals_one_that_is_counted_at_once():
    rng, count = np.random.default_rng(0), 200
    life, groups = rng.exponential(20, count), sparse.csr_array(np.eye(3)[rng.integers(3, size=count)])

    def followed(days):
        failed, zeros = life <= days, np.zeros(count)
        return Landmarks(zeros, zeros, zeros, np.minimum(life, days), failed, np.where(failed, 1, -1), zeros, 1 + zeros)

    early, going = LifeTable.count(groups, followed(15), [10], 2), np.flatnonzero(life > 15)
    grown = early.plus(groups[going], followed(60).take(going), np.full(len(going), 15.0))
    member = groups.toarray().T
    assert (grown.occurrences.sum(axis=1) * grown.sizes[:, 0]) == pytest.approx(member @ (life <= 60), rel=1e-5)
    assert (grown.exposure.sum(axis=1) * grown.sizes[:, 0]) == pytest.approx(member @ np.minimum(life, 60), rel=1e-5)


def test_running_scores_are_those_of_the_forecasts_that_came_true_and_outlive_a_restart(plant):
    site = plant(m=PLAIN, top=EVENTS).add(three_failures_among_twenty())
    site.tick()
    said = risk(site, "m10")
    assert all(model["running_brier"] is None for model in site.model()["models"])
    site.add([(105, "m3", "failed"), (106, "m4", None, "removed"), (110.5, "m19", "running", "inspection")]).tick()
    site.restart()
    scores = {model["name"]: model["running_brier"] for model in site.model()["models"]}
    # Of the 17 that ran, one failed and one was removed. The model by age has nearly all the weight.
    assert scores["age"] == pytest.approx(((1 - said) ** 2 + 15 * said**2) / 16, rel=0.01)
    assert math.isfinite(scores["declared"])
