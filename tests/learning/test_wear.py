"""Learning from raw signals and failure dates alone, on simulated fleets."""

import json
import re

import msgspec
import numpy as np
import pytest
from scipy import stats

from support import worn
from support.plant import machine, move
from wearline.pipeline.cli.output.tables import print_models, print_status
from wearline.pipeline.learning.summary import ModelSummary
from wearline.pipeline.monitoring.answers import as_forecasts

FIXED = worn.RAW | {"stages": 6, "pace": True}


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def test_raw_signals_beat_age_and_the_forecast_names_what_drives_it(plant, capsys):
    events, left = worn.fleet(24, 30, seed=1)
    site = plant(m=worn.RAW).add(events)
    rows, model = site.status(), site.model()
    by_age = plant(m=worn.RAW).add(event for event in events if not isinstance(event[2], dict)).status(at=0)
    assert rms(worn.life_errors(rows, left)) < 0.6 * rms(worn.life_errors(by_age, left))
    assert np.mean([r["life_p05"] <= left[r["asset"]] <= r["life_p95"] for r in rows if r["asset"] in left]) >= 0.75
    (failure,), index = model["transitions"], model["health_index"]
    assert (failure["scale"], failure["count"], len(failure["stages"])) == (None, 24, model["stages"])
    assert index["baseline"] and index["signals"]["heat"] > 0.9 and "constant" not in index["signals"]
    assert [each["name"] for each in model["models"]] == ["stages", "trend", "forest", "regression"]
    assert sum(each["weight"] for each in model["models"]) == pytest.approx(1) and not model["notes"]
    assert {row["drivers"] for row in rows if left.get(row["asset"], 99) < 10} == {"heat"}
    assert model["step"] == 1
    json.dumps([model, rows], allow_nan=False)
    print_models({"m": msgspec.convert(model, ModelSummary)})
    print_status(as_forecasts(rows), site.settings)
    assert re.search("(?s)The health index.* heat .*Driven by", capsys.readouterr().out)
    assert all(set(row["state_probability"]) == {"running", "failed"} for row in rows)


def test_signals_that_say_nothing_cost_little(plant):
    events, left = worn.fleet(20, 30, seed=2, rise=0)
    by_age = plant(m=worn.RAW).add(event for event in events if not isinstance(event[2], dict)).status(at=0)
    assert rms(worn.life_errors(plant(m=worn.RAW).add(events).status(), left)) < 1.15 * rms(
        worn.life_errors(by_age, left)
    )


def test_without_a_failure_or_a_level_a_note_says_what_the_readings_need(plant):
    model = plant(m=worn.RAW).add(worn.fleet(0, 5, seed=2)[0]).model()
    assert [each["name"] for each in model["models"]] == ["declared"] and "takes fails_at" in model["notes"][0]


def test_a_short_warning_after_a_life_of_any_length_is_learned(plant):
    rng, events = np.random.default_rng(3), []
    for k, length in enumerate([*(12 + rng.exponential(60, 30)).astype(int).tolist(), 70, 70]):
        start, seen = (-900, length) if k < 30 else (-(40, 65)[k - 30], (40, 65)[k - 30])
        events += [(start, f"m{k}", "running", "new"), *[(start + length + 0.5, f"m{k}", "failed")] * (k < 30)]
        events += [(start + t, f"m{k}", {"x": rng.normal() + 3 * (length - t < 12)}) for t in range(1, seen + 1)]
    rows = {row["asset"]: row for row in plant(m=worn.RAW).add(events).status() if row["horizon"] == 10}
    assert rows["m30"]["reliability"] > 0.9 and rows["m31"]["reliability"] < 0.3
    assert 2 < rows["m31"]["life_p50"] < 9


def test_missing_wild_and_new_signals_do_little_harm(plant):
    rng = np.random.default_rng(0)
    clean, left = worn.fleet(20, 20, seed=4, extra=lambda v, _, rng: v | {"twin": 3 * v["heat"] + 0.3 * rng.normal()})

    def spoiled(values):
        return {name: -9999 if rng.random() < 0.004 else value for name, value in values.items() if rng.random() > 0.3}

    events = [(*event[:2], spoiled(event[2])) if isinstance(event[2], dict) else event for event in clean]
    events += [(0, name, {"brand new": 1e6}) for name in left]
    before, after = (rms(worn.life_errors(plant(m=FIXED).add(each).status(), left)) for each in (clean, events))
    assert after < 1.25 * before


