"""Dates far before the rest of the record. The right answer is always that of a plant which never got them."""

from pathlib import Path

import pytest
from msgspec.structs import replace

from support.gateways import metric, payload
from support.plant import alerts, machine, move, sources
from wearline.connectors.events import Batch, Reading, StateEvent, as_columns
from wearline.connectors.files import bulk
from wearline.connectors.files.recipe import Recipe
from wearline.connectors.store.appending import append
from wearline.connectors.strays import Day, Record
from wearline.connectors.times import DAY, parse_time, parse_zone
from wearline.pipeline.backtest.plan import Plan
from wearline.pipeline.cli.commands.dry_run import show_reading
from wearline.pipeline.clock import wall_time
from wearline.pipeline.ingest.upload import Upload

CASE = Path(__file__).with_name("stray-date")
LIFE = machine(move("running", "failed"), move("failed", "running", renews=True), horizons=[30])
RULE = {"name": "risk", "measure": "reliability", "horizon": 30, "below": 0.7}
FAR = "far before the rest"


def at(text):
    return parse_time(text, parse_zone("UTC"))


def strays_among(events, installs=()):
    """Each date is of another asset."""
    days = [Day(at(d) // DAY, k >= len(events), 1, str(k), str(k)) for k, d in enumerate([*events, *installs])]
    strays = Record().plus(days).strays()
    return sorted({date for date, day in zip([*events, *installs], days, strict=True) if strays.holds_day(day)})


def monthly(first, last):
    return [f"{year}-{month:02}-15" for year in range(first, last + 1) for month in range(1, 13)]


def yearly(*years):
    return [f"{year}-01-01" for year in years]


@pytest.mark.parametrize(
    ("stray", "rest"),
    [
        (["1970-01-01"], ["2023-05-01"]),
        (["1969-12-31"], monthly(2023, 2023)),
        (["1899-12-30", "1904-01-01", "1970-01-01"], monthly(2023, 2023)),
        (["1899-12-30"], ["1970-01-01", "1970-01-02"]),
        (["1970-01-20", *monthly(1970, 1970)[1:]], monthly(2023, 2023)),
        (["1970-01-01"], monthly(1980, 2024)),
        (["1970-01-01"], monthly(1995, 1999) + monthly(2024, 2024)),
        (["1923-04-01", "2003-04-01"], monthly(2023, 2024)),
        (["1980-01-06"], monthly(2023, 2023)),
        ([], yearly(1920, 1975, 2020)),
        ([], yearly(1970, 1995, 2020)),
        ([], yearly(*range(1900, 2030, 10))),
        ([], monthly(1987, 1987) + ["2024-06-01"] * 5000),
        ([], ["1950-07-01"] * 100 + monthly(2015, 2024) * 20),
        ([], ["2000-04-01", *monthly(2010, 2024)]),
        ([], ["1970-01-01", "1970-01-02", "1971-03-01"]),
    ],
)
def test_which_dates_are_stray(stray, rest):
    assert strays_among(stray + rest) == sorted(stray)


@pytest.mark.parametrize(
    ("stray", "events", "installs"),
    [
        ([], [], ["1890-05-01"]),
        ([], ["1931-02-03"], ["1905-01-01"]),
        ([], [], yearly(1968, 1970, 1990)),
        ([], [], yearly(1950, 1970, 1990)),
        (["1970-01-01"], [], yearly(1970)),
        (["1899-12-30"], [], ["1899-12-30", *yearly(1995, 2005, 2015)]),
        (["1970-01-02"], ["1970-01-02"], yearly(1968, 1972)),
    ],
)
def test_install_dates_count_unless_they_are_a_lone_zero(stray, events, installs):
    assert strays_among(events + monthly(2023, 2023), installs) == stray


def loaded(plant, **options):
    site = plant(m=LIFE, **options)
    site.load(CASE / "states.csv")
    return site


def figures(rows):
    return {(row["asset"], key): row[key] for row in rows for key in ("reliability", "life_p50")}


def written(site, text, name="more.csv"):
    (path := site.folder / name).write_text(text)
    return path


def store_unchecked(site, states=(), readings=()):
    append(site.store, Batch("old", as_columns(states), as_columns(readings)))


def counts(site):
    return site.sql("SELECT (SELECT count(*) FROM states), (SELECT count(*) FROM readings)")[0]


def test_a_stray_is_rejected_by_every_way_in(plant):
    own = {"topic": "own/{asset}", "asset": "topic('asset')", "time": "t", "values": "v", "unset_before": "1900-01-01"}
    plug = {"preset": "sparkplug", "unset_before": "1900-01-01"}
    site = loaded(plant, top='mqtt.url = "mqtt://127.0.0.1:1"\n' + sources(own, plug))
    (reason,) = site.load(CASE / "stray.csv").reasons
    assert reason.startswith("line 2: the time 1970-01-01T00:00:07Z lies far before")
    site.send([("m0001", {"time": 7, "state": "running"}), ("new", {"time": 7, "values": {"x": 1}})])
    site.receive([("own/m0001", {"t": 8, "v": {"x": 1}})])
    site.receive([("spBv1.0/g/NBIRTH/n", payload(9 * 10**6, 0, metric("x", 1.0)))])
    for time in (7, "2003-02-01"):
        with pytest.raises(ValueError, match=FAR):
            site.backend.intake.take_event({"asset": "m0001", "time": time, "state": "failed"}, 0, wall_time())
    rejected = site.sql(f"SELECT payload FROM rejected WHERE reason LIKE '%{FAR}%'")
    assert len(rejected) == 5 and ("1970-01-01T00:00:07Z,m0001,running",) in rejected
    assert counts(site) == (125, 0)
    vouched = {"asset": "m0001", "time": "2003-02-01", "state": "failed", "installed": "2001-01-01"}
    assert site.backend.intake.take_event(vouched, 0, wall_time())[1]


def test_stray_rows_among_good_ones_are_rejected_as_a_dry_run_foretells(plant, capsys):
    site = plant(m=LIFE)
    rows = "1899-12-30,m0001,failed,change\n2003-04-01,m0002,failed,change\n1970-01-01,m0003,running,new\n"
    path = written(site, (CASE / "states.csv").read_text() + rows)
    show_reading(site.settings, path, Recipe())
    shown = capsys.readouterr().out
    reasons = site.load(path).reasons
    assert [reason[:8] for reason in reasons] == ["line 127", "line 128", "line 129"] and counts(site) == (125, 0)
    assert all(reason in shown for reason in reasons) and "125 state events" in shown
    site.restart()
    show_reading(site.settings, CASE / "stray.csv", Recipe())
    assert FAR in capsys.readouterr().out


def test_files_of_one_import_are_judged_together(plant):
    site = plant(m=LIFE)
    *_, last = site.backend.add([Upload(CASE / name, name, Recipe()) for name in ("stray.csv", "states.csv")])
    assert [report.rejected for report in last.reports] == [1, 0] and counts(site) == (125, 0)


def test_a_stray_reading_in_a_file_for_the_bulk_reader(plant, monkeypatch):
    monkeypatch.setattr(bulk, "_LEAST_BYTES", 0)
    site, days = plant(m=LIFE), [*monthly(2023, 2023), "1970-01-01"]
    report = site.load(written(site, "time,asset,x,y\n" + "".join(f"{day},a,1,2\n" for day in days)))
    assert [reason[:7] for reason in report.reasons] == ["line 14"] and counts(site) == (0, 24)


def test_a_stop_from_day_zero_does_not_swallow_the_others(plant):
    site = plant(m=LIFE)
    text = "start,end,asset\n2023-01-01,2023-01-02,a\n2023-02-01,2023-02-02,a\n1899-12-30,2023-03-02,a\n"
    report = site.load(written(site, text), state="failed", state_after="running")
    assert (report.states, report.readings, report.repeats, report.rejected) == (4, 0, 0, 1)


def test_counts_of_cycles_import_with_a_warning_beside_another_class(plant):
    site = plant(engine=LIFE | {"assets": ["e*"]}, m=LIFE)
    site.load(CASE / "states.csv")
    rows = "".join(f"0,e{k},running\n{100 + k},e{k},failed\n" for k in range(6))
    report = site.load(written(site, "time,asset,state\n" + rows))
    assert report.states == 12 and "All its times fall in 1970" in report.notes[0]
    assert site.ask("model")["result"]["engine"]["failures_seen"] == 6


def test_an_old_history_counts_though_it_comes_one_message_at_a_time(plant):
    site, seen = loaded(plant), []
    for day, state in zip(monthly(1987, 1987), ["running", "failed"] * 3, strict=False):
        site.send([("old", {"time": day, "state": state})])
        seen.append("old" in {row["asset"] for row in site.status()})
    assert seen == [False] * 3 + [True] * 3 and not site.sql("FROM rejected")


STORED = {
    "an event": ([StateEvent(7 * 10**6, "m0001", "running", "change", None, None)], []),
    "a lone failure": ([StateEvent(at("2003-01-01"), "ghost", "failed", "change", None, None)], []),
    "an install date": ([StateEvent(0, "m0001", "running", "new", None, None)], []),
    "readings": ([], [Reading(k * DAY, "m0001", "x", 1.0, None) for k in range(40)]),
}


@pytest.mark.parametrize("what", STORED)
def test_a_stored_stray_moves_nothing_live_or_settled(plant, what):
    site = loaded(plant)
    expected = figures(site.tick().forecasts[0].rows())
    store_unchecked(site, *STORED[what])
    tick = site.tick()
    assert figures(tick.forecasts[0].rows()) == pytest.approx(expected, rel=1e-3)
    assert [note for note in tick.notes if FAR in note or "Taken as unknown" in note]
    site.restart()
    for moment in (None, at("2024-06-01")):
        if moment:
            expected = figures(loaded(plant).backend.status(moment).result)
        assert figures(site.backend.status(moment).result) == pytest.approx(expected, rel=1e-3)


def test_a_stray_that_came_first_and_was_learned_from_is_dropped(plant):
    site = plant(m=LIFE)
    assert site.load(CASE / "stray.csv").states == 1
    site.tick()
    site.restart()
    assert FAR in site.load(CASE / "states.csv").notes[-1]
    assert figures(site.status()) == pytest.approx(figures(loaded(plant).status()))


def test_a_zero_under_installed_costs_only_the_age(plant):
    event = {"time": "2023-11-01", "state": "running"}
    site, clean = loaded(plant).send([("x", event | {"installed": 0})]), loaded(plant).send([("x", event)])
    answer = site.ask("status")
    assert figures(answer["result"]) == pytest.approx(figures(clean.status()))
    assert "1 install date, first that of x on 1970-01-01" in answer["notes"][-1]


def test_backtests_and_replays_leave_a_stored_stray_out(plant):
    site, clean = loaded(plant, top=alerts(RULE)), loaded(plant, top=alerts(RULE))
    store_unchecked(site, [StateEvent(7 * 10**6, "m0001", "failed", "change", None, None)])
    for ask in (lambda d: d.backtest(Plan(every=150 * DAY)), lambda d: d.replay([RULE], None, 150 * DAY)):
        (*_, found), (*_, expected) = ask(site.backend), ask(clean.backend)
        assert FAR in " ".join(found.notes) and replace(found, notes=[]) == replace(expected, notes=[])
    assert site.backend.sample("m", DAY, None) == clean.backend.sample("m", DAY, None)
