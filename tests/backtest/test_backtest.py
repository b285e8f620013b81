"""Replays of histories that are small enough to score by hand."""

import json
import math

import msgspec
import pytest
from pytest import approx

from support import truth
from support.changing import fleet_class, fleet_events
from support.grades import GRADES, graded
from support.plant import machine, microseconds, move
from wearline.connectors.errors import UserError
from wearline.connectors.times import DAY, parse_time
from wearline.pipeline.backtest.plan import Plan
from wearline.pipeline.cli.commands.backtest import Steps, show_backtest

RISK = 0.2
STEADY = machine(move("up", "down", "exponential", -10 / math.log(1 - RISK)), learn=False)


def backtest(site, *days, **plan):
    *_, report = site.backend.backtest(Plan(at=tuple(map(microseconds, days)), **plan))
    return json.loads(json.dumps(msgspec.to_builtins(report), allow_nan=False))["classes"][0]


def test_removals_new_lives_and_the_end_of_the_record_are_censoring(plant):
    site = plant(m=GRADES).add(
        [
            *(graded(0, asset, "r05") for asset in "abcdef"),
            (5, "f", "failed"),
            graded(8, "a", "r31"),
            (11, "a", "failed"),
            (12, "b", "r05", "removed"),
            graded(13, "c", "r05"),
            (14, "d", "failed"),
            graded(25, "e", "r05"),
        ]
    )
    (found,) = backtest(site, 10, 20)["horizons"]
    assert (found["forecasts"], found["censored"], found["failures"]) == (3, 2, 2)
    # a counts once. d and e count twice, for b and c.
    assert found["scores"]["wearline"]["brier"] == approx((0.69**2 + 2 * 0.95**2 + 2 * 0.05**2) / 5, abs=1e-3)
    # By day 10 there was one failure in 55 days up.
    p = 1 - math.exp(-10 / 55)
    assert found["scores"]["constant_rate"]["brier"] == approx((3 * (1 - p) ** 2 + 2 * p**2) / 5)
    assert found["verdict"].startswith("Too few")


def test_silence_is_no_proof_of_running_once_the_data_is_stale(plant):
    site = plant(m=STEADY | {"stale_after": 3, "step": 1, "indicators": {"x": {"edges": [1]}}, "learn": True})
    last = {"gone": 2, "going": 12, "steady": 30, "failing": 14}
    site.add([*((day, asset, {"x": 0}) for asset in last for day in range(last[asset] + 1)), (15, "failing", "down")])
    (found,) = backtest(site, 10)["horizons"]
    assert (found["forecasts"], found["censored"], found["failures"]) == (2, 1, 1)
    # 2 days up for the asset that was stale by then, 10 for each other, and half a failure.
    p = 1 - math.exp(-10 / 64)
    assert found["scores"]["constant_rate"]["brier"] == approx(((1 - p) ** 2 + p**2) / 2)


def test_an_inspected_asset_is_up_only_until_its_last_report(plant):
    seen = {"a": [(20, "up")], "b": [(12, "up")], "c": [(15, "down")], "d": [(18, "up"), (26, "down")], "e": []}
    events = [(day, asset, state, "inspection") for asset in seen for day, state in [(10, "up"), *seen[asset]]]
    (found,) = backtest(plant(m=STEADY | {"announced": []}).add(events), 10)["horizons"]
    assert (found["forecasts"], found["censored"]) == (3, 2)
    assert found["calibration"][0]["observed"] == approx((0 + 1 + 0.25) / 3)


def test_a_failure_found_by_a_rare_inspection_counts_once_towards_drift(plant):
    model = machine(move("up", "down", "exponential", 1000), learn=False, announced=[])
    found = {f"a{k}": "down" if k < 30 else "up" for k in range(40)}
    events = [(day, asset, found[asset] if day else "up", "inspection") for asset in found for day in (0, 100)]
    (episode,) = backtest(plant(m=model).add(events), *range(0, 100, 10))["drift"]["episodes"]
    assert episode["failures"] == approx(30)


def test_neither_wearline_nor_a_baseline_looks_ahead(plant):
    events, model = fleet_events(15, 300, 3, seed=1), fleet_class(3, learn=True)

    def briers(until):
        site = plant(m=model).add([*(event for event in events if event[0] <= until), (until, "z", "up", "new")])
        return [scores["brier"] for scores in backtest(site, 100, 150, 190)["horizons"][0]["scores"].values()]

    assert briers(200) == approx(briers(300))


@pytest.mark.parametrize(
    ("scale", "verdict"), [(100, "better than a constant rate (by"), (30, "is worse than a constant rate (by")]
)
def test_the_verdict_follows_the_model(plant, scale, verdict):
    model = fleet_class(4, learn=False)
    model["transitions"][0]["scale"] = scale
    found = backtest(plant(m=model).add(fleet_events(60, 500, 4, seed=2)), since=microseconds(250), every=20 * DAY)
    assert verdict in found["horizons"][0]["verdict"]
    assert ("no better than a Weibull" in found["horizons"][0]["verdict"]) == (scale == 100)
    assert bool(found["drift"]["now"]) == (scale == 30)


def test_the_servers_baselines_match_the_published_figures(plant, shared):
    site = plant()
    site.path.write_text((shared / "data/servers.toml").read_text())
    site.load(shared / "data/servers_states.csv")
    first = parse_time("2024-03-30", site.settings.zone)
    *_, report = site.backend.backtest(Plan(at=tuple(first + day * DAY for day in (150, 200, 250, 300))))
    scores = report.classes[0].horizons[1].scores
    assert [scores[name].brier for name in ("constant_rate", "weibull")] == approx([0.0834, 0.0817], abs=1e-4)


def test_the_default_steps_are_few():
    assert len(Plan().times(0, 4000 * DAY, 10 * DAY)) in (39, 40)
    assert 3 <= len(Plan().times(0, 20 * DAY, 10 * DAY)) <= 8


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"name": "x"}, "--class"),
        ({"since": "soon"}, "--from"),
        ({"since": "2002-01-01", "until": "2001-01-01"}, "lies after"),
        ({"every": "0"}, "--every"),
        ({"every": "1s"}, "the limit is"),
        ({"every": "1", "at": ["2001-09-12"]}, "Leave out"),
        ({"at": ["2030-01-01"]}, "No step lies"),
        ({"html": "missing/report.html"}, "cannot write"),
        ({"html": "plant.toml"}, "overwrite"),
    ],
)
def test_mistakes(plant, given, message):
    site = plant(m=STEADY).add([(0, "a", "up"), (9, "a", "down")])
    site.restart()
    steps = Steps(*map(given.get, ["name", "since", "until", "every"]), given.get("at", []))
    with pytest.raises(UserError, match=message):
        show_backtest(site.path, steps, False, given.get("html") and site.folder / given["html"])


def test_an_empty_or_short_history_says_so(plant):
    site = plant(m=truth.unknown(STEADY, learn=True))
    with pytest.raises(UserError, match="no history"):
        backtest(site)
    found = backtest(site.add([(0, "a", "up"), (4, "a", "down")]))
    assert found["horizons"][0]["verdict"].startswith("Nothing to score yet")
