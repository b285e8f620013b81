"""Inspections that can be wrong. Expected values come from matrix exponentials, quadrature, a simulation and msm."""

import re

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.linalg import expm

from support import papers, truth
from support.live import assert_alike, model_in, stream, without_rebuilds
from support.plant import machine, move, wearline
from wearline.connectors.errors import UserError
from wearline.connectors.store.results import latest_snapshot
from wearline.pipeline.learning import cohort
from wearline.pipeline.monitoring.tracker import Tracker
from wearline.pipeline.settings.plant import load_model
from wearline.pipeline.settings.toml_files import value

STATES = ["good", "worn", "poor"]
RATES = np.array([[-1 / 20, 1 / 20, 0], [0, -1 / 15, 1 / 15], [0, 0, 0]])
GRADES = np.array([[0.9, 0.1, 0], [0.15, 0.8, 0.05], [0, 0.2, 0.8]])
DECK = machine(
    move("good", "worn", "exponential", 20),
    move("worn", "poor", "exponential", 15),
    announced=[],
    misclassification={"good": {"worn": 0.1}, "worn": {"good": 0.15, "poor": 0.05}, "poor": {"worn": 0.2}},
)
GIVEN_DECK = DECK | {"learn": False}
PUMP = truth.PUMP | {"misclassification": {"good": {"worn": 0.08}, "worn": {"good": 0.2}}}
GIVEN_PUMP = PUMP | {"learn": False}


def unknown(model):
    return truth.unknown(model, misclassification={s: list(row) for s, row in model["misclassification"].items()})


def graded_history(model, count, until, seed, every):
    rng = np.random.default_rng(seed)
    events = truth.history(model, count, until, seed, reported=model.get("announced", ["failed"]), inspect_every=every)

    def graded(state):
        wrong = model["misclassification"][state]
        return str(rng.choice([*wrong, state], p=[*wrong.values(), 1 - sum(wrong.values())]))

    return [(*e[:2], graded(e[2]), e[3]) if e[3:] == ("inspection",) else e for e in events]


def inspected(*grades, every=4, asset="m"):
    return [(0, asset, "good", "new")] + [(every * k, asset, g, "inspection") for k, g in enumerate(grades, 1)]


def chances(site, at=None):
    return list(site.status(at)[0]["state_probability"].values())


def test_beliefs_and_forecasts_are_those_of_the_hidden_markov_chain(plant):
    grades = ["worn", "good", "worn", "poor", "worn", "worn", "good"]
    site, belief = plant(m=GIVEN_DECK).add(inspected(*grades)), np.eye(3)[0]
    for k, grade in enumerate(grades, 1):
        belief = belief @ expm(4 * RATES) * GRADES[:, STATES.index(grade)]
        belief /= belief.sum()
        assert chances(site, 4 * k) == pytest.approx(belief, abs=1e-3)
    assert site.status()[0]["reliability"] == pytest.approx(1 - (belief @ expm(10 * RATES))[2], abs=1e-3)
    assert site.model()["notes"] == []


def test_the_belief_under_weibull_stays_is_the_integral_over_the_hidden_move(plant):
    first, second = stats.weibull_min(2.5, scale=40), stats.weibull_min(2, scale=15)
    times, if_good, if_worn = np.array([10, 20, 30]), np.array([0.92, 0.08, 0.92]), np.array([0.2, 0.8, 0.2])

    def worn_from(t):
        return first.pdf(t) * second.sf(33 - t) * np.where(times < t, if_good, if_worn).prod()

    worn, good = integrate.quad(worn_from, 0, 33, points=times)[0], first.sf(33) * if_good.prod()
    site = plant(m=GIVEN_PUMP).add(inspected("good", "worn", "good", every=10))
    assert chances(site, 33) == pytest.approx(np.array([good, worn, 0]) / (good + worn), abs=2e-3)


def test_a_first_grade_is_weighed_by_the_time_that_a_life_spends_in_each_state(plant):
    weights = np.array([stats.weibull_min.mean(2.5, scale=40) * 0.08, stats.weibull_min.mean(2, scale=15) * 0.8, 0])
    assert chances(plant(m=GIVEN_PUMP).add([(0, "m", "worn", "inspection")])) == pytest.approx(
        weights / weights.sum(), abs=0.01
    )
    assert chances(plant(m=GIVEN_DECK).add([(0, "m", "poor", "inspection")]))[2] > 0.9


def test_changes_stay_exact_among_wrong_grades(plant):
    site = plant(m=GIVEN_PUMP).add([*inspected("worn"), (5, "m", "worn"), (6, "m", "good", "inspection")])
    assert chances(site, 4)[1] < 0.5
    assert chances(site, 5) == chances(site, 6) == [0, 1, 0]

    entered = [(0, "m", "good", "new"), (5, "m", "worn")]
    repeated = plant(m=GIVEN_PUMP).add([*entered, (10, "m", "good", "inspection"), (15, "m", "worn")])
    second = stats.weibull_min(2, scale=15)
    assert repeated.status()[0]["reliability"] == pytest.approx(second.sf(15) / second.sf(10), abs=1e-3)
    assert site.model()["notes"] == repeated.model()["notes"] == []


