import json

import msgspec
import pytest

from support import truth
from support.grades import GRADES, RULE, graded
from support.needs import eventually
from support.plant import alerts, machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.times import DAY

HISTORY = [
    *(graded(0, asset, "r05") for asset in "abcd"),
    *(graded(10, "a", "r31"), (17.5, "a", "failed"), (19, "a", "r05")),
    *(graded(12, "b", "r31"), graded(14, "b", "r29"), graded(15, "b", "r31"), graded(20, "b", "r05")),
    (25, "c", "failed"),
    graded(30, "d", "r31"),
]


def test_a_replay_counts_firings_and_the_warning_before_each_failure(plant):
    site = plant(m=GRADES, top=alerts(RULE))
    with pytest.raises(UserError, match="no history"):
        next(site.backend.replay([RULE], None, None))
    *_, offline = site.add(HISTORY).backend.replay([RULE], None, DAY)
    site.restart()
    (rule,) = offline.rules
    counts = "fired", "assets", "followed_by_failure", "resolved_without_failure", "still_open", "warned"
    assert [getattr(rule, count) for count in counts] == [3, 3, 1, 1, 1, 1]
    assert [(failure.asset, failure.warning) for failure in rule.failures] == [("a", 7.5), ("c", None)]

    service = site.serve()
    eventually(service.rows, "a snapshot")
    assert json.loads(site.run("alerts replay", "--json", "--every", "1d").stdout) == msgspec.to_builtins(offline)
    # A rule can be tried without a restart.
    site.path.write_text(site.path.read_text().replace("below = 0.7", 'below = 0.7, for = "2d"'))
    text = site.run("alerts replay", "--every", "1d").stdout
    assert "fired 2 times" in text and "before 1 of 2 failures, by a median of 5.5 days" in text
    service.stop()
    assert site.sql("SELECT asset FROM alerts") == [("d",)]


def test_a_replay_does_not_look_ahead(plant):
    life = machine(move("up", "down", "weibull", 30, 3), move("down", "up", "exponential", 1))
    events, rule = truth.history(life, 6, 120, seed=3), RULE | {"below": 0.6, "clear": 0.7}

    def failures(until):
        site = plant(m=truth.unknown(life)).add(event for event in events if event[0] <= until)
        return list(site.backend.replay([rule], None, 5 * DAY))[-1].rules[0].failures

    early, whole = failures(80), failures(120)
    assert early == whole[: len(early)] and len(whole) > len(early)
    assert early[0].warning is None and any(failure.warning for failure in early)
