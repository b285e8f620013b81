"""What many exports teach together, and what a plant takes from that. The groups are worked on in this process."""

import gzip
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from msgspec import to_builtins

from exporting import assert_same, export, exported, fleet_of, member, renamed
from support import truth, worn
from support.plant import machine, microseconds, move
from wearline.connectors.errors import UserError
from wearline.connectors.exchange.location import Location
from wearline.connectors.exchange.reading import find_exports
from wearline.models.numerics.workers import Workers
from wearline.pipeline.backtest.plan import Plan
from wearline.pipeline.backtest.replay import replay
from wearline.pipeline.fleet import answers, exporter, inventory
from wearline.pipeline.fleet.past import FleetPast
from wearline.pipeline.fleet.source import Fleet
from wearline.pipeline.learning.pooled_prior import write_prior

ONCE = machine(move("up", "down", "exponential"))


def lives(lengths, prefix="m", start=0):
    """Assets that are new at the start, and fail for good."""
    names = [f"{prefix}{k}" for k in range(len(lengths))]
    return [(start, name, "up", "new") for name in names] + [
        (start + length, name, "down") for name, length in zip(names, lengths, strict=True)
    ]


def failure(*sites):
    answer = to_builtins(answers.model(fleet_of(*sites), sites[0].settings.classes, None))
    return answer["result"]["m"]["transitions"][0], answer["notes"]


def loaded(values, gone, rng):
    return values | {"setting": (duty := int(rng.integers(3))), "heat": values["heat"] + 2 * duty}


def test_stages_an_index_and_a_load_come_out_as_in_one_store(plant, monkeypatch):
    monkeypatch.setattr(inventory, "_LEAST_ROWS", 1)
    raw = worn.RAW | {"stages": 3, "pace": False, "load": "setting"}
    events = {name: worn.fleet(3, 2, seed, life=25, extra=loaded)[0] for seed, name in enumerate(["n", "n-2"])}
    sites = [exported(plant(m=raw, top=member(name)).add(own)) for name, own in events.items()]
    one = plant(m=raw).add(event for name, own in events.items() for event in renamed(own, name))
    fleet, pooled = fleet_of(*sites), {}
    assert len(fleet.inventory.groups("m", microseconds(0))) == 4
    model = to_builtins(answers.model(fleet, sites[0].settings.classes, None, pooled).result["m"])
    assert model["stages"] == 3
    assert_same(model, one.model())

    write_prior(Location.of("prior", one.folder), pooled, {"m": sites[0].settings.class_tables["m"]})
    taker = plant(m=raw, top=member("n", prior=one.folder / "prior")).add(events["n"])
    expected = [row | {"asset": row["asset"][2:]} for row in one.status() if row["asset"].startswith("n/")]
    assert_same(taker.status(), expected, 2e-3)


def test_the_same_name_in_two_plants_is_two_assets_and_an_export_counts_once(plant):
    north = exported(plant(m=ONCE, top=member("north")).add(lives([10, 20, 30])))
    south = exported(plant(m=ONCE, top=member("south")).add(lives([10, 20, 30])))
    copy = plant(m=ONCE, top=member("north"))
    shutil.copytree(north.folder / "log", copy.folder / "log")
    found, notes = failure(north, south, north, copy)
    assert (found["count"], notes) == (6, [])

    found, notes = failure(north, exported(plant(m=ONCE, top=member("north")).add(lives([10, 20, 30]))))
    assert found["count"] == 3 and "give each its own name" in notes[0]


def test_each_plant_s_patterns_sort_its_assets_and_other_meanings_are_refused(plant):
    north = exported(plant(m=ONCE | {"assets": ["m*"]}, top=member("north")).add(lives([10, 20])))
    other = machine(move("up", "down", "weibull"), assets=["x*"], unit="h")
    south = plant(m=other, press=ONCE, top=member("south")).add(lives([30], "x") + lives([5, 6, 7]))
    found, notes = failure(north, exported(south))
    assert found["count"] == 3 and notes[0].startswith("Left out 3 assets, such as south/m0")

    inspected = exported(plant(m=ONCE | {"announced": []}, top=member("west")).add(lives([10])))
    with pytest.raises(UserError, match=r"classes.m.announced is \['down'\] here, but \[\] in the export in .*/log"):
        failure(north, inspected)


