"""The alerts that the service raises about itself, with the wall clock given in seconds."""

import pytest

from support.gateways import BROKER as NEVER_CONNECTED
from support.grades import GRADES
from support.needs import eventually
from wearline.connectors.store import alerts as stored
from wearline.connectors.times import SECOND
from wearline.pipeline.alerts.alerter import Alerter
from wearline.pipeline.alerts.delivery import MQTT, Route
from wearline.pipeline.alerts.state_machine import Finding, Verdict
from wearline.pipeline.settings.alerts import BROKER, LOSS, SPARKPLUG


@pytest.fixture
def site(plant):
    return plant(m=GRADES, top=NEVER_CONNECTED)


@pytest.fixture
def start(site):
    """Gives an alerter, and a function that judges and returns what receivers were told since its last call."""
    made = []

    def make():
        notices = []
        route = Route("test", lambda sent: notices.extend(sent) or len(sent), 1)
        alerter = Alerter(site.settings, site.store, {MQTT: route}, "http://site")
        made.append(alerter)

        def judge(measure, second, *findings):
            alerter.judge_service(measure, findings, second * SECOND)
            eventually(lambda: not alerter.delivery_workers[MQTT].waiting, "delivery")
            told, notices[:] = [(notice.status, notice.recovered, notice.text) for notice in notices], []
            return told

        return alerter, judge

    yield make
    for alerter in made:
        alerter.close()


def test_a_loss_never_recovers_and_ends_when_it_is_acknowledged(start):
    _, judge = start()
    assert judge(LOSS, 0, Finding(Verdict.BREACH, "first")) == [("firing", None, "first")]
    assert judge(LOSS, 60, Finding(Verdict.BREACH, "second")) == []
    alerter, judge = start()
    assert judge(LOSS, 9000) == judge(BROKER, 9000, Finding(Verdict.CLEAR)) == []
    told = judge(LOSS, 9001, Finding(Verdict.BREACH, "third"))
    assert told == [("resolved", False, "A later loss takes its place."), ("firing", None, "third")]
    (alert,) = alerter.alerts.values()
    assert alerter.acknowledge(alert.id, 9002 * SECOND).phase == "clear"
    assert [notice[:2] for notice in judge(LOSS, 9003)] == [("resolved", False)] and not alerter.alerts


def test_each_node_has_its_own_alert(start):
    _, judge = start()
    unreadable = [Finding(Verdict.BREACH, node, node=node) for node in ("g/a", "g/b")]
    assert judge(SPARKPLUG, 0, *unreadable) == []
    assert judge(SPARKPLUG, 30, *unreadable) == [("firing", None, "g/a"), ("firing", None, "g/b")]
    alerter, judge = start()
    assert judge(SPARKPLUG, 31, Finding(Verdict.CLEAR, "born", node="g/a")) == [("resolved", True, "born")]
    assert [(alert.node, alert.asset) for alert in alerter.alerts.values()] == [("g/b", None)]


def test_an_alert_stored_without_the_newer_fields_goes_on(site, start):
    state = """{"name":"broker is away","asset_class":null,"asset":null,"phase":"firing","since":1,"id":"abc",
        "severity":"critical","threshold":null,"value":null,"text":"away","last_seen":null,"acknowledged":null,
        "shelved_until":null,"subject":"('broker', None, None, True)","grace":0,"told":["mqtt"]}"""
    stored.record(site.store, [state], [], [])
    _, judge = start()
    assert judge(BROKER, 50, Finding(Verdict.BREACH, "away")) == []
    assert judge(BROKER, 51, Finding(Verdict.CLEAR, "back")) == [("resolved", True, "back")]
