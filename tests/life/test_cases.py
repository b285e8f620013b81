"""Simulated plants from elsewhere, each with the lives that were really left."""

import tomllib

import pandas as pd
import pytest

from wearline.pipeline import Plant


@pytest.fixture
def case(shared):
    def forecasts(name, at=None, **settings):
        folder = shared / "inputs/cases" / name
        classes = tomllib.loads((folder / "plant.toml").read_text())["classes"]
        with Plant({"classes": {name: own | settings for name, own in classes.items()}}) as plant:
            plant.learn_many(folder / "states.csv")
            plant.learn_many(next(folder.glob("readings.*")))
            rows = plant.predict_many(at).sort_values("horizon").groupby("asset").tail(1).set_index("asset")
        rows["found"] = [{(flag["signal"], flag["kind"]) for flag in own} for own in rows["flags"]]
        has_truth = (folder / "truth.csv").exists()
        return rows.join(pd.read_csv(folder / "truth.csv", index_col="asset"), how="inner") if has_truth else rows

    return forecasts


def test_replacing_worn_machines_in_time_does_not_teach_that_wear_is_harmless(case):
    rows = case("replaced-in-time", "2024-03-26")
    sick = rows[rows["risk_30"] > 0.8]
    assert len(sick) == 8 and (sick["reliability"] < 0.5).sum() >= 7
    assert (rows["life"] < rows["life_p05"]).mean() <= 0.15
    assert (1 - rows["reliability"] - rows["risk_30"]).abs().mean() < 0.1


def test_a_way_of_failing_that_was_never_seen_is_flagged_and_its_interval_does_not_reassure(case):
    rows = case("new-failure-mode", "2023-07-24")
    strange = rows[[("current", "abnormal") in own for own in rows["found"]]]
    assert (strange["risk_30"] > 0.8).sum() >= 7
    assert (strange["reliability_low"] < 0.5).all()


def test_a_change_of_unit_is_flagged_and_the_intervals_hold_the_true_lives(case):
    rows = case("unit-change")
    for asset, signal, life in (("x-worn-inch", "vibration", 3), ("x-good-fahrenheit", "temperature", 60)):
        assert (signal, "stepped") in rows.at[asset, "found"]
        assert rows.at[asset, "life_p05"] <= life <= rows.at[asset, "life_p95"]
    assert not rows.at["x-good-control", "found"]


def test_signals_that_are_sent_on_change_date_the_failure(case):
    rows = case("sent-on-change", on_change=True)
    for asset, life in (("pump-07", 2.6), ("pump-02", 4.6)):
        assert rows.at[asset, "reliability"] < 0.15
        assert rows.at[asset, "life_p05"] <= life <= rows.at[asset, "life_p95"]
    assert not rows["stale"].any()
