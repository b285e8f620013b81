"""The real service, Mosquitto and Apprise."""

import json
import re

import pytest

from support.grades import GRADES, RULE, graded
from support.needs import eventually
from support.plant import alerts, message
from wearline.pipeline.alerts.notices import Notice, digest

FAST = 'schedule = { every = "0.3s", clock = "events" }\n'


def test_a_notice_outlives_a_kill_between_firing_and_delivery(plant, mosquitto, webhook):
    hook = webhook(status=None)
    site = plant(m=GRADES, top=mosquitto.setting + FAST + alerts(RULE | {"notify": [hook.address]}))
    service, heard = site.serve().ready(), mosquitto.listen("wearline/out/+/alert")
    mosquitto.publish([message(graded(0, "pump 1", "r31"))])
    eventually(lambda: hook.seen and heard, "the first attempt")
    service.kill()
    (topic, alert), *_ = heard
    assert topic == "wearline/out/pump 1/alert" and not hook.taken
    assert alert.items() >= {"name": "at risk", "asset": "pump 1", "status": "firing"}.items()
    assert alert["value"] == pytest.approx(0.69, abs=1e-4) and alert["time"] == "2001-09-10T00:00:00Z"

    hook.status = 200
    service = site.serve()
    (notice,) = eventually(lambda: hook.taken, "the notice")
    assert notice == hook.seen[0] and notice["title"] == "Warning: pump 1: at risk"
    assert re.search(r"is 6[89]\.\d%, below 70%", notice["message"])
    assert f"{service.url}/asset?name=pump%201" in notice["message"] and alert["id"] in notice["message"]
    mosquitto.publish([message(graded(1, "pump 1", "r05"))])
    eventually(lambda: len(hook.taken) == 2 and heard[-1][1]["status"] == "resolved", "the recovery")
    service.stop()
    assert {payload["id"] for _, payload in heard} == {alert["id"]} and alert["id"] in hook.taken[1]["message"]
    assert site.sql("SELECT count(*) FROM outbox") == [(0,)]


def test_dead_receivers_delay_nothing_and_many_alerts_are_one_digest(plant, mosquitto, webhook):
    hanging, refusing, good = webhook(status=None), webhook(status=500), webhook()
    rule = RULE | {"notify": [hook.address for hook in (hanging, refusing, good)]}
    site = plant(m=GRADES, top=mosquitto.setting + FAST + alerts(rule))
    site.add(graded(0, f"m{k}", "r31") for k in range(50)).restart()
    heard, service = mosquitto.listen("wearline/out/+/alert"), site.serve()
    eventually(lambda: good.taken and len(heard) == 50 and len(refusing.seen) > 1, "the others, and a retry")
    (notice,) = good.taken
    assert notice["title"] == "50 alerts firing" and f"{service.url}/alerts" in notice["message"]
    assert all(f"{alert['asset']}: " in notice["message"] and alert["id"] in notice["message"] for _, alert in heard)
    assert any("cannot be delivered" in trouble for trouble in service.api("pulse")["troubles"])
    shown = json.dumps([service.api("data"), service.api("plant")])
    refusing.status = 200
    assert eventually(lambda: refusing.taken, "the retry") == good.taken
    service.stop()
    assert "s3cret" not in shown + service.log.read_text() + repr(
        site.sql("FROM outbox") + site.sql("FROM alert_states")
    )


def test_a_digest_fits_its_receiver():
    notices = [Notice(str(k), "r", f"m{k}", "firing", "", 0, 0, "info", "m", "x" * 50, "") for k in range(99)]
    notices[-1].severity = "critical"
    _, body, level = digest(notices, "http://site", 400)
    assert len(body) <= 400 and body.startswith("Critical: m98") and level == "failure"
    assert body.endswith(f"And {99 - body.count('(alert')} more:\nhttp://site/alerts")


def test_health_is_retained_and_the_broker_is_watched(plant, mosquitto, webhook):
    hook = webhook()
    away = {"name": "no broker", "measure": "broker", "for": "0s", "notify": [hook.address]}
    site = plant(m=GRADES | {"horizons": [10, 20]}, top=mosquitto.setting + FAST + alerts(away))
    site.add([graded(0, "hall/a+#", "r19"), graded(0, "b", "r05")]).restart()
    first, service = mosquitto.listen("wearline/out/+/health"), site.serve()
    eventually(lambda: len(first) == 2, "the forecasts")
    late = mosquitto.listen("wearline/out/+/health")
    health = dict(eventually(lambda: len(late) == 2 and late, "the retained ones"))[
        "wearline/out/hall%2Fa%2B%23/health"
    ]
    assert health["asset"] == "hall/a+#" and health["reliability"] == pytest.approx(0.81, abs=1e-4)
    assert [row["reliability"] for row in health["horizons"]] == pytest.approx([0.81, 0.81**2], abs=1e-4)
    mosquitto.publish([message((1, "b", "", "removed"))])
    eventually(lambda: ("wearline/out/b/health", b"") in late, "the forecast to be withdrawn")
    assert not hook.seen

    mosquitto.stop()
    eventually(lambda: hook.taken, "the alert")
    assert f"127.0.0.1:{mosquitto.port}" in hook.taken[0]["message"]
    (mosquitto.config.parent / "mosquitto.db").unlink()
    mosquitto.start()
    again = mosquitto.listen("wearline/out/+/health")
    eventually(lambda: again and len(hook.taken) == 3, "the recovery, the loss, and the forecasts anew")
    assert {notice["title"] for notice in hook.taken[1:]} == {"Resolved: no broker", "Warning: messages may be lost"}
    service.stop()


def test_a_trial_notice_says_which_receivers_work(plant, mosquitto, webhook):
    good, bad = webhook(), webhook(status=404)
    rules = RULE | {"notify": good.address}, RULE | {"name": "other", "notify": [bad.address]}
    site, heard = plant(m=GRADES, top=mosquitto.setting + alerts(*rules)), mosquitto.listen("wearline/out/#")
    lines = site.run("alerts test", status=1).stdout.splitlines()
    assert [line.split(": ")[1] for line in lines] == ["delivered", "failed", "delivered"] and "404" in lines[1]
    assert "trial" in good.taken[0]["message"] and "s3cret" not in "".join(lines)
    eventually(lambda: [alert["status"] for _, alert in heard] == ["firing", "resolved"], "the trial on MQTT")
    assert "other" not in site.run("alerts test", "--rule", "at risk").stdout
