"""The whole service in this process, on Mosquitto."""

import json
import threading
import time
from urllib.request import urlopen

from support.gateways import MACHINE, metric, payload
from support.grades import GRADES, RULE, graded
from support.needs import eventually
from support.plant import alerts, sources
from wearline.connectors.times import DAY, format_time
from wearline.pipeline.clock import wall_time
from wearline.pipeline.service.service import Service
from wearline.pipeline.web.app import build_app

FAST = 'schedule.every = "0.2s"\n'


def test_the_api_and_the_retained_forecast_follow_the_clock_back(plant, mosquitto, monkeypatch):
    site = plant(m=GRADES, top=mosquitto.setting + FAST + alerts(RULE))
    site.add([graded(0, "a", "r31")]).restart()
    health, tomorrow, real = mosquitto.listen("wearline/out/a/health"), format_time(wall_time() + DAY), time.time_ns
    with Service(site.settings, threading.Event(), build_app) as service:

        def are_ahead():
            with urlopen(f"{service.url}/api/v1/pulse") as answer:
                return {json.load(answer)["time"] > tomorrow, health[-1][1]["time"] > tomorrow}

        (alert,) = eventually(lambda: health and service.alerter.alerts.values(), "the alert")
        with monkeypatch.context() as patch:
            patch.setattr(time, "time_ns", lambda: real() + 365 * DAY * 1000)
            eventually(lambda: are_ahead() == {True}, "the jump")
        eventually(lambda: are_ahead() == {False}, "the return")
        assert [open_.id for open_ in service.alerter.alerts.values()] == [alert.id]
    assert site.sql(f"FROM snapshots WHERE time > '{tomorrow}'") == []


def test_a_node_has_an_alert_until_its_birth_which_then_outlasts_a_restart(plant, mosquitto):
    at_once = alerts({"name": "unread", "measure": "sparkplug", "for": "0s"})
    site = plant(m=MACHINE, top=mosquitto.setting + FAST + at_once + sources({"preset": "sparkplug"}))
    told, now = mosquitto.listen("wearline/out/alert"), wall_time()
    failure = "spBv1.0/g/NDATA/n", payload(now + 1000, 1, metric(None, "failed", 1))
    with Service(site.settings, threading.Event(), build_app) as service:
        eventually(lambda: not service.obstacles(), "the subscriptions")
        mosquitto.send([failure])
        eventually(lambda: told, "the alert")
        mosquitto.send([("spBv1.0/g/NBIRTH/n", payload(now, 0, metric("State", "running", 1, 12)))])
        eventually(lambda: len(told) == 2, "the recovery")
    assert [(notice["name"], notice["recovered"]) for _, notice in told] == [("unread", None), ("unread", True)]
    with Service(site.settings, threading.Event(), build_app) as service:
        eventually(lambda: not service.obstacles(), "the subscriptions")
        mosquitto.send([failure])
        eventually(lambda: service.backend.intake.messages, "the failure")
    assert site.sql("SELECT state FROM states ORDER BY time") == [("running",), ("failed",)]
