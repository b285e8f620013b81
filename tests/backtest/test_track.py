"""The stored forecasts: drift, the API and the page. The fleets are simulated."""

import json
import math

import pytest
from playwright.sync_api import expect

from support.browser import chromium
from support.changing import fleet_class, fleet_events
from support.needs import eventually
from support.plant import machine, microseconds, move
from wearline.connectors.store import outcomes
from wearline.connectors.times import format_time
from wearline.pipeline.backtest.drift_watch import DriftWatch
from wearline.pipeline.web.views.track import TrackRecord

WALL = 'schedule.clock = "wall"\n'
ODD = "<img src=x onerror=alert(1)>"
LATE = [(221, "down"), (222, "up"), (231, "down"), (232, "up"), (241, "down"), (242, "up")]


def test_drift_comes_and_goes_and_survives_a_restart(plant, monkeypatch):
    site = plant(m=fleet_class(1, learn=False), top=WALL).add(fleet_events(100, 250, 1, 0, 0.3, (50, 120)))
    watch, found = DriftWatch(site.settings, site.store), {}
    for day in range(10, 251, 10):
        site.tick(day)
        found[day] = watch.check(microseconds(day))
    assert not any(found[day] for day in (10, 30, 50, 60, 250))
    assert "failed more often than forecast" in found[120]["m"]
    site.restart()
    watch = DriftWatch(site.settings, site.store)
    assert all(watch.check(microseconds(day)) == found[day] for day in (60, 90, 120, 250))
    with monkeypatch.context() as patch:
        patch.setattr(outcomes, "spaced_ticks", None)
        assert watch.check(microseconds(250.5)) == {}
    # Failures that are reported late count too.
    site.add([(day + 0.1 * k, f"a{k}", state) for k in range(60) for day, state in LATE])
    assert "m" in watch.check(microseconds(250.5))


def test_an_empty_store_has_no_record_and_no_drift(plant):
    site = plant(m=fleet_class(1, learn=True))
    watch = DriftWatch(site.settings, site.store)
    assert watch.check(microseconds(0)) == {}
    (horizon,) = TrackRecord(site.settings, site.store, watch).of("m", microseconds(0), 0).horizons
    assert (horizon.forecasts, horizon.first_due) == (0, None)


def test_an_asset_that_is_only_thought_to_be_down_is_scored_as_in_the_backtest(plant):
    site = plant(m=machine(move("up", "down", "exponential", 10), learn=False, announced=[]), top=WALL)
    site.add([(0, asset, "up", "inspection") for asset in "abc"] + [(5, "c", "down", "inspection")])
    site.tick(20)
    site.add([(40, asset, "up", "inspection") for asset in "ab"])
    record = TrackRecord(site.settings, site.store, DriftWatch(site.settings, site.store))
    (horizon,) = record.of("m", microseconds(40), 0).horizons
    # Both were given up for lost 20 days after their inspection, and were still up. c had been found down.
    assert horizon.forecasts == 2
    assert horizon.scores["wearline"].brier == pytest.approx((1 - math.exp(-3)) ** 2, abs=1e-3)


def test_the_command_the_api_and_the_pages(plant):
    site = plant(**{json.dumps(ODD): fleet_class(3, learn=False) | {"horizons": [10, 900]}}, top=WALL)
    site.add(fleet_events(30, 200, 3, 0))
    days = range(100, 181, 20)
    for day in days:
        site.tick(day)
    site.restart()
    site.path.write_text(site.path.read_text().replace(WALL, ""))
    service = site.serve()
    eventually(lambda: service.api("pulse")["time"], "a tick")
    live = service.api("track", **{"class": ODD})
    service.api("track", expect=404, **{"class": "other"})

    report, at = site.folder / "report.html", [f"--at={format_time(microseconds(day))}" for day in days]
    (replayed,) = json.loads(site.run("backtest", *at, "--json", "--html", report).stdout)["classes"]
    assert set(replayed) <= set(live) and live["horizons"][0]["forecasts"] > 100
    for name, scores in replayed["horizons"][0]["scores"].items():
        for key in ("brier", "rmse", "bias"):
            assert live["horizons"][0]["scores"][name][key] == pytest.approx(scores[key], rel=0.01)
    assert replayed["horizons"][0]["verdict"] in site.run("backtest", *at).stdout

    with chromium() as browser:
        page, errors = browser.new_page(viewport={"width": 360, "height": 700}), []
        page.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        assert page.locator("h2").inner_text() == ODD and page.locator("svg").count() == 2
        page.goto(service.url + "/track")
        expect(page.locator(".js-plotly-plot")).to_have_count(2, timeout=60_000)
        expect(page.locator("main")).to_contain_text(live["horizons"][0]["verdict"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.get_by_label("Horizon").select_option("900")
        expect(page.locator("main")).to_contain_text("The first can be scored at 2004-06-06", timeout=60_000)
        assert not errors
    service.stop()
