"""Each kind of flag, on a signal whose fault begins on a known day."""

import numpy as np
import pandas as pd
import pytest

from support.plant import EPOCH, machine, move

PUMP = machine(move("running", "failed"), move("failed", "running", renews=True), down=["failed"])
GRADED = machine(move("good", "worn", "weibull", 300, 2), move("worn", "failed", "weibull", 100, 2))
FAULTS = {
    "climbs": (lambda t, x: x + 0.1 * (t - 80), "abnormal"),
    "sinks": (lambda t, x: x - 0.1 * (t - 80), "abnormal"),
    "freezes": (lambda t, x: 5.02, "stuck"),
    "dies": (lambda t, x: 0.0, "stuck"),
    "is read in inches": (lambda t, x: x / 25.4, "stepped"),
    "is swapped": (lambda t, x: x + 3, "stepped"),
}


def life(name, seed, fault=None, state="running", days=100, begins=80, ends=np.inf):
    rng, events = np.random.default_rng(seed), [(0, name, state, "new")]
    for t in range(1, days + 1):
        x = 5 + 0.1 * rng.normal()
        events.append((t, name, {"x": fault(t, x) if fault and begins <= t < ends else x, "y": 60 + rng.normal()}))
    return events


def sound(**how):
    return [event for k in range(5) for event in life(f"sound-{k}", k, **how)]


def flags(site):
    """Each flagged asset's signal and kind, with the day since when."""
    return {
        row["asset"]: {
            (f["signal"], f["kind"]): (pd.Timestamp(f["since"]).timestamp() - EPOCH) / 86400 for f in row["flags"]
        }
        for row in site.status()
        if row["flags"]
    }


@pytest.mark.parametrize(("settings", "state"), [(PUMP, "running"), (GRADED, "good")], ids=["raw", "declared states"])
def test_each_fault_gets_its_flag_and_its_date_with_no_failure_seen(plant, settings, state):
    faulty = [event for name, (fault, _) in FAULTS.items() for event in life(name, 9, fault, state)]
    found = flags(plant(m=settings).add(sound(state=state) + faulty))
    assert found == {name: {("x", kind): pytest.approx(80, abs=4)} for name, (_, kind) in FAULTS.items()}


def test_a_sensors_flag_goes_when_it_is_back_but_wear_does_not_vanish_without_a_repair(plant):
    mended = [event for name, (fault, _) in FAULTS.items() for event in life(name, 9, fault, ends=93)]
    found = flags(plant(m=PUMP).add(sound() + mended))
    assert {name: own["x", "stepped"] for name, own in found.items()} == {"climbs": 93, "sinks": 93}


def test_a_limit_is_flagged_from_the_first_reading_beyond_it(plant):
    events = sound() + life("over", 9, lambda t, x: 5 + 0.25 * (t - 80))
    found = flags(plant(m=PUMP | {"fails_at": {"x": {"above": 7.6}}}).add(events))
    assert found["over"]["x", "over_limit"] == pytest.approx(91)


def test_a_worn_machine_whose_sensor_dies_does_not_look_healthier(plant):
    def worn(t, x):
        return x + 0.1 * (t - 50)

    events = life("read", 9, worn, begins=50) + life("dead", 9, lambda t, x: worn(t, x) * (t < 92), begins=50)
    rows = plant(m=PUMP | {"fails_at": {"x": {"above": 10.5}}}).add(sound() + events).status()
    assert {row["asset"] for row in rows if row["reliability"] < 0.5} == {"read", "dead"}


def test_flags_that_come_tick_by_tick_are_those_of_one_pass(plant):
    events = sorted(
        sound() + [e for name, (fault, _) in FAULTS.items() for e in life(name, 9, fault)], key=lambda e: e[0]
    )
    site = plant(m=PUMP, top='schedule.clock = "events"').add(e for e in events if e[0] <= 90)
    for day in range(91, 101):
        site.tick()
        site.add(e for e in events if e[0] == day)
    site.tick()
    stored = site.sql("SELECT asset, flags[1].kind FROM snapshots WHERE time = (SELECT max(time) FROM snapshots)")
    assert {asset: kind for asset, kind in stored if kind} == {name: kind for name, (_, kind) in FAULTS.items()}


def test_silence_is_no_fault_in_a_signal_that_is_sent_on_change(plant):
    events = [event for event in sound() if event[0] <= 60 or event[1] != "sound-0"]
    stale = [
        {row["asset"] for row in plant(m=PUMP | more).add(events).status() if row["stale"]}
        for more in ({}, {"on_change": True})
    ]
    assert stale == [{"sound-0"}, set()]


def test_a_machine_that_comes_back_from_a_repair_reading_high_is_abnormal(plant):
    events = [*life("back", 9, lambda t, x: x + 2), (79.2, "back", "failed"), (79.7, "back", "running")]
    assert set(flags(plant(m=PUMP).add(sound() + events))["back"]) == {("x", "abnormal")}


def test_a_count_of_hours_is_no_level_where_machines_are_replaced_by_age(plant):
    rng, events = np.random.default_rng(0), []
    for k in range(10):
        days = int(rng.integers(55, 66))
        events += [(0, f"m{k}", "running", "new"), (days + 0.5, f"m{k}", "running", "new")]
        events += [(t, f"m{k}", {"hours": 24 * (t - days * (t > days)) + rng.normal()}) for t in range(1, 111)]
    assert "trend" not in [each["name"] for each in plant(m=PUMP).add(events).model()["models"]]
