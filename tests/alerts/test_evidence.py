"""An alert recovers only on evidence. Otherwise it stays, or ends with its true reason. Times are in days."""

import math

import msgspec
import pytest

from support import truth
from support.grades import GRADES, RISKS, RULE, graded
from support.plant import machine, microseconds, move
from support.watch import fired, resolved
from wearline.connectors.events import Selection
from wearline.connectors.store import results
from wearline.connectors.times import format_time

# R over 10 days at age t is exp(√(t/50) − √((t+10)/50)): 0.64 when new, and 0.96 after a year.
INFANT = machine(move("ok", "failed", "weibull", 50, 0.5), down=["failed"], learn=False)
SENSED = GRADES | {"stale_after": 3, "indicators": {"x": {"edges": [0], "matrix": dict.fromkeys(RISKS, (0.5, 0.5))}}}
HOUR = 1 / 24


def ending(seen):
    return seen.notices[-1].recovered, seen.notices[-1].text


def snapshot_days(site):
    times = site.sql("SELECT DISTINCT epoch_us(time) FROM snapshots ORDER BY 1")
    return [round((time - microseconds(0)) / (microseconds(1) - microseconds(0)), 2) for (time,) in times]


@pytest.mark.parametrize("restarts", [False, True])
def test_after_the_clock_jumps_ahead_and_back_forecasts_return_and_alerts_stand(watch, restarts):
    seen = watch(RULE, model=INFANT)
    assert seen.at(0, graded(0, "a", "ok")) == fired("a")
    assert seen.at(365) == seen.at(365 + HOUR) == []
    if restarts:
        seen.restart()
    assert seen.at(0.1) == [] and seen.phases == {"a": "firing"}
    assert snapshot_days(seen.site) == [0, 0.1]
    for (row,) in (
        results.latest_snapshot(seen.site.store),
        msgspec.to_builtins(seen.site.monitor.status(microseconds(0.1)).result),
    ):
        assert row["time"] == format_time(microseconds(0.1))
        assert row["reliability"] == pytest.approx(math.exp(math.sqrt(0.1 / 50) - math.sqrt(10.1 / 50)), abs=5e-3)
    # The earlier visit to the future counts for nothing when the time really comes.
    assert seen.at(300) == [] and seen.at(366) == resolved("a") and ending(seen)[0] is True
    assert snapshot_days(seen.site) == [0, 300, 366]  # Thinning has left the first of day 0.
    assert seen.site.sql("SELECT count(*) FROM forecasts") == [(3,)]


def test_a_clock_that_is_wrongly_behind_costs_no_snapshot_and_no_alert(watch):
    seen = watch(RULE)
    assert seen.at(0, graded(0, "a", "r31")) == fired("a")
    assert [seen.at(day) for day in (1, -9000, -8999, 2)] == [[]] * 4
    assert snapshot_days(seen.site) == [0, 1, 2]


def test_what_fired_while_the_clock_was_ahead_ends_for_that_reason(watch):
    seen = watch(RULE | {"for": "1d"}, model=SENSED)
    assert seen.at(0, graded(0, "a", "r05")) == []
    assert seen.at(365, graded(0, "b", "r31")) == fired("a", "gone silent") + fired("b", "gone silent")
    assert seen.at(1) == resolved("a", "gone silent") + resolved("b", "gone silent")
    assert ending(seen)[0] is False and "clock has gone back" in ending(seen)[1]
    assert seen.at(2) == fired("b")


def test_readings_that_look_old_to_a_clock_that_is_ahead_clear_nothing(watch):
    sensor = {"x": {"edges": [0], "matrix": {"ok": (0.5, 0.5)}}}
    quiet = {"name": "off", "measure": "silent", "enabled": False}
    seen = watch(RULE, quiet, model=INFANT | {"stale_after": 400, "indicators": sensor})
    assert seen.at(0, graded(0, "a", "ok")) == fired("a")
    assert seen.at(365, (HOUR, "a", {"x": 1})) == []
    assert seen.at(365 + HOUR, (2 * HOUR, "a", "ok", "inspection")) == seen.at(3 * HOUR) == []


