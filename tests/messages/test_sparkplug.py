import zlib

import pytest

from support.gateways import MACHINE, NOON, connected, field, metric, payload, reasons, stored
from support.needs import eventually
from support.plant import sources
from wearline.pipeline.alerts.findings import node_findings
from wearline.pipeline.alerts.state_machine import Alert, Verdict
from wearline.pipeline.clock import wall_time

SPARKPLUG, HOUR = {"preset": "sparkplug"}, 3600 * 10**6
DEATH = ("spBv1.0/g/NDEATH/n", metric("bdSeq", 1, datatype=4))


def births(time, *metrics):
    return [
        ("spBv1.0/g/NBIRTH/n", payload(time, 0, metric("bdSeq", 1, datatype=4))),
        ("spBv1.0/g/DBIRTH/n/m", payload(time, 1, metric("State", "running", 1, 12), *metrics)),
    ]


def data(time, seq, *metrics):
    return "spBv1.0/g/DDATA/n/m", payload(time, seq, *metrics)


def test_a_dead_node_is_stale_and_not_failed_until_its_next_birth(plant):
    site = connected(plant, SPARKPLUG)

    def seen(hours):
        (live,) = site.monitor.tick(NOON + hours * HOUR).forecasts[0].rows()
        (settled,) = site.backend.status(NOON + hours * HOUR).result
        assert (live["state"], live["stale"]) == (settled["state"], settled["stale"])
        return live["state"], live["stale"]

    # The device's clock is a minute ahead.
    site.receive(births(NOON + HOUR // 60), now=NOON)
    assert seen(100) == ("running", False)
    site.receive([DEATH], now=NOON + 101 * HOUR)
    assert seen(102) == ("running", True)
    site.restart()
    assert seen(103) == ("running", True)
    site.receive(births(NOON + 104 * HOUR), now=NOON + 104 * HOUR)
    assert seen(105) == ("running", False)
    site.receive([data(NOON + 106 * HOUR + 10**6, 2, metric("x", 1.0)), DEATH], now=NOON + 106 * HOUR)
    assert seen(107) == ("running", True)
    assert site.sql("SELECT count(*) FROM states") == [(1,)]


def test_templates_are_flattened_and_what_is_not_for_storage_is_left_out(plant):
    motor = metric("Motor", metric("Heat", 41.5, datatype=10), datatype=19)
    definition = metric("Type", metric("Heat", 0.0, datatype=10) + field(5, 1), datatype=19)
    others = metric("Passing", 1.0, more=field(6, 1)), metric("Since", 5, datatype=13), metric("Properties/V", 2.0)
    site = connected(plant, SPARKPLUG).receive(births(NOON, motor, definition, *others))
    assert [event[2:] for event in stored(site)] == [["running", None], ["Motor/Heat", 41.5]]


def test_a_whole_number_of_unknown_type_is_not_guessed(plant):
    site = connected(plant, SPARKPLUG).receive([data(NOON, 5, metric("Tilt", 233), metric("Heat", 2.5))])
    assert [event[2:] for event in stored(site)] == [["Heat", 2.5]]


def test_after_a_birth_that_cannot_be_read_the_old_aliases_do_not_count(plant):
    site = connected(plant, SPARKPLUG).receive(births(NOON, metric("Heat", 1.0, 2, 10)))
    site.receive([("spBv1.0/g/DBIRTH/n/m", b"\xff\xff"), data(NOON + HOUR, 2, metric(None, 9.0, 2))])
    assert [value for *_, value in stored(site)] == [None, 1] and "not Sparkplug B" in reasons(site)[0]


@pytest.mark.parametrize(("size", "cut", "reason"), [(10**6, None, "unpacks to more"), (10, -5, "cut short")])
def test_a_compressed_payload_has_a_limit(plant, size, cut, reason):
    body = zlib.compress(payload(NOON, 0, metric("x" * size, 1.0)))[:cut]
    site = connected(plant, SPARKPLUG, top="limits.message_bytes = 10000")
    site.receive([("spBv1.0/g/NDATA/n", field(4, "SPBV1.0_COMPRESSED") + field(5, body))])
    assert reason in reasons(site)[0]


def test_rebirths_are_asked_for_only_if_switched_on_and_once_a_minute(plant):
    for rebirth, wanted in ((False, 0), (True, 2)):
        site = connected(plant, SPARKPLUG | {"rebirth": rebirth})
        for seq, second in enumerate((0, 30, 61)):
            site.receive([data(NOON, seq, metric(None, 1.0, 7))], now=NOON + second * 10**6)
        assert len(site.backend.intake.decoder(sparkplug=True).sparkplug.requests) == wanted


def test_through_mosquitto_beside_other_sources_and_beside_listen(plant, mosquitto):
    tables = (
        SPARKPLUG | {"rebirth": True},
        {"topic": "a/{asset}/{indicator}"},
        {"topic": "a/m/#", "asset": "'b'", "values": "@"},
    )
    site = plant(m=MACHINE, top=mosquitto.setting + sources(*tables))
    service, now = site.serve().ready(), wall_time()
    mosquitto.send([*births(now, metric("Heat", 1.0, 2, 10)), data(now + 1000, 2, metric(None, 2.0, 2)), ("a/m/x", 3)])
    eventually(lambda: service.metric("messages_total") == 4, "the messages")

    mosquitto.send([("new/saw-1/amps", 4), ("evil/x/\u202ey", b"\x1b[2J")], retain=True)
    shown = site.run("listen", "--for", "0.5s").stdout
    assert 'topic = "new/{asset}/{indicator}"' in shown and "saw-1  on arrival  amps = 4" in shown
    assert "\x1b" not in shown and "\u202e" not in shown
    assert service.log.read_text().count("Subscribed") == 2 and service.metric("messages_total") == 4

    # While it was away, a birth may have given the alias another meaning.
    mosquitto.stop()
    mosquitto.start()
    eventually(lambda: service.log.read_text().count("Subscribed") == 4, "both connections")
    commands = mosquitto.listen("spBv1.0/+/NCMD/#", bytes)
    mosquitto.send([data(now + 2000, 3, metric(None, 99.0, 2))])
    ((topic, request),) = eventually(lambda: commands, "the request")
    assert topic == "spBv1.0/g/NCMD/n" and field(1, "Node Control/Rebirth") in request and field(14, 1) in request
    assert service.api("data")["sources"][-1]["left_out"]["awaiting a birth"] == 1
    service.stop()
    assert site.sql("SELECT value FROM readings ORDER BY value") == [(1,), (2,), (3,)] and reasons(site) == []


def troubles(site, alerts=None):
    return [(f.node, f.verdict) for f in node_findings(site.backend.intake.decoders, alerts or {})]


UNREADABLE, OPEN = [("g/n", Verdict.BREACH)], {0: Alert("cannot be read", None, None, node="g/n")}


def test_after_a_restart_the_births_still_explain_aliases_and_types(plant):
    site = connected(plant, SPARKPLUG).receive(births(NOON, metric("Tilt", 0, 2, 1)))
    before = site.store.last_arrival
    site.restart()
    site.receive([data(NOON + HOUR, 40, metric(None, "failed", 1), metric(None, 233, 2))])
    site.receive([data(NOON + 2 * HOUR, 41, metric("Tilt", 255))])
    assert [event[2:] for event in stored(site, before)] == [["failed", None], ["Tilt", -23], ["Tilt", -1]]
    assert troubles(site) == reasons(site) == []
    site.restart()
    site.receive([DEATH])
    assert site.sql("SELECT asset, online FROM contacts ORDER BY arrival") == [("m", True), ("m", False)]


@pytest.mark.parametrize("misfit", [metric(None, 1.0, 9), metric(None, 1.0, 1), metric("Load", 1.0, 3)])
def test_a_kept_birth_that_the_data_contradict_is_given_up_until_the_next(plant, misfit):
    signals = metric("Heat", 1.0, 2, 10), metric("Flow", 1.0, 3, 10)
    site = connected(plant, SPARKPLUG).receive(births(NOON, *signals))
    for hours, more in ((1, [misfit]), (2, [])):
        site.restart()
        site.receive([data(NOON + hours * HOUR, hours, metric(None, 99.0, 2), *more)])
        assert site.sql("FROM readings WHERE value = 99") == [] and troubles(site) == UNREADABLE
    site.receive(births(NOON + 3 * HOUR, *signals))
    assert troubles(site, OPEN) == [("g/n", Verdict.CLEAR)]


def test_a_birth_that_changes_aliases_says_what_may_have_been_misread(plant):
    site = connected(plant, SPARKPLUG).receive(births(NOON, metric("Heat", 1.0, 2, 10)))
    site.restart()
    site.receive([data(NOON + HOUR, 9, metric(None, 5.0, 2))], now=NOON + HOUR)
    site.receive(births(NOON + 2 * HOUR, metric("Flow", 1.0, 2, 10)))
    (warning,) = reasons(site)
    assert "since 2025-03-04T13:00:00" in warning


def test_a_message_dated_before_a_rebirth_is_read_only_where_the_aliases_are_the_same(plant):
    site = connected(plant, SPARKPLUG).receive(births(NOON, metric("Heat", 1.0, 2, 10), metric("Flow", 1.0, 3, 10)))
    site.receive(births(NOON + 2 * HOUR, metric("Load", 1.0, 2, 10), metric("Flow", 1.0, 3, 10)))
    before = site.store.last_arrival
    site.receive([data(NOON + HOUR, 7, metric(None, 80.0, 2), metric(None, 5.0, 3))])
    assert [event[2:] for event in stored(site, before)] == [["Flow", 5]] and troubles(site) == []
    assert "dated before the birth" in reasons(site)[-1] and "alias 2 = 80.0" in reasons(site)[-1]
    # More of them, and in turn: the node's clock was set back.
    site.receive([data(NOON + HOUR + 1000, 8, metric(None, 81.0, 2))])
    assert troubles(site) == UNREADABLE
    site.receive([data(NOON + 3 * HOUR, 9, metric(None, 0.5, 2))])
    assert stored(site)[-1][2:] == ["Load", 0.5] and troubles(site) == []


def test_a_node_stays_unreadable_until_it_is_born_dies_or_leaves_the_settings(plant):
    site = connected(plant, SPARKPLUG).receive([data(NOON, 5, metric(None, "failed", 1))])
    site.restart()
    site.receive([data(NOON + HOUR, 6, metric("Heat", 2.5))])
    assert troubles(site) == UNREADABLE
    assert [finding.verdict for finding in node_findings([], OPEN)] == [Verdict.ENDED]
    assert troubles(site.receive([DEATH]), OPEN) == [("g/n", Verdict.ENDED)]


def test_a_birth_that_is_too_large_ends_the_old_one_of_its_device_alone(plant):
    site = connected(plant, SPARKPLUG, top="limits.message_bytes = 10000")
    site.receive([(topic.replace("/n", "/other"), body) for topic, body in births(NOON)] + births(NOON))
    site.receive(births(NOON + HOUR, metric("x" * 10**4, 1.0))[1:])
    site.restart()
    topic, body = data(NOON + 2 * HOUR, 2, metric(None, "failed", 1))
    site.receive([(topic, body)])
    assert troubles(site) == UNREADABLE and site.sql("FROM states WHERE state = 'failed'") == []
    site.receive([(topic.replace("/n", "/other"), body)])
    assert site.sql("SELECT asset FROM states WHERE state = 'failed'") == [("m",)]
