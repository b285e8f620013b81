"""The chance of each way of failing."""

import math

import numpy as np
from pytest import approx

from support.plant import machine, move
from wearline.pipeline.cli.output.tables import print_status
from wearline.pipeline.monitoring.answers import as_forecasts


def test_competing_constant_rates_share_the_risk_by_their_sizes(plant, capsys):
    moves = move("up", "leak", "exponential", 50), move("up", "seized", "exponential", 150)
    site = plant(m=machine(*moves, down=["leak", "seized"], learn=False, horizons=[10, 40]))
    for row in site.add([(0, "a", "up", "new"), (5, "a", "up", "inspection")]).status():
        risk = 1 - math.exp(-row["horizon"] * (1 / 50 + 1 / 150))
        assert row["causes"] == approx({"leak": 0.75 * risk, "seized": 0.25 * risk}, rel=0.01)
    print_status(as_forecasts(site.status()), site.settings)
    assert "leak (75%)" in capsys.readouterr().out


def test_one_down_state_has_the_whole_risk_and_an_asset_that_is_down_has_none(plant):
    site = plant(m=machine(move("up", "down", "exponential", 50), learn=False))
    down, up = site.add([(0, "a", "up", "new"), (0, "b", "up", "new"), (5, "b", "down")]).status()
    assert (up["causes"], down["causes"]) == (approx({"down": 1 - math.exp(-0.2)}, rel=1e-3), {"down": 0})


def test_the_signal_that_climbs_names_the_cause(plant):
    rng, events = np.random.default_rng(0), []

    def life(name, signal, onset, days):
        events.append((200 - days, name, "up", "new"))
        for t in range(1, days + 1):
            values = {s: 2 + 0.05 * rng.normal() + (s == signal) * 0.15 * max(t - onset, 0) for s in ("shake", "drip")}
            events.append((200 - days + t, name, values))

    for k in range(12):
        signal, cause = (("shake", "seized"), ("drip", "leak"))[k % 2]
        onset = int(rng.integers(30, 120))
        life(f"old-{k}", signal, onset, onset + 40)
        events.append((200, f"old-{k}", cause))
    for signal in ("shake", "drip"):
        life(signal, signal, 60, 96)
    settings = machine(move("up", "leak"), move("up", "seized"), down=["leak", "seized"])
    causes = {row["asset"]: row["causes"] for row in plant(m=settings).add(events).status()}
    assert causes["shake"]["seized"] > 0.7 > 0.1 > causes["shake"]["leak"]
    assert causes["drip"]["leak"] > 0.7 > 0.1 > causes["drip"]["seized"]