def test_renaming_a_down_state_clears_nothing(watch):
    seen = watch(RULE)
    assert seen.at(0, graded(0, "a", "r05"), graded(0.5, "a", "r31")) == []
    assert seen.at(1) == fired("a")
    assert seen.at(3, (2, "a", "r05", "inspection"), (3, "a", "failed")) == []
    seen.restart("failed", "broken")
    assert seen.at(4) == seen.at(9) == []
    assert "no longer has" in seen.alerter.alerts["at risk", "m", "a"].text
    seen.restart("broken", "failed")
    assert seen.at(10) == [] and seen.at(11, (11, "a", "r05")) == resolved("a") and ending(seen)[0] is True


def test_a_model_that_has_lost_its_only_failure_clears_nothing(watch):
    seen = watch(RULE | {"below": 0.99, "clear": 0.99}, model=truth.unknown(truth.PUMP))
    assert seen.at(2, graded(0, "a", "good"), graded(0, "b", "good"), (2, "b", "failed")) == fired("a")
    seen.restart("failed", "broken")
    assert seen.at(3) == seen.at(9) == [] and seen.phases == {"a": "firing"}


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("below = 0.7, clear = 0.8", "below = 0.5, clear = 0.6", "levels have changed"),
        ("below = 0.7", 'below = 0.7, assets = ["b"]', "no longer covers"),
        (repr(-10 / math.log(0.69)), "1000", "settings have changed"),
        ("r31", "r32", "states that the class no longer has"),
        ("at risk", "other", "renamed"),
    ],
)
def test_a_change_of_the_settings_is_no_recovery(watch, old, new, reason):
    seen = watch(RULE)
    assert seen.at(0, graded(0, "a", "r31")) == fired("a")
    seen.restart(old, new)
    assert seen.at(1)[:1] == resolved("a")
    assert seen.notices[1].recovered is False and reason in seen.notices[1].text


def test_a_retraction_and_a_removal_are_no_recovery(watch):
    seen = watch(RULE)
    assert seen.at(1, graded(0, "a", "r05"), graded(1, "a", "r31"), graded(1, "b", "r31")) == fired("a") + fired("b")
    assert seen.at(2, (2, "b", "", "removed")) == resolved("b") and ending(seen) == (False, "It has left service.")
    seen.site.backend.retract(Selection("a", microseconds(0.5), microseconds(1.5), state="*"), "a slip")
    assert seen.at(3) == resolved("a") and ending(seen)[0] is False and "retracted" in ending(seen)[1]


def test_a_silence_ends_without_recovery_when_it_is_excused(watch):
    seen = watch(model=SENSED)
    assert len(seen.at(5, graded(0, "a", "r05"), graded(0, "b", "r05"))) == 2
    assert seen.at(6, (6, "a", "failed")) == resolved("a", "gone silent") and ending(seen)[0] is False
    seen.restart("stale_after = 3", "stale_after = 30")
    assert seen.at(7) == resolved("b", "gone silent") and ending(seen)[0] is False


def test_an_unused_signal_confirms_no_recovery(watch):
    moves = move("good", "bad", "exponential", 1e4), move("bad", "good", "exponential", 5)
    sensor = {"x": {"edges": [0], "matrix": dict.fromkeys(("good", "bad"), (0.5, 0.5))}}
    healing = machine(*moves, move("bad", "failed", "exponential", 5), learn=False, stale_after=3, indicators=sensor)
    seen = watch(RULE, {"name": "off", "measure": "silent", "enabled": False}, model=healing)
    assert seen.at(0, graded(0, "a", "bad"), (0, "a", {"x": 1})) == fired("a")
    assert seen.at(30, (30, "a", {"battery": 3})) == seen.at(32, (32, "a", {"battery": 3})) == []
    assert seen.at(33, (33, "a", {"x": 1})) == resolved("a")


def test_drift_does_not_recover_while_nothing_can_be_scored(watch):
    seen = watch()
    seen.at(0, graded(0, "a", "r05"))
    seen.alerter.judge_drift({"m": "12 failures, not 5."}, microseconds(0))
    for day in (1, 9):
        seen.alerter.judge_drift({}, microseconds(day), unscored={"m"})
    assert seen.phases == {None: "firing"}
