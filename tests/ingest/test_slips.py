"""Names under two spellings, clocks in the wrong zone, and events beyond the limits."""

import json

import pytest

from support.plant import machine, microseconds, move, sources
from wearline.connectors.times import SECOND, UNITS
from wearline.pipeline.ingest.clock_offsets import notes_on_clocks

LIFE = machine(move("up", "down", "exponential", 100), learn=False)
VIBRATION = machine(
    move("good", "worn", "exponential", 50),
    move("worn", "down", "exponential", 5),
    learn=False,
    indicators={"oil_temp": {"edges": [5], "matrix": {"good": [0.9, 0.1], "worn": [0.1, 0.9]}}},
)
NOON, HOUR = microseconds(0.5), UNITS["h"]


def notes(site):
    return "\n".join(site.ask("status")["notes"])


def history(*spellings):
    return [(0, "a", "good", "new"), *((day, "a", {name: 9}) for day, name in enumerate(spellings, 1))]


def test_a_signal_is_read_as_the_settings_spell_it(plant):
    (expected,) = plant(m=VIBRATION).add(history(*["oil_temp"] * 3)).status()
    site, events = plant(m=VIBRATION), history("oil_temp", "Oil Temp", "OIL-TEMP")
    for event in events:
        (live,) = site.add([event]).tick().forecasts[0].rows()
    assert expected["state"] == "worn"
    for row in (live, *site.status(at=3)):
        assert row["state_probability"] == pytest.approx(expected["state_probability"])
    assert "The signal 'Oil Temp' is read as 'oil_temp'." in notes(site)


def test_a_state_that_was_stored_before_its_class_is_read_as_the_class_spells_it(plant):
    site = plant(m=LIFE | {"assets": ["other"]}).add([(0, "a", "Up"), (1, "a", "DOWN")])
    site.restart()
    site.path.write_text(site.path.read_text().replace('"other"', '"a"'))
    assert [row["state"] for row in site.status()] == ["down"]
    assert "The state 'DOWN' is read as 'down'." in notes(site)


def test_a_source_converts_a_tag_under_any_spelling(plant):
    source = {
        "topic": "own/{asset}",
        "asset": "topic('asset')",
        "values": "@",
        "indicators": {"oil_temp": {"scale": 0.1}},
    }
    site = plant(m=VIBRATION, top='mqtt.url = "mqtt://127.0.0.1:1"\n' + sources(source))
    site.receive([("own/a", {"Oil Temp": 90})])
    assert site.sql("SELECT indicator, value FROM readings") == [("oil_temp", 9)]


def test_other_names_that_are_alike_are_pointed_out_and_kept_apart(plant):
    site = plant(m=LIFE).add([(0, "p-1-11", {"Flow": 1}), (0, "p-11-1", {"Flow": 1}), (0, "Pump 7", "UP")])
    assert "differ only" not in notes(site)
    (path := site.folder / "more.csv").write_text("time,asset,flow\n2001-09-11,pump-7,2\n")
    for said in ("\n".join(site.load(path).notes), notes(site)):
        assert "'Flow' and 'flow'" in said and "'Pump 7' and 'pump-7'" in said and "p-1-11" not in said
    assert len(site.status()) == 4
    site.backend.undo([1])
    assert "differ only" not in notes(site)


def report(site, arrivals, asset="a"):
    """Pairs of an event's time and its arrival, each committed alone."""
    for time, now in arrivals:
        site.receive([(f"wearline/in/{asset}", {"time": time, "values": {"x": 1}})], now=now)
    return "\n".join(notes_on_clocks(site.store, site.settings.zone))


@pytest.mark.parametrize(("hours", "said"), [(2, "2 hours ahead"), (-1, "1 hour behind"), (-5.5, "5.5 hours behind")])
def test_a_clock_that_is_off_by_hours_gets_a_note_until_it_is_right(plant, hours, said):
    site, arrivals = plant(m=LIFE), [NOON + k * 10 * SECOND for k in range(3)]
    report(site, [(now + round(hours * HOUR) - SECOND, now) for now in arrivals])
    report(site, [(NOON, NOON + 40 * SECOND)], "b")
    site.restart()
    for shown in (notes(site), "\n".join(site.tick().notes)):
        assert f"The times of a are {said}" in shown and "timezone" in shown
    assert not report(site, [(NOON + 60 * SECOND, NOON + 61 * SECOND)])


@pytest.mark.parametrize(
    ("behind", "between_events", "between_arrivals"),
    [
        (12 * HOUR, HOUR, SECOND),
        (HOUR + 60 * SECOND, 10 * SECOND, SECOND),
        (HOUR, SECOND, 1000),
        (48 * HOUR, SECOND, SECOND),
    ],
)
def test_a_backlog_or_a_replay_gets_none(plant, behind, between_events, between_arrivals):
    site = plant(m=LIFE)
    for k in range(8):
        assert not report(site, [(NOON - behind + k * between_events, NOON + k * between_arrivals)])


def test_events_beyond_the_limits_can_be_imported_from_rejected(plant):
    site = plant(m=LIFE, top="limits = {assets = 1, signals = 1}\n").add([(0, "a", {"x": 1})])
    site.send([("a", {"time": NOON + k, "values": {"y": k}}) for k in (1, 2)])
    site.send([("b", {"time": NOON, "state": "up", "installed": "2000-01-01"})])
    with pytest.raises(ValueError, match="more than 1 assets"):
        site.backend.intake.take_event({"asset": "c", "time": NOON, "state": "down"}, NOON, NOON)
    payloads = [payload for (payload,) in site.sql("SELECT payload FROM rejected")]
    roomy = plant(m=LIFE)
    for sort in ("indicator", "state"):
        (path := roomy.folder / "again.jsonl").write_text("\n".join(p for p in payloads if sort in json.loads(p)))
        roomy.load(path)
    assert roomy.sql("SELECT epoch_us(time), indicator, value FROM readings") == [
        (NOON + 1, "y", 1),
        (NOON + 2, "y", 2),
    ]
    assert roomy.sql("SELECT asset, state, year(installed) FROM states") == [("b", "up", 2000), ("c", "down", None)]
