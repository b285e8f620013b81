import json

import numpy as np
import pytest

from support.plant import machine, microseconds, move
from wearline.connectors.times import DAY

PRESS = machine(move("run", "stop"), move("stop", "run"), horizons=[3])
HISTORY = [
    *[(0.5, "a", "run", "new"), (3.5, "a", "stop"), (5.5, "a", "run"), (6.2, "a", "stop"), (6.4, "a", "run")],
    *[(8.5, "a", "run", "new"), (10.5, "a", "stop"), (11.5, "a", "", "removed")],
    *[(0, "b", "run", "inspection"), (2, "b", "run", "inspection"), (4, "b", "stop"), (5, "b", "run")],
]


def test_history_is_sampled_at_the_start_of_each_step(plant):
    sampled = plant(m=PRESS).add(HISTORY).backend.sample("m", DAY, microseconds(12))
    assert sampled.runs == [[[0, 3], [1, 2], [0, 3]], [[0, 2], [1, 1]], [[1, 1], [0, 8]]]
    assert sampled.missed == {"stop": 1}


def test_the_command_fits_it_also_through_a_running_service(plant, tmp_path):
    made = plant(m=PRESS).add(HISTORY)
    made.restart()
    done = made.run("discrete", "--step", "1d", "--law", "geometric", "--plot", tmp_path / "chain.png")
    assert "geometric, p 0.1538" in done.stdout
    assert "1 were down, so the assets seem more reliable" in done.stderr
    assert (tmp_path / "chain.png").read_bytes().startswith(b"\x89PNG")
    assert "Give --step" in made.run("discrete", status=2).stderr
    made.serve()
    found = json.loads(made.run("discrete", "--step", "1d", "--law", "geometric", "--json").stdout)
    # Two whole stays of 3 and 2 steps, and open ones that went on 2 and 6 times.
    assert found["reliability"]["estimate"] == pytest.approx((11 / 13) ** np.arange(4))
    assert found["mttf"]["run"]["estimate"] == pytest.approx(6.5)
