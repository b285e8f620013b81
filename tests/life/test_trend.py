"""The trend to a level, on paths whose time to the level is known in closed form."""

import numpy as np
import pytest
from pytest import approx

from support.plant import machine, move
from wearline.connectors.errors import UserError

PUMP = machine(move("running", "failed"), horizons=[7, 30])
LIMITED = PUMP | {"fails_at": {"x": {"above": 8}}}


def path(name, value_at, days, seed=0, end=0, noise=0.05):
    """A life with a reading of x each day, up to the day `end`."""
    rng = np.random.default_rng(seed)
    readings = [(end - days + t, name, {"x": value_at(t) + noise * rng.normal()}) for t in range(1, days + 1)]
    return [(end - days, name, "running", "new"), *readings]


def sound(count=6):
    return [event for k in range(count) for event in path(f"sound-{k}", lambda _: 2, 200, seed=k + 10)]


def forecasts(site):
    return {row["asset"]: row for row in site.status() if row["horizon"] == 30}


@pytest.mark.parametrize("sign", [1, -1], ids=["above", "below"])
@pytest.mark.parametrize(
    ("wear", "left"),
    [(lambda t: 0.08 * t, 6 / 0.08 - 60), (lambda t: 0.2 * np.expm1(t / 20), 20 * np.log(31) - 60)],
    ids=["linear", "exponential"],
)
def test_with_no_failure_a_given_level_dates_the_failure(plant, wear, left, sign):
    events = sound() + path("sick", lambda t: 2 + wear(max(t - 140, 0)), 200)
    events = [(t, a, {"x": sign * x["x"]}) if isinstance(x, dict) else (t, a, x, *more) for t, a, x, *more in events]
    limit = {"above": 8} if sign > 0 else {"below": -8}
    rows = forecasts(plant(m=PUMP | {"fails_at": {"x": limit}}).add(events))
    sick = rows.pop("sick")
    assert sick["life_p05"] < left < sick["life_p95"] and sick["life_p50"] == approx(left, rel=0.3)
    assert (sick["rests_on"], sick["mostly_prior"], sick["drivers"]) == ("its trend", False, "x")
    assert all(row["reliability"] > 0.9 and row["rests_on"] == "a default prior" for row in rows.values())


def test_a_machine_beyond_its_limit_is_due_even_if_it_has_levelled_off(plant):
    events = sound() + path("over", lambda t: min(2 + 0.1 * t, 14), 200)
    assert forecasts(plant(m=LIMITED).add(events))["over"]["life_p50"] < 2


def test_a_lone_spike_is_no_trend(plant):
    events = sound() + path("knocked", lambda t: 2 + 9 * (t == 200), 200)
    assert forecasts(plant(m=LIMITED).add(events))["knocked"]["reliability"] > 0.9


def test_one_failure_gives_a_level_and_a_sudden_one_does_not_move_it(plant):
    def ramp(onset):
        return lambda t: 2 + 0.1 * max(t - onset, 0)

    events = sound() + path("sick", ramp(150), 200) + path("worn", ramp(100), 160, 1, end=-50)
    events += [*path("burst", lambda _: 2, 90, 2, end=-20), (-49.9, "worn", "failed"), (-19.9, "burst", "failed")]
    sick = forecasts(plant(m=PUMP).add(events))["sick"]
    assert sick["life_p05"] < 10 < sick["life_p95"] and sick["reliability"] < 0.2


def test_a_limit_on_a_signal_that_never_comes_is_pointed_out(plant):
    model = plant(m=PUMP | {"fails_at": {"y": {"above": 8}}}).add(sound(2)).model()
    assert any("No readings of y" in note for note in model["notes"])


@pytest.mark.parametrize("limit", [7.1, {}, {"above": 1, "below": 0}])
def test_a_limit_needs_one_side(plant, limit):
    with pytest.raises(UserError, match=r"fails_at.*x.*either above or below"):
        _ = plant(m=PUMP | {"fails_at": {"x": limit}}).settings.classes


def test_a_bad_actor_stands_out_by_its_own_failures(plant):
    """A fifth of the machines fail ten times as often as the others, whatever their age."""
    rng, events = np.random.default_rng(0), []
    for k in range(40):
        times = np.cumsum(rng.exponential(20 if k < 8 else 200, 200) + 0.1)
        events.append((-1000, f"m{k}", "running", "new"))
        events += [
            (t - 1000 + lag, f"m{k}", s) for t in times[times < 999] for lag, s in ((0, "failed"), (0.05, "running"))
        ]
    repaired = machine(move("running", "failed"), move("failed", "running", "exponential"), horizons=[30])
    risk = {name: 1 - row["reliability"] for name, row in forecasts(plant(m=repaired).add(events)).items()}
    assert np.mean([risk[f"m{k}"] for k in range(8)]) == approx(1 - np.exp(-30 / 20), abs=0.12)
    assert np.mean([risk[f"m{k}"] for k in range(8, 40)]) == approx(1 - np.exp(-30 / 200), abs=0.05)
