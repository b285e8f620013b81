"""Chromium against the real service."""

import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from support import truth
from support.browser import chromium
from support.grades import GRADES, RULE, graded
from support.plant import alerts, machine, message, move

expect.set_options(timeout=60_000)
FAST = 'schedule = { every = "0.3s", clock = "events" }\n'
PUMP = truth.PUMP | {
    "learn": False,
    "indicators": {"x": {"edges": [5], "matrix": {"good": [1, 0], "worn": [0.1, 0.9]}}},
}
HTML = "<img src=x onerror=alert(1)><a href='//x.invalid'>&amp;</a>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    """It must log no error that the test does not expect, and ask no other host."""
    context = browser.new_context(timezone_id="America/Denver")
    page, requests = context.new_page(), []
    page.set_default_timeout(60_000)
    page.errors = []
    page.on("console", lambda entry: entry.type == "error" and page.errors.append(entry.text))
    page.on("pageerror", lambda error: page.errors.append(error))
    page.on("dialog", lambda dialog: (page.errors.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    context.close()
    assert not page.errors
    assert requests and all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)


def cell(page, asset, label):
    return page.locator("tr", has=page.get_by_role("link", name=asset, exact=True)).locator(f'[data-label="{label}"]')


def test_from_an_empty_plant_to_an_acknowledged_alert_without_a_reload(page, plant, mosquitto):
    site = plant(
        pump=PUMP,
        top=mosquitto.setting + FAST + 'timezone = "Asia/Tokyo"\n' + alerts(RULE | {"below": 0.95, "clear": 0.99}),
    )
    service = site.serve().ready()
    page.goto(service.url + "/data")
    expect(page.locator("main")).to_contain_text(f"-p {mosquitto.port} -q 1 -t 'wearline/in/machine-1'")
    mosquitto.publish([("a", b"<i>junk"), message(graded(0, "a", "good")), message(graded(0, "b", "good"))])
    expect(page.locator("code")).to_have_text("<i>junk")
    expect(page.get_by_text("Send the first message")).to_be_hidden()

    page.get_by_role("link", name="Fleet").click()
    expect(page.locator("#clock")).to_contain_text("2001-09-10 09:00 Asia/Tokyo")
    expect(cell(page, "b", "Reliability")).to_contain_text("99.9%")
    page.evaluate("window.unchanged = true")
    mosquitto.publish([message((10, "b", {"x": 9}))])
    expect(cell(page, "b", "State")).to_have_text("worn")
    expect(cell(page, "b", "Alerts")).to_have_text("▲ at risk")
    expect(page.locator("tbody a")).to_have_text(["b", "a"])
    page.get_by_role("button", name="Asset", exact=True).click()
    expect(page.locator("tbody a")).to_have_text(["a", "b"])
    page.get_by_label("Search").fill("B")
    expect(page.locator("tbody a")).to_have_text(["b"])
    assert page.evaluate("window.unchanged")

    page.get_by_role("link", name="Alerts").click()
    expect(page.locator("#alert-count")).to_have_text("1")
    page.get_by_role("button", name="Acknowledge").click()
    expect(cell(page, "b", "Fired")).to_contain_text("Acknowledged 2001-09-20 09:00")
    expect(page.locator("#alert-count")).to_be_hidden()
    page.get_by_role("button", name="Shelve").click()
    page.get_by_label("For how long").select_option(label="Until a set time")
    page.get_by_label("Until (Asia/Tokyo)").fill("2001-09-25T09:00")
    page.locator("dialog").get_by_role("button", name="Shelve").click()
    expect(cell(page, "b", "Fired")).to_contain_text("Shelved until 2001-09-25 09:00")
    assert service.api("alerts")["items"][0]["shelved_until"] == "2001-09-25T00:00:00Z"

    service.stop()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in str(error)]


def test_an_inspection_a_failure_and_a_replacement_in_the_form_change_the_forecast(page, plant):
    site = plant(pump=PUMP, top='schedule.every = "1h"\n')
    site.add([graded(0, "a", "good"), (10, "a", {"x": 1})]).restart()
    service = site.serve()
    page.goto(service.url + "/asset?name=a")
    state, reliability = (page.locator(".tile strong").nth(k) for k in range(2))
    expect(state).to_have_text("good")
    before = reliability.text_content()
    page.get_by_label("State found").select_option("worn")
    page.get_by_label("When").fill("2001-09-30T00:00")
    page.get_by_role("button", name="Record").click()
    expect(state).to_have_text("worn")
    expect(page.locator(".why")).to_contain_text("an inspection that found it “worn” just now")
    assert float(reliability.text_content()[:-1]) < float(before[:-1]) - 10
    for what, shown in (("failure", "▲ failed"), ("replacement", "good")):
        page.get_by_label("What happened").select_option(what)
        page.get_by_role("button", name="Record").click()
        expect(state).to_have_text(shown)
    stored = [(row["kind"], row["source"]) for row in service.api("history/states")["items"][1:]]
    assert stored == [("inspection", "api"), ("change", "api"), ("new", "api")]
    expect(page.locator(".js-plotly-plot")).to_have_count(2)


def test_names_with_html_are_text_on_every_page_and_nothing_overflows_a_phone(page, plant):
    model = machine(move(HTML, "down", "weibull", 5, 2), indicators={HTML: {"edges": [1]}})
    site = plant(m=model, top=FAST + alerts(RULE | {"name": HTML}))
    site.add([graded(0, HTML, HTML), (1, HTML, {HTML: 2})]).send([(HTML, HTML.encode())])
    site.restart()
    service = site.serve()
    page.set_viewport_size({"width": 360, "height": 700})
    for route, charts in (("/", 0), (f"/asset?name={quote(HTML)}", 2), ("/model", 3), ("/alerts", 0), ("/data", 0)):
        page.goto(service.url + route)
        expect(page.locator("main")).to_contain_text(HTML)
        expect(page.locator(".js-plotly-plot")).to_have_count(charts)
        if charts:
            expect(page.locator(".js-plotly-plot text", has_text=HTML).first).to_be_attached()
        expect(page.locator("img, svg a, a[href*=invalid]:not([href^=a])")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, route


def test_wrong_grades_show_on_the_model_page_and_bar_a_track_record(page, plant):
    errors = {"good": {"worn": 0.05}, "worn": {"failed": 0.125}}
    site = plant(pump=truth.PUMP | {"learn": False, "announced": [], "misclassification": errors}, top=FAST)
    site.add([graded(0, "a", "good"), (1, "a", "worn", "inspection")]).restart()
    service = site.serve()
    page.goto(service.url + "/model")
    expect(page.locator('td[data-label="Graded worn"]')).to_have_text(["5.0%", "87.5%"])
    page.goto(service.url + "/asset?name=a")
    expect(page.locator(".why")).to_contain_text("graded it “worn” just now (a grade that can be wrong)")
    page.goto(service.url + "/track")
    expect(page.locator(".why")).to_contain_text("cannot be scored")


def test_a_browser_signs_in_with_the_token(page, plant):
    site = plant(m=GRADES, top='http.token = "correct-horse"\n')
    site.add([graded(0, "a", "r19")]).restart()
    page.goto(site.serve().url)
    for token, outcome in (("wrong-horse", "That is not the token"), ("correct-horse", re.compile(r"8[01]\.\d%"))):
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("main")).to_contain_text(outcome)
    assert page.evaluate("document.cookie") == ""
    page.errors[:] = [error for error in page.errors if "401" not in str(error)]
