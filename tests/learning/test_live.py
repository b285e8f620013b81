"""The live learner against the settled answer."""

import random
import tracemalloc

import msgspec
import numpy as np
import pytest

from support import truth
from support.live import assert_alike, model_in, stream, without_rebuilds
from support.plant import machine, microseconds, move
from wearline.connectors.events import Batch
from wearline.connectors.store import cache
from wearline.connectors.store.appending import append
from wearline.connectors.store.log import Log
from wearline.connectors.store.results import latest_snapshot
from wearline.models.hidden.forward_backward import ForwardBackward
from wearline.pipeline.learning import cohort, learner
from wearline.pipeline.monitoring import tracker

PUMPS = truth.unknown(truth.PUMP, indicators={"x": {"edges": truth.PUMP_EDGES}})


def pump_events(seed, count=6, until=150):
    return truth.history(truth.PUMP, count, until, seed, reported=["failed"], inspect_every=20, matrix=truth.PUMP_B)


def settle(site):
    site.tick()
    site.tick()
    assert site.sql("SELECT settled FROM estimates ORDER BY entry DESC LIMIT 1") == [(True,)]
    return latest_snapshot(site.store)


def shuffled(events, seed):
    """Events of one time keep their order."""
    rank = {time: random.Random(f"{seed} {time}").random() for time, *_ in events}
    return sorted(events, key=lambda event: rank[event[0]])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("order", ["in order", "shuffled", "doubled", "with a restart"])
