import gc
import os
from contextlib import ExitStack

# The test processes share the cores, so none should start threads for small matrices.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from support.broker import Mosquitto
from support.needs import SHARED, need
from support.plant import Site
from support.webhook import Webhook

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' objects live to the end, so the collector need not go through them again and again."""
    gc.freeze()


@pytest.fixture
def shared():
    need(SHARED.is_dir(), "the public data in ../shared")
    return SHARED


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def default_mosquitto(tmp_path):
    """20 messages in flight, a queue of 1,000, and nothing kept over a restart."""
    broker = Mosquitto(tmp_path, as_installed=True)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def webhook():
    """Makes receivers on free loopback ports."""
    with ExitStack() as stack:
        yield lambda **how: stack.enter_context(Webhook(**how))


@pytest.fixture
def plant(tmp_path):
    """Makes plants, each in a folder of its own."""
    made = []

    def make(*, top="", **classes):
        made.append(Site(tmp_path / f"plant-{len(made)}", classes, top))
        return made[-1]

    yield make
    for each in made:
        each.close()
