import msgspec

from exporting import assert_same, exported, fleet_of, member
from support.plant import machine, move
from wearline.pipeline.fleet import answers

LIFE = machine(move("up", "down"), indicators={"heat": {"edges": [5]}}, stages=1)


def test_a_fleet_leaves_out_strays_and_reads_signals_as_the_settings_spell_them(plant):
    def status(spelling, messages):
        site = plant(m=LIFE, top=member("p")).send(messages)
        site.add([(0, f"a{k}", "up", "new") for k in range(8)] + [(20 + 3 * k, f"a{k}", "down") for k in range(5)])
        site.add([(10, f"a{k}", {spelling: k}) for k in range(8)])
        return msgspec.to_builtins(answers.status(fleet_of(exported(site)), site.settings.classes, None))

    found = status("Heat", [(asset, {"time": 7, "state": "up"}) for asset in ("a1", "ghost")])
    assert_same(found["result"], status("heat", [])["result"])
    assert "2 events, first that of a1 on 1970-01-01" in found["notes"][0] and "read as 'heat'" in found["notes"][1]
