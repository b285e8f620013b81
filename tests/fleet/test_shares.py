"""Several services on one plant's messages."""

import pytest

from exporting import member
from support.plant import machine, microseconds, move, sources
from wearline.connectors.errors import UserError
from wearline.connectors.payloads.share import share_of

LIFE = machine(move("up", "down", "exponential"))
ASSETS = [f"pump-{k}" for k in range(90)]


def stored(site):
    return {asset for (asset,) in site.sql("SELECT asset FROM states UNION SELECT asset FROM readings")}


def test_shares_by_hash_take_each_asset_once_from_native_and_mapped_messages(plant):
    mapped = 'mqtt.url = "mqtt://127.0.0.1:1"\n' + sources({"topic": "line/{asset}", "values": "@"})
    taken = []
    for number in (1, 2, 3):
        site = plant(m=LIFE, top=member("p", number=number, of=3) + mapped)
        native = stored(site.add((0, asset, "up") for asset in ASSETS))
        site.receive((f"line/{asset}", {"v": 1}) for asset in ASSETS)
        assert {asset for (asset,) in site.sql("SELECT asset FROM readings")} == native
        assert site.sql("FROM rejected") == []
        taken.append(native)
    assert sorted(asset for some in taken for asset in some) == sorted(ASSETS)
    assert min(map(len, taken)) > 15


def test_a_further_share_moves_only_the_assets_that_it_takes():
    moved = [share_of(asset, 4) for asset in ASSETS if share_of(asset, 3) != share_of(asset, 4)]
    assert set(moved) == {4}


def test_a_share_by_topic_subscribes_to_its_topics_alone(plant):
    site = plant(m=LIFE, top=member("p", topics=["wearline/in/hall-a/#"]))
    assert site.backend.intake.decoder().filters == ["wearline/in/hall-a/#"]
    assert stored(site.add([(0, "hall-a/1", "up"), (0, "hall-b/1", "up")])) == {"hall-a/1"}


@pytest.mark.parametrize("share", [{"number": 1, "of": 2}, {"topics": ["wearline/in/pump-2"]}])
def test_a_share_neither_forecasts_nor_takes_reports_of_other_assets(plant, share):
    # pump-7 is in share 2 of 2, and always will be.
    site = plant(m=LIFE, top=member("p", **share))
    (history := site.folder / "all.csv").write_text(
        "time,asset,state\n" + "".join(f"{microseconds(0)},{asset},up\n" for asset in ASSETS[:12])
    )
    site.load(history)
    answer = site.ask("status")
    shown = {row["asset"] for row in answer["result"]}
    assert shown and "pump-7" not in shown
    with pytest.raises(ValueError, match="belongs to another share"):
        site.backend.intake.take_event({"asset": "pump-7", "state": "down", "time": None}, 0, 0)


@pytest.mark.parametrize(
    ("top", "said"),
    [
        ("share = { number = 3, of = 2 }", "number must be from 1"),
        ("share = { number = 1 }", "give number and of"),
        ('share.topics = ["plant/#"]', "is not a filter such as"),
        ('export.log = "log"', "needs the name of the plant"),
        ('fleet.plant = "a/b"', "plant must be a name"),
        ('fleet = { plant = "a", prior = "nowhere" }', "no pooled.json in"),
        ('fleet = { plant = "a", prior = "nosuch://ann:word@box" }', r"reach nosuch://box: fsspec has no"),
    ],
)
def test_mistakes_in_the_settings_are_named(plant, top, said):
    with pytest.raises(UserError, match=said):
        plant(m=LIFE, top=top).status()