def test_a_grade_overrules_silence_or_is_forbidden_only_if_no_error_explains_it(plant):
    moves = [move(a, b, "exponential", 10) for a, b in (("good", "worn"), ("worn", "poor"), ("poor", "failed"))]
    errors = {"learn": False, "misclassification": {"poor": {"worn": 0.1}, "worn": {"good": 0.1}}}
    events = [*inspected("poor", "worn"), (40, "m", "good", "inspection")]
    repaired = plant(m=machine(*moves, move("failed", "good", "exponential", 1), **errors)).add(events)
    assert chances(repaired, 8) == [0, 0, 1, 0]
    assert repaired.model()["transitions"][3]["count"] >= 1 and repaired.model()["notes"] == []
    unrepaired = plant(m=machine(*moves, **errors)).add(events)
    assert "explains: 1." in unrepaired.model()["notes"][0]
    assert chances(unrepaired) == pytest.approx([1 / 1.1, 0.1 / 1.1, 0, 0])


def test_being_down_follows_the_belief_and_such_a_class_is_not_scored(plant):
    events = inspected("poor", every=1, asset="a") + inspected("worn", "poor", "poor", "worn", every=10, asset="b")
    site = plant(m=GIVEN_DECK).add([*events, (2, "c", "good", "new"), (2.5, "c", "poor", "inspection")])
    snapshot = site.tick().snapshots["m"]
    down = dict(zip(snapshot.assets, snapshot.down.tolist(), strict=True))
    assert down == {"a": False, "b": True, "c": False}
    assert {row["state"] for row in site.status()} == {"poor"}
    site.restart()
    assert "cannot be scored" in site.run("backtest", status=2).stderr


def test_a_replacement_ends_a_stay_down_by_its_chance_of_having_been_one(plant):
    model = GIVEN_DECK | {"transitions": [*DECK["transitions"], move("poor", "good", "exponential", 1e6, renews=True)]}
    site = plant(m=model).add([*inspected("poor", every=5), (5, "m", "good", "new")])
    belief = expm(5 * RATES)[0] * GRADES[:, 2]
    counts = [t["count"] for t in site.model()["transitions"]]
    assert counts == pytest.approx([1, belief[2] / belief.sum(), belief[2] / belief.sum()], abs=5e-3)
    assert chances(site) == [1, 0, 0]


def test_a_simulated_fleet_is_learned_back(plant):
    model = plant(m=unknown(PUMP)).add(graded_history(PUMP, 80, 300, seed=0, every=5)).model()
    for found, true in zip(model["transitions"], PUMP["transitions"], strict=True):
        for name in ("scale", "shape"):
            assert abs(np.log(found[name] / true[name])) < 1.5 * np.log(found[f"{name}_interval"][1] / found[name])
    for state, grade, chance in (("good", "worn", 0.08), ("worn", "good", 0.2)):
        error = np.sqrt(chance * (1 - chance) / model["inspections"][state])
        assert model["misclassification"][state][grade] == pytest.approx(chance, abs=4 * error)
    assert model["notes"] == []


def test_estimates_and_intervals_match_msm_on_the_cav_data(plant, shared):
    reference = papers.reference("panel.json")["cav"]["misclassification"]
    moves = [move(str(a), str(b), "exponential") for a, b in reference["allowed_transitions"]]
    settings = machine(*moves, states=list("1234"), down=["4"], unit="y")
    settings["misclassification"] = {"1": ["2"], "2": ["1", "3"], "3": ["2"]}
    events = []
    for patient, rows in pd.read_csv(shared / "data/cav.csv").groupby("PTNUM"):
        for row in rows.itertuples():
            kind = "new" if row.firstobs else "change" if row.state == 4 else "inspection"
            events.append((row.years * 365.25, f"p{patient}", str(row.state), kind))
        events += [(*events[-1][:3], "removed")] * (events[-1][2] != "4")
    model = plant(m=settings).add(events).model()
    for found, rate in zip(model["transitions"], reference["intensities"], strict=True):
        half_width = np.log(rate["upper95"] / rate["estimate"])
        assert abs(np.log(found["scale"] * rate["estimate"])) < 0.2 * half_width
        # With a few moves seen, the prior narrows an interval.
        if found["count"] > 50:
            assert np.log(found["scale_interval"][1] / found["scale"]) == pytest.approx(half_width, rel=0.07)
    for state, row in zip("123", reference["misclassification_matrix"], strict=False):
        assert [model["misclassification"][state].get(grade, 0) for grade in "1234"] == pytest.approx(row, abs=0.01)