def test_silence_after_an_export_ends_is_not_taken_for_running(plant, monkeypatch):
    """40 failures in 2,000 days, and 10 assets that are known to have run for 100 days each."""
    wall = 'schedule.clock = "wall"\n'
    early = plant(m=ONCE, top=member("early") + wall).add((0, f"m{k}", "up", "new") for k in range(10))
    late = plant(m=ONCE, top=member("late") + wall).add(lives([50] * 40, start=200))
    for site, day in ((early, 100), (late, 400)):
        monkeypatch.setattr(exporter, "wall_time", lambda day=day: microseconds(day))
        export(site)
    found, notes = failure(late, early)
    assert found["scale"] == pytest.approx(3000 / 40, rel=0.02)
    assert notes[0].startswith("early is known only up to 2001-12-19")

    fleet, settings = fleet_of(late, early), late.settings
    rows = to_builtins(answers.status(fleet, settings.classes, None).result)
    assert {row["time"][:10] for row in rows if row["asset"].startswith("early/")} == {"2001-12-19"}
    *_, report = replay(settings, FleetPast(fleet), Plan(at=tuple(map(microseconds, (80, 95, 245)))))
    (scores,) = report.classes[0].horizons
    assert (scores.forecasts, scores.censored, scores.failures) == (50, 10, 40)


def test_a_service_that_is_not_listening_is_known_only_up_to_its_last_event(plant):
    site = plant(m=ONCE, top=member("p") + 'mqtt.url = "mqtt://127.0.0.1:1"').add(lives([10, 20]))
    assert fleet_of(exported(site)).inventory.end == microseconds(20)


def test_assets_whose_share_has_no_export_are_left_out(plant):
    site = plant(m=ONCE, top=member("p", number=1, of=2))
    rows = "".join(f"{microseconds(0)},pump-{k},up\n" for k in range(12))
    (history := site.folder / "all.csv").write_text(f"time,asset,state\n{rows}")
    site.load(history)
    found = fleet_of(exported(site)).inventory
    assert "pump-7" not in found.plants[0].assets.index
    assert "share is missing" in found.notes[0] and found.notes[1] == "There is no export of share 2 of 2 of p."


def test_a_backtest_of_the_fleet_is_that_of_one_store(plant):
    pump = truth.unknown(truth.PUMP)
    events = {name: truth.history(truth.PUMP, 8, 150, seed) for seed, name in enumerate(["north", "south"])}
    for own in events.values():
        own.append((150, "last", "good", "new"))
    sites = [exported(plant(m=pump, top=member(name)).add(own)) for name, own in events.items()]
    one = plant(m=pump).add(event for name, own in events.items() for event in renamed(own, name))
    # The second step is too near the first for a rebuild.
    plan = Plan(at=tuple(map(microseconds, (80, 84, 120))))
    *_, report = replay(sites[0].settings, FleetPast(fleet_of(*sites)), plan)
    assert report.classes[0].failures > 10
    assert_same(to_builtins(report), to_builtins(list(one.backend.backtest(plan))[-1]), 1e-4)


