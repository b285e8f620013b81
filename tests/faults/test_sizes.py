"""Requests for more work than a host can do are refused before it begins."""

import tomllib

import pytest

from support.grades import RULE
from support.plant import machine, move, wearline
from wearline.connectors.errors import UserError
from wearline.connectors.times import SECOND
from wearline.pipeline.backtest.plan import Plan
from wearline.pipeline.cli.commands.simulate import write_simulation
from wearline.pipeline.demo import simulated_fleet
from wearline.pipeline.settings.classes import read_class
from wearline.pipeline.settings.toml_files import value

LIFE = machine(move("up", "down", "exponential", 100), learn=False)


def chain(states):
    table = machine(*(move(f"s{k}", f"s{k + 1}", "exponential", 1) for k in range(states - 1)))
    return tomllib.loads(f"m = {value(table)}")["m"]


def test_a_class_has_at_most_two_thousand_states():
    assert len(read_class("m", chain(2000), complete=True).kernel.states) == 2000
    with pytest.raises(ValueError, match="there are 2,001, and the limit is 2,000"):
        read_class("m", chain(2001), complete=True)


def test_a_replay_or_backtest_in_tiny_steps_is_refused(plant):
    site = plant(m=LIFE).add([(0, "a", "up"), (50, "a", "down"), (100, "b", "up")])
    with pytest.raises(UserError, match="8,640,000 steps, and the limit is 20,000"):
        next(site.backend.replay([RULE], None, SECOND))
    with pytest.raises(UserError, match="steps, and the limit is 2,000"):
        list(site.backend.backtest(Plan(every=SECOND)))


def test_too_many_assets_or_workers_are_refused(tmp_path):
    for option, arguments in {
        "--assets": ["simulate", "model.toml", "--for", "1y", "--out", tmp_path],
        "--workers": ["fleet", "status", "fleet.toml", tmp_path],
    }.items():
        assert f"Invalid value for '{option}'" in wearline(*arguments, option, 10**6 + 1, status=2).stderr


@pytest.mark.parametrize(
    ("assets", "duration", "cause"),
    [(1, "300y", "100,000 changes of one asset"), (1000, "1h", "50,000 changes in all")],
)
def test_a_simulation_with_too_many_changes_is_refused(tmp_path, monkeypatch, assets, duration, cause):
    monkeypatch.setattr(simulated_fleet, "_MOST_CHANGES", 50_000)
    model = machine(move("up", "down", "exponential", 1), move("down", "up", "exponential", 1), unit="s")
    (path := tmp_path / "model.toml").write_text("".join(f"{key} = {value(part)}\n" for key, part in model.items()))
    with pytest.raises(UserError, match=cause):
        write_simulation(path, assets, duration, 0, tmp_path / "out", None)
    assert not (tmp_path / "out").exists()
