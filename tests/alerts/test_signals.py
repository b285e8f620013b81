"""Alerts that need no failure: on a trend, on flags, and on a reading's own value. Times are in days."""

import math

import numpy as np
import pytest

from support.plant import alerts, machine, microseconds, move
from support.watch import fired, resolved
from wearline.connectors.errors import UserError
from wearline.connectors.events import Selection

PUMP = machine(move("good", "failed"), move("failed", "good", renews=True), horizons=[30], step=1)
LIMITED = PUMP | {"fails_at": {"vibration": {"above": 7.1}}}
AT_RISK = {"name": "at risk", "measure": "reliability", "below": 0.9}
HOT = {"name": "hot", "measure": "reading", "signal": "heat", "above": 80, "clear": 75}
QUIET = {"name": "quiet", "measure": "silent", "enabled": False}
NO_FLAGS = [{"name": measure, "measure": measure, "enabled": False} for measure in ("abnormal", "sensor")]
ABNORMAL, FAULTY = "machine is abnormal", "sensor is faulty"


def sound(assets="abc", days=range(100)):
    """Simulated pumps, new on day 0, that vibrate at about 2.5."""
    noise = np.random.default_rng(days[0])
    events = [(0, asset, "good", "new") for asset in assets if days[0] == 0]
    return events + [(day + 0.5, a, {"vibration": 2.5 + noise.normal(0, 0.1)}) for day in days for a in assets]


def shaking(asset, days):
    """It climbs by 2 a day, to about 14."""
    return [(day + 0.5, asset, {"vibration": min(4.5 + 2 * k, 14 + 0.1 * (k % 3))}) for k, day in enumerate(days)]


@pytest.mark.parametrize("level", [0.9, 0.99999])
def test_a_trend_raises_an_alert_with_no_failure_seen_and_a_replacement_clears_it(watch, level):
    seen = watch(AT_RISK | {"below": level}, QUIET, *NO_FLAGS, model=LIMITED)
    assert seen.at(100, *sound()) == []
    assert seen.at(106, *sound("ab", range(100, 106)), *shaking("c", range(100, 106))) == fired("c")
    text = seen.notices[-1].text
    assert "Its vibration has risen from 2.5 to" in text and "Its limit is 7.1, which it has reached." in text
    assert "prior" not in text
    rows = seen.site.monitor.status(microseconds(106)).result
    assert [(row.asset, row.rests_on) for row in rows][:2] == [("c", "its trend"), ("a", "a default prior")]
    assert seen.at(108, (106.2, "c", "good", "new"), *sound(days=range(106, 108))) == resolved("c")
    assert seen.notices[-1].recovered


def test_an_abnormal_machine_recovers_only_when_it_is_read_again(watch):
    seen = watch(QUIET, model=PUMP)
    assert seen.at(100, *sound()) == []
    assert seen.at(110, *sound("ab", range(100, 110)), *shaking("c", range(100, 110))) == fired("c", ABNORMAL)
    assert "Its vibration has been outside its normal range" in seen.notices[-1].text
    seen.restart()
    assert seen.at(111, (110.2, "c", "failed")) == seen.at(112, (111.2, "c", "good", "new")) == []
    assert seen.at(114, *sound(days=range(112, 114))) == resolved("c", ABNORMAL) and seen.notices[-1].recovered


def test_a_frozen_sensor_raises_its_own_alert(watch):
    seen = watch(QUIET, model=PUMP)
    frozen = [(day + 0.5, "c", {"vibration": 2.5}) for day in range(100, 130)]
    assert seen.at(130, *sound(), *sound("ab", range(100, 130)), *frozen) == fired("c", FAULTY)
    assert seen.at(131) == []
    assert seen.at(140, *sound(days=range(131, 140))) == resolved("c", FAULTY) and seen.notices[-1].recovered


def test_the_alerts_on_flags_can_be_replaced_and_leave_their_names_to_older_rules(plant):
    def rules(*tables):
        return {(r.name, r.measure, r.severity) for r in plant(m=PUMP, top=alerts(*tables)).settings.rules}

    found = rules(AT_RISK | {"name": ABNORMAL}, {"name": "wiring", "measure": "sensor", "severity": "info"})
    assert found - rules(*NO_FLAGS) == {
        (ABNORMAL, "reliability", "warning"),
        (f"{ABNORMAL} (built in)", "abnormal", "warning"),
        ("wiring", "sensor", "info"),
    }


def test_a_reading_rule_sees_the_latest_value_and_not_the_median_of_its_step(watch):
    seen = watch(HOT, QUIET, model=PUMP)
    assert seen.at(0.4, (0, "a", "good", "new"), *[(t, "a", {"heat": 50}) for t in (0.1, 0.2, 0.3)]) == []
    assert seen.at(0.5, (0.5, "a", {"heat": 88})) == fired("a", "hot")
    assert (seen.notices[-1].value, seen.notices[-1].text) == (88, "Its heat reads 88, above 80.")
    # Neither a late reading, nor one of another signal, nor one short of the clear level is a recovery.
    assert seen.at(0.6, (0.45, "a", {"heat": 50}), (0.6, "a", {"other": 1})) == []
    assert seen.at(0.7, (0.7, "a", {"heat": 77})) == []
    assert seen.at(0.8, (0.8, "a", {"heat": 75})) == resolved("a", "hot") and seen.notices[-1].recovered


def test_a_reading_that_is_retracted_ends_its_alert_without_a_recovery(watch):
    seen = watch({"name": "cold", "measure": "reading", "signal": "heat", "below": -5}, QUIET, model=PUMP)
    assert seen.at(2, (1, "a", {"heat": 0}), (2, "a", {"heat": -6})) == fired("a", "cold")
    seen.site.backend.retract(Selection("a", microseconds(1.5), microseconds(2)), "a slip")
    assert seen.at(3) == resolved("a", "cold") and seen.notices[-1].recovered is False


def test_a_reading_from_before_a_repair_or_from_a_standstill_fires_nothing(watch):
    seen = watch(HOT, QUIET, model=PUMP | {"off": {"signal": "speed", "below": 5}})
    hot = [(1, asset, {"heat": 90, "speed": 0 if asset == "idle" else 50}) for asset in ("idle", "mended", "running")]
    assert seen.at(4, *hot, (2, "mended", "failed"), (3, "mended", "good")) == fired("running", "hot")


def test_a_reading_rule_is_replayed_and_a_wrong_signal_is_named(plant):
    site = plant(m=PUMP)
    heat = [(day, "a", {"heat": 60 + day}) for day in range(30)]
    site.add([(0, "a", "good", "new"), *heat, (30, "a", "failed")])
    *_, report = site.backend.replay(
        [HOT, HOT | {"name": "typo", "signal": "haet"}], None, microseconds(3) - microseconds(0)
    )
    assert [(rule.name, rule.fired, rule.median_warning) for rule in report.rules] == [("hot", 1, 9), ("typo", 0, None)]
    assert [note for note in report.notes if "No readings of" in note and "haet" in note]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (HOT | {"signal": None}, "needs a signal"),
        (HOT | {"above": math.inf}, "finite"),
        (HOT | {"clear": math.nan}, "finite"),
        (HOT | {"clear": 81}, "at most 80"),
        (HOT | {"below": 3}, "either below or above"),
        (HOT | {"horizon": 30}, "horizon does not go"),
        (AT_RISK | {"signal": "heat"}, "signal does not go"),
    ],
)
def test_a_mistake_in_a_reading_rule_is_named(plant, rule, cause):
    with pytest.raises(UserError, match=cause):
        _ = plant(m=PUMP, top=alerts(rule)).settings.rules
