"""The checks that every life model must pass. Each takes the model's class."""

import json
from functools import cache

import numpy as np
from pytest import approx

from wearline.models.data.history import silence_until
from wearline.models.life.base import StateModel
from wearline.models.life.figures import life_quantiles, reliability_at
from wearline.models.numerics.serialization import decode, encode

from . import worn
from .histories import dataset, histories, spec_of

CLASS, SIGNALS = worn.RAW | {"stages": 3, "pace": False}, ("heat", "noise")
SPEC = spec_of(CLASS)
EVENTS, _ = worn.fleet(10, 4, seed=0, life=25)


@cache
def fitted(kind):
    return kind.fit(SPEC, dataset(SPEC, EVENTS, 0, SIGNALS))


def rows_for(model, events, spec=SPEC, scale=1.0):
    """The histories up to day 0."""
    history = histories(spec, events, model.signals, scale)[1]
    if isinstance(model, StateModel):
        model.annotate(model.initial_state(len(history)), history)
    return history.extend(silence_until(history, 0))


def filtered(model, history):
    return model.filter(model.initial_state(len(history)), history)


def predicted(model, state, scale=1.0):
    return model.predictor(300 * scale).predict(state)


def reliability(model, state, scale=1.0):
    prediction = predicted(model, state, scale)
    return reliability_at(prediction, np.tile(SPEC.horizons, (len(prediction.survival), 1)) * scale)


def assert_sound(prediction):
    assert prediction.times[0] == 0 and (np.diff(prediction.times) > 0).all()
    assert ((prediction.survival >= 0) & (prediction.survival <= 1)).all()
    assert (np.diff(prediction.survival, axis=1) <= 1e-12).all()


def survival_starts_at_the_chance_of_being_up_and_falls_to_zero(kind):
    model, failed = fitted(kind), {asset for _, asset, what, *_ in EVENTS if what == "failed"}
    prediction = predicted(model, filtered(model, rows_for(model, EVENTS)))
    assert_sound(prediction)
    assert prediction.survival[:, 0] == approx([float(name not in failed) for name in histories(SPEC, EVENTS)[0]])
    assert prediction.survival[:, -1].max() < 1e-6


def filtering_in_pieces_equals_filtering_at_once(kind):
    model = fitted(kind)
    history = rows_for(model, EVENTS)
    piece, state = np.digitize(history["time"], [-100, -12, -5, -1]), model.initial_state(len(history))
    for k in range(5):
        state = model.filter(state, history.where(piece == k))
    assert reliability(model, state) == approx(reliability(model, filtered(model, history)), abs=1e-9)


def later_rows_change_no_earlier_prediction(kind):
    model = fitted(kind)
    history = rows_for(model, worn.fleet(0, 5, seed=1, life=25)[0])
    state, later = filtered(model, history.where(history["time"] < -3)), history.where(history["time"] >= -3)
    before, rows = reliability(model, state), later.rows.tobytes()
    model.filter(state, later)
    assert reliability(model, state).tolist() == before.tolist() and later.rows.tobytes() == rows


def the_order_of_the_assets_changes_nothing(kind):
    model = fitted(kind)
    history = rows_for(model, EVENTS)
    order, state = np.random.default_rng(0).permutation(len(history)), filtered(model, history)
    expected = reliability(model, state)[order]
    assert reliability(model, filtered(model, history.take(order))) == approx(expected, abs=1e-9)
    assert reliability(model, type(state).stack([state.take(order[:3]), state.take(order[3:])])) == approx(expected)


def the_unit_of_time_changes_no_probability(kind):
    spec = spec_of(CLASS | {"unit": "h", "horizons": [24 * horizon for horizon in SPEC.horizons]})
    days, hours = fitted(kind), kind.fit(spec, dataset(spec, EVENTS, 0, SIGNALS, scale=24))
    found = reliability(hours, filtered(hours, rows_for(hours, EVENTS, spec, scale=24)), scale=24)
    assert found == approx(reliability(days, filtered(days, rows_for(days, EVENTS))), abs=2e-3)


def saving_and_loading_changes_nothing(kind):
    model, arrays = fitted(kind), {}
    history = rows_for(model, EVENTS)
    state = filtered(model, history.where(history["time"] < -3))
    text = json.dumps(encode((model, state), arrays, SPEC))
    # A store keeps each array as a flat list of floats.
    loaded = decode(json.loads(text), {key: array.astype(float).ravel() for key, array in arrays.items()}, SPEC)
    later = history.where(history["time"] >= -3)
    found, expected = (reliability(m, m.filter(s, later)).tolist() for m, s in (loaded, (model, state)))
    assert found == expected and loaded[0].describe() == model.describe()


def it_copes_with_little_data(kind):
    states = [event for event in EVENTS if not isinstance(event[2], dict)]
    for events, signals in (
        (states, ()),
        (worn.fleet(0, 3, seed=2, life=25)[0], SIGNALS),
        (worn.fleet(0, 1, seed=2, life=25)[0][:1], SIGNALS),
    ):
        model = kind.fit(SPEC, dataset(SPEC, events, 0, signals))
        state = filtered(model, rows_for(model, events))
        assert_sound(predicted(model, state))
        assert model.describe().stages >= 1 and isinstance(model.explain(state.take(np.arange(1))).wear, str)


def it_copes_with_a_missing_signal(kind):
    events = worn.fleet(0, 4, seed=3, life=25, extra=lambda values, *_: {"noise": values["noise"]})[0]
    model = fitted(kind)
    assert_sound(prediction := predicted(model, filtered(model, rows_for(model, events))))
    assert prediction.survival[:, 0] == approx(1)


def its_intervals_hold_most_lives_of_machines_that_it_has_not_seen(kind):
    """Of 90% intervals from ten failures, three in four must hold."""
    model, (events, left) = fitted(kind), worn.fleet(0, 80, seed=4, life=25)
    low, _, high = life_quantiles(prediction := predicted(model, filtered(model, rows_for(model, events)))).T
    true = np.array([left[name] for name in histories(SPEC, events)[0]])
    speaks = np.ones(len(true), bool) if prediction.relevance is None else prediction.relevance > 0.5
    assert speaks.sum() >= 20 and np.mean(((low <= true) & (true <= high))[speaks]) >= 0.75


CHECKS = [
    survival_starts_at_the_chance_of_being_up_and_falls_to_zero,
    filtering_in_pieces_equals_filtering_at_once,
    later_rows_change_no_earlier_prediction,
    the_order_of_the_assets_changes_nothing,
    the_unit_of_time_changes_no_probability,
    saving_and_loading_changes_nothing,
    it_copes_with_little_data,
    it_copes_with_a_missing_signal,
    its_intervals_hold_most_lives_of_machines_that_it_has_not_seen,
]