def test_online_learning_after_a_restart_tends_to_the_settled_matrix(plant, monkeypatch):
    monkeypatch.setattr(cohort, "WINDOW_ROWS", 45)
    events = graded_history(PUMP, 12, 300, seed=1, every=5)
    site, batch = plant(m=unknown(PUMP)), plant(m=unknown(PUMP)).add(events)
    before = model_in(site.add(events[: len(events) // 2]).tick())
    assert without_rebuilds(site).monitor._models()["m"].misclassification == before["misclassification"]
    # A tick is one round of EM. Its forecasts would only cost time here.
    monkeypatch.setattr(Tracker, "snapshot", lambda _: None)
    stream(site, events[len(events) // 2 :], 20)
    live, settled = msgspec.to_builtins(site.monitor._models()["m"]), batch.model()

    def off(model):
        """In binomial standard errors, which are smaller than the true ones."""
        right = {state: row[state] for state, row in settled["misclassification"].items()}
        errors = {state: np.sqrt(p * (1 - p) / settled["inspections"][state]) for state, p in right.items()}
        return max(abs(model["misclassification"][state][state] - p) / errors[state] for state, p in right.items())

    assert not live["settled"] and off(live) < 1 / 3 < off(before) / 3
    assert live["inspections"] == pytest.approx(settled["inspections"], rel=0.02)


def test_the_online_filter_gives_the_same_belief_wherever_a_history_is_cut(plant, monkeypatch):
    monkeypatch.setattr(cohort, "WINDOW_ROWS", 2)
    model = GIVEN_DECK | {"transitions": [*DECK["transitions"], move("poor", "good", "weibull", 90, 2, renews=True)]}
    rng, kinds = np.random.default_rng(0), ["inspection"] * 6 + ["change"] * 2 + ["new", "removed"]
    events = [(k / 8, f"m{k % 24}", str(rng.choice(STATES)), str(rng.choice(kinds))) for k in range(480)]
    site, batch = plant(m=model), plant(m=model).add(events)
    site.add(events[:24]).tick()
    stream(without_rebuilds(site), events[24:], 7)
    assert_alike(latest_snapshot(site.store), batch.status(), 0.005)
    live, settled = (each.add([(60, "m0", "good", "new")]).tick().snapshots["m"] for each in (site, batch))
    assert live.down.any() and live.down.tolist() == settled.down.tolist()


def test_the_matrix_is_shown_and_written_and_simulate_draws_from_it(plant):
    site = plant(m=unknown(PUMP)).add(graded_history(PUMP, 6, 200, seed=2, every=5))
    learned = site.model()["misclassification"]
    site.restart()
    assert re.search(
        rf"\n *worn +{learned['worn']['good']:.3f} +{learned['worn']['worn']:.3f}", site.run("model").stdout
    )
    (path := site.folder / "model.toml").write_text(site.run("model", "--toml").stdout)
    written = load_model(path).given_grades[:2, :2]
    assert written == pytest.approx(np.array([list(row.values()) for row in learned.values()]))

    path.write_text("\n".join(f"{name} = {value(setting)}" for name, setting in DECK.items()))
    wearline("simulate", path, "--assets", 5000, "--for", 10, "--inspect-every", 10, "--seed", 1, "--out", site.folder)
    grades = pd.read_csv(site.folder / "states.csv").query("kind == 'inspection'")["state"]
    assert [(grades == state).mean() for state in STATES] == pytest.approx(expm(10 * RATES)[0] @ GRADES, abs=0.015)


def test_grades_that_are_often_wrong_make_the_advised_rule_dearer(plant):
    def cost(error):
        errors = {"good": {"worn": error}, "worn": {"good": error}}
        model = GIVEN_PUMP | {"costs": {"replacement": 1, "failure": 10}, "misclassification": errors}
        advice = plant(m=model).add(inspected("good", "good")).model()["advice"]
        return advice["cost"] / advice["best_age_cost"]

    # Grades that are right half the time tell nothing, so the best rule is one of age.
    assert cost(0.01) < 0.8
    assert cost(0.5) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"misclassification": {"god": ["worn"]}}, "line 3: classes.m: misclassification: 'god' is not .* 'good'"),
        ({"misclassification": {"good": {"wron": 0.1}}}, "line 3: .* good: 'wron' is not one of the states"),
        ({"misclassification": {"good": [3]}}, "good: 3 is not one of the states"),
        ({"misclassification": {"good": "worn"}}, "good: expected a list or a table"),
        ({"misclassification": True}, "give each true state its wrong grades"),
        ({"misclassification": {"good": {"worn": 5}}}, "worn must be a chance"),
        ({"misclassification": {"good": {"worn": 1}}}, "less than 1"),
        ({"misclassification": {"good": {"good": 0.5, "worn": 0.1}}}, "must sum to 1"),
        ({"misclassification": {"good": ["worn"]}, "learn": False}, "since nothing is learned"),
        ({"announced": ["poor"]}, "'poor' is announced"),
        ({"stages": 4}, "cannot go with stages"),
        ({"off": {"signal": "speed", "below": 1}}, "cannot go with off"),
    ],
)
def test_a_mistake_in_the_settings_is_named(plant, change, cause):
    with pytest.raises(UserError, match=cause):
        _ = plant(m=DECK | change).settings.classes