def test_a_machine_first_seen_in_mid_life_keeps_its_wear(plant):
    events, _ = worn.fleet(20, 0, seed=5, offsets=0.05)
    rng = np.random.default_rng(0)  # Without their usual scatter, the sensors would count as stuck.
    events += [
        (-day, name, {"heat": rng.normal(heat, 0.1), "noise": rng.normal(0, 0.1)})
        for day in range(8)
        for name, heat in (("old", 51.6), ("young", 50))
    ]
    rows = {row["asset"]: row for row in plant(m=FIXED).add(events).status()}
    assert rows["old"]["life_p50"] < 12 and rows["young"]["life_p50"] > 30


def test_failures_without_warning_keep_a_healthy_machine_at_risk(plant):
    events, _ = worn.fleet(20, 0, seed=6)
    rng, sudden = np.random.default_rng(0), 10
    for k in range(sudden):
        events += [(-300, f"s{k}", "running", "new"), (-300 + 10 + k, f"s{k}", "failed")]
        events += [(-300 + t, f"s{k}", {"heat": 50 + 0.1 * rng.normal(), "noise": 0}) for t in range(1, 10 + k)]
    site = plant(m=FIXED).add([*events, (0, "fresh", "running", "new")])
    exposure = sum(t if state == "failed" else -t for t, _, state, *_ in events if isinstance(state, str))
    fresh = next(row for row in site.status() if row["asset"] == "fresh")
    assert fresh["reliability"] == pytest.approx(np.exp(-10 * sudden / exposure), abs=0.02)


@pytest.mark.parametrize("key", ["load", "mode"])
def test_a_change_of_load_is_not_read_as_wear(plant, key):
    def loaded(values, gone, rng):
        duty = int(rng.integers(3))
        return values | {"setting": duty, "heat": values["heat"] + (0, 5, 3)[duty]}

    events, left = worn.fleet(20, 20, seed=7, extra=loaded)
    told, untold = (plant(m=FIXED | more).add(events).status() for more in ({key: "setting"}, {}))
    assert rms(worn.life_errors(told, left)) < min(10, 0.8 * rms(worn.life_errors(untold, left)))


def test_the_live_service_follows_a_staged_class_through_late_events_and_a_restart(plant):
    repairable = FIXED | {"transitions": [move("running", "failed"), move("failed", "running", renews=True)], "step": 1}
    events, _ = worn.fleet(6, 0, seed=8, life=200)
    events += [(-400, "a", "running", "new"), (-330, "a", "failed"), (-328, "a", "running")]
    stream = [
        (day, "a", {"heat": 51 + 2 * ((day + 328) / 400) ** 3, "noise": 0.1 * (day % 3)}) for day in range(-327, 1)
    ]
    whole, live = (
        plant(m=repairable).add(events + stream),
        plant(m=repairable).add(events + stream[:9] + stream[10:-20]),
    )
    live.tick()
    live.add(stream[-20:-10]).tick()
    live.restart()
    live.rebuilds.start = lambda _: pytest.fail("it should go on from the saved state")
    live.add(stream[-10:]).tick()
    followed = live.add(stream[9:10]).tick().snapshots["m"]
    settled = whole.tick().snapshots["m"]
    assert followed.explain("a").drivers == pytest.approx(settled.explain("a").drivers, abs=0.01)
    assert followed.rows("a")[0]["life_p50"] == pytest.approx(settled.rows("a")[0]["life_p50"], rel=0.1)


def test_many_signals_of_a_graded_class_become_one_index(plant):
    graded = machine(move("running", "worn", "weibull"), move("worn", "failed", "weibull"), horizons=[10, 30])
    events, left = worn.fleet(12, 12, seed=9, extra=lambda v, _, rng: v | {"a": rng.normal(), "b": rng.normal()})
    site = plant(m=graded).add(events)
    assert list(site.model()["indicators"]) == ["health index"]
    assert {row["state"] for row in site.status() if left.get(row["asset"], 99) < 8} == {"worn"}


def test_the_spread_of_the_pace_is_learned_from_repeated_failures(plant):
    rng, events = np.random.default_rng(10), []
    for k, speed in enumerate(np.exp(0.6 * stats.norm.ppf((np.arange(40) + 0.5) / 40))):
        ends = np.cumsum(rng.weibull(3, 60) * 20 / speed + 0.1)
        events += [
            (0, f"m{k}", "up", "new"),
            *(e for t in ends[ends < 150] for e in ((t - 0.1, f"m{k}", "down"), (t, f"m{k}", "up"))),
        ]
    model = (
        plant(m=machine(move("up", "down", "weibull"), move("down", "up", "weibull"), pace=True)).add(events).model()
    )
    assert model["pace"] == pytest.approx(0.6, abs=0.1) and model["transitions"][0]["shape"] == pytest.approx(
        3, abs=0.5
    )
