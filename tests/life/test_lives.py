"""One definition of a failure, wherever failures are counted."""

import numpy as np
import pytest

from support.histories import histories, spec_of
from support.plant import alerts, machine, microseconds, move
from wearline.models.data.lives import Ages, cut_lives
from wearline.models.data.step import service_given
from wearline.pipeline.backtest.plan import Plan

PUMP = machine(move("up", "down", "exponential"), move("down", "up", "exponential"), stale_after=1000)
SPEC = spec_of(PUMP)
STOPS = [(10, "down"), (11, "up"), (30, "down"), (32, "up")]
LOGS = {
    "a downtime log opens with a stop": ([], 1),
    "the start of the life is known": ([(0, "up", "new")], 2),
    "readings came before the stop": ([(0, {"x": 1})], 2),
    "it comes back from a removal broken": ([(0, "up", "new"), (5, None, "removed")], 1),
    "an inspection finds what was reported": ([(0, "up", "new"), (10.5, "down", "inspection")], 2),
}


@pytest.mark.parametrize(("more", "each"), LOGS.values(), ids=LOGS)
def test_all_parts_count_the_same_failures(plant, more, each):
    events = [(time, f"m{k}", *rest) for k in range(5) for time, *rest in sorted(more + STOPS, key=lambda e: e[0])]
    history = histories(SPEC, events)[1]
    site = plant(m=PUMP, top=alerts({"name": "r", "measure": "reliability", "below": 0.5})).add(events)
    *_, replayed = site.backend.replay(site.settings.alert_tables, None, microseconds(16) - microseconds(0))
    *_, report = site.backend.backtest(Plan(at=tuple(map(microseconds, (1, 12)))))
    assert {
        "lives": cut_lives(SPEC.down, history, np.full(5, 32.0), 32).failed.sum(),
        "step": service_given(SPEC.kernel, history, 32, SPEC.unit)[1],
        "evidence": site.model()["failures_seen"],
        "alerts": len(replayed.rules[0].failures),
        "backtest": report.classes[0].failures,
    } == dict.fromkeys(("lives", "step", "evidence", "alerts", "backtest"), 5 * each)


@pytest.mark.parametrize("seed", range(20))
def test_ages_that_follow_the_rows_agree_with_lives_cut_from_all_of_them(seed):
    rng = np.random.default_rng(seed)
    kinds = [({},), ("up",), ("down",), ("up", "inspection"), ("down", "inspection"), ("up", "new"), (None, "removed")]
    events = [(time, f"m{k}", *kinds[rng.integers(len(kinds))]) for k in range(8) for time in range(7)]
    history, ages = histories(SPEC, events)[1], Ages.blank(8)
    for piece in (history["time"] < (cut := rng.integers(7)), history["time"] >= cut):
        ages = ages.after(SPEC.down, history.where(piece))
    lives = cut_lives(SPEC.down, history, np.full(8, 6.0), 6)
    going = lives.take(np.flatnonzero(lives.closing < 0))
    assert np.flatnonzero(ages.is_up).tolist() == going.asset.tolist()
    assert (ages.born[going.asset] == going.born).all() and (ages.seen_up[going.asset] == going.seen_up).all()