def test_live_equals_batch_once_settled(plant, order, seed):
    events = pump_events(seed)
    model = truth.unknown(PUMPS, laws=False, step=None, indicators={"x": {}}) if seed else PUMPS
    expected, site = plant(m=model).add(events).status(at=150), plant(m=model)
    if order == "with a restart":
        stream(site, events[: len(events) // 2], 1)
        site.restart()
        stream(site, events[len(events) // 2 :], 4)
    else:
        stream(
            site, {"shuffled": shuffled(events, seed), "doubled": events + shuffled(events, seed)}.get(order, events), 6
        )
    assert_alike(settle(site), expected, 0.005)


@pytest.mark.parametrize("late", [False, True])
def test_online_learning_alone_tends_to_the_settled_answer(plant, monkeypatch, late):
    monkeypatch.setattr(cohort, "WINDOW_ROWS", 80)
    monkeypatch.setattr(learner, "COHORT_SIZE", 7)
    events = pump_events(3, count=20, until=300)
    first, rest = events[: len(events) * 3 // 5], events[len(events) * 3 // 5 :]
    if late:
        delayed = set(random.Random(0).sample(range(len(first)), 30))
        first, rest = [e for k, e in enumerate(first) if k not in delayed], rest + [first[k] for k in delayed]
    site, batch = plant(m=PUMPS), plant(m=PUMPS).add(events)
    before = model_in(site.add(first).tick())["transitions"]
    stream(without_rebuilds(site), rest, 12)
    live, settled = msgspec.to_builtins(site.monitor._models()["m"]), batch.model()["transitions"]
    assert not live["settled"]
    assert [t["count"] for t in live["transitions"]] == pytest.approx([t["count"] for t in settled], abs=0.3)

    def standard_errors_off(transitions):
        pairs = [(a, b, p) for a, b in zip(transitions, settled, strict=True) for p in ("scale", "shape")]
        return max(1.96 * abs(np.log(a[p] / b[p])) / np.log(b[f"{p}_interval"][1] / b[p]) for a, b, p in pairs)

    assert standard_errors_off(live["transitions"]) < 1 / 3 < standard_errors_off(before) / 3
    assert_alike(latest_snapshot(site.store), batch.status(), 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_online_filter_gives_the_same_belief_in_any_order(plant, monkeypatch, seed):
    monkeypatch.setattr(cohort, "WINDOW_ROWS", 10)
    fixed = truth.PUMP | {
        "learn": False,
        "step": 4,
        "indicators": {"x": {"edges": truth.PUMP_EDGES, "matrix": truth.PUMP_B}},
    }
    events = [
        *pump_events(seed),
        (70, "m0", None, "removed"),
        (71, "m0", "good", "new"),
        (149.5, "m1", None, "removed"),
    ]
    events = sorted(events, key=lambda event: event[0])
    expected, site = plant(m=fixed).add(events).status(), plant(m=fixed)
    site.add(events[:1]).tick()
    jitter = random.Random(seed)
    delay = {time: jitter.choice([0, 0, 0, 2, 9, 60]) for time, *_ in events}
    stream(without_rebuilds(site), sorted(events, key=lambda event: event[0] + delay[event[0]]), 25)
    assert_alike(latest_snapshot(site.store), expected, 1e-3)


def test_batches_of_fifty_and_single_readings_learn_the_same(plant):
    events = pump_events(0, count=2, until=60)
    singly, batched = plant(m=PUMPS), plant(m=PUMPS)
    for event in events:
        singly.add([event])
    stream(batched, events, len(events) // 50)
    assert_alike(settle(batched), settle(singly), 1e-9)


def test_status_at_a_time_ignores_later_events(plant):
    events, model = pump_events(0), truth.unknown(PUMPS, laws=False, step=None, indicators={"x": {}})
    past = plant(m=model).add([event for event in events if event[0] <= 100.5])
    whole = plant(m=model).add([*events, (120, "later", "good", "new")])
    whole.status()
    assert whole.status(at=100.5) == past.status(at=100.5)


def test_a_longer_replay_leaves_the_earlier_records_as_they_were(plant):
    events = pump_events(0, count=3, until=70)
    short, long = plant(m=PUMPS), plant(m=PUMPS)
    stream(short, events[:100], 2)
    stream(long, events[:200], 4)
    for query in ("FROM estimates ORDER BY entry", "FROM snapshots ORDER BY time, asset, horizon"):
        first = short.sql(query)
        assert first and first == long.sql(query)[: len(first)] != long.sql(query)


def test_a_late_reading_is_counted_and_time_does_not_run_backwards(plant):
    site = plant(m=PUMPS).add([(0, "m", "good", "new"), (10, "m", {"x": 2})])
    before = site.tick()
    after = site.add([(9, "m", {"x": 2})]).tick()
    assert after.time == before.time == microseconds(10)
    assert model_in(after)["indicators"] != model_in(before)["indicators"]
    assert site.sql("SELECT count(*), count(DISTINCT time), epoch_us(max(last_seen)) FROM snapshots") == [
        (2, 1, after.time)
    ]


def test_on_the_wall_clock_an_event_from_the_future_waits_for_its_time(plant):
    model = machine(move("up", "down", "exponential", 9), learn=False)
    site = plant(m=model, top='schedule.clock = "wall"').add([(0, "m", "up", "new"), (100.5, "m", "down")])
    assert [site.tick(at).forecasts[0].rows()[0]["state"] for at in (100, 100.4, 100.6)] == ["up", "up", "down"]


def test_a_restart_goes_on_from_saved_state_unless_the_settings_changed(plant, monkeypatch):
    site = plant(m=PUMPS).add(pump_events(0))
    expected, rebuilt, real = settle(site), [], tracker.rebuild
    monkeypatch.setattr(tracker, "rebuild", lambda *given: rebuilt.append(1) or real(*given))
    site.restart()
    assert_alike(settle(site), expected, 1e-9)
    assert not rebuilt
    site.restart()
    site.path.write_text(site.path.read_text().replace("[0.5, 1.5]", "[1.5]"))
    assert site.model()["indicators"]["x"]["edges"] == [1.5]
    site.sql("DELETE FROM learned_numbers WHERE position % 2 = 0")
    assert site.model()["settled"] and len(rebuilt) == 2


def test_a_save_that_breaks_off_leaves_the_one_before(plant, monkeypatch):
    monkeypatch.setattr(cache, "_NUMBERS_AT_ONCE", 3)
    site = plant(m=PUMPS)

    def save(version):
        cache.save(site.store, "m", {"version": version}, {name: np.arange(4.0) + version for name in "ab"})

    def breaking(arrays):
        yield next(iter(arrays))
        raise OSError("disk full")

    save(1)
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(cache, "_joined", breaking)
        save(2)
    for version in (1, 3):
        description, arrays = cache.load(site.store, "m")
        assert (description, arrays["b"].tolist()) == ({"version": version}, [version + k for k in range(4)])
        save(3)
    assert site.sql("SELECT count(*) FROM learned_numbers") == [(8,)]


def test_a_class_whose_fit_fails_keeps_its_model_and_the_others_go_on(plant, monkeypatch):
    life, real = machine(move("up", "down")), tracker.rebuild
    site = plant(a=life | {"assets": ["a*"]}, b=life).add(
        [(0, "a", "up", "new"), (0, "b", "up", "new"), (5, "b", "up")]
    )
    site.tick()

    def rebuild(log, asset_class, *rest):
        if asset_class.name == "a":
            raise FloatingPointError("overflow")
        return real(log, asset_class, *rest)

    monkeypatch.setattr(tracker, "rebuild", rebuild)
    tick = site.add([(30, "a2", "up", "new"), (30, "b2", "up", "new")]).tick()
    assert {row["asset"] for part in tick.forecasts for row in part.rows()} == {"a", "a2", "b", "b2"}
    assert [model.settled for model in tick.models.values()] == [False, True]
    assert tick.notes == ["a: The fit failed (FloatingPointError('overflow')). The last good model still serves."]
    monkeypatch.undo()
    assert site.add([(31, "a3", "up", "new")]).tick().notes == []


def test_an_update_after_a_million_readings_does_no_more_work_than_after_a_thousand(plant, monkeypatch):
    model = truth.PUMP | {
        "learn": False,
        "step": "20s",
        "indicators": {"x": {"edges": [0.5, 1.5], "matrix": truth.PUMP_B}},
    }
    nodes, real = [], ForwardBackward._run
    monkeypatch.setattr(
        ForwardBackward,
        "_run",
        lambda self, course, *a, **k: nodes.append(len(course.nodes.rows)) or real(self, course, *a, **k),
    )

    def cost(count, seconds):
        site = plant(m=model)
        names = {"asset": "m", "indicator": "x", "seq": None}
        times = microseconds(0) + np.arange(count) * seconds * 10**6
        readings = {"time": times, "value": np.zeros(count)} | {k: np.full(count, v, object) for k, v in names.items()}
        append(site.store, Batch("test", readings=readings))
        site.tick()
        site.add([((count * seconds + 20) / 86400, "m", {"x": 0})])
        nodes.clear()
        tracemalloc.start()
        assert site.tick().forecasts
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return sum(nodes), peak

    (few_nodes, few_bytes), (many_nodes, many_bytes) = cost(1000, 20), cost(1_000_000, 1)
    assert many_nodes <= 1.05 * few_nodes
    assert many_bytes <= 1.1 * few_bytes


def test_old_snapshots_are_thinned_by_default(plant):
    model, wall = machine(move("up", "down", "exponential", 9), learn=False), 'schedule.clock = "wall"\n'
    times = [0.01, 0.02, 0.5, 1.01, 20.01, 20.02, 20.06, 20.9, 20.91, 21]
    for top, kept in ((wall, [0.01, 1.01, 20.01, 20.06, 20.9, 20.91, 21]), (wall + "snapshots.thin = false", times)):
        site = plant(m=model, top=top).add([(0, "m", "up", "new")])
        for time in times:
            site.tick(time)
        assert site.sql("SELECT epoch_us(time) FROM snapshots ORDER BY 1") == [(microseconds(t),) for t in kept]
        assert site.sql("SELECT count(*) FROM estimates") == [(1,)]


def test_a_crowded_step_is_seldom_read_again_and_is_exact_once_it_closes(plant, monkeypatch):
    indicators = {"x": {"edges": truth.PUMP_EDGES}, "y": {"edges": truth.PUMP_EDGES, "matrix": truth.PUMP_B}}
    site, rng = plant(m=truth.PUMP | {"indicators": indicators}), np.random.default_rng(0)
    x, y = np.arange(1100.0), rng.random(1100)
    events = [(1 + k / 2000, "m", {"x": x[k], "y": y[k]}) for k in range(1100)]
    site.add([(0, "m", "good", "new"), *events[:900]]).tick()
    without_rebuilds(site)
    whole, real = [], Log.steps
    monkeypatch.setattr(
        Log, "steps", lambda log, since, *more: whole.append(since["m"] == microseconds(1)) or real(log, since, *more)
    )
    for count in range(920, 1101, 20):
        row = site.add(events[count - 20 : count]).tick().snapshots["m"].history("m").rows[-1]
        assert (row["readings"], row["values"][1]) == (count, y[count - 1])
        assert np.median(x[: count * 16 // 17]) <= row["values"][0] <= np.median(x[:count])
    assert sum(whole) == 3 and row["values"][0] < np.median(x)
    closed, _ = site.add([(2.5, "m", {"x": 0})]).tick().snapshots["m"].history("m").rows[-2:]
    assert closed["values"].tolist() == [np.median(x), y[-1]]