def test_a_plant_that_takes_the_pooled_prior_counts_each_failure_once(plant, tmp_path):
    """The estimate of an exponential scale is the time watched over the n failures. Its log has the error 1 / √n."""
    ours, theirs = np.linspace(5, 35, 60).tolist(), np.linspace(60, 140, 40).tolist()
    shares = [plant(m=ONCE, top=member("north", number=k, of=2)).add(lives(ours)) for k in (1, 2)]
    sites, pooled = [*shares, plant(m=ONCE, top=member("south")).add(lives(theirs))], {}
    for site in shares:
        site.add((40, f"m{k}", "down", "inspection") for k in range(60))
    answers.model(fleet_of(*map(exported, sites)), sites[0].settings.classes, None, pooled)
    write_prior(Location.of("prior", tmp_path), pooled, sites[0].settings.class_tables)

    def expect(site, lengths):
        (found,), n = site.model()["transitions"], len(lengths)
        low, high = found["scale_interval"]
        assert found["count"] == pytest.approx(n)
        assert found["scale"] == pytest.approx(sum(lengths) / n, rel=0.01)
        assert math.log(high / low) == pytest.approx(2 * 1.96 / math.sqrt(n), rel=0.02)

    taker = shares[0]
    taker.restart()
    taker.path.write_text(taker.path.read_text().replace('plant = "north"', 'plant = "north", prior = "../prior"'))
    expect(taker, ours + theirs)
    # pump-7 is of the other share, and pump-2 of this one.
    taker.add([(0, "pump-7", "up", "new"), (0, "pump-2", "up", "new"), (300, "pump-2", "down")])
    expect(taker, [*ours, *theirs, 300])
    *_, report = taker.backend.backtest(Plan(at=(microseconds(20),)))
    assert "without its pooled prior" in report.notes[0]

    newcomer = plant(m=ONCE, top=member("west", prior=tmp_path / "prior")).add(lives([200]))
    expect(newcomer, [*ours, *theirs, 200])
    with pytest.raises(UserError, match=r"classes.m.unit is not as it was"):
        plant(m=ONCE | {"unit": "h"}, top=member("west", prior=tmp_path / "prior")).status()
    file = tmp_path / "prior/pooled.json"
    file.write_text(file.read_text().replace("AAAA", "AAAB", 1))
    with pytest.raises(UserError, match=r"pooled.json is damaged"):
        plant(m=ONCE, top=member("west", prior=tmp_path / "prior")).status()


@pytest.mark.parametrize("folder", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name)
def test_the_exports_and_priors_of_every_format_are_still_read(plant, folder, tmp_path):
    """Each holds 40 lives of 60 to 140 days."""
    (tmp_path / "pooled.json").write_bytes(gzip.decompress((folder / "pooled.json.gz").read_bytes()))
    site = plant(m=ONCE, top=member("west", prior=tmp_path)).add(lives([200]))
    (found,) = site.model()["transitions"]
    assert (found["count"], found["scale"]) == pytest.approx((41, 4200 / 41), rel=0.01)
    classes = plant(m=ONCE).settings.classes
    taken = inventory.Inventory.take(find_exports([Location.of("log", folder)]), classes, Workers(), 4)
    (found,) = to_builtins(answers.model(Fleet(taken, Workers(), map), classes, None, {}).result["m"].transitions)
    assert (found["count"], found["scale"]) == pytest.approx((40, 100), rel=0.01)


def test_a_prior_of_format_1_with_stages_forecasts_as_its_release_did(plant, tmp_path):
    """It has an index, a pace and the effect of a load. The expected values are those of the release that wrote it."""
    stored = Path(__file__).with_name("stored") / "format-1/staged.json.gz"
    (tmp_path / "pooled.json").write_bytes(gzip.decompress(stored.read_bytes()))
    site = plant(m=worn.RAW | {"stages": 3, "load": "setting"}, top=member("w", prior=tmp_path))
    rows = site.add(worn.fleet(0, 3, 1, life=25, extra=loaded)[0]).status()[::2]
    assert [row["life_p50"] for row in rows] == pytest.approx([2.044057, 3.431139, 6.561176], rel=1e-5)
    assert site.model()["stages"] == 3


def test_a_prior_of_format_2_with_every_life_model_still_forecasts_the_true_lives(plant, tmp_path):
    stored = Path(__file__).with_name("stored") / "format-2/blended.json.gz"
    (tmp_path / "pooled.json").write_bytes(gzip.decompress(stored.read_bytes()))
    events, left = worn.fleet(0, 3, 1, life=25, extra=loaded)
    site = plant(m=worn.RAW | {"stages": 3, "load": "setting"}, top=member("w", prior=tmp_path)).add(events)
    assert {row["asset"]: row["life_p50"] for row in site.status()} == pytest.approx(left, rel=0.3)
    assert [model["name"] for model in site.model()["models"]] == ["stages", "trend", "forest", "regression"]
