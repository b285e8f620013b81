"""The real monitor, alerter and store, with the time given. Days count from the tests' epoch."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import truth
from support.grades import GRADES, RISKS, RULE, graded
from support.plant import alerts, machine, microseconds, move
from support.watch import fired, resolved
from wearline.connectors.errors import UserError
from wearline.pipeline.alerts.state_machine import Alert, Finding, Verdict, step
from wearline.pipeline.monitoring.forecaster import ClassForecaster
from wearline.pipeline.service.tick_cache import TickCache
from wearline.pipeline.settings.alerts import Rule
from wearline.pipeline.web.views.overview import silent_assets

SECOND = 1 / 86400
SENSED = GRADES | {"indicators": {"x": {"edges": [0], "matrix": dict.fromkeys(RISKS, (0.5, 0.5))}}}


def test_a_risk_that_swings_about_the_threshold_gives_one_alert_and_one_recovery(watch):
    seen = watch(RULE)
    told = [seen.at(day, graded(day, "a", grade)) for day, grade in enumerate(["r29", *["r31", "r29"] * 3, "r19"])]
    assert told == [[], fired("a"), [], [], [], [], [], resolved("a")]
    first, last = seen.notices
    assert first.id == last.id and (first.value, last.value) == pytest.approx((0.69, 0.81), abs=1e-4)
    assert first.threshold == 0.7 and "below 70%" in first.text and first.link == "http://site/asset?name=a"
    assert seen.site.sql("SELECT id, status FROM alerts") == [(first.id, "firing"), (first.id, "resolved")]


def test_silence_for_90_seconds_neither_clears_nor_repeats_an_alert(watch):
    seen = watch(RULE, {"name": "off", "measure": "silent", "enabled": False}, model=GRADES | {"stale_after": "30s"})
    assert seen.at(0, graded(0, "a", "r31")) == fired("a")
    assert [seen.at(t * SECOND) for t in (20, 60, 90)] == [[], [], []]
    assert seen.at(91 * SECOND, (91 * SECOND, "a", "r31", "inspection")) == []
    assert seen.phases == {"a": "firing"}


def test_a_belief_that_drifts_back_without_data_clears_nothing(watch):
    healing = machine(
        move("good", "bad", "exponential", 1e4),
        move("bad", "good", "exponential", 5),
        move("bad", "failed", "exponential", 5),
        learn=False,
        stale_after=100,
    )
    seen = watch(RULE, model=healing)
    assert seen.at(0, graded(0, "a", "bad")) == fired("a")
    assert seen.at(30) == [] and seen.site.status(30)[0]["reliability"] > 0.99
    assert seen.at(31, (31, "a", "good", "inspection")) == resolved("a")


def test_a_class_that_fails_keeps_its_alerts(watch, monkeypatch):
    seen = watch(RULE)
    assert seen.at(0, graded(0, "a", "r31")) == fired("a")
    with monkeypatch.context() as patch:
        patch.setattr(ClassForecaster, "__call__", lambda _: 1 / 0)
        assert seen.at(1) == []
    assert seen.at(2) == [] and seen.phases == {"a": "firing"}


def test_firing_pending_acknowledged_and_shelved_alerts_survive_a_restart(watch):
    seen = watch(RULE | {"for": "2d"})
    assert seen.at(0, *(graded(0, asset, "r31") for asset in "abc")) == []
    assert seen.at(2, graded(2, "late", "r31")) == fired("a") + fired("b") + fired("c")
    seen.alerter.acknowledge(seen.notices[1].id, microseconds(2))
    seen.alerter.shelve(seen.notices[2].id, microseconds(9), microseconds(2))
    before = dict(seen.alerter.alerts)
    seen.restart()
    assert seen.alerter.alerts == before
    assert seen.at(3.9) == []
    assert seen.at(4) == fired("late")
    assert [alert.handled for alert in seen.alerter.alerts.values()] == [False, True, True, False]


def test_the_hold_time_starts_over_after_a_break(watch):
    seen = watch(RULE | {"for": "2d"})
    grades = ["r31", "r29", "r31", "r31", "r31"]
    assert [seen.at(day, graded(day, "a", grade)) for day, grade in enumerate(grades)] == [[]] * 4 + [fired("a")]


def test_a_shelf_outlasts_a_recovery_and_then_the_alert_is_told(watch):
    seen = watch(RULE)
    seen.at(0, graded(0, "a", "r31"))
    seen.alerter.shelve(seen.notices[0].id, microseconds(5), microseconds(0))
    told = [seen.at(day, graded(day, "a", grade)) for day, grade in enumerate(["r05", "r31"] * 2 + ["r31"], 1)]
    assert told == [resolved("a"), [], [], [], fired("a")]
    seen.alerter.shelve(seen.notices[-1].id, microseconds(50), microseconds(5))
    seen.at(6, graded(6, "a", "r05"))
    seen.alerter.shelve(seen.notices[-1].id, None, microseconds(6))
    assert seen.at(7, graded(7, "a", "r31")) == fired("a")


def test_one_of_ten_assets_goes_silent(watch):
    seen = watch(model=SENSED)

    def readings(day, count):
        return [(day, f"m{k}", {"x": 1}) for k in range(count)]

    assert seen.at(3, *(event for day in range(4) for event in readings(day, 10))) == []
    assert seen.at(13, *readings(13, 9)) == []
    assert seen.at(14, *readings(14, 9), listening=False) == []
    assert seen.at(15, *readings(15, 9)) == fired("m9", "gone silent")
    assert "12 days old" in seen.notices[0].text
    assert seen.at(15.5, (15.5, "m9", "r05", "inspection")) == []
    assert seen.at(16, *readings(16, 10)) == resolved("m9", "gone silent")


def test_a_dead_sensor_is_silent_though_other_signals_arrive(watch):
    seen = watch(model=SENSED)
    events = [(day, "a", {"x": 1 if day < 5 else None, "battery": 3}) for day in range(16)]
    assert [seen.at(event[0], event) for event in events] == [[]] * 15 + [fired("a", "gone silent")]
    (listed,) = silent_assets(TickCache(seen.site.settings, seen.site.store, seen.site.tick(16))).items
    assert (listed.asset, listed.data_age_seconds) == ("a", 12 * 86_400)


def test_data_that_come_in_bursts_cause_one_false_alarm_at_most(watch):
    seen = watch(model=SENSED)
    for second in range(15, 100, 2):
        burst = range(second - 20, second) if second % 20 == 15 else ()
        seen.at(second * SECOND, *((k * SECOND, "a", {"x": 1}) for k in burst))
    assert [notice.status for notice in seen.notices] == ["firing", "resolved"]


def test_a_failure_that_nobody_has_seen_is_no_evidence_and_no_reason_to_keep_quiet(watch):
    inspected = machine(move("ok", "stuck", "exponential", 100), announced=[])
    seen = watch(RULE, model=inspected)
    assert seen.at(200, graded(0, "a", "ok")) == fired("a")
    (row,) = seen.site.status(200)
    assert (row["state"], row["failures_seen"], row["mostly_prior"]) == ("stuck", 0, True)


def test_an_asset_that_is_down_raises_nothing_and_its_alert_waits_for_the_repair(watch):
    seen = watch(RULE, model=GRADES | {"stale_after": 3})
    assert seen.at(0, graded(0, "a", "r31"), graded(0, "b", "r05"), graded(0, "c", "r31")) == fired("a") + fired("c")
    assert seen.at(1, (1, "a", "failed"), (1, "b", "failed"), (1, "c", "", "removed")) == resolved("c")
    assert seen.at(9) == []
    assert seen.at(10, (10, "a", "r05")) == resolved("a")


@pytest.mark.parametrize(
    ("rule", "value"),
    [
        ({"measure": "availability", "below": 0.993}, None),
        ({"measure": "operational_time", "below": 9.9}, None),
        ({"measure": "remaining_life", "below": 30}, 10 * math.log(0.5) / math.log(0.69)),
        ({"measure": "life_mean", "below": 30}, -10 / math.log(0.69)),
        ({"measure": "state_probability", "state": "r31", "above": 0.5}, 1),
    ],
)
def test_each_measure(watch, rule, value):
    seen = watch({"name": "at risk", "severity": "critical", "assets": ["a*", "b"]} | rule)
    assert seen.at(0, graded(0, "a", "r31"), graded(0, "b", "r05"), graded(0, "c", "r31")) == fired("a")
    assert seen.notices[0].severity == "critical"
    assert seen.notices[0].value == pytest.approx(value or seen.site.status(0)[0][rule["measure"]], rel=1e-3)
    assert seen.at(1, graded(1, "a", "r05")) == resolved("a")


def test_a_class_with_nothing_to_go_on_raises_no_alert(watch):
    seen = watch(RULE | {"below": 0.99, "clear": 0.995}, model=truth.unknown(truth.PUMP))
    assert seen.at(1, graded(0, "a", "good"), graded(0, "b", "good")) == []
    assert seen.site.status(1)[0]["reliability"] < 0.99
    assert seen.at(2, (2, "b", "failed")) == fired("a")
    assert "mostly on the prior, with 1 failure seen" in seen.notices[0].text


def test_drift_is_told_once_for_a_class(watch):
    seen = watch()
    for day, drifting in enumerate([{}, {"m": "12 failures, not 5."}, {"m": "14 failures, not 6."}, {}, {}]):
        seen.alerter.judge_drift(drifting, microseconds(day))
        seen.at(day, graded(day, "a", "r05"))
    told = [(notice.headline, notice.status, notice.link) for notice in seen.notices]
    assert told == [("m: model has drifted", status, "http://site/track?class=m") for status in ("firing", "resolved")]


def test_an_alert_ends_with_its_rule(watch):
    seen = watch(RULE)
    seen.at(0, graded(0, "a", "r31"))
    seen.restart("at risk", "renamed")
    assert seen.at(1) == resolved("a") + fired("a", "renamed")
    seen.restart('"reliability"', '"availability"')
    assert seen.at(2) == resolved("a", "renamed")


@given(st.lists(st.sampled_from(Verdict), max_size=30), st.integers(0, 4))
def test_only_a_held_breach_fires_and_only_a_recovery_or_an_end_resolves(verdicts, hold):
    rule, alert = Rule("r", "reliability", "m", hold=hold), Alert("r", "m", "a")
    for now, verdict in enumerate(verdicts):
        before, alert = alert, step(rule, alert, Finding(verdict), now)
        if before.phase == "firing":
            assert alert.id == ("" if verdict in (Verdict.CLEAR, Verdict.ENDED) else before.id)
        elif alert.phase == "firing":
            assert verdict is Verdict.BREACH and now >= hold
            assert set(verdicts[now - hold : now]) <= {Verdict.BREACH, Verdict.UNKNOWN}
        else:
            assert verdicts[max(now - hold, 0) : now + 1] != [Verdict.BREACH] * (hold + 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mesure": "x"}, "Did you mean 'measure'"),
        ({"measure": "health"}, "measure must be one of"),
        ({"class": "pumps"}, "class must be one of m"),
        ({"horizon": 7}, "horizon 7 is not forecast for m. Use 10"),
        ({"below": 90}, "a probability between 0 and 1"),
        ({"clear": 0.6}, "clear must be at least 0.7"),
        ({"above": 0.9}, "either below or above"),
        ({"measure": "state_probability"}, "state must name one of"),
        ({"measure": "silent"}, "below does not go with"),
        ({"for": "soon"}, "for: 'soon' is not a duration"),
        ({"name": "first"}, "an earlier alert has the name"),
        ({"notify": ["nonsense://user:s3cret@host"]}, "notify 1: Apprise cannot use"),
        ({"notify": ["json://127.0.0.1/${WEARLINE_UNSET}"]}, "WEARLINE_UNSET is not set"),
    ],
)
def test_a_wrong_rule_is_named(plant, change, cause, caplog):
    with pytest.raises(UserError) as raised:
        _ = plant(m=GRADES, top=alerts(RULE | {"name": "first"}, RULE | change)).settings.receivers
    assert cause in str(raised.value) and "alert" in str(raised.value)
    assert "s3cret" not in str(raised.value) + caplog.text
