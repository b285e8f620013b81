import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from support import truth
from support.papers import OUHBI, kernel_of, reference
from support.plant import machine, move, wearline
from wearline.connectors.errors import UserError
from wearline.models import fit, plot, solve
from wearline.pipeline.cli.commands.solve import show_solution
from wearline.pipeline.settings.toml_files import value


def model_file(folder, model):
    path = folder / "model.toml"
    path.write_text("".join(f"{name} = {value(setting)}\n" for name, setting in model.items()))
    return path


@pytest.mark.parametrize("number", range(12))
def test_reference_cases(tmp_path, capsys, number):
    case = reference("continuous.json")[number]
    start = case["from"], str(case["elapsed"]), str(case["age"])
    show_solution(model_file(tmp_path, case["model"]), *start, ",".join(map(str, case["times"])), True, None)
    printed, tolerance = capsys.readouterr(), case["tolerance"]
    found = json.loads(printed.out)
    assert (printed.err, found["times"]) == ("", case["times"])
    for name, expected in case["expected"].items():
        if name.startswith("life"):
            assert found[name] == pytest.approx(expected, rel=1e-3)
        elif name == "operational_time":
            assert found["average_availability"] == pytest.approx(np.divide(expected, case["times"]), abs=tolerance)
            assert found[name] == pytest.approx(np.multiply(found["average_availability"], case["times"]))
        elif isinstance(expected, dict):
            for state, curve in expected.items():
                assert found[name][state] == pytest.approx(curve, abs=tolerance, rel=tolerance)
        else:
            assert found[name] == pytest.approx(expected, abs=tolerance)


def test_the_command_prints_tables_and_draws_names_as_text(tmp_path):
    model = machine(move("$[red]^", "_down$", "rayleigh", 10), move("_down$", "$[red]^", "pareto", 1, 3), unit="h")
    done = wearline("solve", model_file(tmp_path, model), "--elapsed", "30min", "--plot", tmp_path / "curves.svg")
    assert "From $[red]^, after 0.5 hours there" in done.stdout
    assert f"{np.exp(-(10.5**2 - 0.5**2) / 200):.4f}" in done.stdout
    assert "_down" in (tmp_path / "curves.svg").read_text()


@pytest.mark.parametrize(
    ("more", "arguments", "cause"),
    [
        ({}, {"start": "new"}, "--from: 'new' is not one of the states"),
        ({}, {"times": "1,soon"}, "--times: 'soon' is not a duration"),
        ({}, {"elapsed": "nan"}, "--elapsed: 'nan' is not a duration"),
        ({}, {"elapsed": "5", "age": "2"}, "--age: an asset of age 2"),
        ({"horizons": []}, {}, "Give --times"),
        ({"pace": 0.3}, {}, "Remove pace"),
    ],
)
def test_mistakes_name_the_option(tmp_path, more, arguments, cause):
    usual = {"start": None, "elapsed": "0", "age": None, "times": None, "as_json": True, "file": None}
    with pytest.raises(UserError, match=cause):
        show_solution(model_file(tmp_path, truth.PAPER | more), **usual | arguments)


def test_plots_draw_on_the_given_axes():
    left, right = Figure().subplots(2)
    solution = solve(kernel_of(OUHBI), [5, 1, 2])
    assert solution.plot("state_probability", ax=left) is left
    assert [text.get_text() for text in left.get_legend().get_texts()] == OUHBI["states"]
    assert (
        left.lines[2].get_xydata().tolist()
        == solution.state_probability["failed"].sort_index().reset_index().to_numpy().tolist()
    )
    fitted = fit(pd.DataFrame({"state": "up", "next": "down", "duration": [1.0, 2, 4]}), "exponential", down=["down"])
    plot(fitted.bands("state_probability", [1, 2], draws=9, level=0.8, rng=0), ax=right)
    assert (len(right.lines), len(right.collections), right.get_ylabel()) == (2, 2, "state probability")


@pytest.mark.parametrize(
    ("law", "shape", "twin"),
    [
        ("rayleigh", None, stats.rayleigh(0, 10)),
        ("pareto", 3, stats.pareto(3, 0, 10)),
        ("gumbel", 4, stats.gumbel_r(40, 10)),
        ("erlang_truncated_exponential", 0.7, stats.expon(0, 10 / (1 - np.exp(-0.7)))),
    ],
)
def test_the_service_learns_and_keeps_the_new_families(plant, law, shape, twin):
    lives = twin.ppf((np.arange(200) + 0.5) / 200)
    given = move("up", "down", law, shape=shape if law.startswith("erlang") else None)
    events = [event for k, life in enumerate(lives) for event in ((0, f"m{k}", "up", "new"), (life, f"m{k}", "down"))]
    made = plant(m=machine(given, horizons=[15])).add([*events, (900, "fresh", "up", "new")])
    made.tick()
    made.restart()
    (learned,) = made.model()["transitions"]
    assert learned["scale_interval"][0] < 10 < learned["scale_interval"][1]
    assert learned["shape"] == (shape and pytest.approx(shape, rel=0.05))
    row = next(row for row in made.status() if row["asset"] == "fresh")
    assert row["reliability"] == pytest.approx((lives > 15).mean(), abs=0.02)
