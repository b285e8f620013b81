import json
import re
import shlex
import shutil
import tomllib

import pytest

from support import truth
from support.needs import ROOT
from support.plant import machine, move, wearline
from wearline.connectors.errors import UserError
from wearline.pipeline.cli.commands.init import write_starter
from wearline.pipeline.settings.plant import load_model, load_settings

LIFE = machine(move("up", "down"))


def test_the_demo_shows_forecasts_and_estimates_and_ends_by_itself():
    output = wearline("demo", "--for", "20s", cold=True).stdout
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/", output)
    assert re.search(r"pump-\d\d +\w+.* \d+\.\d%", output)
    low, high = re.findall(r"good → worn +[\d.]+ \(([\d.]+)–([\d.]+)\)", output)[-1]
    assert float(low) < 70 < float(high)


def test_the_example_runs_as_its_page_says(tmp_path):
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.duckdb*"))
    commands = re.findall(r"^wearline ((?:simulate|import|status|model) .*)$", (folder / "README.md").read_text(), re.M)
    outputs = [wearline(*shlex.split(command), cwd=folder, cold=True).stdout for command in commands]
    assert "0 rows rejected" in outputs[1] and "pump-01" in outputs[2]
    learned = json.loads(wearline("model", "plant.toml", "--json", cwd=folder).stdout)["pump"]["transitions"]
    for found, true in zip(learned, tomllib.loads((folder / "model.toml").read_text())["transitions"], strict=True):
        assert truth.distribution(found).median() == pytest.approx(truth.distribution(true).median(), rel=0.15)


def test_a_learned_model_is_written_and_simulates_the_same_by_seed(plant):
    model = truth.unknown(truth.PUMP, indicators={"x": {}})
    model["transitions"][2]["law"] = "empirical"
    site = plant(m=model).add(truth.history(truth.PUMP, 5, 200, 0, reported=["failed"], matrix=truth.PUMP_B))
    learned = site.model()
    site.restart()
    (path := site.folder / "model.toml").write_text(site.run("model", "--toml").stdout)
    first, _, repair = load_model(path).kernel.transitions
    assert first.law.scale == learned["transitions"][0]["scale"]
    assert repair.renews and list(repair.law.rates) == learned["transitions"][2]["rates"]
    for out in "ab":
        wearline("simulate", path, "--assets", 3, "--for", "20w", "--seed", 5, "--out", site.folder / out)
    for table in ("states.csv", "readings.csv"):
        assert (site.folder / "a" / table).read_text() == (site.folder / "b" / table).read_text()
        assert site.load(site.folder / "a" / table).rejected == 0


def test_status_lists_the_riskiest_first_and_the_down_apart_and_names_stay_text(plant):
    site = plant(m=machine(move("up", "down", "weibull", 100, 9), learn=False))
    site.add([(0, "[bold]old[/x]", "up", "new"), (89, "young", "up", "new"), (90, "broken", "down")]).restart()
    output = site.run("status").stdout
    assert re.search(r"\[bold\]old\[/x\].*young.* 99\.9% .*Down.*broken", output, re.DOTALL)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["status", "--at", "soon"], "--at: 'soon'"),
        (["import", "gone.csv"], "gone.csv"),
        (["model", "--class", "x"], "--class: m"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(plant, arguments, cause):
    done = plant(m=LIFE).run(*arguments, status=2)
    assert cause in done.stderr and done.stderr.count("\n") == 1 and not done.stdout


@pytest.mark.parametrize(
    ("change", "top", "cause"),
    [
        ({"horizon": [1]}, "", "classes.m: there is no key 'horizon'. Did you mean 'horizons'"),
        ({"horizons": "week"}, "", "horizons: expected a list, got text"),
        ({"horizons": [0]}, "", "horizons: 0.0 is not a duration"),
        ({"down": ["gone"]}, "", "'gone' is not one of the states"),
        ({"unit": "weeks"}, "", "unit must be one of"),
        ({"learn": False}, "", "transition 1: give its law"),
        ({"transitions": [move("up", "down", "normal")]}, "", "transition 1: law must be one of"),
        ({"transitions": [move("up", "down", scale=-1)]}, "", "scale must be a positive"),
        ({"transitions": [move("up", "down", probability=0.5)]}, "", "sum to 1"),
        ({"transitions": [move("up", "down", probability=1, clock="age")]}, "", "cannot go with an age clock"),
        ({"indicators": {"x": {"edges": [2, 1]}}}, "", "indicators.x: edges must"),
        ({"indicators": {"x": {"edges": [1], "matrix": {"up": [1]}}}}, "", "make 2 bands"),
        ({}, 'timezone = "Mars"', "timezone: 'Mars'"),
        ({}, 'schedule.every = "often"', "schedule: every: 'often'"),
        ({}, 'mqtt.url = "mqtt://me:secret@host"', r"mqtt: url must look like(?!.*secret)"),
        ({}, "store =", "line 2"),
    ],
)
def test_a_bad_setting_is_named(plant, change, top, cause):
    with pytest.raises(UserError, match=f"plant.toml.*{cause}"):
        _ = plant(m=LIFE | change, top=top).settings.classes


def test_init_writes_settings_that_load_and_never_overwrites(tmp_path):
    wearline("init", cwd=tmp_path)
    assert list(load_settings(tmp_path / "plant.toml").classes) == ["pump"]
    assert "already exists" in wearline("init", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("name", ["servers", "engines", "bridges"])
def test_init_proposes_the_states_and_failures_of_real_histories(tmp_path, shared, name):
    write_starter(list((shared / "data").glob(f"{name}_states.*")), out := tmp_path / "plant.toml", None)
    (proposed,), (known,) = (load_settings(path).classes.values() for path in (out, shared / f"data/{name}.toml"))
    assert set(proposed.kernel.states) == set(known.kernel.states)
    assert (set(proposed.kernel.down), set(proposed.announced)) == (set(known.kernel.down), set(known.announced))
    failures = {str(t) for t in known.kernel.transitions if t.target in known.kernel.down}
    assert failures <= set(map(str, proposed.kernel.transitions))
