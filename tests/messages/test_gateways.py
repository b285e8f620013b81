"""The messages of real gateways, each read by settings alone."""

import json

import pandas as pd
import pytest

from support.gateways import NOON, connected, reasons, stored
from wearline.connectors.payloads.message import Message
from wearline.pipeline.cli.commands.listen import propose

FLOW_METER = {
    "flow": {"from": "port1", "type": "int16", "byte": 4, "scale": 0.1},
    "temperature": {"from": "port1", "type": "int16", "byte": 6, "shift": 2, "scale": 0.1},
}
UMH_CODES = {"10000..29999": "running", "180000": "failed", "210000": "maintenance"}
SOURCES = [
    {"preset": "kepware"},
    {"preset": "thingsboard-device", "asset": "'pump-7'"},
    {"preset": "thingsboard-gateway"},
    {"preset": "tasmota", "values": "ENERGY.{Power: Power, Current: Current} || without(@, ['Time'])"},
    {"preset": "chirpstack"},
    {"preset": "things-stack"},
    {"preset": "ifm", "topic": "iolink/{asset}", "indicators": FLOW_METER},
    {"preset": "umh"},
    {"preset": "umh-state", "states": UMH_CODES},
    {"preset": "opcua"},
    {"preset": "influx", "topic": "telegraf/edge2/+", "asset": "tags.machine"},
    {"preset": "telegraf", "asset": "tags.machine"},
    {"preset": "siemens-edge"},
    {"preset": "zigbee2mqtt"},
    {"topic": "plant/{asset}/{indicator}"},
    {"topic": "plc/{asset}/status", "state": "@", "states": {"0": "stopped", "1": "running", "3": "failed"}},
    {"topic": "plc/{asset}/fault", "state": "@", "states": {"true": "failed", "false": "running"}},
]


@pytest.fixture
def entries(shared):
    return json.loads((shared / "inputs/payloads.json").read_text())


def expected(events, arrival=None):
    return sorted(
        [
            event["asset"],
            pd.Timestamp(event["time"]).value // 1000 if event["time"] else arrival,
            event.get("state") or event["indicator"],
            event.get("value"),
        ]
        for event in events
    )


def test_every_payload_gives_its_events(plant, entries):
    site = connected(plant, *SOURCES, top='timezone = "Europe/Berlin"')
    for second, entry in enumerate(entries):
        before, now = site.store.last_arrival, NOON + second * 10**6
        # The broker sends a retained message again at every subscription.
        for _ in range(1 + entry.get("retained", False)):
            site.receive([(entry["topic"], entry["payload"].encode())], entry.get("retained", False), now)
        assert sorted(stored(site, before)) == expected(entry["expected"], now), entry["name"]
    assert len(entries) > 20 and reasons(site) == []


def test_every_sparkplug_message_gives_its_events(plant, shared):
    site = connected(plant, {"preset": "sparkplug"})
    for entry in json.loads((shared / "inputs/sparkplug.json").read_text()):
        before = site.store.last_arrival
        site.receive([(entry["topic"], bytes.fromhex(entry["payload_hex"]))], now=NOON)
        assert sorted(stored(site, before)) == expected(entry["expected"]), entry["note"]
    assert [reason[:21] for reason in reasons(site)] == ["seq went from 7 to 10"]
    assert site.sql("SELECT asset, online FROM contacts ORDER BY arrival") == [
        ("Press1", up) for up in (True, False, True, False)
    ]
    assert site.backend.intake.decoder(sparkplug=True).tallies["source 1"].left_out["awaiting a birth"] == 1


def test_a_proposed_source_finds_the_assets_and_values_of_the_gateways(plant, entries):
    settings = connected(plant).settings
    # Nothing in these messages names the machine, or says what its bytes, ids and codes mean.
    opaque = ("thingsboard-device", "ifm", "siemens", "plc", "umh-state")
    for entry in (entry for entry in entries if entry["expected"] and not entry["name"].startswith(opaque)):
        _, _, harvest = propose(settings, [Message(entry["topic"], entry["payload"].encode(), False, NOON)])
        found = {(reading.asset, reading.value) for reading in harvest.readings}
        assert found >= {(event["asset"], event["value"]) for event in entry["expected"]}, entry["name"]
