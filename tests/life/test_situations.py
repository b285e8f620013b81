"""Quick forms of benchmarks/plants.py, on seeds of their own."""

import pandas as pd
import pytest

from support import situations
from support.plants import FAULTS, MONTHS, PHYSICS, TEN_YEARS, wearing_plant

SEED = 7000


@pytest.mark.parametrize(("k", "physics"), list(enumerate(PHYSICS)))
def test_a_machine_about_to_fail_is_flagged_and_dated_by_its_limit(k, physics):
    row = situations.about_to_fail(SEED + k, physics, (MONTHS, TEN_YEARS)[k % 2], k % 3, fails_at=True).iloc[0]
    assert row["flagged"] and row["risk"] > 0.5


def test_it_is_flagged_with_neither_a_limit_nor_a_failure():
    assert situations.about_to_fail(SEED, "gamma", TEN_YEARS, 0, fails_at=False)["flagged"].all()


def test_a_few_failures_show_the_level():
    rows = pd.concat(situations.about_to_fail(SEED + k, p, MONTHS, 3, False) for k, p in enumerate(PHYSICS[:4]))
    assert (rows["risk"] > 0.5).sum() >= 3


def test_acting_on_warnings_does_not_make_it_optimistic():
    assert situations.worn_after_replacements(SEED, "gamma", MONTHS, 0.9)["early"].mean() <= 0.15


def test_a_signal_that_never_mattered_is_flagged():
    assert situations.failing_in_a_new_way(SEED, "wiener", MONTHS)["flagged"].mean() >= 0.7


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_sensor_is_flagged_and_neither_reassures_nor_alarms(fault):
    rows = situations.with_a_faulty_sensor(SEED, "gamma", MONTHS, fault)
    assert rows["flagged"].mean() >= 0.9 and rows["early"].mean() <= 0.15
    assert (rows["risk"][rows["sound"]] > 0.5).mean() <= 0.1


@pytest.mark.parametrize("declares_off", [False, True])
def test_seasons_knocks_and_standstill_are_not_flagged(declares_off):
    assert situations.sound(SEED, declares_off)["flagged"].mean() <= 0.05


def test_life_figures_allow_for_how_little_a_few_failures_say():
    rows = pd.concat(situations.without_sensors(SEED + k, "weibull", 2.0, 3, is_new=k % 2 == 0) for k in range(10))
    assert 0.85 <= rows["covered"].mean() <= 0.97


def test_replacements_alone_show_roughly_where_the_level_lies():
    plants = [wearing_plant(SEED + k, p, MONTHS, 12, replaced=1.0, doomed=1) for k, p in enumerate(PHYSICS[:4])]
    assert not any("failed" in set(plant.states["state"]) for plant in plants)
    rows = pd.concat(map(situations.judged, plants))
    assert (rows["risk"][rows["role"] == "doomed"] > 0.5).sum() >= 3 and rows["risk"][rows["sound"]].max() < 0.5
