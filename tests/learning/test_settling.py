"""Assets that enter at a known age, and what it takes for a class to be called settled."""

import math
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support.live import model_in
from support.plant import machine, microseconds, move
from wearline.models.life.declared import fitting
from wearline.pipeline.learning.summary import has_moved
from wearline.pipeline.monitoring import tracker

CASES = Path(__file__).parent / "cases"


def case(plant, name, history):
    site = plant(**tomllib.loads((CASES / name / "plant.toml").read_text())["classes"])
    site.load(CASES / name / history)
    return site


def test_assets_that_enter_by_inspection_are_learned_on_their_age(plant):
    site = case(plant, "age-clock", "history.csv")
    model = site.model()
    failure = model["transitions"][0]
    assert (failure["scale"], failure["shape"]) == pytest.approx((60, 2), rel=0.05)
    assert model["settled"] and not model["notes"]
    # Installed on 31 May 1952, and asked on 22 November 2009.
    row, age = next(row for row in site.status() if row["asset"] == "p-0"), 57.48
    assert row["reliability"] == pytest.approx(math.exp((age / 60) ** 2 - ((age + 4) / 60) ** 2), abs=0.01)


@pytest.mark.parametrize("first", [(0, "a", "up", "inspection"), (0, "a", "up", "change")])
def test_the_age_counts_however_an_asset_enters(plant, first):
    ageing = machine(move("up", "down", "weibull", 100, 2, clock="age"), move("down", "up", "exponential", 0.1))
    site = plant(m=ageing | {"learn": False}).add([(*first, {"installed": microseconds(-80)})])
    assert site.status(at=0)[0]["reliability"] == pytest.approx(math.exp(0.8**2 - 0.9**2), abs=0.002)


def test_random_grades_are_not_settled_and_not_rebuilt_again(plant, monkeypatch):
    rebuilt, real = [], tracker.rebuild
    monkeypatch.setattr(tracker, "rebuild", lambda *given: rebuilt.append(1) or real(*given))
    site = case(plant, "random-grades", "grades.csv")
    for _ in range(2):
        model = site.model()
        assert not model["settled"] and not model["converged"]
        assert any("The data do not settle the model" in note for note in model["notes"])
    assert len(rebuilt) == 1
    assert has_moved(model | {"settled": True}, model) and not has_moved(model, model)


@pytest.mark.parametrize(("chance_of_a_change", "settled"), [(0.5, False), (0.15, True)])
def test_grades_settle_the_rates_only_if_one_tells_of_the_next(plant, chance_of_a_change, settled):
    flips = np.random.default_rng(0).random((40, 6)) < chance_of_a_change
    flips[::2, 0] ^= True
    grades = np.array(["good", "poor"])[flips.cumsum(axis=1) % 2]
    site = plant(m=machine(move("good", "poor", "exponential"), move("poor", "good", "exponential"), announced=[]))
    site.add([(10 * k, f"a{a}", str(grade), "inspection") for (a, k), grade in np.ndenumerate(grades)])
    assert site.model()["settled"] is settled


def test_a_fit_that_was_stopped_is_not_stored_as_settled(plant, monkeypatch):
    fits, real = [], fitting.fit

    def stopped(*given, **options):
        fits.append(replace(real(*given, **options), converged=False))
        return fits[-1]

    monkeypatch.setattr(fitting, "fit", stopped)
    site = plant(m=machine(move("up", "down", "exponential")))
    site.add([event for k in range(1, 6) for event in ((0, f"a{k}", "up", "new"), (k, f"a{k}", "down"))])
    model = model_in(site.tick())
    for _ in range(2):
        site.tick()
    assert not model["settled"] and any("did not fully converge" in note for note in model["notes"])
    assert site.sql("SELECT settled FROM estimates") == [(False,)]
    assert len(fits) == 1
