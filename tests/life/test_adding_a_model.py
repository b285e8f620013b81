"""The example of docs/adding-a-life-model.md, as it stands on that page."""

import re
from functools import cache

import pytest

from support import worn
from support.conformance import CHECKS, SPEC
from support.histories import dataset
from support.needs import ROOT
from support.plant import event_of
from wearline.models.life.registry import LIFE_MODELS
from wearline.pipeline import Plant


@cache
def example():
    page, names = (ROOT / "docs/adding-a-life-model.md").read_text(encoding="utf-8"), {"__name__": "example"}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names["HotOrCool"]


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_the_example_passes_the_checks(check):
    check(example())


def test_its_means_are_time_followed_over_failures():
    """Eight cool readings leave 9 to 2 days, and a hot one leaves 1. With the horizon, a usual life is 40 / 2."""
    events = [(0, "a", "running", "new"), (10, "a", "failed")]
    events[1:1] = [(day, "a", {"heat": 9.0 if day == 9 else 1.0}) for day in range(1, 10)]
    model = example().fit(SPEC, dataset(SPEC, events, 10, ("heat",)))
    assert (model.usual, model.cool, model.hot) == pytest.approx((20, (44 + 20) / 9, (1 + 20) / 2))


def test_once_registered_it_changes_what_a_plant_forecasts(monkeypatch):
    events = worn.fleet(30, 0, seed=0, life=25, offsets=0)[0]
    for asset, heat in ("cool", 50.0), ("hot", 52.0):
        events += [(-15, asset, "running", "new"), (0, asset, {"heat": heat})]
    # The core goes by age alone, since its one band tells it nothing.
    by_age = worn.RAW | {"stages": 1, "indicators": {"heat": {"edges": [1000]}}}
    for name in ("trend", "forest", "regression"):
        monkeypatch.setattr(LIFE_MODELS[name], "serves", False)

    def forecast():
        with Plant({"classes": {"m": by_age}}) as plant:
            for event in events:
                plant.learn_one(event_of(event))
            texts = [each.text for each in plant.model().models]
            return plant.predict_one("hot").reliability, plant.predict_one("cool").reliability, texts

    hot, cool, _ = before = forecast()
    assert hot == pytest.approx(cool)
    with monkeypatch.context() as patch:
        patch.setitem(LIFE_MODELS, "hot_or_cool", example())
        hot, cool, texts = forecast()
    assert hot < cool - 0.01 and any("above a heat of" in text for text in texts)
    assert forecast() == before
