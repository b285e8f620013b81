"""When messages may be lost, the log, the Data page, a metric and an alert say so."""

import re
import threading
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest

from support.faults import LIFE
from support.needs import eventually
from support.plant import message
from support.strict_broker import StrictBroker
from wearline.connectors.losses import Cause, Loss
from wearline.connectors.mqtt.backlog import BacklogGauge
from wearline.pipeline.ingest.losses import Losses
from wearline.pipeline.service.service import Service
from wearline.pipeline.web.app import build_app
from wearline.pipeline.web.views import overview


@contextmanager
def serving(site):
    with Service(site.settings, threading.Event(), build_app) as service:
        eventually(lambda: service.subscriber.subscribed, "the subscription")
        yield service
    assert not service.crashed


def check_all_four(service, caplog, cause, words):
    def alerts():
        return [alert for alert in service.alerter.alerts.values() if alert.name == "messages may be lost"]

    (alert,) = eventually(alerts, "the alert")
    (shown,) = overview.data(service).losses
    assert alert.phase == "firing" and shown.cause == cause and words in shown.text and words in caplog.text
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{service.url}/metrics") as response:
        assert re.findall(r'^wearline_possible_loss\{cause="(\w+)"\} 1', response.read().decode(), re.M) == [cause]


def test_a_session_that_was_not_kept_while_both_restarted(plant, default_mosquitto, caplog):
    site = plant(m=LIFE, top=default_mosquitto.setting)
    for _ in range(2):
        with serving(site) as service:
            assert service.possible_losses() == []
    default_mosquitto.stop()
    default_mosquitto.start()
    for _ in range(2):
        with serving(site) as service:
            check_all_four(service, caplog, "session", "has not kept the session")


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_backlog_that_mosquitto_cut(plant, default_mosquitto, caplog, version):
    site = plant(m=LIFE, top=default_mosquitto.setting + f'mqtt.version = "{version}"\n')
    with serving(site):
        pass
    default_mosquitto.publish(message((k / 100, "m", {"x": k})) for k in range(1500))
    with serving(site) as service:
        check_all_four(service, caplog, "queue", "about 1,000 queued messages")
    assert site.sql("SELECT count(*) FROM readings") == [(1000,)]


def test_a_short_expiry_on_the_one_connection_that_a_broker_allows(plant, caplog):
    with StrictBroker(SessionExpiryInterval=8 * 3600, ReceiveMaximum=10) as mock:
        site = plant(m=LIFE, top=mock.setting + "mqtt.single_connection = true\n")
        site.add([(0, "m", "up")]).restart()
        with serving(site) as service:
            check_all_four(service, caplog, "expiry", "for 8 h, not the 30 d")
            wanted = {"wearline/out/alert", "wearline/out/m/health"}
            eventually(lambda: wanted <= {topic for topic, *_ in mock.published}, "a notice and a forecast")
        assert len(mock.clients) == 1 and mock.breaches == []
        site.restart()
        site.path.write_text('mqtt.session_expiry = "8h"\n' + site.path.read_text())
        with serving(site) as service:
            assert service.possible_losses() == []


def test_a_loss_is_announced_once_even_if_the_service_ends_first(plant):
    site, heard = plant(m=LIFE), []
    Losses(site.store).report(Loss(Cause.QUEUE, "Cut."))
    with pytest.raises(ZeroDivisionError):
        Losses(site.store).announce(lambda _: 1 / 0)
    for _ in range(2):
        Losses(site.store).report(Loss(Cause.EXPIRY, "Short."))
        Losses(site.store).announce(heard.extend)
    assert heard == ["Cut.", "Short."]


@pytest.mark.parametrize("speed", [1000, 20_000])
@pytest.mark.parametrize("live", [0, 30, 400])
@pytest.mark.parametrize("backlog", [0, 500, 850, 1000, 1020, 1300, 2000, 16_000, 30_000, 10**6])
def test_only_a_backlog_of_the_queues_length_looks_cut(backlog, live, speed):
    """The broker sends at `speed` until it has caught up with the backlog and with what has come since."""
    gauge = BacklogGauge(1000, began=0.0)
    for now in np.arange(0, 200, 0.02).tolist():
        gauge.note(now, int(min(speed * now, backlog + live * now)))
    assert gauge.is_cut is (backlog in (1000, 1020))


def test_a_burst_that_comes_later_is_no_backlog():
    gauge = BacklogGauge(1000, began=0.0)
    for now in np.arange(0, 60, 0.1).tolist():
        gauge.note(now, 1000 * (now > 3))
    assert gauge.is_cut is False
