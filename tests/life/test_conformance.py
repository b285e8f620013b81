import pytest

from support.conformance import CHECKS
from wearline.models.life.registry import LIFE_MODELS


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("name", LIFE_MODELS)
def test_every_life_model(name, check):
    check(LIFE_MODELS[name])
