import csv
from pathlib import Path
from typing import Any

import pytest
import typer

from support.plant import machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.files.recipe import Recipe
from wearline.pipeline.cli.commands.dry_run import show_reading
from wearline.pipeline.cli.commands.init import write_starter
from wearline.pipeline.cli.file_options import with_file_options
from wearline.pipeline.settings.files import read_recipes, recipe_for
from wearline.pipeline.settings.plant import load_settings

LIFE = machine(move("up", "down"))


def overrides_from(*flags):
    app, found = typer.Typer(), {}

    @app.command()
    @with_file_options
    def command(file: Path, overrides: dict[str, Any]) -> None:
        found.update(overrides)

    app(["log.csv", *flags], standalone_mode=False)
    return found


def test_flags_overrule_the_first_table_that_matches():
    recipes = read_recipes([{"match": "stops_*", "asset": "a", "decimal": "comma"}, {"match": "*", "sheet": "Log"}])
    flags = "--asset b --where Code=1 --where Code=2 --column time=At --edges 60,70 --grades c,b,a"
    assert recipe_for("2024/Stops_1.csv", recipes, overrides_from(*flags.split())) == Recipe(
        asset="b",
        decimal="comma",
        where={"Code": ["1", "2"]},
        columns={"time": "At"},
        edges=[60, 70],
        grades=["c", "b", "a"],
    )
    with pytest.raises(UserError, match="--column takes ROLE=NAME"):
        overrides_from("--column", "time")


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"match": None}, "match"),
        ({"date_ordre": "dmy"}, "Did you mean 'date_order'"),
        ({"decimal": ","}, "point, comma"),
        ({"columns": {"when": "At"}}, "not one of the roles"),
        ({"edges": [1], "grades": ["a"]}, "one state more"),
        ({"encoding": "zip"}, "not a known encoding"),
        ({"time_format": "DD.MM.YYYY"}, "%d.%m.%Y"),
        ({"timezone": "Berlin"}, "Europe/Berlin"),
    ],
)
def test_a_mistake_in_a_table_is_named(table, cause):
    with pytest.raises(ValueError, match=f"files.*{cause}"):
        read_recipes([{"match": "*", **table}])


def test_init_writes_down_its_options_for_the_import(tmp_path):
    (log := tmp_path / "stops [1].csv").write_text("Start,End\n03/04/2024,05/04/2024\n")
    options = {"asset": "press", "state": "failed", "state_after": "running", "date_order": "dmy"}
    write_starter([log], tmp_path / "plant.toml", options)
    settings = load_settings(tmp_path / "plant.toml")
    assert recipe_for(str(log), settings.recipes, {}) == Recipe(**options)
    assert list(settings.class_of("press").kernel.states) == ["running", "failed"]


def test_a_dry_run_tells_how_a_file_is_read_and_opens_no_store(plant, capsys):
    site = plant(m=LIFE, top='timezone = "Europe/Berlin"')
    rows = (
        "Export\nDatum;Maschine;Status;[red]\x1b[2J\n14.03.2024;a;UP;x\n15.03.2024;a;odd;\n16.03.2024;a;down;\nEnde\n"
    )
    (path := site.folder / "log.csv").write_text(rows)
    show_reading(site.settings, path, Recipe())
    shown = capsys.readouterr().out
    for expected in (
        "Delimiter: semicolon",
        "Header line: 2",
        "Date order: dmy",
        "Time zone: Europe/Berlin",
        "asset: Maschine",
        "not read: [red]\\x1b[2J",
        "2024-03-14T00:00:00+01:00  a  up (change)",
        "2 state events and 0 readings",
        "to 2024-03-16T00:00:00+01:00",
        "line 4: 'odd' is not a state",
        "footer: line 6",
    ):
        assert expected in shown
    assert "\x1b" not in shown and not site.settings.store.exists()


def test_bad_rows_are_rejected_by_line_and_a_second_import_changes_nothing(plant, small_chunks):
    site = plant(m=LIFE)
    rows = [
        "1,a,up,new",
        "",
        "soon,a,down,",
        "3,a,sideways,",
        "4,,up,",
        "5,a,up,new,extra",
        "6,a,,removed",
        "1,a,up,new",
    ]
    (path := site.folder / "history.csv").write_text("\n".join(["time,asset,state,kind", *rows]))
    for _ in range(2):
        site.load(path)
        assert site.sql("SELECT epoch(time), state, kind FROM states") == [(1, "up", "new"), (6, None, "removed")]
        rejected = site.sql("SELECT reason[:6], payload FROM rejected ORDER BY 1")
        assert rejected == [(f"line {k + 2}", rows[k]) for k in range(2, 6)]


@pytest.mark.parametrize("as_csv", [True, False])
def test_an_export_imports_as_the_same_events(plant, as_csv):
    events = [(0.123456789, "=1+1", "up", "inspection", {"installed": 5, "seq": 3}), (1, "'-x", {"@y": 0.1 + 0.2})]
    site, copy = plant(m=LIFE).add(events), plant(m=LIFE)
    site.tick()
    paths = {path.stem: path for path in site.backend.export(site.folder / "out", as_csv)}
    assert set(paths) == {"states", "readings", "rejected", "snapshots", "estimates", "alerts", "retracted", "edits"}
    for table in ("states", "readings"):
        copy.load(paths[table])
        query = f"SELECT * EXCLUDE (arrival, source) FROM {table}"
        assert copy.sql(query) == site.sql(query) != []
    if as_csv:
        cells = [cell for path in paths.values() for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert "'=1+1" in cells and not any(cell.startswith(("=", "@", "+")) for cell in cells)
